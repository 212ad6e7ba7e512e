//! The checksum that ends every block. It covers the block's content and its address, so a block
//! that was written to the wrong place, or left by an earlier title, does not pass.

use rose_layout::block;

use super::catalog::VolumeId;
use super::u64_at;

/// A place in a row. It says nothing of disks, so rows move between them unchanged.
#[derive(Clone, Copy, Debug)]
pub struct Address {
    pub volume: VolumeId,
    pub group_start: u64,
    pub row: usize,
    /// Disk bytes from the start of the row.
    pub offset: u64,
}

impl Address {
    /// The address `bytes` further along the row.
    pub fn advanced(self, bytes: usize) -> Self {
        Self {
            offset: self.offset + bytes as u64,
            ..self
        }
    }

    fn checksum(&self, block: &[u8]) -> u64 {
        let mut address = [0; 32];
        let numbers = [
            self.volume.0,
            self.group_start,
            self.row as u64,
            self.offset,
        ];
        address
            .chunks_mut(8)
            .zip(numbers)
            .for_each(|(field, number)| field.copy_from_slice(&number.to_le_bytes()));
        crc_fast::crc64_nvme(&block[..trailer_at(block)]) ^ crc_fast::crc64_nvme(&address)
    }

    /// Fills in the checksums of the blocks that start here.
    pub fn seal(self, blocks: &mut [u8]) {
        for (index, block) in blocks.chunks_mut(block::BYTES as usize).enumerate() {
            let (checksum, at) = (
                self.advanced(index * block::BYTES as usize).checksum(block),
                trailer_at(block),
            );
            block[at..].copy_from_slice(&checksum.to_le_bytes());
        }
    }

    /// Whether `block` is what was sealed at this address.
    pub fn holds(self, block: &[u8]) -> bool {
        self.checksum(block) == u64_at(block, trailer_at(block))
    }
}

fn trailer_at(block: &[u8]) -> usize {
    block.len() - block::TRAILER as usize
}

#[cfg(test)]
mod tests {
    use super::*;

    const HERE: Address = Address {
        volume: VolumeId(1),
        group_start: 2,
        row: 3,
        offset: 65536,
    };

    /// CRC-64/NVME, a bit at a time.
    fn plain_crc(bytes: &[u8]) -> u64 {
        let shift = |crc: u64, _| {
            (crc >> 1)
                ^ if crc & 1 == 1 {
                    0x9a6c_9329_ac4b_c9b5
                } else {
                    0
                }
        };
        !bytes
            .iter()
            .fold(!0, |crc, byte| (0..8).fold(crc ^ u64::from(*byte), shift))
    }

    #[test]
    fn the_checksum_is_the_one_that_the_format_names() {
        assert_eq!(plain_crc(b"123456789"), 0xae8b_1486_0a79_9888);
        let mut block: Vec<u8> = (0..4096).map(|at| (at % 251) as u8).collect();
        HERE.seal(&mut block);
        let address = [1u64, 2, 3, 65536].map(u64::to_le_bytes).concat();
        assert_eq!(
            u64_at(&block, 4088),
            plain_crc(&block[..4088]) ^ plain_crc(&address)
        );
    }

    #[test]
    fn a_block_passes_only_unchanged_and_at_its_own_address() {
        let mut block = vec![0; 4096];
        assert!(!HERE.holds(&block));
        HERE.seal(&mut block);
        assert!(HERE.holds(&block));
        let elsewhere = [
            Address {
                volume: VolumeId(9),
                ..HERE
            },
            Address {
                group_start: 9,
                ..HERE
            },
            Address { row: 0, ..HERE },
            HERE.advanced(65536),
        ];
        assert!(elsewhere.iter().all(|address| !address.holds(&block)));
        block[100] = 1;
        assert!(!HERE.holds(&block));
    }
}

//! The checksum that ends every block. It covers the block's content and its address, so a block
//! that was written to the wrong place, or left by an earlier title, does not pass.

use rose_layout::block;
use rose_units::VolumeOffset;

use super::u64_at;

/// A block's place in its volume. It says nothing of disks, so rows move between them unchanged.
#[derive(Clone, Copy, Debug)]
pub struct BlockAddress {
    /// The volume's id, with the block's salt if it has one.
    pub key: u64,
    pub group_start: VolumeOffset,
    pub row: usize,
    /// The block's number in its row.
    pub block: u64,
}

impl BlockAddress {
    fn checksum(self, block: &[u8]) -> u64 {
        let numbers = [
            self.key,
            self.group_start.0,
            self.row as u64,
            self.block * block::BYTES,
        ];
        let address = numbers.map(u64::to_le_bytes);
        crc_fast::crc64_nvme(&block[..trailer_at(block)])
            ^ crc_fast::crc64_nvme(address.as_flattened())
    }

    /// Ends `block` with its checksum at this address.
    pub fn seal(self, block: &mut [u8]) {
        let checksum = self.checksum(block);
        let trailer = trailer_at(block);
        block[trailer..].copy_from_slice(&checksum.to_le_bytes());
    }

    /// Makes `block` zeros, with a checksum that cannot match at this address.
    pub fn mark_as_lost(self, block: &mut [u8]) {
        block.fill(0);
        let checksum = !self.checksum(block);
        let trailer = trailer_at(block);
        block[trailer..].copy_from_slice(&checksum.to_le_bytes());
    }

    /// Whether `block` is as [`Self::mark_as_lost`] left it.
    pub fn is_marked_as_lost(self, block: &[u8]) -> bool {
        !self.checksum(block) == u64_at(block, trailer_at(block))
    }

    /// Whether `block` is what was sealed at this address.
    pub fn matches(self, block: &[u8]) -> bool {
        self.checksum(block) == u64_at(block, trailer_at(block))
    }
}

/// A block without its checksum.
pub fn content_mut(block: &mut [u8]) -> &mut [u8] {
    let trailer = trailer_at(block);
    &mut block[..trailer]
}

fn trailer_at(block: &[u8]) -> usize {
    block.len() - block::TRAILER as usize
}

#[cfg(test)]
mod tests {
    use super::*;

    const HERE: BlockAddress = BlockAddress {
        key: 1,
        group_start: VolumeOffset(2),
        row: 3,
        block: 1,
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
        assert!(!HERE.matches(&block));
        HERE.seal(&mut block);
        assert!(HERE.matches(&block));
        let elsewhere = [
            BlockAddress { key: 9, ..HERE },
            BlockAddress {
                group_start: VolumeOffset(9),
                ..HERE
            },
            BlockAddress { row: 0, ..HERE },
            BlockAddress { block: 2, ..HERE },
        ];
        assert!(elsewhere.iter().all(|address| !address.matches(&block)));
        block[100] = 1;
        assert!(!HERE.matches(&block));
    }
}

//! The sector in which a disk of format 2 notes its last commit that was completed on all disks.
//!
//! A log alone cannot tell a commit that a crash cut short from one that was acknowledged and then
//! damaged, or that was made on a copy of the array.

use rose_units::DiskOffset;
use uuid::Uuid;

use super::label::LARGEST_SECTOR;
use super::record::Edition;
use super::{array_at, u64_at};

const MAGIC: &[u8; 8] = b"ROSEDONE";
/// Just after the first label.
pub const OFFSET: DiskOffset = DiskOffset(LARGEST_SECTOR);
const CHECKSUM_AT: usize = 48;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Receipt {
    pub array: Uuid,
    pub generation: u64,
    pub edition: Edition,
}

impl Receipt {
    pub fn encode(&self, sector: u64) -> Vec<u8> {
        let mut bytes = MAGIC.to_vec();
        bytes.extend(self.array.as_bytes());
        for number in [self.generation, self.edition.epoch, self.edition.number] {
            bytes.extend(number.to_le_bytes());
        }
        bytes.extend(crc_fast::crc64_nvme(&bytes).to_le_bytes());
        bytes.resize(sector as usize, 0);
        bytes
    }

    pub fn decode(bytes: &[u8]) -> Option<Self> {
        let bytes = bytes.get(..CHECKSUM_AT + 8)?;
        let checksum = crc_fast::crc64_nvme(&bytes[..CHECKSUM_AT]);
        if !bytes.starts_with(MAGIC) || checksum != u64_at(bytes, CHECKSUM_AT) {
            return None;
        }
        Some(Self {
            array: Uuid::from_bytes(array_at(bytes, 8)),
            generation: u64_at(bytes, 24),
            edition: Edition {
                epoch: u64_at(bytes, 32),
                number: u64_at(bytes, 40),
            },
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn fields_lie_where_the_format_says_and_any_change_is_noticed() {
        let receipt = Receipt {
            array: Uuid::from_u128(1),
            generation: 2,
            edition: Edition {
                epoch: 3,
                number: 4,
            },
        };
        let bytes = receipt.encode(4096);
        assert_eq!([23, 24, 32, 40].map(|at| bytes[at]), [1, 2, 3, 4]);
        assert_eq!(Receipt::decode(&bytes), Some(receipt));
        for at in 0..CHECKSUM_AT + 8 {
            let mut changed = bytes.clone();
            changed[at] ^= 1;
            assert_eq!(Receipt::decode(&changed), None, "byte {at}");
        }
    }
}

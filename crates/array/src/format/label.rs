//! The label that says whose a disk is and where its catalog starts.
//!
//! A disk has two copies. They are rewritten one after the other, so one is always whole.

use rose_units::DiskOffset;
use uuid::Uuid;

use super::record::{CommitId, DiskSet, LENGTH_LIMIT};
use super::{array_at, u64_at};

pub const MAGIC: &[u8; 8] = b"ROSEDISK";
pub const VERSION: u32 = 1;
pub const BYTES: usize = 4096;
/// Far enough apart that wiping the start of a disk by accident leaves one.
pub const OFFSETS: [DiskOffset; 2] = [DiskOffset(0), DiskOffset(1 << 20)];
/// The smallest alignment that is used, whatever a device would allow.
pub const SMALLEST_SECTOR: u64 = 4096;
/// The largest alignment that a device may need.
pub const LARGEST_SECTOR: u64 = 64 << 10;
const CATALOG_START: DiskOffset = DiskOffset(OFFSETS[1].0 + LARGEST_SECTOR);
/// The required features that this release knows.
const KNOWN_FEATURES: u64 = 0;

/// The sizes that all disks of an array share.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Geometry {
    /// Every offset and length is a multiple of this.
    pub sector: u64,
    /// The size of each of the two halves that the catalog alternates between.
    pub half_bytes: u64,
}

impl Geometry {
    /// For a new array whose smallest disk has `disk_bytes`.
    pub fn new(sector: u64, disk_bytes: u64) -> Self {
        let half_bytes = (disk_bytes / 32).clamp(1 << 20, 256 << 20) + disk_bytes / 4096;
        Self {
            sector,
            half_bytes: half_bytes / LARGEST_SECTOR * LARGEST_SECTOR,
        }
    }

    pub fn half_start(&self, half: u8) -> DiskOffset {
        CATALOG_START + u64::from(half) * self.half_bytes
    }

    /// Where rows begin.
    pub fn rows_start(&self) -> DiskOffset {
        DiskOffset(self.half_start(2).0.next_multiple_of(1 << 20))
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Label {
    pub array: Uuid,
    pub member: Uuid,
    pub geometry: Geometry,
    /// The half that holds the catalog.
    pub half: u8,
    /// The checkpoint at the start of that half.
    pub checkpoint: CommitId,
    /// Its length on disk.
    pub checkpoint_bytes: u64,
}

/// Why some bytes are not a label that this release can use.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Unusable {
    Absent,
    Damaged,
    /// It claims a later format, but its checksum is not as this format has it.
    SeemsNewer(u32),
    Newer {
        version: u32,
        features: u64,
    },
}

impl Label {
    pub fn encode(&self) -> Vec<u8> {
        let mut bytes = Vec::with_capacity(BYTES);
        bytes.extend(MAGIC);
        bytes.extend(VERSION.to_le_bytes());
        bytes.extend((self.geometry.sector as u32).to_le_bytes());
        // Required features, then optional ones.
        bytes.extend([0; 16]);
        bytes.extend(self.array.as_bytes());
        bytes.extend(self.member.as_bytes());
        let CommitId {
            generation,
            stamp,
            holders,
        } = self.checkpoint;
        for number in [
            self.geometry.half_bytes,
            self.half.into(),
            generation,
            stamp,
            self.checkpoint_bytes,
        ] {
            bytes.extend(number.to_le_bytes());
        }
        bytes.extend(holders.0);
        bytes.resize(BYTES - 8, 0);
        bytes.extend(crc_fast::crc64_nvme(&bytes).to_le_bytes());
        bytes
    }

    pub fn decode(bytes: &[u8]) -> Result<Self, Unusable> {
        if bytes.len() < BYTES || !bytes.starts_with(MAGIC) {
            return Err(Unusable::Absent);
        }
        let version = u32::from_le_bytes(array_at(bytes, 8));
        let features = u64_at(bytes, 16);
        if crc_fast::crc64_nvme(&bytes[..BYTES - 8]) != u64_at(bytes, BYTES - 8) {
            return Err(if version > VERSION {
                Unusable::SeemsNewer(version)
            } else {
                Unusable::Damaged
            });
        }
        if version > VERSION || features & !KNOWN_FEATURES != 0 {
            return Err(Unusable::Newer { version, features });
        }
        let geometry = Geometry {
            sector: u32::from_le_bytes(array_at(bytes, 12)).into(),
            half_bytes: u64_at(bytes, 64),
        };
        let half = u64_at(bytes, 72);
        let checkpoint_bytes = u64_at(bytes, 96);
        let sound = version == VERSION
            && geometry.sector.is_power_of_two()
            && (SMALLEST_SECTOR..=LARGEST_SECTOR).contains(&geometry.sector)
            && geometry.half_bytes.is_multiple_of(LARGEST_SECTOR)
            && geometry.half_bytes < LENGTH_LIMIT
            && half < 2
            && checkpoint_bytes.is_multiple_of(geometry.sector)
            && (1..=geometry.half_bytes).contains(&checkpoint_bytes);
        let label = Self {
            array: Uuid::from_bytes(array_at(bytes, 32)),
            member: Uuid::from_bytes(array_at(bytes, 48)),
            geometry,
            half: half as u8,
            checkpoint: CommitId {
                generation: u64_at(bytes, 80),
                stamp: u64_at(bytes, 88),
                holders: DiskSet(array_at(bytes, 104)),
            },
            checkpoint_bytes,
        };
        if sound {
            Ok(label)
        } else {
            Err(Unusable::Damaged)
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn label() -> Label {
        Label {
            array: Uuid::from_u128(1),
            member: Uuid::from_u128(2),
            geometry: Geometry::new(4096, 1 << 30),
            half: 1,
            checkpoint: CommitId {
                generation: 7,
                stamp: 9,
                holders: [rose_layout::DiskId(9)].into_iter().collect(),
            },
            checkpoint_bytes: 8192,
        }
    }

    #[test]
    fn fields_lie_where_the_format_says() {
        let bytes = label().encode();
        assert_eq!(bytes[..16], *b"ROSEDISK\x01\0\0\0\0\x10\0\0");
        assert_eq!((bytes[47], bytes[63], bytes[105]), (1, 2, 0b10));
        assert_eq!(
            [64, 72, 80, 88, 96].map(|at| u64_at(&bytes, at)),
            [(32 << 20) + (256 << 10), 1, 7, 9, 8192]
        );
        assert_eq!(Label::decode(&bytes), Ok(label()));
    }

    #[test]
    fn any_changed_byte_is_noticed() {
        for at in 0..BYTES {
            let mut bytes = label().encode();
            bytes[at] ^= 0x10;
            assert!(Label::decode(&bytes).is_err(), "byte {at}");
        }
    }

    #[test]
    fn later_versions_and_unknown_required_features_are_refused_but_optional_ones_are_not() {
        let with = |at: usize, value: u8| {
            let mut bytes = label().encode();
            bytes[at] = value;
            let checksum = crc_fast::crc64_nvme(&bytes[..BYTES - 8]);
            bytes[BYTES - 8..].copy_from_slice(&checksum.to_le_bytes());
            Label::decode(&bytes)
        };
        assert_eq!(
            with(8, 2),
            Err(Unusable::Newer {
                version: 2,
                features: 0
            })
        );
        assert_eq!(
            with(16, 4),
            Err(Unusable::Newer {
                version: 1,
                features: 4
            })
        );
        assert_eq!(with(24, 4), Ok(label()));
    }
}

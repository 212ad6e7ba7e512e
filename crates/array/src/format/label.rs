//! The label that says whose a disk is and where its catalog starts.
//!
//! A disk has two copies near its start, and in format 2 one at its end. One copy is rewritten
//! before the others, so some copy is always whole.

use rose_units::DiskOffset;
use uuid::Uuid;

use super::record::{CommitId, DiskSet, Edition, LENGTH_LIMIT};
use super::{array_at, u64_at};

pub const MAGIC: &[u8; 8] = b"ROSEDISK";
pub const BYTES: usize = 4096;
/// Far enough apart that wiping the start of a disk by accident leaves one.
pub const OFFSETS: [DiskOffset; 2] = [DiskOffset(0), DiskOffset(MIB)];
/// The smallest alignment that is used, whatever a device would allow.
pub const SMALLEST_SECTOR: u64 = 4096;
/// The largest alignment that a device may need.
pub const LARGEST_SECTOR: u64 = 64 << 10;
const MIB: u64 = 1 << 20;
/// Just after the second label.
const EARLIEST_CATALOG_START: DiskOffset = DiskOffset(OFFSETS[1].0 + LARGEST_SECTOR);
/// Beyond what partitioning tools and installers clear.
const LATEST_CATALOG_START: DiskOffset = DiskOffset(64 * MIB);
/// The required features that this release knows.
const KNOWN_FEATURES: u64 = 0;
const HAS_END_LABELS: u64 = 1;
/// A partition table whose one entry claims the whole disk, as before a GPT. Other tools take the
/// disk to be in use, and the kernel makes no partition of it.
pub const PROTECTIVE_ENTRY: (usize, &[u8]) =
    (446, b"\0\0\x02\0\xee\xff\xff\xff\x01\0\0\0\xff\xff\xff\xff");
const PARTITION_TABLE_MAGIC: (usize, &[u8]) = (510, b"\x55\xaa");

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Format {
    One = 1,
    Two = 2,
}

impl Format {
    pub const NEWEST: Self = Self::Two;

    pub fn number(self) -> u32 {
        self as u32
    }
}

/// What all disks of an array have in common.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Geometry {
    pub format: Format,
    /// Every offset and length is a multiple of this.
    pub sector: u64,
    pub catalog_start: DiskOffset,
    /// The size of each of the two halves that the catalog alternates between.
    pub half_bytes: u64,
    /// An array that was upgraded while rows lay at the end of a disk has none.
    pub has_end_labels: bool,
}

impl Geometry {
    /// For a new array whose smallest disk has `disk_bytes`.
    pub fn new(format: Format, sector: u64, disk_bytes: u64) -> Self {
        let half_bytes = (disk_bytes / 32).clamp(MIB, 256 * MIB) + disk_bytes / 4096;
        let catalog_start = match format {
            Format::One => EARLIEST_CATALOG_START,
            Format::Two => DiskOffset(disk_bytes / 256 / MIB * MIB),
        };
        Self {
            format,
            sector,
            catalog_start: catalog_start.clamp(EARLIEST_CATALOG_START, LATEST_CATALOG_START),
            half_bytes: half_bytes / LARGEST_SECTOR * LARGEST_SECTOR,
            has_end_labels: format >= Format::Two,
        }
    }

    pub fn half_start(&self, half: u8) -> DiskOffset {
        self.catalog_start + u64::from(half) * self.half_bytes
    }

    /// Where rows begin.
    pub fn rows_start(&self) -> DiskOffset {
        DiskOffset(self.half_start(2).0.next_multiple_of(MIB))
    }

    /// Where rows end on a disk of `disk_bytes`.
    pub fn rows_end(&self, disk_bytes: u64) -> DiskOffset {
        if self.has_end_labels {
            end_offset(disk_bytes)
        } else {
            DiskOffset(disk_bytes)
        }
    }

    /// Where the copies of the label are on a disk of `disk_bytes`.
    pub fn label_offsets(&self, disk_bytes: u64) -> Vec<DiskOffset> {
        let mut offsets = OFFSETS.to_vec();
        if self.has_end_labels {
            offsets.push(end_offset(disk_bytes));
        }
        offsets
    }

    fn is_valid(&self) -> bool {
        self.sector.is_power_of_two()
            && (SMALLEST_SECTOR..=LARGEST_SECTOR).contains(&self.sector)
            && (EARLIEST_CATALOG_START..=LATEST_CATALOG_START).contains(&self.catalog_start)
            && self.catalog_start.0.is_multiple_of(LARGEST_SECTOR)
            && self.half_bytes.is_multiple_of(LARGEST_SECTOR)
            && self.half_bytes < LENGTH_LIMIT
    }
}

/// Where the label at the end of a disk of `disk_bytes` is, whatever the array's sector.
pub fn end_offset(disk_bytes: u64) -> DiskOffset {
    DiskOffset((disk_bytes / LARGEST_SECTOR).saturating_sub(1) * LARGEST_SECTOR)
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
    /// Its edition. All zeros in format 1.
    pub edition: Edition,
    /// The size of the disk when it joined, which places its last label. 0 in format 1.
    pub disk_bytes: u64,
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
        let geometry = self.geometry;
        let mut bytes = Vec::with_capacity(BYTES);
        bytes.extend(MAGIC);
        bytes.extend(geometry.format.number().to_le_bytes());
        bytes.extend((geometry.sector as u32).to_le_bytes());
        // Required features, then optional ones.
        bytes.extend([0; 16]);
        bytes.extend(self.array.as_bytes());
        bytes.extend(self.member.as_bytes());
        for number in [
            geometry.half_bytes,
            self.half.into(),
            self.checkpoint.generation,
            self.checkpoint.stamp,
            self.checkpoint_bytes,
        ] {
            bytes.extend(number.to_le_bytes());
        }
        bytes.extend(self.checkpoint.holders.0);
        if geometry.format >= Format::Two {
            self.encode_format_2(&mut bytes);
        }
        bytes.resize(BYTES - 8, 0);
        bytes.extend(crc_fast::crc64_nvme(&bytes).to_le_bytes());
        bytes
    }

    fn encode_format_2(&self, bytes: &mut Vec<u8>) {
        for number in [
            self.edition.epoch,
            self.edition.number,
            self.geometry.catalog_start.0,
            self.disk_bytes,
            if self.geometry.has_end_labels {
                HAS_END_LABELS
            } else {
                0
            },
        ] {
            bytes.extend(number.to_le_bytes());
        }
        for (offset, signature) in [PROTECTIVE_ENTRY, PARTITION_TABLE_MAGIC] {
            bytes.resize(offset, 0);
            bytes.extend(signature);
        }
    }

    pub fn decode(bytes: &[u8]) -> Result<Self, Unusable> {
        let format = Self::check_frame(bytes)?;
        let mut label = Self {
            array: Uuid::from_bytes(array_at(bytes, 32)),
            member: Uuid::from_bytes(array_at(bytes, 48)),
            geometry: Geometry {
                format,
                sector: u32::from_le_bytes(array_at(bytes, 12)).into(),
                catalog_start: EARLIEST_CATALOG_START,
                half_bytes: u64_at(bytes, 64),
                has_end_labels: false,
            },
            half: u8::try_from(u64_at(bytes, 72)).map_err(|_| Unusable::Damaged)?,
            checkpoint: CommitId {
                generation: u64_at(bytes, 80),
                stamp: u64_at(bytes, 88),
                holders: DiskSet(array_at(bytes, 104)),
            },
            checkpoint_bytes: u64_at(bytes, 96),
            edition: Edition::default(),
            disk_bytes: 0,
        };
        if format >= Format::Two {
            label.edition.epoch = u64_at(bytes, 136);
            label.edition.number = u64_at(bytes, 144);
            label.geometry.catalog_start = DiskOffset(u64_at(bytes, 152));
            label.disk_bytes = u64_at(bytes, 160);
            label.geometry.has_end_labels = u64_at(bytes, 168) & HAS_END_LABELS != 0;
        }
        let geometry = label.geometry;
        let is_sound = geometry.is_valid()
            && label.half < 2
            && label.checkpoint_bytes.is_multiple_of(geometry.sector)
            && (1..=geometry.half_bytes).contains(&label.checkpoint_bytes);
        if is_sound {
            Ok(label)
        } else {
            Err(Unusable::Damaged)
        }
    }

    /// Checks what every format keeps in the same place.
    fn check_frame(bytes: &[u8]) -> Result<Format, Unusable> {
        if bytes.len() < BYTES || !bytes.starts_with(MAGIC) {
            return Err(Unusable::Absent);
        }
        let version = u32::from_le_bytes(array_at(bytes, 8));
        let features = u64_at(bytes, 16);
        let is_whole = crc_fast::crc64_nvme(&bytes[..BYTES - 8]) == u64_at(bytes, BYTES - 8);
        let is_newer = version > Format::NEWEST.number();
        match version {
            _ if !is_whole && is_newer => Err(Unusable::SeemsNewer(version)),
            _ if !is_whole => Err(Unusable::Damaged),
            _ if is_newer || features & !KNOWN_FEATURES != 0 => {
                Err(Unusable::Newer { version, features })
            }
            1 => Ok(Format::One),
            2 => Ok(Format::Two),
            _ => Err(Unusable::Damaged),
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
            geometry: Geometry::new(Format::One, 4096, 1 << 30),
            half: 1,
            checkpoint: CommitId {
                generation: 7,
                stamp: 9,
                holders: [rose_layout::DiskId(9)].into_iter().collect(),
            },
            checkpoint_bytes: 8192,
            edition: Edition::default(),
            disk_bytes: 0,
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
    fn format_2_adds_its_fields_and_a_partition_table() {
        let label = Label {
            geometry: Geometry::new(Format::Two, 4096, 1 << 30),
            edition: Edition {
                epoch: 5,
                number: 6,
            },
            disk_bytes: 1 << 30,
            ..label()
        };
        let bytes = label.encode();
        assert_eq!(bytes[8], 2);
        assert_eq!(
            [136, 144, 152, 160, 168].map(|at| u64_at(&bytes, at)),
            [5, 6, 4 << 20, 1 << 30, 1]
        );
        assert_eq!((bytes[450], bytes[510], bytes[511]), (0xee, 0x55, 0xaa));
        assert_eq!(Label::decode(&bytes), Ok(label));
        assert_eq!(
            label.geometry.label_offsets(1 << 30)[2],
            DiskOffset((1 << 30) - 65536)
        );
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
            with(8, 3),
            Err(Unusable::Newer {
                version: 3,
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

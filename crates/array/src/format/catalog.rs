//! What the catalog's records hold. A record's body is a run of [`Change`]s in postcard encoding,
//! so the order of fields and variants here is the disk format.

use std::sync::Arc;

use rose_layout::matrix::{Matrix, Order};
use rose_layout::merged::Pattern;
use rose_layout::{DiskId, Placement, Profile, Trail, block};
use rose_scheduler::DriveModel;
use serde::{Deserialize, Serialize};
use uuid::Uuid;

use super::seal::Address;

/// One step from an empty catalog to the present one.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub enum Change {
    Settings(Settings),
    /// Sets or vacates a place.
    Disk(DiskId, Option<Box<DiskRecord>>),
    /// Adds a volume, or says where one lies from now on.
    Volume(Arc<VolumeRecord>),
    Title(Arc<TitleRecord>),
    /// Removes the title of this name, and its volume if no other title uses that.
    Retire(String),
    /// The volumes that the last scrub could not read whole although their disks answered.
    Rotten(Vec<VolumeId>),
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Settings {
    /// For new titles.
    pub parity: u8,
    /// When the last whole scrub ended, or else when the array was made.
    pub scrubbed_unix_s: u64,
    /// Whether a disk was found to lack rows, which only a scrub puts back.
    pub needs_scrub: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Duty {
    Member,
    Spare,
    /// A member whose rows are moving to `successor`. It becomes a spare afterwards if it `stays`.
    Leaving {
        successor: DiskId,
        stays: bool,
    },
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct DiskRecord {
    pub member: Uuid,
    pub duty: Duty,
    /// The end of its rows' space.
    pub bytes: u64,
    /// Where it was when it joined, to name it by when it is missing.
    pub path: String,
    /// The model that holds back its I/O.
    pub timing: Option<DriveModel>,
    /// What calibration found.
    pub measured: DriveModel,
    /// While it misses commits, the last generation that was sent to it.
    pub left_at: Option<u64>,
}

/// Random, and never used again, since every block's checksum depends on it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord, Serialize, Deserialize)]
pub struct VolumeId(#[serde(with = "postcard::fixint::le")] pub u64);

/// How a volume's bytes were arranged. Reading a title needs only the placement and its trail.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub enum Layout {
    Rose,
    Matrix(Arc<Broadcast>),
    Merged(Arc<Merged>),
    /// An element of a composite object, with the chance that it is asked for.
    Balanced {
        per_million: u32,
    },
}

impl Layout {
    pub fn name(&self) -> &'static str {
        match self {
            Self::Rose => "rose",
            Self::Matrix(broadcast) => broadcast.layout_name(),
            Self::Merged(_) => "merged",
            Self::Balanced { .. } => "balanced",
        }
    }
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Broadcast {
    pub matrix: Matrix,
    pub order: Order,
    /// Whether a served array sweeps it.
    pub on_air: bool,
}

impl Broadcast {
    pub fn layout_name(&self) -> &'static str {
        match self.order {
            Order::Rows => "rose",
            Order::Columns => "column",
        }
    }
}

/// A volume whose every row is one period of a pattern, a block to a sector.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Merged {
    pub pattern: Pattern,
    /// For each block of a row, what its checksum adds to the volume's id. A gap has none.
    pub salts: Vec<Option<u64>>,
}

/// Protected space that holds the bytes of one or more titles.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct VolumeRecord {
    pub id: VolumeId,
    pub layout: Layout,
    pub placement: Placement,
}

impl VolumeRecord {
    /// The address that the block at `offset` of a row is sealed with. None for a gap, whose bytes
    /// mean nothing and are neither checked nor repaired.
    pub fn address(&self, group_start: u64, row: usize, offset: u64) -> Option<Address> {
        let salt = match &self.layout {
            Layout::Merged(merged) => (*merged.salts.get((offset / block::BYTES) as usize)?)?,
            _ => 0,
        };
        Some(Address {
            volume: VolumeId(self.id.0 ^ salt),
            group_start,
            row,
            offset,
        })
    }

    /// Whether its placement is sound, and is one that its layout can lie in.
    pub fn is_valid(&self, sector: u64) -> bool {
        let bands = &self.placement.bands;
        let holds = |bytes: u64| bytes <= self.placement.payload();
        bands.iter().all(|band| band.is_valid(sector))
            && !holds(1 << 60)
            && match &self.layout {
                Layout::Rose | Layout::Balanced { .. } => true,
                Layout::Matrix(broadcast) => {
                    broadcast.matrix.is_valid()
                        && holds(broadcast.matrix.volume_bytes(broadcast.order))
                }
                Layout::Merged(merged) => {
                    let Merged { pattern, salts } = &**merged;
                    let is_period = |row_bytes: u64| row_bytes == salts.len() as u64 * block::BYTES;
                    pattern.is_valid()
                        && (pattern.sector_bytes, pattern.period()) == (block::PAYLOAD, salts.len())
                        && holds(pattern.volume_bytes())
                        && bands.iter().all(|band| is_period(band.row_bytes))
                }
            }
    }
}

/// Something with a name and a URL: a whole title, or one track of a bundle.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct TitleRecord {
    pub name: String,
    /// Random.
    #[serde(with = "postcard::fixint::le")]
    pub version: u64,
    /// The name shared by tracks that play together.
    pub bundle: Option<String>,
    pub added_unix_s: u64,
    pub content_type: String,
    pub profile: Option<Profile>,
    pub volume: VolumeId,
    /// Its number in the volume's matrix or pattern.
    pub part: u32,
    /// Where in the volume each copy lies. There is at least one.
    pub copies: Vec<Trail>,
}

pub fn encode<'a>(changes: impl IntoIterator<Item = &'a Change>) -> Vec<u8> {
    let append =
        |body, change| postcard::to_extend(change, body).expect("a vector takes any length");
    changes.into_iter().fold(Vec::new(), append)
}

/// The changes in a record's body. Nothing follows an error.
pub fn decode(mut body: &[u8]) -> impl Iterator<Item = postcard::Result<Change>> {
    std::iter::from_fn(move || {
        let rest = Some(std::mem::take(&mut body)).filter(|rest| !rest.is_empty())?;
        Some(postcard::take_from_bytes(rest).map(|(change, after)| {
            body = after;
            change
        }))
    })
}

#[cfg(test)]
mod tests {
    use rose_layout::{Band, ByteRate, Lane};

    use super::*;

    #[test]
    fn changes_encode_as_the_format_says() {
        let lanes = vec![
            Lane {
                disk: DiskId(2),
                offset: 4096,
            },
            Lane {
                disk: DiskId(3),
                offset: 0,
            },
        ];
        let placement = Placement {
            bands: vec![Band {
                data: 1,
                parity: 1,
                row_bytes: 4096,
                groups: 1,
                lanes,
            }],
        };
        let title = TitleRecord {
            name: "a".into(),
            version: 5,
            bundle: None,
            added_unix_s: 300,
            content_type: "b".into(),
            profile: Some(Profile::Constant(ByteRate(9))),
            volume: VolumeId(6),
            part: 0,
            copies: vec![Trail::contiguous(1)],
        };
        let changes = [
            Change::Settings(Settings {
                parity: 1,
                scrubbed_unix_s: 2,
                needs_scrub: false,
            }),
            Change::Disk(DiskId(7), None),
            Change::Volume(Arc::new(VolumeRecord {
                id: VolumeId(6),
                layout: Layout::Rose,
                placement,
            })),
            Change::Title(Arc::new(title)),
            Change::Retire("a".into()),
        ];
        let expected: &[&[u8]] = &[
            b"\x00\x01\x02\x00",
            b"\x01\x07\x00",
            b"\x02\x06\0\0\0\0\0\0\0\x00\x01\x01\x01\x80\x20\x01\x02\x02\x80\x20\x03\x00",
            b"\x03\x01a\x05\0\0\0\0\0\0\0\x00\xac\x02\x01b\x01\x00\x09\x06\0\0\0\0\0\0\0\x00\x01\x01\x00\x01\x00\x01\x00",
            b"\x04\x01a",
        ];
        assert_eq!(encode(&changes), expected.concat());
        assert_eq!(
            decode(&expected.concat())
                .collect::<Result<Vec<_>, _>>()
                .unwrap(),
            changes
        );
    }
}

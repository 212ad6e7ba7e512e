//! The body of a log record: a run of [`Change`]s in postcard encoding.
//!
//! The order and the types of the fields and variants here are the disk format. They use no type
//! from elsewhere in Rose, so no other change can alter it.

use serde::{Deserialize, Serialize};

#[derive(Debug, PartialEq, Serialize, Deserialize)]
pub enum Change {
    Settings {
        parity: u8,
        scrubbed_unix_s: u64,
        needs_scrub: bool,
    },
    Disk {
        place: u16,
        record: Option<Disk>,
    },
    Volume {
        id: Fixed,
        layout: Layout,
        bands: Vec<Band>,
    },
    Title(Title),
    Retire {
        name: String,
    },
    Damaged {
        volumes: Vec<Fixed>,
    },
    // The rest came with format 2.
    Edition {
        epoch: Fixed,
        number: u64,
    },
    LostBytes {
        volume: Fixed,
        stretches: Vec<Stretch>,
    },
    ScrubPlace(Option<ScrubPlace>),
    RebuildPlace(Option<RebuildPlace>),
    DriveName {
        place: u16,
        name: String,
    },
    Attributes {
        title: String,
        attributes: Attributes,
    },
    Folder {
        name: String,
        attributes: Option<Attributes>,
    },
    Rename {
        from: String,
        to: String,
    },
    Trash {
        name: String,
        id: u64,
        removed_unix_s: u64,
    },
    Restore {
        id: u64,
        name: String,
    },
    Purge {
        id: u64,
    },
    RestripedVolume {
        id: Fixed,
        salt: Fixed,
        layout: Layout,
        bands: Vec<Band>,
    },
}

#[derive(Debug, PartialEq, Serialize, Deserialize)]
pub struct Stretch {
    pub start: u64,
    pub bytes: u64,
}

#[derive(Debug, PartialEq, Serialize, Deserialize)]
pub struct ScrubPlace {
    pub disk_offset: u64,
    pub volume: Fixed,
    pub done: u64,
    pub repaired_blocks: u64,
}

#[derive(Debug, PartialEq, Serialize, Deserialize)]
pub struct RebuildPlace {
    pub volume: Fixed,
    pub bands: Vec<Band>,
    pub done: u64,
}

#[derive(Debug, PartialEq, Serialize, Deserialize)]
pub struct Attributes {
    pub modified_unix_s: i64,
    pub modified_nanoseconds: u32,
    pub mode: Option<u32>,
    pub owner: Option<u32>,
    pub group: Option<u32>,
    pub extended: Vec<(Vec<u8>, Vec<u8>)>,
}

/// A random number, which would be longer at variable length.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Fixed(#[serde(with = "postcard::fixint::le")] pub u64);

#[derive(Debug, PartialEq, Serialize, Deserialize)]
pub struct Disk {
    /// Always 16 bytes.
    pub member: Vec<u8>,
    pub duty: Duty,
    pub bytes: u64,
    pub path: String,
    pub timing: Option<Model>,
    pub measured: Model,
    pub left_at: Option<u64>,
}

#[derive(Debug, PartialEq, Serialize, Deserialize)]
pub enum Duty {
    Member,
    Spare,
    Leaving {
        successor: u16,
        stays_as_spare: bool,
    },
}

#[derive(Debug, PartialEq, Serialize, Deserialize)]
pub struct Model {
    pub name: String,
    pub zone_rates: Vec<u64>,
    pub settle_us: u32,
    pub stroke_us: u32,
    pub rotation_us: u32,
}

#[derive(Debug, PartialEq, Serialize, Deserialize)]
pub struct Band {
    pub data: u8,
    pub parity: u8,
    pub row_bytes: u64,
    pub groups: u64,
    pub lanes: Vec<Lane>,
}

#[derive(Debug, PartialEq, Serialize, Deserialize)]
pub struct Lane {
    pub disk: u16,
    pub offset: u64,
}

#[derive(Debug, PartialEq, Serialize, Deserialize)]
pub enum Layout {
    Rose,
    Matrix(Matrix),
    Merged(Merged),
    Balanced { frequency_per_million: u32 },
}

#[derive(Debug, PartialEq, Serialize, Deserialize)]
pub struct Matrix {
    pub portion: Time,
    pub columns: u64,
    pub row_heights: Vec<u64>,
    pub titles: Vec<MatrixTitle>,
    pub order: Order,
    pub on_air: bool,
}

#[derive(Debug, PartialEq, Serialize, Deserialize)]
pub struct MatrixTitle {
    pub bytes: u64,
    pub portion_bytes: u64,
    pub first_cells: Vec<u64>,
}

#[derive(Debug, PartialEq, Serialize, Deserialize)]
pub enum Order {
    Rows,
    Columns,
}

#[derive(Debug, PartialEq, Serialize, Deserialize)]
pub struct Merged {
    pub sector_bytes: u64,
    pub period: Time,
    pub periods: u64,
    pub owners: Vec<Option<u16>>,
    pub strands: Vec<Option<Strand>>,
    pub salts: Vec<Option<u64>>,
}

#[derive(Debug, PartialEq, Serialize, Deserialize)]
pub struct Strand {
    pub bytes: u64,
    pub bytes_a_period: u64,
}

#[derive(Debug, PartialEq, Serialize, Deserialize)]
pub struct Time {
    pub seconds: u64,
    pub nanoseconds: u32,
}

#[derive(Debug, PartialEq, Serialize, Deserialize)]
pub struct Title {
    pub name: String,
    pub version: Fixed,
    pub bundle: Option<String>,
    pub added_unix_s: u64,
    pub content_type: String,
    pub profile: Option<Profile>,
    pub volume: Fixed,
    pub part: u32,
    pub copies: Vec<TitleMap>,
}

#[derive(Debug, PartialEq, Serialize, Deserialize)]
pub enum Profile {
    Constant { bytes_a_second: u64 },
    Steps { step_ms: u32, bytes: Vec<u64> },
}

#[derive(Debug, PartialEq, Serialize, Deserialize)]
pub struct TitleMap {
    pub runs: Vec<Run>,
    pub repeat: Option<Repeat>,
}

#[derive(Debug, PartialEq, Serialize, Deserialize)]
pub struct Run {
    pub start: u64,
    pub bytes: u64,
    pub stride: u64,
    pub count: u64,
}

#[derive(Debug, PartialEq, Serialize, Deserialize)]
pub struct Repeat {
    pub stride: u64,
    pub bytes: u64,
}

pub fn encode(changes: impl IntoIterator<Item = Change>) -> Vec<u8> {
    let mut body = Vec::new();
    for change in changes {
        body = postcard::to_extend(&change, body).expect("a vector takes any length");
    }
    body
}

/// The changes in a record's body. Nothing follows an error.
pub fn decode(mut body: &[u8]) -> impl Iterator<Item = postcard::Result<Change>> {
    std::iter::from_fn(move || {
        if body.is_empty() {
            return None;
        }
        match postcard::take_from_bytes(std::mem::take(&mut body)) {
            Ok((change, rest)) => {
                body = rest;
                Some(Ok(change))
            }
            Err(error) => Some(Err(error)),
        }
    })
}

//! What the catalog knows of disks, volumes and titles.

use std::ops::Range;
use std::sync::Arc;
use std::time::Duration;

use rose_layout::matrix::{Matrix, Order};
use rose_layout::merged::Pattern;
use rose_layout::{DiskId, Placement, Profile, TitleMap, block};
use rose_scheduler::{DriveModel, PEAK_SPAN};
use rose_units::{DiskOffset, VolumeOffset};
use serde::{Deserialize, Serialize};
use uuid::Uuid;

use crate::base::title::TitleInfo;
use crate::format::checksum::BlockAddress;
use crate::format::record::Edition;

/// No volume holds this much, which keeps offsets far from overflow.
const VOLUME_LIMIT: u64 = 1 << 60;

/// The name of a [`DiskRecord::measured`] that could not be measured, and is a cautious guess.
pub const ASSUMED_MODEL: &str = "assumed";

/// One step from an empty catalog to the present one.
#[derive(Clone, Debug, PartialEq)]
pub enum Change {
    Settings(Settings),
    /// Sets or vacates a place.
    Disk(DiskId, Option<Box<DiskRecord>>),
    /// Adds a volume, or says where one lies from now on. In format 2 it may have other bands then.
    Volume(Arc<VolumeRecord>),
    Title(Arc<TitleRecord>),
    /// Removes the title of this name, and its volume if no other title uses that.
    Retire(String),
    /// The volumes that the last scrub could not read whole although their disks answered.
    Damaged(Vec<VolumeId>),

    // The rest need format 2.
    /// Names what the catalog is after this commit.
    Edition(Edition),
    /// All of a volume's content that is beyond repair, in ascending order. An empty list clears it.
    LostBytes(VolumeId, Vec<Range<VolumeOffset>>),
    ScrubPlace(Option<ScrubPlace>),
    RebuildPlace(Option<Arc<RebuildPlace>>),
    /// See [`DiskRecord::drive_name`].
    DriveName(DiskId, String),
    /// Of the title with this name.
    Attributes(String, Arc<Attributes>),
    /// Sets or removes the record of a folder. One with titles in it exists without a record too.
    Folder(String, Option<Arc<Attributes>>),
    /// Gives the title with the first name the second.
    Rename(String, String),
    /// Frees a title's name, and keeps its volume.
    Trash {
        name: String,
        id: TrashId,
        removed_unix_s: u64,
    },
    /// Takes a title out of the trash, under this name.
    Restore(TrashId, String),
    /// Retires a title that is in the trash.
    Purge(TrashId),
}

/// How far an unfinished scrub has come. It takes the volumes in the order of the first two fields.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct ScrubPlace {
    /// The lowest offset of the volume that it is in, on any disk.
    pub disk_offset: DiskOffset,
    pub volume: VolumeId,
    /// The start of that volume's first group that has not been checked.
    pub done: VolumeOffset,
    pub repaired_blocks: u64,
}

/// A volume that an unfinished rebuild has moved in part. It lapses when that volume changes.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct RebuildPlace {
    pub volume: VolumeId,
    /// Where the volume will lie.
    pub placement: Placement,
    /// The start of its first group whose moved rows are not durable there.
    pub done: VolumeOffset,
}

/// What a file system keeps of a file beside its content.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Attributes {
    /// When its content last changed, in nanoseconds since 1970.
    pub modified_unix_ns: i128,
    /// The permission bits.
    pub mode: Option<u32>,
    /// A user's number.
    pub owner: Option<u32>,
    /// A group's number.
    pub group: Option<u32>,
    /// Each name with its value.
    pub extended: Vec<(Vec<u8>, Vec<u8>)>,
}

#[derive(Clone, Debug)]
pub struct Folder {
    /// Without a slash at its end. The top folder's is empty.
    pub name: String,
    pub attributes: Arc<Attributes>,
}

impl Folder {
    /// A record without a mode only keeps the time of a folder that has something in it.
    pub fn may_be_empty(&self) -> bool {
        self.attributes.mode.is_some()
    }
}

/// Counts up, so the lowest has been in the trash longest.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct TrashId(pub u64);

#[derive(Clone, Debug)]
pub struct TrashedTitle {
    pub title: Arc<TitleRecord>,
    pub removed_unix_s: u64,
}

#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Settings {
    /// For new titles.
    pub parity: u8,
    /// When the last whole scrub ended, or else when the array was made.
    pub scrubbed_unix_s: u64,
    /// Whether a disk was found to lack rows, which only a scrub puts back.
    pub needs_scrub: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Duty {
    Member,
    Spare,
    /// A member whose rows are moving to `successor`.
    Leaving {
        successor: DiskId,
        stays_as_spare: bool,
    },
}

impl Duty {
    pub fn successor(self) -> Option<DiskId> {
        match self {
            Self::Leaving { successor, .. } => Some(successor),
            Self::Member | Self::Spare => None,
        }
    }
}

#[derive(Clone, Debug, PartialEq)]
pub struct DiskRecord {
    pub member: Uuid,
    pub duty: Duty,
    /// How much of the disk is used, from its start.
    pub bytes: u64,
    /// Where it was when it joined, to name it by when it is missing.
    pub path: String,
    /// The model that holds back its I/O.
    pub timing: Option<DriveModel>,
    /// What calibration found.
    pub measured: DriveModel,
    /// While it misses commits, the last generation that was sent to it.
    pub left_at: Option<u64>,
    /// The text of a [`DriveName`](crate::base::drive_name::DriveName), to tell which drive is
    /// missing. No disk is looked for by it.
    pub drive_name: Option<String>,
}

impl DiskRecord {
    pub fn is_valid(&self, sector: u64) -> bool {
        self.measured.is_valid()
            && self.timing.as_ref().is_none_or(DriveModel::is_valid)
            && self.bytes.is_multiple_of(sector)
    }
}

/// Random, and never used again, since every block's checksum depends on it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct VolumeId(pub u64);

/// How a volume's bytes were arranged. Reading a title needs only the placement and its map.
#[derive(Clone, Debug, PartialEq)]
pub enum Layout {
    Rose,
    Matrix(Arc<MatrixLayout>),
    Merged(Arc<MergedLayout>),
    /// An element of a composite object, with the chance that it is asked for.
    Balanced {
        frequency_per_million: u32,
    },
}

impl Layout {
    pub fn name(&self) -> &'static str {
        match self {
            Self::Rose => "rose",
            Self::Matrix(layout) => match layout.order {
                Order::Rows => "rose",
                Order::Columns => "column",
            },
            Self::Merged(_) => "merged",
            Self::Balanced { .. } => "balanced",
        }
    }

    /// Its matrix, if a maintained array broadcasts it.
    pub fn on_air(&self) -> Option<&MatrixLayout> {
        match self {
            Self::Matrix(layout) if layout.on_air => Some(layout),
            _ => None,
        }
    }
}

#[derive(Clone, Debug, PartialEq)]
pub struct MatrixLayout {
    pub matrix: Matrix,
    pub order: Order,
    pub on_air: bool,
}

/// A volume whose every row is one period of a pattern, a block to a sector.
#[derive(Clone, Debug, PartialEq)]
pub struct MergedLayout {
    pub pattern: Pattern,
    /// For each block of a row, what its checksum adds to the volume's id. A gap has none.
    pub salts: Vec<Option<u64>>,
}

/// Protected space that holds the bytes of one or more titles.
#[derive(Clone, Debug, PartialEq)]
pub struct VolumeRecord {
    pub id: VolumeId,
    /// What every checksum adds to the id. It is 0 until the volume is restriped, and new each time,
    /// since an address then names other content than before.
    pub salt: u64,
    pub layout: Layout,
    pub placement: Placement,
}

impl VolumeRecord {
    /// The address that block number `block` of a row is sealed with. None for a gap, whose bytes
    /// mean nothing and are not checked.
    pub fn address(
        &self,
        group_start: VolumeOffset,
        row: usize,
        block: u64,
    ) -> Option<BlockAddress> {
        let salt = match &self.layout {
            Layout::Merged(layout) => (*layout.salts.get(block as usize)?)?,
            _ => 0,
        };
        Some(BlockAddress {
            key: self.id.0 ^ self.salt ^ salt,
            group_start,
            row,
            block,
        })
    }

    pub fn has_lane_on(&self, is_wanted: impl Fn(DiskId) -> bool) -> bool {
        let mut lanes = self.placement.bands.iter().flat_map(|band| &band.lanes);
        lanes.any(|lane| is_wanted(lane.disk))
    }

    /// Takes its lanes off the disks that `keeps_rows` rejects, which must include unplaced ones.
    pub fn unplace_lanes(&mut self, keeps_rows: impl Fn(DiskId) -> bool) {
        for band in &mut self.placement.bands {
            let unwritten = band.lanes.iter_mut().filter(|lane| !keeps_rows(lane.disk));
            for (lane, number) in unwritten.zip(0..=u8::MAX) {
                lane.disk = DiskId::unplaced(number);
                lane.offset = DiskOffset::ZERO;
            }
        }
    }

    /// The room that it takes on the disks that `is_wanted` picks.
    pub fn disk_bytes(&self, is_wanted: impl Fn(DiskId) -> bool) -> u64 {
        let extents = self.placement.extents();
        let wanted = extents.filter(|extent| is_wanted(extent.disk));
        wanted.map(|extent| extent.bytes()).sum()
    }

    /// Whether its placement is sound, and is one that its layout can lie in.
    pub fn is_valid(&self, sector: u64) -> bool {
        let bands = &self.placement.bands;
        if !bands.iter().all(|band| band.is_valid(sector)) {
            return false;
        }
        let payload = self.placement.payload();
        if payload >= VOLUME_LIMIT {
            return false;
        }
        match &self.layout {
            Layout::Rose | Layout::Balanced { .. } => true,
            Layout::Matrix(layout) => {
                layout.matrix.is_valid() && layout.matrix.volume_bytes(layout.order) <= payload
            }
            Layout::Merged(layout) => {
                let pattern = &layout.pattern;
                let period_bytes = layout.salts.len() as u64 * block::BYTES;
                pattern.is_valid()
                    && pattern.sector_bytes == block::PAYLOAD
                    && pattern.period() == layout.salts.len()
                    && pattern.volume_bytes() <= payload
                    && bands.iter().all(|band| band.row_bytes == period_bytes)
            }
        }
    }
}

/// Something with a name and a URL: a whole title, or one track of a bundle.
#[derive(Clone, Debug, PartialEq)]
pub struct TitleRecord {
    pub name: String,
    /// Random.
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
    pub copies: Vec<TitleMap>,
    pub attributes: Option<Arc<Attributes>>,
}

impl TitleRecord {
    pub fn bytes(&self) -> u64 {
        self.copies[0].length_within(u64::MAX).unwrap_or(0)
    }

    /// At its mean rate. None for ordinary data.
    pub fn playing_time(&self) -> Option<Duration> {
        let profile = self.profile.as_ref()?;
        let played_bytes = self.bytes().saturating_sub(profile.header_bytes());
        Some(profile.mean().time_for(played_bytes))
    }

    /// `version` is as in [`TitleInfo`].
    pub fn has_version(&self, version: &str) -> bool {
        u64::from_str_radix(version, 16) == Ok(self.version)
    }

    /// Whether it makes sense, and all its copies are of one length and lie within `volume`.
    pub fn is_valid_in(&self, volume: &VolumeRecord) -> bool {
        let length_of = |copy: &TitleMap| copy.length_within(volume.placement.payload());
        let Some(bytes) = self.copies.first().and_then(length_of) else {
            return false;
        };
        if let Layout::Matrix(layout) = &volume.layout {
            let entry = layout.matrix.titles.get(self.part as usize);
            if entry.is_none_or(|entry| entry.bytes != bytes) {
                return false;
            }
        }
        self.copies
            .iter()
            .all(|copy| length_of(copy) == Some(bytes))
            && self.profile.as_ref().is_none_or(Profile::is_valid)
    }

    /// The title as callers see it.
    pub fn describe(&self, volume: &VolumeRecord) -> TitleInfo {
        let bytes = self.bytes();
        let rate = self.profile.as_ref().map(Profile::mean);
        let broadcast = volume.layout.on_air();
        let longest_wait = broadcast.map(|layout| layout.matrix.longest_wait(self.part as usize));
        TitleInfo {
            name: self.name.clone(),
            bytes,
            rate,
            peak_rate: self.profile.as_ref().map(|profile| profile.peak(PEAK_SPAN)),
            duration_s: self.playing_time().map(|time| time.as_secs_f64()),
            content_type: self.content_type.clone(),
            layout: volume.layout.name().to_owned(),
            added_unix_s: self.added_unix_s,
            modified_unix_ns: self.attributes.as_ref().map(|it| it.modified_unix_ns),
            removed_unix_s: None,
            bundle: self.bundle.clone(),
            longest_wait_s: longest_wait.map(|wait| wait.as_secs_f64()),
            version: format!("{:016x}", self.version),
        }
    }
}

//! A track as the scheduler sees it: where it lies, how it is paced, and how it is cut into reads.

use std::collections::BTreeMap;
use std::ops::Range;
use std::time::Duration;

use rose_layout::{
    Band, ByteRate, DiskId, Lane, Patch, Placement, Profile, Route, Timeline, Trail, block, rose,
};

use crate::PIECE_BYTES;

/// A bundle has one buffer where its tracks would have had one each, and spends that on reading
/// a whole period at a time.
const BUNDLE_STRETCH: f64 = 8.0;

/// Something that is read from start to end.
#[derive(Debug)]
pub struct Track {
    /// The same for all readers of the same bytes, and for no others.
    pub(crate) key: u64,
    pub(crate) bytes: u64,
    pub(crate) pace: Option<Pace>,
    pub(crate) footprint: Footprint,
    placement: Placement,
    route: Route,
    pub(crate) manner: Manner,
}

/// How a track is read, where that is not simply as one viewer plays it.
#[derive(Clone, Copy, Debug, Default)]
pub struct Manner {
    pub kind: Kind,
    /// How long before they play its bytes must be in memory.
    pub read_ahead: Duration,
    /// What its readers hold on to besides.
    pub buffer_bytes: u64,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub enum Kind {
    #[default]
    Plain,
    /// A volume of merged tracks, read for the one of this number. Readers of different tracks are
    /// one viewer, and keep together.
    Bundle(u32),
    /// A broadcast's endless sweep.
    Sweep,
}

#[derive(Clone, Debug)]
pub(crate) struct Pace {
    pub timeline: Timeline,
    pub mean: ByteRate,
    /// The rate that is reserved.
    pub peak: ByteRate,
}

/// How a track's reads fall on the disks.
#[derive(Clone, Debug, Default)]
pub(crate) struct Footprint {
    pub disks: Vec<Share>,
    /// The mean stretch that one seek reaches.
    pub row_bytes: f64,
    /// The shape of its largest groups.
    pub data: u8,
    pub parity: u8,
    /// Whether its pieces are long enough to be read a group at a time.
    pub spans_groups: bool,
    /// The memory that a byte takes, since even the shortest read takes a whole piece.
    pub bloat: f64,
    /// How many times longer its reads are than other tracks'.
    pub stretch: f64,
    /// Whether each disk's reads follow one another, but for the parity between.
    pub sequential: bool,
}

#[derive(Clone, Copy, Debug)]
pub(crate) struct Share {
    pub disk: DiskId,
    /// Of the track's bytes.
    pub fraction: f64,
    /// Whether that is parity alone, which is read only after a loss.
    pub stands_by: bool,
    /// About where on the disk they lie.
    pub offset: u64,
}

/// How much one fetch takes.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Cut {
    /// An even part of a row, of about this many bytes.
    Part(u64),
    /// The rest of the parity group, so that a repair reads nothing twice.
    Group,
}

impl Cut {
    /// How many even parts of about `bytes` a row is cut into.
    pub fn parts(row_bytes: f64, bytes: f64) -> f64 {
        (row_bytes / bytes - 0.1).ceil().max(1.0)
    }
}

impl Track {
    /// Scenes shorter than this are smoothed by the buffer; longer ones are reserved for.
    pub const PEAK_SPAN: Duration = Duration::from_secs(8);

    /// `trail` must lie within `placement`.
    pub fn new(
        key: u64,
        placement: Placement,
        trail: &Trail,
        profile: Option<&Profile>,
        manner: Manner,
    ) -> Self {
        let route = Route::new(trail);
        Self {
            key,
            bytes: route.bytes(),
            pace: profile.map(|profile| Pace {
                timeline: Timeline::new(profile),
                mean: profile.mean(),
                peak: profile.peak(Self::PEAK_SPAN),
            }),
            footprint: Footprint::of(&placement, &route, manner.kind),
            placement,
            route,
            manner,
        }
    }

    /// A title of about `bytes` in ROSE rows, as it would lie at `offset` of each of `disks`.
    pub fn imagined(
        key: u64,
        disks: &[DiskId],
        parity: u8,
        offset: u64,
        bytes: u64,
        profile: &Profile,
    ) -> Self {
        let parity = parity.min(disks.len().saturating_sub(1) as u8);
        let data = rose::group_data(disks.len(), parity);
        let row_bytes = rose::row_bytes(Some(profile.mean()), usize::from(data + parity));
        let lanes = disks.iter().map(|&disk| Lane { disk, offset }).collect();
        let mut band = Band {
            data,
            parity,
            row_bytes,
            groups: 1,
            lanes,
        };
        band.groups = bytes.div_ceil(band.group_payload());
        Self::new(
            key,
            Placement { bands: vec![band] },
            &Trail::contiguous(bytes),
            Some(profile),
            Manner::default(),
        )
    }

    /// The same track after its rows have moved.
    pub fn moved_to(&self, placement: Placement) -> Self {
        let footprint = Footprint::of(&placement, &self.route, self.manner.kind);
        Self {
            footprint,
            placement,
            pace: self.pace.clone(),
            route: self.route.clone(),
            ..*self
        }
    }

    pub fn bytes(&self) -> u64 {
        self.bytes
    }

    pub(crate) fn reserved_rate(&self) -> ByteRate {
        self.pace.as_ref().map(|pace| pace.peak).unwrap_or_default()
    }

    /// The playing time at which `offset` is needed.
    pub(crate) fn time_at(&self, offset: u64) -> Duration {
        self.pace
            .as_ref()
            .map_or(Duration::ZERO, |pace| pace.timeline.time_at(offset))
    }

    /// The offset that is needed `time` after `offset`.
    pub(crate) fn offset_after(&self, offset: u64, time: Duration) -> u64 {
        let later = |pace: &Pace| {
            pace.timeline
                .offset_at(pace.timeline.time_at(offset) + time)
        };
        self.pace.as_ref().map_or(offset, later).max(offset)
    }

    /// The blocks for the start of `wanted`, and the bytes of the volume that are taken from them.
    pub(crate) fn cut(&self, wanted: Range<u64>, cut: Cut) -> Option<(Patch, Range<u64>)> {
        let piece = self.route.piece_at(wanted.start)?;
        let group = self.placement.group_at(piece.start)?;
        let row = group.band.row_payload();
        let left_in_row = row - (piece.start - group.start) % row;
        let length = match cut {
            Cut::Group => group.band.group_payload(),
            Cut::Part(bytes) => {
                let part = (row as f64 / Cut::parts(row as f64, bytes as f64)) as u64;
                // A crumb at the end of a row is not worth a seek of its own.
                if left_in_row < part + part / 4 {
                    left_in_row
                } else {
                    part.max(block::PAYLOAD).min(left_in_row)
                }
            }
        };
        let end = piece.end.min(piece.start + (wanted.end - wanted.start));
        let mut patch = group.patch_for(piece.start..end.min(piece.start + length));
        // From within a row, the rows after it come along: read apart, each part would need a
        // repair of its own.
        if cut == Cut::Group && piece.start + left_in_row < end {
            let last = (end - group.start)
                .div_ceil(row)
                .min(group.band.data.into());
            patch = group.patch(patch.rows.start..last as usize, 0..group.band.row_bytes);
        }
        let taken = piece.start..end.min(patch.content(patch.rows.end - 1).end);
        Some((patch, taken))
    }

    pub(crate) fn starts_row(&self, offset: u64) -> bool {
        let start = self.route.piece_at(offset).map_or(0, |piece| piece.start);
        self.placement
            .group_at(start)
            .is_none_or(|group| (start - group.start).is_multiple_of(group.band.row_payload()))
    }

    /// Where the fetch that starts at `offset` would end.
    pub(crate) fn cut_end(&self, offset: u64, cut: Cut) -> u64 {
        let rest = self.cut(offset..self.bytes.max(offset), cut);
        offset + rest.map_or(0, |(_, taken)| taken.end - taken.start)
    }
}

impl AsRef<Track> for Track {
    fn as_ref(&self) -> &Self {
        self
    }
}

impl Footprint {
    fn of(placement: &Placement, route: &Route, kind: Kind) -> Self {
        let mut by_disk: BTreeMap<DiskId, (f64, f64)> = BTreeMap::new();
        for (disk, extent) in placement.extents() {
            let (bytes, moment) = by_disk.entry(disk).or_default();
            *bytes += (extent.end - extent.start) as f64;
            *moment +=
                (extent.end - extent.start) as f64 * extent.start.midpoint(extent.end) as f64;
        }
        // In a lone group the parity never moves on to other disks.
        let parity_lanes = match &placement.bands[..] {
            [band] if band.groups == 1 => &band.lanes[band.data.into()..],
            _ => &[],
        };
        let stands_by = |disk: DiskId| parity_lanes.iter().any(|lane| lane.disk == disk);
        let total: f64 = by_disk
            .iter()
            .filter(|(disk, _)| !stands_by(**disk))
            .map(|(_, (bytes, _))| bytes)
            .sum();
        let share = |(disk, (bytes, moment)): (DiskId, (f64, f64))| Share {
            disk,
            fraction: bytes / total,
            stands_by: stands_by(disk),
            offset: (moment / bytes) as u64,
        };
        let rows: u64 = placement
            .bands
            .iter()
            .map(|band| band.groups * u64::from(band.data))
            .sum();
        let longest_piece = route.longest_piece().max(1);
        let largest = placement.bands.iter().max_by_key(|band| band.payload());
        Self {
            disks: by_disk.into_iter().map(share).collect(),
            row_bytes: (placement.payload() / rows.max(1)).clamp(1, longest_piece) as f64,
            data: largest.map_or(1, |band| band.data),
            parity: largest.map_or(0, |band| band.parity),
            spans_groups: longest_piece >= route.bytes()
                || largest.is_some_and(|band| longest_piece >= band.group_payload()),
            bloat: match longest_piece < route.bytes() {
                true => {
                    (longest_piece + block::BYTES).next_multiple_of(PIECE_BYTES) as f64
                        / longest_piece as f64
                }
                false => 1.0,
            },
            stretch: if matches!(kind, Kind::Bundle(_)) {
                BUNDLE_STRETCH
            } else {
                1.0
            },
            sequential: kind == Kind::Sweep && longest_piece >= placement.payload() / 2,
        }
    }
}

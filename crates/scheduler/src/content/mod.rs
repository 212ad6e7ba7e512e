//! What is read, as the scheduler sees it: where it lies and how fast it plays.

mod cut;
mod footprint;
mod rates;
mod sequence;

use std::time::Duration;

use rose_layout::{
    Band, ByteAmount, ByteRate, DiskId, DiskOffset, Lane, Placement, Profile, Timeline, TitleIndex,
    TitleMap, TitleOffset, rose,
};

pub(crate) use self::cut::{Cut, Read};
use self::footprint::short_piece_bytes;
pub(crate) use self::footprint::{DiskPart, Footprint};
pub(crate) use self::rates::Rates;
use self::rates::Scenes;
use self::sequence::Stretch;

/// Something that is read from start to end.
#[derive(Debug)]
pub struct Content {
    /// The same for all readers of the same bytes, and for no others.
    pub(crate) key: u64,
    pub(crate) footprint: Footprint,
    pub(crate) style: ReadStyle,
    pace: Option<Pace>,
    placement: Placement,
    index: TitleIndex,
    short_piece_bytes: u64,
    /// Empty unless it is a sequence, which has no placement of its own.
    stretches: Vec<Stretch>,
}

/// How a content is read, where that is not simply as one viewer plays it.
#[derive(Clone, Copy, Debug, Default)]
pub struct ReadStyle {
    pub kind: ContentKind,
    /// How long before they play its bytes must be in memory.
    pub read_ahead: Duration,
    /// What its readers hold on to besides.
    pub buffer_bytes: u64,
    /// A bundle's windows begin at a multiple of this, so that tracks which start near each other
    /// share one. It is 0 for other contents.
    pub period_bytes: u64,
}

/// What a content is made of.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub enum ContentKind {
    /// One title.
    #[default]
    Title,
    /// A volume of merged tracks, read for the one of this number. One player's readers of different
    /// tracks are one viewer, and keep together.
    Bundle(u32),
    /// A matrix, cycle after cycle without end.
    Broadcast,
}

#[derive(Clone, Debug)]
struct Pace {
    timeline: Timeline,
    mean: ByteRate,
    scenes: Scenes,
    header_end: TitleOffset,
}

impl Pace {
    fn new(profile: &Profile, bytes: u64) -> Self {
        let timeline = Timeline::new(profile);
        Self {
            scenes: Scenes::new(profile, &timeline, timeline.time_at(bytes)),
            timeline,
            mean: profile.mean(),
            header_end: TitleOffset(profile.header_bytes().min(bytes)),
        }
    }
}

impl Content {
    /// `map` must lie within `placement`. Readers share memory if their contents have the same `key`.
    pub fn new(
        key: u64,
        placement: Placement,
        map: &TitleMap,
        profile: Option<&Profile>,
        style: ReadStyle,
    ) -> Self {
        let index = TitleIndex::new(map);
        let short_piece_bytes = short_piece_bytes(map, &index, style.kind);
        Self {
            key,
            footprint: Footprint::of(&placement, &index, short_piece_bytes, style.kind),
            style,
            pace: profile.map(|profile| Pace::new(profile, index.bytes())),
            placement,
            index,
            short_piece_bytes,
            stretches: Vec::new(),
        }
    }

    /// A title of about `bytes` in ROSE rows, as it would lie at `offset` of each of `disks`.
    pub fn hypothetical(
        key: u64,
        disks: &[DiskId],
        parity: u8,
        offset: DiskOffset,
        bytes: u64,
        profile: &Profile,
    ) -> Self {
        let parity = parity.min(disks.len().saturating_sub(1) as u8);
        let data = rose::group_data(disks.len(), parity);
        let mut band = Band {
            data,
            parity,
            row_bytes: rose::row_bytes(Some(profile.mean()), usize::from(data + parity)),
            groups: 1,
            lanes: disks.iter().map(|&disk| Lane { disk, offset }).collect(),
        };
        band.groups = bytes.div_ceil(band.group_payload());
        let placement = Placement { bands: vec![band] };
        let map = TitleMap::contiguous(bytes);
        Self::new(key, placement, &map, Some(profile), ReadStyle::default())
    }

    /// The same content after its rows have moved. A sequence must be made anew instead.
    pub fn moved_to(&self, placement: Placement) -> Self {
        Self {
            footprint: Footprint::of(
                &placement,
                &self.index,
                self.short_piece_bytes,
                self.style.kind,
            ),
            placement,
            pace: self.pace.clone(),
            index: self.index.clone(),
            stretches: Vec::new(),
            ..*self
        }
    }

    /// See [`Self::new`].
    pub fn key(&self) -> u64 {
        self.key
    }

    /// Its length.
    pub fn bytes(&self) -> u64 {
        self.index.bytes()
    }

    pub(crate) fn end(&self) -> TitleOffset {
        TitleOffset(self.bytes())
    }

    /// Where a new window begins for a viewer who starts at `offset`.
    pub(crate) fn window_start(&self, offset: TitleOffset) -> TitleOffset {
        TitleOffset(offset.0 - offset.0 % self.style.period_bytes.max(1))
    }

    pub(crate) fn has_rate(&self) -> bool {
        self.pace.is_some()
    }

    /// Zero for ordinary data.
    pub fn mean_rate(&self) -> ByteRate {
        self.pace.as_ref().map(|pace| pace.mean).unwrap_or_default()
    }

    /// The rate of its busiest scene.
    pub(crate) fn reserved_rate(&self) -> ByteRate {
        self.rates().peak
    }

    pub(crate) fn rates(&self) -> Rates {
        let pace = self.pace.as_ref();
        pace.map(|pace| pace.scenes.rates).unwrap_or_default()
    }

    /// See [`Scenes::above_mean`].
    pub(crate) fn rates_above_mean(&self) -> &[f32] {
        match &self.pace {
            Some(pace) => &pace.scenes.above_mean,
            None => &[],
        }
    }

    /// The end of the bytes that take no playing time. They may be many, so they are handed out as
    /// they come, and a viewer starts only after them.
    pub(crate) fn header_end(&self) -> TitleOffset {
        self.pace
            .as_ref()
            .map(|pace| pace.header_end)
            .unwrap_or_default()
    }

    /// What is read before it can be played.
    pub(crate) fn read_ahead_bytes(&self) -> u64 {
        self.reserved_rate().bytes_in(self.style.read_ahead)
    }

    /// What each of its windows holds besides a lead and a read. Of a title that is nothing.
    pub(crate) fn window_memory(&self) -> ByteAmount {
        (self.read_ahead_bytes() + self.style.buffer_bytes).into()
    }

    /// The playing time at which `offset` is needed.
    pub fn time_at(&self, offset: TitleOffset) -> Duration {
        match &self.pace {
            Some(pace) => pace.timeline.time_at(offset.0),
            None => Duration::ZERO,
        }
    }

    /// The offset that is needed `time` after `offset`.
    pub(crate) fn offset_after(&self, offset: TitleOffset, time: Duration) -> TitleOffset {
        let Some(pace) = &self.pace else {
            return offset;
        };
        let later = pace.timeline.offset_at(self.time_at(offset) + time);
        offset.max(TitleOffset(later))
    }
}

impl AsRef<Content> for Content {
    fn as_ref(&self) -> &Self {
        self
    }
}

//! Titles that share a volume: small ones, since each alone would take a whole sector and its
//! parity, and the segments of a film, since each alone would lie in rows too short for a seek.

use std::io::Read;
use std::sync::Arc;

use rose_layout::{Profile, Run, Runs, TitleMap, series};
use rose_units::VolumeOffset;

use super::plan::title_record;
use super::source_stream::{source_changed, source_failed};
use crate::base::error::Result;
use crate::base::title::{NewTitle, TitleInfo};
use crate::base::tuning::{PACK_BYTES, SEGMENT_PACK_BYTES, SMALLEST_UNPACKED_BYTES};
use crate::catalog::placer::RowShape;
use crate::catalog::segments::{is_guess, may_be_segment};
use crate::store::{Draft, Store};

#[derive(Clone, Copy, PartialEq)]
pub(super) enum PackKind {
    SmallTitles,
    /// Of one film, in playing order.
    Segments,
}

impl PackKind {
    /// The kind of pack that a title of `bytes` would begin, if any.
    pub fn for_title(title: &NewTitle, bytes: u64) -> Option<Self> {
        if bytes < SMALLEST_UNPACKED_BYTES {
            Some(Self::SmallTitles)
        } else if bytes <= SEGMENT_PACK_BYTES / 2 && is_segment(title, bytes) {
            Some(Self::Segments)
        } else {
            None
        }
    }

    pub fn most_bytes(self) -> u64 {
        match self {
            Self::SmallTitles => PACK_BYTES,
            Self::Segments => SEGMENT_PACK_BYTES,
        }
    }
}

fn is_segment(title: &NewTitle, bytes: u64) -> bool {
    let rate = title.profile.as_ref().map(Profile::mean);
    !is_guess(&title.name)
        && rate.is_some_and(|rate| may_be_segment(&title.name, rate.time_for(bytes)))
}

/// A volume whose content is gathered in memory, and written when it is full or the load ends.
pub(super) struct Pack {
    pub kind: PackKind,
    /// It has room for all that its kind may hold, so that no title is accepted and later finds no
    /// space.
    pub draft: Draft,
    pub content: Vec<u8>,
}

impl Pack {
    /// Whether a title of `bytes` belongs after those that it has, and fits.
    pub fn takes(&self, title: &NewTitle, bytes: u64) -> bool {
        let belongs = match (self.kind, self.draft.titles.last()) {
            (PackKind::Segments, Some(last)) => {
                series::follows(&last.name, &title.name) && is_segment(title, bytes)
            }
            (kind, _) => PackKind::for_title(title, bytes) == Some(kind),
        };
        belongs && self.has_room_for(bytes)
    }

    pub fn has_room_for(&self, bytes: u64) -> bool {
        let placed = self.draft.volume().placement.payload();
        self.content.len() as u64 + bytes <= placed.min(self.kind.most_bytes())
    }

    /// A segment that stays alone gets the rows of any title of its rate.
    pub fn rows(&self) -> RowShape {
        match &self.draft.titles[..] {
            [only] if self.kind == PackKind::Segments => {
                RowShape::ForRate(only.profile.as_ref().map(Profile::mean))
            }
            _ => RowShape::ForRate(None),
        }
    }

    pub fn add(&mut self, store: &Store, title: &NewTitle, content: &[u8]) -> TitleInfo {
        let run = Run {
            start: VolumeOffset(self.content.len() as u64),
            bytes: content.len() as u64,
            stride: 0,
            count: 1,
        };
        self.content.extend_from_slice(content);
        let volume = self.draft.volume();
        let record = title_record(
            store,
            title,
            volume.id,
            vec![TitleMap::from(Runs(vec![run]))],
        );
        let info = record.describe(volume);
        self.draft.titles.push(Arc::new(record));
        info
    }
}

/// All of a source that must have `bytes`.
pub(super) fn read_whole(title: &NewTitle, source: &mut dyn Read, bytes: u64) -> Result<Vec<u8>> {
    let mut content = Vec::with_capacity(bytes as usize + 1);
    let read = source.take(bytes + 1).read_to_end(&mut content);
    let read = read.map_err(|error| source_failed(&title.name, error))? as u64;
    if read == bytes {
        Ok(content)
    } else {
        Err(source_changed(&title.name, read < bytes))
    }
}

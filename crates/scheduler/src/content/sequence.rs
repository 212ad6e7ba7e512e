//! Contents that play one after the other as one, such as the segments of a film.

use std::time::Duration;

use rose_layout::{Placement, Profile, TitleMap, TitleOffset};

use super::{Content, Footprint, ReadStyle};

/// The steps of a sequence's profile. Segments last a few of them.
const STEP_MS: u32 = 1000;

/// A part of a sequence that lies in one volume.
#[derive(Debug)]
pub(super) struct Stretch {
    /// Where in the sequence it begins.
    start: TitleOffset,
    pub content: Content,
}

impl Stretch {
    /// An offset of the sequence as one of its own.
    pub fn own_offset(&self, offset: TitleOffset) -> TitleOffset {
        TitleOffset(offset - self.start).min(self.content.end())
    }
}

impl Content {
    /// `segments` end to end. Each must have a rate, and at least one byte. `stretches` are the same
    /// bytes, with those segments joined that follow each other in a volume.
    pub fn sequence(key: u64, segments: &[Self], stretches: Vec<Self>) -> Self {
        let footprint = Footprint::of_sequence(&stretches);
        let mut end = TitleOffset::ZERO;
        let mut placed = Vec::with_capacity(stretches.len());
        for content in stretches {
            let start = end;
            end += content.bytes();
            placed.push(Stretch { start, content });
        }
        let map = TitleMap::contiguous(end.0);
        let profile = profile_of(segments);
        let whole = Self::new(
            key,
            Placement::default(),
            &map,
            Some(&profile),
            ReadStyle::default(),
        );
        Self {
            footprint,
            stretches: placed,
            ..whole
        }
    }

    /// None unless it is a sequence.
    pub(super) fn stretch_at(&self, offset: TitleOffset) -> Option<&Stretch> {
        let begun = self
            .stretches
            .partition_point(|stretch| stretch.start <= offset);
        self.stretches.get(begun.checked_sub(1)?)
    }
}

fn profile_of(segments: &[Content]) -> Profile {
    let step = Duration::from_millis(STEP_MS.into());
    let mut bytes = Vec::new();
    let mut reached = TitleOffset::ZERO;
    let mut segment_began = Duration::ZERO;
    let mut step_end = step;
    let mut start = TitleOffset::ZERO;
    for content in segments {
        let segment_end = segment_began + content.time_at(content.end());
        while step_end <= segment_end {
            let within = content.offset_after(TitleOffset::ZERO, step_end - segment_began);
            let offset = start + within.min(content.end()).0;
            bytes.push(offset - reached);
            reached = offset;
            step_end += step;
        }
        segment_began = segment_end;
        start += content.bytes();
    }
    match segments {
        [first, ..] if bytes.is_empty() => Profile::Constant(first.mean_rate()),
        _ => Profile::Steps {
            step_ms: STEP_MS,
            bytes,
        },
    }
}

//! Contents that play one after the other as one, such as the segments of a film.

use std::time::Duration;

use rose_layout::{Placement, Profile, TitleMap, TitleOffset};

use super::{Content, Footprint, ReadStyle};

/// The steps of a sequence's profile. Segments last a few of them.
const STEP_MS: u32 = 1000;

/// One of the contents of a sequence.
#[derive(Debug)]
pub(super) struct Segment {
    /// Where in the sequence it begins.
    start: TitleOffset,
    pub content: Content,
}

impl Segment {
    /// An offset of the sequence as one of its own.
    pub fn own_offset(&self, offset: TitleOffset) -> TitleOffset {
        TitleOffset(offset - self.start).min(self.content.end())
    }
}

impl Content {
    /// `contents` end to end. Each must have a rate, and at least one byte.
    pub fn sequence(key: u64, contents: Vec<Self>) -> Self {
        let footprint = Footprint::of_sequence(&contents);
        let mut end = TitleOffset::ZERO;
        let mut segments = Vec::with_capacity(contents.len());
        for content in contents {
            let start = end;
            end += content.bytes();
            segments.push(Segment { start, content });
        }
        let map = TitleMap::contiguous(end.0);
        let profile = profile_of(&segments);
        let whole = Self::new(
            key,
            Placement::default(),
            &map,
            Some(&profile),
            ReadStyle::default(),
        );
        Self {
            footprint,
            segments,
            ..whole
        }
    }

    /// None unless it is a sequence.
    pub(super) fn segment_at(&self, offset: TitleOffset) -> Option<&Segment> {
        let begun = self
            .segments
            .partition_point(|segment| segment.start <= offset);
        self.segments.get(begun.checked_sub(1)?)
    }
}

fn profile_of(segments: &[Segment]) -> Profile {
    let step = Duration::from_millis(STEP_MS.into());
    let mut bytes = Vec::new();
    let mut reached = TitleOffset::ZERO;
    let mut segment_began = Duration::ZERO;
    let mut step_end = step;
    for Segment { start, content } in segments {
        let segment_end = segment_began + content.time_at(content.end());
        while step_end <= segment_end {
            let within = content.offset_after(TitleOffset::ZERO, step_end - segment_began);
            let offset = *start + within.min(content.end()).0;
            bytes.push(offset - reached);
            reached = offset;
            step_end += step;
        }
        segment_began = segment_end;
    }
    match segments {
        [first, ..] if bytes.is_empty() => Profile::Constant(first.content.mean_rate()),
        _ => Profile::Steps {
            step_ms: STEP_MS,
            bytes,
        },
    }
}

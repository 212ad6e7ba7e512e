//! What the scheduler reads from start to end: a title, a sequence of segments, a whole bundle, or
//! a broadcast's cycle.

use std::collections::BTreeSet;
use std::sync::Arc;
use std::time::Duration;

use rose_layout::merged::Strand;
use rose_layout::{Profile, Run, Runs, TitleMap};
use rose_scheduler::{Content, ContentKind, Cycle, ReadStyle};
use rose_units::{ByteRate, TitleOffset};

use super::HeldVolume;
use crate::catalog::records::{MergedLayout, TitleRecord};

#[derive(Debug)]
pub(super) struct Readable {
    /// The title that it is read for. A broadcast has none.
    pub title: Option<Arc<TitleRecord>>,
    pub volume: HeldVolume,
    /// Empty unless it is a sequence. The title and the volume are then those of the first.
    pub segments: Vec<Segment>,
    content: Content,
}

/// One title of a sequence.
#[derive(Debug)]
pub(super) struct Segment {
    pub title: Arc<TitleRecord>,
    pub volume: HeldVolume,
    /// Where in the sequence it begins.
    pub start: TitleOffset,
}

impl Readable {
    /// The title's own bytes.
    pub fn title(title: Arc<TitleRecord>, volume: HeldVolume) -> Self {
        let content = title_content(&title, volume.record.placement.clone());
        Self {
            title: Some(title),
            volume,
            segments: Vec::new(),
            content,
        }
    }

    /// These titles end to end. There must be at least one.
    pub fn sequence(key: u64, titles: Vec<(Arc<TitleRecord>, HeldVolume)>) -> Self {
        let mut segments = Vec::with_capacity(titles.len());
        let mut contents = Vec::with_capacity(titles.len());
        let mut end = TitleOffset::ZERO;
        for (title, volume) in titles {
            let start = end;
            end += title.bytes();
            contents.push(title_content(&title, volume.record.placement.clone()));
            segments.push(Segment {
                title,
                volume,
                start,
            });
        }
        Self {
            title: Some(segments[0].title.clone()),
            volume: segments[0].volume.clone(),
            content: Content::sequence(key, &contents, stretches_of(&segments)),
            segments,
        }
    }

    /// All of a merged volume, at the pace at which its tracks play.
    pub fn bundle(title: Arc<TitleRecord>, volume: HeldVolume, layout: &MergedLayout) -> Self {
        let pattern = &layout.pattern;
        let mut style = ReadStyle {
            kind: ContentKind::Bundle(title.part),
            read_ahead: Duration::ZERO,
            buffer_bytes: 0,
            period_bytes: pattern.period_bytes(),
        };
        for track in 0..pattern.period() {
            // A track with one sector a period has it at the period's start, or is not played in step.
            if pattern.positions(track).count() > 1
                && let Some(start) = pattern.start_at(track, 0)
                && let Some(buffering) = pattern.buffering(track)
            {
                style.read_ahead = style.read_ahead.max(start.latency);
                style.buffer_bytes += buffering.buffer_bytes;
            }
        }
        // A track that ends within the first period is spread over all of it, so it may play faster
        // than it is read.
        let strands: Vec<&Strand> = pattern.strands.iter().flatten().collect();
        let is_short = |strand: &&Strand| {
            strand.bytes <= strand.share_bytes && strand.bytes > pattern.sector_bytes
        };
        if strands.len() > 1 && strands.iter().any(is_short) {
            style.read_ahead = style.read_ahead.max(pattern.period_time);
        }
        // What was read before a track was merged does not hold that track.
        let salts: BTreeSet<u64> = layout.salts.iter().flatten().copied().collect();
        let key = salts
            .iter()
            .fold(volume.record.id.0, |key, salt| key ^ salt);
        let pace = Profile::Constant(ByteRate::of(pattern.period_bytes(), pattern.period_time));
        let whole = TitleMap::contiguous(pattern.volume_bytes());
        let placement = volume.record.placement.clone();
        Self {
            title: Some(title),
            volume,
            segments: Vec::new(),
            content: Content::new(key, placement, &whole, Some(&pace), style),
        }
    }

    pub fn broadcast(volume: HeldVolume, cycle: &Cycle) -> Self {
        let content = cycle.content(volume.record.id.0, volume.record.placement.clone());
        Self {
            title: None,
            volume,
            segments: Vec::new(),
            content,
        }
    }

    /// The same bytes where their volume lies now.
    pub fn moved_to(&self, volume: HeldVolume) -> Self {
        Self {
            title: self.title.clone(),
            content: self.content.moved_to(volume.record.placement.clone()),
            volume,
            segments: Vec::new(),
        }
    }

    /// None unless it is a sequence.
    pub fn segment_at(&self, offset: TitleOffset) -> Option<&Segment> {
        let begun = self
            .segments
            .partition_point(|segment| segment.start <= offset);
        self.segments.get(begun.checked_sub(1)?)
    }

    pub fn volume_at(&self, offset: TitleOffset) -> &HeldVolume {
        self.segment_at(offset)
            .map_or(&self.volume, |segment| &segment.volume)
    }

    pub fn name(&self) -> &str {
        match &self.title {
            Some(title) => &title.name,
            None => "the broadcast",
        }
    }
}

impl AsRef<Content> for Readable {
    fn as_ref(&self) -> &Content {
        &self.content
    }
}

/// The bytes of the segments, with those joined that follow each other in a volume.
fn stretches_of(segments: &[Segment]) -> Vec<Content> {
    let lies_just_before = |one: &Segment, next: &Segment| {
        let runs = only_run(&one.title).zip(only_run(&next.title));
        one.title.volume == next.title.volume
            && runs.is_some_and(|(one, next)| one.start + one.bytes == next.start)
    };
    let join = |joined: &[Segment]| {
        let first = &joined[0];
        let placement = first.volume.record.placement.clone();
        let Some(run) = only_run(&first.title) else {
            return title_content(&first.title, placement);
        };
        let bytes = joined.iter().map(|segment| segment.title.bytes()).sum();
        let map = TitleMap::from(Runs(vec![Run { bytes, ..*run }]));
        Content::new(
            first.title.version,
            placement,
            &map,
            None,
            ReadStyle::default(),
        )
    };
    segments.chunk_by(lies_just_before).map(join).collect()
}

/// Where a title lies in its volume, if that is in one piece.
fn only_run(title: &TitleRecord) -> Option<&Run> {
    let first = title.copies[0].runs.0.first();
    first.filter(|run| run.count == 1 && run.bytes == title.bytes())
}

pub(super) fn title_content(title: &TitleRecord, placement: rose_layout::Placement) -> Content {
    let profile = title.profile.as_ref();
    Content::new(
        title.version,
        placement,
        &title.copies[0],
        profile,
        ReadStyle::default(),
    )
}

//! The sequences of segments that are being played.
//!
//! A sequence is read as one long title, so its segments are read ahead in playing order, and its
//! viewers are admitted and share windows as any others do.

use std::collections::BTreeMap;
use std::hash::{DefaultHasher, Hash, Hasher};
use std::sync::Arc;

use rose_scheduler::Content;
use rose_units::{Moment, TitleOffset};

use super::HeldVolume;
use super::command::SegmentList;
use super::readable::{Readable, Segment};
use crate::base::tuning::UNUSED_SEQUENCE_LIFE;
use crate::catalog::records::VolumeId;

pub(super) struct Sequence {
    pub readable: Arc<Readable>,
    /// See [`SegmentList`].
    pub pattern: u64,
    pub is_guess: bool,
    kept_until: Moment,
}

#[derive(Default)]
pub(super) struct Sequences {
    /// By the key of their content.
    by_key: BTreeMap<u64, Sequence>,
    /// For the version of each segment, the key of its sequence and where in that it begins.
    by_version: BTreeMap<u64, (u64, TitleOffset)>,
}

impl Sequences {
    pub fn is_empty(&self) -> bool {
        self.by_key.is_empty()
    }

    pub fn add(&mut self, now: Moment, list: SegmentList) {
        let mut hasher = DefaultHasher::new();
        for (title, _) in &list.titles {
            title.version.hash(&mut hasher);
        }
        let key = hasher.finish();
        let sequence = self.by_key.entry(key).or_insert_with(|| Sequence {
            readable: Arc::new(Readable::sequence(key, list.titles)),
            pattern: list.pattern,
            is_guess: list.is_guess,
            kept_until: now + UNUSED_SEQUENCE_LIFE,
        });
        // Those who play an earlier list of the same film stay with that for as long as it goes.
        for segment in &sequence.readable.segments {
            self.by_version
                .entry(segment.title.version)
                .or_insert((key, segment.start));
        }
    }

    /// The sequence that has the title of this version, and where in it the title begins.
    pub fn find(&mut self, now: Moment, version: u64) -> Option<(&Sequence, TitleOffset)> {
        let &(key, start) = self.by_version.get(&version)?;
        let sequence = self.by_key.get_mut(&key)?;
        sequence.kept_until = now + UNUSED_SEQUENCE_LIFE;
        Some((sequence, start))
    }

    pub fn drop_unused(&mut self, now: Moment) {
        self.by_key.retain(|key, sequence| {
            if now < sequence.kept_until || Arc::strong_count(&sequence.readable) > 1 {
                return true;
            }
            for segment in &sequence.readable.segments {
                let version = segment.title.version;
                if self
                    .by_version
                    .get(&version)
                    .is_some_and(|(own, _)| own == key)
                {
                    self.by_version.remove(&version);
                }
            }
            false
        });
    }

    /// Makes anew the sequences that have a segment in one of these volumes.
    pub fn relocate(&mut self, replaced: &BTreeMap<VolumeId, HeldVolume>) {
        let moved = |segment: &Segment| replaced.get(&segment.volume.record.id);
        for (key, sequence) in &mut self.by_key {
            let segments = &sequence.readable.segments;
            if segments.iter().any(|segment| moved(segment).is_some()) {
                let titles = segments.iter().map(|segment| {
                    let volume = moved(segment).unwrap_or(&segment.volume);
                    (segment.title.clone(), volume.clone())
                });
                sequence.readable = Arc::new(Readable::sequence(*key, titles.collect()));
            }
        }
    }

    /// The same sequence where its segments lie now. None if `old` is no sequence.
    pub fn present_form_of(&self, old: &Readable) -> Option<Arc<Readable>> {
        let content: &Content = old.as_ref();
        let sequence = self.by_key.get(&content.key())?;
        Some(sequence.readable.clone())
    }
}

//! A request of a player, in the terms in which sessions compare it with earlier ones.

use std::hash::{DefaultHasher, Hash, Hasher};
use std::ops::Range;
use std::sync::Arc;
use std::time::Duration;

use rose_scheduler::{Content, LOOK_BACK_BYTES, PlayerId};
use rose_units::{ByteRange, ByteRate, TitleOffset};

use crate::base::tuning::{
    LARGEST_GLANCE_BYTES, LARGEST_TAIL_BYTES, LEAST_RENDITION_STEP, LONGEST_GLANCE,
    LONGEST_SEGMENT, LONGEST_SKIP, RENDITION_LENGTH_TOLERANCE,
};
use crate::catalog::records::Layout;
use crate::engine::readable::Readable;
use crate::engine::streams::Stream;
use crate::engine::{ConnectionId, Engine};

/// What a player plays from start to end: a title, or a sequence of segments.
#[derive(Clone, Copy, Debug)]
pub(super) struct Subject {
    /// Stays the same when segments are added.
    pub id: u64,
    /// Of its content. Offsets are comparable only where this is the same.
    pub key: u64,
    pub end: TitleOffset,
    pub rate: ByteRate,
    pub playing_time: Duration,
    pub kind: SubjectKind,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum SubjectKind {
    /// With a hash of the name of its folder.
    Title {
        folder: u64,
    },
    Segments,
    /// Numbered short titles, which count as segments for a player that has played on from one to
    /// the next.
    GuessedSegments,
}

#[derive(Clone, Debug)]
pub(super) struct Request {
    pub player: PlayerId,
    /// Whether nobody else passes for its player.
    pub is_one_person: bool,
    pub connection: ConnectionId,
    pub subject: Subject,
    /// Of the title that it names.
    pub version: u64,
    /// Where in the subject that title lies.
    pub title: Range<TitleOffset>,
    /// In the subject.
    pub range: Range<TitleOffset>,
    /// The playing time at which it begins.
    pub time: Duration,
    /// For how long its bytes play.
    pub playing_time: Duration,
}

impl Request {
    /// Whether the player names where it will stop, and so may have others under way beside it.
    pub fn is_bounded(&self) -> bool {
        self.range.end < self.title.end || self.subject.kind == SubjectKind::Segments
    }

    pub fn is_for_the_start(&self) -> bool {
        self.range.start == TitleOffset::ZERO
    }

    /// Whether it only looks at how a title begins.
    pub fn is_glance(&self) -> bool {
        self.range.start == self.title.start
            && self.range.end < self.title.end
            && self.range.bytes() < LARGEST_GLANCE_BYTES
            && self.playing_time < LONGEST_GLANCE
    }

    /// Whether it only looks at how a title ends.
    pub fn is_for_the_tail(&self) -> bool {
        !self.is_for_the_start() && !self.is_bounded() && self.range.bytes() <= LARGEST_TAIL_BYTES
    }

    /// Whether one of the two ends where the other begins.
    pub fn adjoins(&self, other: &Self) -> bool {
        self.subject.key == other.subject.key
            && (self.range.end == other.range.start || other.range.end == self.range.start)
    }

    /// Whether it is for another rendition or track of the film that `last` was for. Those are equally
    /// long, and are fetched in segments or ranges.
    pub fn is_for_same_film(&self, last: &Self) -> bool {
        let difference = (self.subject.playing_time).abs_diff(last.subject.playing_time);
        if last.subject.id == self.subject.id || difference > RENDITION_LENGTH_TOLERANCE {
            return false;
        }
        let has_other_rate = last.rate_step_to(self) >= LEAST_RENDITION_STEP;
        match (last.subject.kind, self.subject.kind) {
            (SubjectKind::Title { folder }, SubjectKind::Title { folder: other }) => {
                folder == other && has_other_rate && last.is_bounded() && self.is_bounded()
            }
            (SubjectKind::Title { .. }, _) | (_, SubjectKind::Title { .. }) => false,
            // Two languages may have one rate, and so may two films that begin side by side.
            _ => {
                has_other_rate
                    || (!self.is_for_the_start()
                        && last.time.abs_diff(self.time) <= LONGEST_SEGMENT)
            }
        }
    }

    /// Whether `next` takes up where this one got to, which is `position`. A player that hung up
    /// goes back to what it had not used.
    pub fn is_continued_by(&self, position: TitleOffset, next: &Self) -> bool {
        let earliest =
            TitleOffset(position.0.saturating_sub(LOOK_BACK_BYTES)).max(self.range.start);
        let latest = position + self.subject.rate.bytes_in(LONGEST_SKIP);
        self.subject.key == next.subject.key && (earliest..=latest).contains(&next.range.start)
    }

    /// How many times faster the one of the two subjects plays than the other.
    pub fn rate_step_to(&self, other: &Self) -> f64 {
        let ratio = self.subject.rate.0.max(1) as f64 / other.subject.rate.0.max(1) as f64;
        ratio.max(ratio.recip())
    }
}

impl Engine {
    /// A stream's request and what its reader would read. None unless it is part of a session.
    pub(super) fn describe_request(&mut self, stream: &Stream) -> Option<(Request, Arc<Readable>)> {
        let asked = &stream.request;
        let connection = asked.connection?;
        let player = asked.player?;
        let title = &asked.title;
        // A bundle's tracks have their own way of being one viewer.
        let is_merged = matches!(asked.volume.record.layout, Layout::Merged(_));
        if title.profile.is_none() || asked.scan.is_some() || is_merged {
            return None;
        }
        let (readable, start, id, kind) = match self.sequences.find(self.now, title.version) {
            Some((sequence, start)) => {
                let kind = if sequence.is_guess {
                    SubjectKind::GuessedSegments
                } else {
                    SubjectKind::Segments
                };
                (sequence.readable.clone(), start, sequence.pattern, kind)
            }
            None => {
                let readable = Readable::title(title.clone(), asked.volume.clone());
                let kind = SubjectKind::Title {
                    folder: folder_hash(&title.name),
                };
                (Arc::new(readable), TitleOffset::ZERO, title.version, kind)
            }
        };
        let content: &Content = (*readable).as_ref();
        let end = TitleOffset(content.bytes());
        let range = start + stream.coming.start.0..start + stream.coming.end.0;
        let request = Request {
            player,
            is_one_person: asked.is_one_person,
            connection,
            subject: Subject {
                id,
                key: content.key(),
                end,
                rate: content.mean_rate(),
                playing_time: content.time_at(end),
                kind,
            },
            version: title.version,
            title: start..start + title.bytes(),
            time: content.time_at(range.start),
            playing_time: content.time_at(range.end) - content.time_at(range.start),
            range,
        };
        Some((request, readable))
    }
}

fn folder_hash(name: &str) -> u64 {
    let mut hasher = DefaultHasher::new();
    name.rsplit_once('/')
        .map(|(folder, _)| folder)
        .hash(&mut hasher);
    hasher.finish()
}

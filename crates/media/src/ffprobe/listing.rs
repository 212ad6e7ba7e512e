//! Turns ffprobe's lines into a profile.
//!
//! Packets come first and the description of their streams last, so each stream is followed on
//! its own until it is known whether it counts.

use std::collections::BTreeMap;
use std::str::FromStr;

use rose_layout::Profile;

use super::reach::Reach;
use crate::format::Format;
use crate::probe::{PLAUSIBLE_TIME, rate_over};

const MOST_STREAMS: u16 = 256;
/// Where timestamps may jump, a move outside this range of seconds is a splice or a wrap.
const SMOOTH_MOVE: std::ops::Range<f64> = -1.0..10.0;
/// Below this score, out of 100, ffprobe itself doubts its guess of the format.
const LEAST_SCORE: u8 = 25;
/// Streams that overlap for longer than this, but not in the file, are not interleaved.
const INTERLEAVE_SECONDS: f64 = 2.0;

pub(super) struct Listing {
    may_jump: bool,
    format_is_sure: bool,
    /// The timestamp of playing time zero, where timestamps do not jump.
    origin: Option<f64>,
    /// The latest playing time of any stream.
    now: f64,
    streams: BTreeMap<u16, Stream>,
}

/// Times are in seconds.
#[derive(Default)]
struct Stream {
    /// Sound or moving pictures. Cover art, chapters and subtitles may lie anywhere in the file.
    plays: bool,
    packets: u64,
    first_time: f64,
    first_offset: u64,
    /// When the last packet starts, and how long it lasts.
    time: f64,
    duration: f64,
    /// What to subtract from a timestamp to get playing time, since the last jump.
    shift: Option<f64>,
    /// The last position given, and where the packets from there on end.
    position: Option<u64>,
    end_offset: u64,
    reach: Reach,
}

impl Stream {
    fn end_time(&self) -> f64 {
        self.time + self.duration
    }
}

fn value<T: FromStr>(line: &str, key: &str) -> Option<T> {
    let mut fields = line.split('|');
    let text = fields.find_map(|field| field.strip_prefix(key)?.strip_prefix('='))?;
    text.trim_end().parse().ok()
}

impl Listing {
    pub(super) fn new(format: Option<Format>) -> Self {
        Self {
            may_jump: format.is_none_or(Format::may_jump),
            format_is_sure: format.is_some(),
            origin: None,
            now: 0.0,
            streams: BTreeMap::new(),
        }
    }

    pub(super) fn read_line(&mut self, line: &str) {
        match line.split_once('|') {
            Some(("packet", fields)) => self.read_packet(fields),
            Some(("stream", fields)) => {
                let kind: Option<String> = value(fields, "codec_type");
                if let Some(stream) =
                    value(fields, "index").and_then(|id| self.streams.get_mut(&id))
                {
                    stream.plays = matches!(kind.as_deref(), Some("audio" | "video"))
                        && value(fields, "disposition:attached_pic") != Some(1)
                        && stream.packets > 1;
                }
            }
            Some(("format", fields)) => {
                self.format_is_sure |= value(fields, "probe_score") >= Some(LEAST_SCORE);
            }
            _ => {}
        }
    }

    fn read_packet(&mut self, fields: &str) {
        let Some(id) = value(fields, "stream_index").filter(|&id| id < MOST_STREAMS) else {
            return;
        };
        let stream = self.streams.entry(id).or_default();
        let seconds = |key| value(fields, key).filter(|time: &f64| time.is_finite());
        let longest = PLAUSIBLE_TIME.end().as_secs_f64();

        let time = match seconds("dts_time").or_else(|| seconds("pts_time")) {
            None if stream.packets == 0 => self.now,
            None => stream.end_time(),
            Some(stamp) if self.may_jump => {
                let smooth = |shift: &f64| SMOOTH_MOVE.contains(&(stamp - shift - stream.time));
                // These formats lie in playing order, so the other streams tell the time.
                let resumed = stamp - self.now.max(stream.end_time());
                let shift = stream.shift.filter(smooth).unwrap_or(resumed);
                stream.shift = Some(shift);
                stamp - shift
            }
            Some(stamp) => stamp - *self.origin.get_or_insert(stamp),
        };
        if time <= longest {
            stream.time = time.max(0.0);
        }
        stream.duration = seconds("duration_time")
            .filter(|duration| (0.0..longest).contains(duration))
            .unwrap_or(0.0);
        self.now = self.now.max(stream.time);

        // Packets that share a page or a block have one position, or none after the first.
        let position = value(fields, "pos");
        if let Some(start) = position.filter(|_| position != stream.position) {
            stream.position = position;
            stream.end_offset = start;
        }
        if stream.packets == 0 {
            (stream.first_time, stream.first_offset) = (stream.time, stream.end_offset);
        }
        stream.packets += 1;
        stream.end_offset = (stream.end_offset).saturating_add(value(fields, "size").unwrap_or(0));
        stream.reach.note(stream.time as u64, stream.end_offset);
    }

    pub(super) fn profile(&self, file_bytes: u64) -> Option<Profile> {
        let playing = || self.streams.values().filter(|stream| stream.plays);
        let start = playing().map(|stream| stream.first_time).reduce(f64::min)?;
        let end = playing().map(Stream::end_time).reduce(f64::max)?;
        let mean = rate_over(file_bytes, end - start).filter(|_| self.format_is_sure)?;

        // With one stream after the other, the first second would seem to need most of the file.
        let lies_after = |later: &Stream, earlier: &Stream| {
            later.first_offset >= earlier.end_offset
                && later.first_time + INTERLEAVE_SECONDS < earlier.time
        };
        if playing().any(|later| playing().any(|earlier| lies_after(later, earlier))) {
            return Some(Profile::Constant(mean));
        }
        let mut reach = Reach::default();
        playing().for_each(|stream| reach.merge(&stream.reach));
        reach.profile(file_bytes)
    }
}

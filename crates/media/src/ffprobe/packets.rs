//! Turns ffprobe's lines into a profile.
//!
//! Packets come first and the description of their streams last, so each stream is followed on
//! its own until it is known whether it counts.

use std::collections::BTreeMap;
use std::ops::Range;
use std::str::FromStr;

use rose_layout::Profile;

use super::reach::Reach;
use crate::format::Format;
use crate::probe::{PLAUSIBLE_TIME, rate_over};

const MOST_STREAMS: u16 = 256;
/// Where timestamps may jump, a move outside this range of seconds is a splice or a wrap.
const SMOOTH_MOVE: Range<f64> = -1.0..10.0;
/// Ogg stamps only pages, and ffprobe's guesses for the packets within can be seconds early.
const SMOOTH_OGG_MOVE: Range<f64> = -10.0..10.0;
/// Below this score, out of 100, ffprobe itself doubts its guess of the format.
const LEAST_SCORE: u8 = 25;
/// Streams that overlap for longer than this, but not in the file, are not interleaved.
const INTERLEAVE_SECONDS: f64 = 2.0;

pub(super) struct Listing {
    may_jump: bool,
    smooth_move: Range<f64>,
    format_is_sure: bool,
    /// The timestamp of playing time zero, before any jump.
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
            smooth_move: match format {
                Some(Format::Ogg) => SMOOTH_OGG_MOVE,
                _ => SMOOTH_MOVE,
            },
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
        // Empty packets need no bytes, and their timestamps may be wild.
        let Some(size) = value(fields, "size").filter(|&size: &u64| size > 0) else {
            return;
        };
        let stream = self.streams.entry(id).or_default();
        let seconds = |key| value(fields, key).filter(|time: &f64| time.is_finite());
        let longest = PLAUSIBLE_TIME.end().as_secs_f64();

        let time = match seconds("dts_time").or_else(|| seconds("pts_time")) {
            None if stream.packets == 0 => self.now,
            None => stream.end_time(),
            Some(stamp) if self.may_jump => {
                let (shift, last) = match stream.shift {
                    Some(shift) => (shift, stream.time),
                    None => (*self.origin.get_or_insert(stamp), self.now),
                };
                let shift = if self.smooth_move.contains(&(stamp - shift - last)) {
                    shift
                } else {
                    // These formats lie in playing order, so the other streams tell the time.
                    stamp - self.now.max(stream.end_time())
                };
                stream.shift = Some(shift);
                stamp - shift
            }
            Some(stamp) => stamp - *self.origin.get_or_insert(stamp),
        };
        if time <= longest {
            stream.time = time.max(stream.time);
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
        stream.end_offset = stream.end_offset.saturating_add(size);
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
        reach.profile(file_bytes, end - start)
    }
}

#[cfg(test)]
mod tests {
    use rose_layout::ByteRate;

    use super::*;

    const TS: Format = Format::Transport { stride: 188 };

    /// Packets are stream, timestamp, position and size, and last a second; a negative position
    /// and a NaN timestamp are unknown. Stream 2 is cover art.
    fn profile_of(format: Format, packets: &[(u16, f64, i64, u64)], bytes: u64) -> Option<Profile> {
        let mut listing = Listing::new(Some(format));
        for (id, time, position, size) in packets {
            listing.read_line(&format!(
                "packet|stream_index={id}|dts_time={time}|duration_time=1|size={size}|pos={position}\n"
            ));
        }
        for id in 0..3 {
            let cover = id / 2;
            listing.read_line(&format!(
                "stream|index={id}|codec_type=video|disposition:attached_pic={cover}\n"
            ));
        }
        listing.profile(bytes)
    }

    fn steps(bytes: &[u64]) -> Option<Profile> {
        Some(Profile::Steps {
            step_ms: 1000,
            bytes: bytes.to_vec(),
        })
    }

    #[test]
    fn time_starts_with_the_first_packet_and_the_header_is_needed_at_once() {
        let packets = [
            (0, 500.0, 40, 100),
            (0, 501.0, 140, 900),
            (0, 503.0, 1040, 60),
        ];
        assert_eq!(
            profile_of(Format::Mp4, &packets, 1100),
            steps(&[140, 900, 0, 60])
        );
    }

    #[test]
    fn cover_art_and_an_index_at_the_end_make_no_peak() {
        let packets = [
            (2, 0.0, 400, 10),
            (2, 0.0, 410, 10),
            (0, 0.0, 0, 100),
            (0, 1.0, 100, 100),
            (0, 2.0, 200, 100),
        ];
        assert_eq!(
            profile_of(Format::Mp4, &packets, 510),
            steps(&[100, 100, 110, 100, 100])
        );
    }

    #[test]
    fn jumps_and_wraps_take_no_time() {
        let times = [95_442.0, 95_443.0, 0.0, 1.0, 7000.0, 7001.0];
        let packets: Vec<_> = (0..6).map(|n| (0, times[n], n as i64 * 200, 200)).collect();
        assert_eq!(profile_of(TS, &packets, 1200), steps(&[200; 6]));
    }

    #[test]
    fn packets_without_a_position_or_a_time_follow_the_one_before() {
        let packets = [(0, 0.0, 0, 100), (0, f64::NAN, -1, 200), (0, 2.0, 0, 300)];
        assert_eq!(
            profile_of(Format::Ogg, &packets, 600),
            steps(&[100, 200, 300])
        );
    }

    #[test]
    fn empty_packets_do_not_move_the_clock() {
        let packets = [(0, 0.0, 0, 100), (0, -4.0, 100, 0), (0, 1.0, 100, 100)];
        assert_eq!(profile_of(Format::Ogg, &packets, 200), steps(&[100, 100]));
    }

    #[test]
    fn early_guesses_within_ogg_pages_are_no_splices() {
        let times = [0.0, 1.0, -3.0, 2.0, -2.0, 3.0];
        let packets: Vec<_> = (0..6).map(|n| (0, times[n], n as i64 * 100, 100)).collect();
        assert_eq!(
            profile_of(Format::Ogg, &packets, 600),
            steps(&[100, 200, 200, 100])
        );
    }

    #[test]
    fn streams_stored_one_after_the_other_get_a_constant_rate() {
        let packets: Vec<_> = (0..20)
            .map(|n| (n / 10, f64::from(n % 10), i64::from(n) * 100, 100))
            .collect();
        assert_eq!(
            profile_of(Format::Mp4, &packets, 2000),
            Some(Profile::Constant(ByteRate(200)))
        );
    }

    #[test]
    fn a_still_picture_or_a_listing_cut_short_gives_nothing() {
        assert_eq!(profile_of(Format::Mp4, &[(0, 0.0, 0, 900)], 900), None);
        assert_eq!(
            profile_of(Format::Mp4, &[(0, 0.0, 0, 100), (0, 1.0, 100, 100)], 9000),
            None
        );
    }

    #[test]
    fn a_day_of_packets_is_thinned_and_loses_no_byte() {
        let packets: Vec<_> = (0..86_400).map(|n| (0, n as f64, n * 1000, 1000)).collect();
        let expected = Profile::Steps {
            step_ms: 48_000,
            bytes: vec![48_000; 1800],
        };
        assert_eq!(
            profile_of(Format::Matroska, &packets, 86_400_000),
            Some(expected)
        );
    }
}

//! Turns ffprobe's lines into a profile.
//!
//! Packets come first and the description of their tracks last, so each track is followed on its
//! own until it is known whether it counts. ffprobe calls a track a stream.

use std::collections::BTreeMap;
use std::ops::Range;
use std::str::FromStr;

use super::furthest::FurthestBytes;
use crate::constants::{
    FFPROBE_LEAST_SCORE, GAP_SAMPLE_BYTES, LONGEST_HARMLESS_GAP, LONGEST_INTERLEAVE, MOST_TRACKS,
    PLAUSIBLE_TIME, SMOOTH_MOVE_S, SMOOTH_OGG_MOVE_S,
};
use crate::format::Format;
use crate::probe::Finding;
use crate::rate::{rate_over, steady_profile};

/// What is kept of the packets that ffprobe has listed so far.
pub(super) struct PacketList {
    clock: PlayClock,
    format_is_sure: bool,
    tracks: BTreeMap<u16, Track>,
    /// Absent if the packets need not come in the order of the file.
    coverage: Option<Coverage>,
}

/// How well the packets so far cover the file.
#[derive(Default)]
struct Coverage {
    /// Of the furthest packet.
    end_offset: Option<u64>,
    longest_gap_bytes: u64,
}

impl Coverage {
    fn add_packet(&mut self, offset: u64, bytes: u64) {
        let covered = self.end_offset.unwrap_or(offset);
        self.longest_gap_bytes = self.longest_gap_bytes.max(offset.saturating_sub(covered));
        self.end_offset = Some(covered.max(offset.saturating_add(bytes)));
    }
}

/// Turns timestamps into playing time.
struct PlayClock {
    may_jump: bool,
    smooth_move_s: Range<f64>,
    /// The timestamp of playing time zero, before any jump.
    origin_s: Option<f64>,
    /// The latest playing time of any track.
    now_s: f64,
}

impl PlayClock {
    /// The playing time of the next packet of `track`.
    fn time_of(&mut self, stamp_s: Option<f64>, track: &mut Track) -> f64 {
        let Some(stamp_s) = stamp_s else {
            return if track.packets == 0 {
                self.now_s
            } else {
                track.end_s()
            };
        };
        let origin_s = *self.origin_s.get_or_insert(stamp_s);
        if !self.may_jump {
            return stamp_s - origin_s;
        }
        let (mut shift_s, last_s) = match track.shift_s {
            Some(shift_s) => (shift_s, track.last_s),
            None => (origin_s, self.now_s),
        };
        if !self.smooth_move_s.contains(&(stamp_s - shift_s - last_s)) {
            // These formats lie in playing order, so the other tracks tell the time.
            shift_s = stamp_s - self.now_s.max(track.end_s());
        }
        track.shift_s = Some(shift_s);
        stamp_s - shift_s
    }
}

#[derive(Default)]
struct Track {
    /// Sound or moving pictures. Cover art, chapters and subtitles may lie anywhere in the file.
    plays: bool,
    packets: u64,
    /// When the first packet starts.
    first_s: f64,
    first_offset: u64,
    /// When the last packet starts.
    last_s: f64,
    last_duration_s: f64,
    /// What to subtract from a timestamp to get playing time, since the last jump.
    shift_s: Option<f64>,
    /// The last offset that ffprobe gave.
    given_offset: Option<u64>,
    /// Where the packets from there on end.
    end_offset: u64,
    furthest: FurthestBytes,
}

impl Track {
    fn end_s(&self) -> f64 {
        self.last_s + self.last_duration_s
    }

    /// Counts a packet that starts at `last_s`.
    fn add_packet(&mut self, offset: Option<u64>, bytes: u64) {
        // Packets that share a page or a block have one offset, or none after the first.
        if let Some(start) = offset
            && offset != self.given_offset
        {
            self.given_offset = offset;
            self.end_offset = start;
        }
        if self.packets == 0 {
            self.first_s = self.last_s;
            self.first_offset = self.end_offset;
        }
        self.packets += 1;
        self.end_offset = self.end_offset.saturating_add(bytes);
        self.furthest.note(self.last_s as u64, self.end_offset);
    }

    /// Whether it is stored after all of `other`, though they play together.
    fn lies_after(&self, other: &Self) -> bool {
        self.first_offset >= other.end_offset
            && self.first_s + LONGEST_INTERLEAVE.as_secs_f64() < other.last_s
    }
}

/// The value of `key` among fields such as `size=9|pos=0`.
fn value<T: FromStr>(fields: &str, key: &str) -> Option<T> {
    let mut fields = fields.split('|');
    let text = fields.find_map(|field| field.strip_prefix(key)?.strip_prefix('='))?;
    text.trim_end().parse().ok()
}

impl PacketList {
    pub(super) fn new(format: Option<Format>) -> Self {
        let clock = PlayClock {
            may_jump: format.is_none_or(Format::may_jump),
            smooth_move_s: match format {
                Some(Format::Ogg) => SMOOTH_OGG_MOVE_S,
                _ => SMOOTH_MOVE_S,
            },
            origin_s: None,
            now_s: 0.0,
        };
        Self {
            clock,
            format_is_sure: format.is_some(),
            tracks: BTreeMap::new(),
            coverage: (!format.is_some_and(Format::is_indexed)).then(Coverage::default),
        }
    }

    pub(super) fn read_line(&mut self, line: &str) {
        match line.split_once('|') {
            Some(("packet", fields)) => self.read_packet(fields),
            Some(("stream", fields)) => self.read_track(fields),
            Some(("format", fields)) => {
                self.format_is_sure |= value(fields, "probe_score") >= Some(FFPROBE_LEAST_SCORE);
            }
            _ => {}
        }
    }

    fn read_track(&mut self, fields: &str) {
        let Some(track) = value(fields, "index").and_then(|id| self.tracks.get_mut(&id)) else {
            return;
        };
        let kind: Option<String> = value(fields, "codec_type");
        let is_cover_art = value(fields, "disposition:attached_pic") == Some(1);
        track.plays = matches!(kind.as_deref(), Some("audio" | "video"))
            && !is_cover_art
            && track.packets > 1;
    }

    fn read_packet(&mut self, fields: &str) {
        let Some(id) = value(fields, "stream_index").filter(|&id| id < MOST_TRACKS) else {
            return;
        };
        // Empty packets need no bytes, and their timestamps may be wild.
        let Some(bytes) = value(fields, "size").filter(|&bytes: &u64| bytes > 0) else {
            return;
        };
        let track = self.tracks.entry(id).or_default();
        let seconds = |key| value(fields, key).filter(|time: &f64| time.is_finite());
        let longest_s = PLAUSIBLE_TIME.end().as_secs_f64();

        let stamp_s = seconds("dts_time").or_else(|| seconds("pts_time"));
        let time_s = self.clock.time_of(stamp_s, track);
        if time_s <= longest_s {
            track.last_s = time_s.max(track.last_s);
        }
        track.last_duration_s = seconds("duration_time")
            .filter(|duration| (0.0..longest_s).contains(duration))
            .unwrap_or(0.0);
        self.clock.now_s = self.clock.now_s.max(track.last_s);
        let offset = value(fields, "pos");
        track.add_packet(offset, bytes);
        // Cover art has no offset, and lies outside the packets.
        if let Some(coverage) = &mut self.coverage
            && track.given_offset.is_some()
        {
            let start = track.end_offset.saturating_sub(bytes);
            coverage.add_packet(start, bytes);
        }
    }

    pub(super) fn finding(&self, file_bytes: u64) -> Option<Finding> {
        if !self.format_is_sure {
            return None;
        }
        let playing = || self.tracks.values().filter(|track| track.plays);
        let start_s = playing().map(|track| track.first_s).reduce(f64::min)?;
        let end_s = playing().map(Track::end_s).reduce(f64::max)?;
        let header_bytes = playing().map(|track| track.first_offset).min()?;
        let end_offset = playing().map(|track| track.end_offset).max()?;
        let played_bytes = end_offset.min(file_bytes).saturating_sub(header_bytes);
        let mean = rate_over(played_bytes, end_s - start_s)?;

        let gap_bytes = self.coverage.as_ref().map_or(0, |it| it.longest_gap_bytes);
        let has_gap =
            gap_bytes >= GAP_SAMPLE_BYTES as u64 && gap_bytes > mean.bytes_in(LONGEST_HARMLESS_GAP);
        // With one track after the other, the first second would seem to need most of the file.
        let lie_apart = playing().any(|track| playing().any(|other| track.lies_after(other)));
        let profile = if has_gap || lie_apart {
            steady_profile(header_bytes, mean)
        } else {
            let mut furthest = FurthestBytes::default();
            for track in playing() {
                furthest.merge(&track.furthest);
            }
            furthest.profile(file_bytes, end_s - start_s)?
        };
        Some(Finding {
            profile,
            is_incomplete: has_gap,
        })
    }
}

#[cfg(test)]
mod tests {
    use rose_layout::{ByteRate, Profile};

    use super::*;

    const TS: Format = Format::Transport { stride: 188 };

    /// Packets are track, timestamp, position and size, and last a second; a negative position
    /// and a NaN timestamp are unknown. Track 2 is cover art.
    fn profile_of(format: Format, packets: &[(u16, f64, i64, u64)], bytes: u64) -> Option<Profile> {
        let mut list = PacketList::new(Some(format));
        for (id, time, position, size) in packets {
            list.read_line(&format!(
                "packet|stream_index={id}|dts_time={time}|duration_time=1|size={size}|pos={position}\n"
            ));
        }
        for id in 0..3 {
            let cover = id / 2;
            list.read_line(&format!(
                "stream|index={id}|codec_type=video|disposition:attached_pic={cover}\n"
            ));
        }
        list.finding(bytes).map(|found| found.profile)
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
    fn tracks_stored_one_after_the_other_get_a_constant_rate() {
        let packets: Vec<_> = (0..20)
            .map(|n| (n / 10, f64::from(n % 10), i64::from(n) * 100, 100))
            .collect();
        assert_eq!(
            profile_of(Format::Mp4, &packets, 2000),
            Some(Profile::Constant(ByteRate(200)))
        );
    }

    #[test]
    fn a_still_picture_gives_nothing() {
        assert_eq!(profile_of(Format::Mp4, &[(0, 0.0, 0, 900)], 900), None);
    }

    #[test]
    fn what_dwarfs_the_packets_at_the_end_gets_no_steps() {
        assert_eq!(
            profile_of(Format::Mp4, &[(0, 0.0, 0, 100), (0, 1.0, 100, 100)], 9000),
            steps(&[100, 100])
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

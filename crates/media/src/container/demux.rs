//! Durations through symphonia's demuxers.

use std::cell::Cell;
use std::collections::HashMap;
use std::ops::Range;
use std::panic::{self, AssertUnwindSafe};
use std::sync::Once;

use rose_layout::ByteRate;
use symphonia::core::formats::FormatReader;
use symphonia::core::formats::probe::Hint;
use symphonia::core::io::{MediaSource, MediaSourceStream, ReadBytes};
use symphonia::core::units::TimeBase;

use crate::constants::MOST_FRAMING;
use crate::rate::rate_over;

/// How a file plays.
pub(super) struct Timing {
    pub header_bytes: u64,
    pub rate: ByteRate,
    /// With the header counted in.
    pub gross_rate: ByteRate,
}

/// By the declared duration if `declared` says which bytes play for that long, and else by the
/// packets that `input` holds.
pub(super) fn timing(input: impl MediaSource, declared: Option<Range<u64>>) -> Option<Timing> {
    contain_panic(|| {
        let stream = MediaSourceStream::new(Box::new(input), Default::default());
        let mut reader = symphonia::default::get_probe()
            .probe(&Hint::new(), stream, Default::default(), Default::default())
            .ok()?;
        let as_declared = declared.and_then(|media| {
            let seconds = declared_seconds(&mut *reader)?;
            Some(Timing {
                header_bytes: media.start,
                gross_rate: rate_over(media.end, seconds)?,
                rate: rate_over(media.end.saturating_sub(media.start), seconds)?,
            })
        });
        as_declared.or_else(|| timing_of_packets(reader))
    })
}

fn seconds(base: TimeBase, ticks: f64) -> f64 {
    ticks * f64::from(base.numer.get()) / f64::from(base.denom.get())
}

fn declared_seconds(reader: &mut dyn FormatReader) -> Option<f64> {
    let longest_track = (reader.tracks().iter())
        .filter_map(|track| Some(seconds(track.time_base?, track.duration?.get() as f64)))
        .reduce(f64::max);
    longest_track.or_else(|| {
        // The duration of the whole may count from zero, however late the first packet is.
        let info = reader.media_info();
        let whole = seconds(info.time_base?, info.duration?.get() as f64);
        let start = first_packet_seconds(reader).filter(|&start| start < whole);
        Some(whole - start.unwrap_or(0.0))
    })
}

fn first_packet_seconds(reader: &mut dyn FormatReader) -> Option<f64> {
    let packet = reader.next_packet().ok()??;
    let track = reader
        .tracks()
        .iter()
        .find(|track| track.id == packet.track_id)?;
    Some(seconds(track.time_base?, packet.pts.get() as f64))
}

fn timing_of_packets(mut reader: Box<dyn FormatReader + '_>) -> Option<Timing> {
    let bases: HashMap<u32, TimeBase> = (reader.tracks().iter())
        .filter_map(|track| Some((track.id, track.time_base?)))
        .collect();
    let mut first = f64::INFINITY;
    let mut last = f64::NEG_INFINITY;
    let mut packet_bytes = 0;
    // A head ends within a packet, so an error just ends the measurement.
    while let Ok(Some(packet)) = reader.next_packet() {
        packet_bytes += packet.data.len() as u64;
        if let Some(&base) = bases.get(&packet.track_id) {
            let start = packet.pts.get() as f64;
            first = first.min(seconds(base, start));
            last = last.max(seconds(base, start + packet.dur.get() as f64));
        }
    }
    let read_bytes = reader.into_inner().pos();
    // What is neither packets nor the framing round them is taken to come first, as tags do.
    let most_framing = MOST_FRAMING.of(packet_bytes);
    let played_bytes = read_bytes.min(packet_bytes + most_framing);
    Some(Timing {
        header_bytes: read_bytes - played_bytes,
        gross_rate: rate_over(read_bytes, last - first)?,
        rate: rate_over(played_bytes, last - first)?,
    })
}

/// Turns a demuxer's panic on a damaged file into `None`, and keeps its message off the terminal.
fn contain_panic<T>(work: impl FnOnce() -> Option<T>) -> Option<T> {
    thread_local!(static CONTAINED: Cell<bool> = const { Cell::new(false) });
    static HOOK: Once = Once::new();
    HOOK.call_once(|| {
        let report = panic::take_hook();
        panic::set_hook(Box::new(move |panic| {
            if !CONTAINED.get() {
                report(panic);
            }
        }));
    });
    CONTAINED.set(true);
    let result = panic::catch_unwind(AssertUnwindSafe(work));
    CONTAINED.set(false);
    result.ok()?
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_panic_gives_no_rate() {
        assert_eq!(contain_panic::<u8>(|| panic!("a bad table")), None);
        assert_eq!(contain_panic(|| Some(7)), Some(7));
    }
}

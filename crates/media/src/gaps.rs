//! Finds the stretches of zeros that an unfinished download leaves in a file.

use std::io::{Read, Seek};

use crate::bytes::read_at;
use crate::constants::{GAP_SAMPLE_BYTES, GAP_SAMPLES, SHORTEST_GAP_SAMPLE_BYTES};
use crate::format::{Format, id3_bytes};

/// Whether one of a few evenly spread samples, which include the file's end, is all zeros.
pub(crate) fn has_gap(input: &mut (impl Read + Seek), bytes: u64, format: Format) -> bool {
    if format.may_hold_plain_silence() {
        return false;
    }
    // A tag may be padded with any number of zeros.
    let tag_bytes = id3_bytes(&read_at(input, 0, 16)).unwrap_or(0) as u64;
    let media_bytes = bytes.saturating_sub(tag_bytes);
    let shortest = if format.has_short_frames() {
        SHORTEST_GAP_SAMPLE_BYTES
    } else {
        GAP_SAMPLE_BYTES
    };
    let sample_bytes = (media_bytes / GAP_SAMPLES).clamp(shortest as u64, GAP_SAMPLE_BYTES as u64);
    let Some(span) = media_bytes.checked_sub(sample_bytes) else {
        return false;
    };
    (0..GAP_SAMPLES).any(|number| {
        let start = tag_bytes + span - span / GAP_SAMPLES * number;
        let sample = read_at(input, start, sample_bytes as usize);
        !sample.is_empty() && sample.iter().all(|&byte| byte == 0)
    })
}

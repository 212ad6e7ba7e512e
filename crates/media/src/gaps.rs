//! Finds the stretches of zeros that an unfinished download leaves in a file.

use std::io::{Read, Seek};

use crate::bytes::read_at;
use crate::constants::{GAP_SAMPLE_BYTES, GAP_SAMPLES};
use crate::format::Format;

/// Whether one of a few evenly spread samples, which include the file's end, is all zeros.
pub(crate) fn has_gap(input: &mut (impl Read + Seek), bytes: u64, format: Format) -> bool {
    let Some(last_start) = bytes.checked_sub(GAP_SAMPLE_BYTES as u64) else {
        return false;
    };
    if format.may_hold_plain_silence() {
        return false;
    }
    (0..GAP_SAMPLES).any(|number| {
        let start = last_start - last_start / GAP_SAMPLES * number;
        let sample = read_at(input, start, GAP_SAMPLE_BYTES);
        !sample.is_empty() && sample.iter().all(|&byte| byte == 0)
    })
}

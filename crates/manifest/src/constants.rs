//! Every limit and threshold of this crate, with the reason for its value.

use std::ops::RangeInclusive;
use std::time::Duration;

use rose_layout::Size;

/// A file is read whole. This is far more than any title list needs, and stops a film or a device
/// that was named by mistake from filling the memory.
pub const LARGEST_FILE: Size = Size(128 << 20);
/// A value in a message is cut after this many characters, so that the message stays readable.
pub const LONGEST_QUOTE_CHARS: usize = 60;

/// Up to here a float holds every whole number.
pub const HIGHEST_EXACT_NUMBER: f64 = (1u64 << 53) as f64;

/// Text is UTF-16 if more than one byte in this many is a zero, at odd or at even offsets. Digits
/// and separators alone give that many, and other encodings have no zeros.
pub const UTF16_BYTES_PER_ZERO: usize = 8;
/// Text is damaged UTF-8 if it has this many sound characters beyond ASCII for each stray byte.
/// Text in a code page forms hardly any.
pub const UTF8_CHARS_PER_STRAY_BYTE: usize = 2;

/// How far down a title list's header is looked for: well past any caption and notes above a table.
pub const MOST_PREAMBLE_ROWS: usize = 100;
/// Up to here a float holds every whole number, and sums of popularities stay finite.
pub const HIGHEST_POPULARITY: f64 = 1e15;
/// A last row called "total" is one if its popularity is within this share of the others' sum,
/// which allows for figures that were rounded.
pub const TOTAL_TOLERANCE: f64 = 0.01;
/// From the smallest unit that a length can be written in, to a year. Anything else is a slip.
pub const PLAUSIBLE_LENGTH: RangeInclusive<Duration> =
    Duration::from_millis(1)..=Duration::from_secs(366 * 24 * 3600);

/// How far the wait that a plan states may be from its matrix's. It allows for rounding in JSON.
pub const WAIT_TOLERANCE: Duration = Duration::from_millis(1);

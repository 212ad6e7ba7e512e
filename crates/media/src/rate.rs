//! A rate from a size and a playing time that a file claims.

use std::time::Duration;

use rose_layout::ByteRate;

use crate::constants::PLAUSIBLE_TIME;

/// The rate of `bytes` that play for `seconds`, if that time is believable.
pub(crate) fn rate_over(bytes: u64, seconds: f64) -> Option<ByteRate> {
    let time = Duration::try_from_secs_f64(seconds).ok()?;
    PLAUSIBLE_TIME
        .contains(&time)
        .then(|| ByteRate::of(bytes, time))
}

//! A rate from a size and a playing time that a file claims.

use std::time::Duration;

use rose_layout::{ByteRate, Profile};

use crate::constants::PLAUSIBLE_TIME;

/// The rate of `bytes` that play for `seconds`, if that time is believable.
pub(crate) fn rate_over(bytes: u64, seconds: f64) -> Option<ByteRate> {
    let time = Duration::try_from_secs_f64(seconds).ok()?;
    PLAUSIBLE_TIME
        .contains(&time)
        .then(|| ByteRate::of(bytes, time))
}

/// The profile of a title that plays at `rate` once its header has been read.
pub(crate) fn steady_profile(header_bytes: u64, rate: ByteRate) -> Profile {
    // Past a profile's last step, its mean applies.
    let steps = [header_bytes.saturating_add(rate.0), rate.0, rate.0];
    let with_header = Profile::steps(Duration::from_secs(1), &steps);
    if with_header.header_bytes() > 0 {
        with_header
    } else {
        Profile::Constant(rate)
    }
}

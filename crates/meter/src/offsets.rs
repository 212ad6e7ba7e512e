//! Where on a device requests go. Areas and offsets are in bytes from the device's start.

use std::ops::Range;

use crate::constants::{SEEK_JITTER, SHORTEST_SEEK_SECTORS};

/// The offsets of requests of `bytes` in sequence from `from`, going round `area` for ever.
pub fn in_sequence(area: &Range<u64>, from: u64, bytes: u64) -> impl Iterator<Item = u64> + use<> {
    let start = area.start;
    let places = (area.end - start) / bytes;
    let first = (from - start) / bytes;
    (first..).map(move |place| start + place % places * bytes)
}

/// The offsets of requests of `bytes` anywhere in `area`.
pub fn at_random(area: &Range<u64>, bytes: u64) -> impl Iterator<Item = u64> + use<> {
    let start = area.start;
    let places = (area.end - start) / bytes;
    std::iter::repeat_with(move || start + fastrand::u64(..places) * bytes)
}

/// Offsets of sectors, each `distance` of the area from the one before. That is at most a half.
pub fn apart(area: &Range<u64>, sector: u64, distance: f64) -> impl Iterator<Item = u64> + use<> {
    let start = area.start;
    let places = (area.end - start) / sector;
    let mut place = fastrand::u64(..places);
    std::iter::repeat_with(move || {
        let shortened = 1.0 - SEEK_JITTER + fastrand::f64() * SEEK_JITTER;
        let step = ((places as f64 * distance * shortened) as u64).max(SHORTEST_SEEK_SECTORS);
        let fits_ahead = place + step < places;
        let fits_behind = place >= step;
        if fits_ahead && (!fits_behind || fastrand::bool()) {
            place += step;
        } else {
            place -= step;
        }
        start + place * sector
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_pattern_stays_inside_its_area() {
        fastrand::seed(1);
        let area = 3 << 20..8 << 20;
        let patterns: [(u64, Box<dyn Iterator<Item = u64>>); 4] = [
            (2 << 20, Box::new(in_sequence(&area, 7 << 20, 2 << 20))),
            (2 << 20, Box::new(at_random(&area, 2 << 20))),
            (4096, Box::new(apart(&area, 4096, 0.5))),
            (4096, Box::new(apart(&area, 4096, 0.0001))),
        ];
        for (bytes, offsets) in patterns {
            assert!(
                offsets
                    .take(10_000)
                    .all(|at| at >= area.start && at + bytes <= area.end)
            );
        }
    }

    #[test]
    fn seeks_are_as_long_as_was_asked() {
        let offsets = Vec::from_iter(apart(&(0..1 << 40), 4096, 0.25).take(100));
        let share = |pair: &[u64]| pair[0].abs_diff(pair[1]) as f64 / (1_u64 << 40) as f64;
        assert!(
            offsets
                .windows(2)
                .map(share)
                .all(|share| (0.22..=0.25).contains(&share))
        );
    }
}

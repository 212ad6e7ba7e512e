//! The logarithmic time scale that histograms and heat maps share.

use std::ops::Range;

use rose_status::snapshot::Latencies;

use crate::constants::{
    CELLS_TO_NAME_HALF_DECADES, EMPTY_SCALE_DECADES, INSTANT_DECADES, NARROWEST_SCALE,
};

/// The widest that a bucket of [`Latencies`] is, in decades: 7%.
const BUCKET_DECADES: f64 = 0.0294;

/// Ends on half decades of microseconds: 0 is 1 µs, 1 about 3 µs, 2 is 10 µs.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct LogScale {
    low: u32,
    high: u32,
    /// Whether shorter times gather at the left end.
    open: bool,
}

impl LogScale {
    /// From a microsecond to 100 seconds.
    pub const FULL: Self = Self {
        low: 0,
        high: 16,
        open: false,
    };

    /// The narrowest scale of at least a decade and a half that holds all the times.
    pub fn holding<'a>(histograms: impl IntoIterator<Item = &'a Latencies>) -> Self {
        Self::around(histograms.into_iter().flat_map(stretches))
    }

    /// Likewise for counts over stretches of decades.
    pub fn around(counts: impl Iterator<Item = (Range<f64>, f64)>) -> Self {
        let mut open = false;
        let mut covered: Option<(f64, f64)> = None;
        for (stretch, _) in counts {
            if stretch.end <= INSTANT_DECADES {
                open = true;
                continue;
            }
            let (least, most) = covered.unwrap_or((stretch.start, stretch.end));
            covered = Some((least.min(stretch.start), most.max(stretch.end)));
        }
        let (least, most) = covered.unwrap_or(EMPTY_SCALE_DECADES.into_inner());
        let low = ((least * 2.0) as u32).min(Self::FULL.high - NARROWEST_SCALE);
        let high = ((most * 2.0).ceil() as u32).clamp(low + NARROWEST_SCALE, Self::FULL.high);
        Self {
            low: low.saturating_sub(open.into()),
            high,
            open,
        }
    }

    /// Which of `cells` a time falls in.
    fn cell_of(self, microseconds: u64, cells: u16) -> u16 {
        let place = self.place((microseconds as f64).log10(), cells);
        (place as u16).min(cells.saturating_sub(1))
    }

    /// The time in the middle of a cell.
    pub fn time_at(self, cell: u16, cells: u16) -> u64 {
        let stretch = self.stretch_of(cell.into(), cells.into());
        10f64.powf(stretch.start.midpoint(stretch.end)) as u64
    }

    /// The decades that a cell covers.
    pub fn stretch_of(self, cell: usize, cells: usize) -> Range<f64> {
        let edge = |cell: usize| {
            let along = f64::from(self.high - self.low) * cell as f64 / cells as f64;
            (f64::from(self.low) + along) / 2.0
        };
        edge(cell)..edge(cell + 1)
    }

    /// The cell and name of each decade, and of the threes between where there is room.
    pub fn ticks(self, cells: u16) -> impl Iterator<Item = (u16, String)> {
        let roomy = u32::from(cells) >= (self.high - self.low) * CELLS_TO_NAME_HALF_DECADES;
        let gathers = move |half: u32| self.open && half == self.low;
        let named = move |&half: &u32| roomy || half % 2 == 0 || gathers(half);
        let halves = (self.low..=self.high).filter(named);
        halves.map(move |half| {
            let decade = half / 2;
            let digit = if half % 2 == 0 { 1 } else { 3 };
            let unit = ["µs", "ms", "s"][decade as usize / 3];
            let below = if gathers(half) { "<" } else { "" };
            let name = format!("{below}{}{unit}", digit * 10u64.pow(decade % 3));
            (self.cell_of(digit * 10u64.pow(decade), cells), name)
        })
    }

    pub fn histogram(self, times: &Latencies, cells: u16) -> Vec<f64> {
        self.spread(stretches(times), cells)
    }

    /// Shares each count among the cells that its stretch overlaps. Dropping it into one cell
    /// would draw a comb wherever buckets and cells are of like width.
    pub fn spread(self, counts: impl Iterator<Item = (Range<f64>, f64)>, cells: u16) -> Vec<f64> {
        let mut sums = vec![0.0; cells.into()];
        for (stretch, count) in counts {
            let from = self.place(stretch.start, cells);
            let to = self.place(stretch.end, cells);
            if to <= from {
                let edge = if from > 0.0 {
                    sums.last_mut()
                } else {
                    sums.first_mut()
                };
                if let Some(sum) = edge {
                    *sum += count;
                }
                continue;
            }
            let overlapped = sums.iter_mut().enumerate().take(to.ceil() as usize);
            for (cell, sum) in overlapped.skip(from as usize) {
                let overlap = to.min(cell as f64 + 1.0) - from.max(cell as f64);
                *sum += count * overlap / (to - from);
            }
        }
        sums
    }

    fn place(self, decades: f64, cells: u16) -> f64 {
        let share = (decades * 2.0 - f64::from(self.low)) / f64::from(self.high - self.low);
        share.clamp(0.0, 1.0) * f64::from(cells)
    }
}

fn stretches(times: &Latencies) -> impl Iterator<Item = (Range<f64>, f64)> {
    times.buckets.iter().map(|&(bound, count)| {
        let end = (bound.max(1) as f64).log10();
        (end - BUCKET_DECADES..end, count as f64)
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn no_time_is_lost_at_any_width_or_beyond_either_end() {
        let mut times = Latencies::default();
        times.buckets = vec![(0, 1), (1, 2), (1_000, 30), (1_060, 400), (u64::MAX, 5_000)];
        for scale in [
            LogScale::holding([&times]),
            LogScale {
                low: 6,
                high: 10,
                open: true,
            },
        ] {
            for cells in 1..200 {
                let drawn: f64 = scale.histogram(&times, cells).iter().sum();
                assert!((drawn - 5_433.0).abs() < 1e-6, "{drawn} in {cells} cells");
            }
        }
    }

    #[test]
    fn instant_times_gather_at_an_end_that_says_so() {
        let mut times = Latencies::default();
        times.buckets = vec![(0, 5), (20_000, 1)];
        let scale = LogScale::holding([&times]);
        assert_eq!(scale.ticks(30).next(), Some((0, "<3ms".into())));
        assert_eq!(scale.histogram(&times, 30)[0], 5.0);
    }

    #[test]
    fn a_time_is_drawn_above_its_label() {
        let mut times = Latencies::default();
        times.buckets = vec![(2_000, 1), (11_000, 9), (400_000, 1)];
        let scale = LogScale::holding([&times]);
        let ticks: Vec<_> = scale.ticks(30).collect();
        assert_eq!(ticks[1], (10, "10ms".into()));
        assert_eq!(ticks[3], (29, "1s".into()));
        assert!((scale.histogram(&times, 30)[10] - 9.0).abs() < 1e-9);
    }
}

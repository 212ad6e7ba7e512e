//! Choosing a broadcast matrix's width and each title's copies, for the least weighted wait.
//!
//! The [`Model`] takes every cell to be in use and every title's starts to be evenly spread. A real
//! matrix can seldom have both, so a [`Plan`] carries the matrix too, and its waits are the true ones.

mod copies;
#[cfg(test)]
mod tests;

use crate::matrix::{self, Matrix, Order};
use crate::{ByteRate, Size, block};
use copies::Solution;

/// The most titles in a plan.
pub const MAX_TITLES: usize = 100_000;
/// On disks, copies that lose these shares in the model are tried too. They take less space, and
/// leave room for the gaps that staggering needs.
const THRIFT: [f64; 3] = [0.1, 0.03, 0.005];
/// On disks, more copies must shorten the true wait by this share.
const WORTH_MORE_SPACE: f64 = 0.01;

/// A title of the catalog.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Title {
    pub bytes: u64,
    pub rate: ByteRate,
    /// How often it is asked for, on any scale.
    pub popularity: f64,
}

/// The bytes that a plan may take.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Capacity {
    /// The model's limit. The plan has the model's best copies, and its matrix may be larger by
    /// what rounding to whole portions and blocks adds.
    Nominal(u64),
    /// Free space that other titles could use. The whole matrix fits, and has no copies that
    /// hardly shorten the wait.
    OnDisk(u64),
}

impl Capacity {
    pub fn bytes(self) -> u64 {
        let (Self::Nominal(bytes) | Self::OnDisk(bytes)) = self;
        bytes
    }
}

/// What a plan has to work with.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Limits {
    /// The rates of all channels together.
    pub bandwidth: ByteRate,
    pub capacity: Capacity,
    pub order: Order,
}

/// Why there is no plan.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum Refusal {
    #[error("a plan has at most {MAX_TITLES} titles")]
    TooManyTitles,
    #[error("popularities must be finite and not negative, and one must be above zero")]
    NoPopularity,
    #[error("the titles do not fit: one copy of each takes {needed}, and there is {available}")]
    NoRoom { needed: Size, available: Size },
    #[error(
        "the titles do not fit: padded to a matrix they take {needed}, and there is {available}"
    )]
    NoRoomForPadding { needed: Size, available: Size },
    #[error(transparent)]
    Matrix(#[from] matrix::Refusal),
}

/// The model's figures for a plan's copies. A weighted wait is Σ popularity × longest wait.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Model {
    pub width_s: f64,
    pub weighted_wait_s: f64,
    /// No choice of copies within the capacity has a lower weighted wait.
    pub lower_bound_s: f64,
}

impl Model {
    /// By what share the copies may be worse than the best; 0 if they are the best.
    pub fn excess(&self) -> f64 {
        let share = self.weighted_wait_s / self.lower_bound_s - 1.0;
        if share < 1e-9 { 0.0 } else { share }
    }
}

/// A matrix for a catalog.
#[derive(Clone, Debug, PartialEq)]
pub struct Plan {
    pub matrix: Matrix,
    /// Of the matrix as it is laid out.
    pub weighted_wait_s: f64,
    pub model: Model,
}

impl Plan {
    pub fn new(titles: &[Title], limits: Limits) -> Result<Self, Refusal> {
        let available = limits.capacity.bytes();
        let once = check(titles, available)?;
        let (mut limit, mut lower_bound) = (available, None);
        loop {
            let solution = Solution::find(titles, limit);
            let lower_bound = *lower_bound.get_or_insert(solution.lower_bound);
            let mut choices = match limits.capacity {
                Capacity::Nominal(_) => vec![solution.copies],
                Capacity::OnDisk(_) => THRIFT.map(|it| solution.thrifty(titles, it)).into(),
            };
            choices.dedup();
            let (mut best, mut smallest) = (None::<Self>, u64::MAX);
            for copies in &choices {
                let (plan, bytes) = Self::lay_out(titles, copies, limits, lower_bound)?;
                smallest = smallest.min(bytes);
                let to_beat = best.as_ref().map_or(f64::INFINITY, |it| it.weighted_wait_s);
                let is_better = |it: &Self| it.weighted_wait_s < to_beat * (1.0 - WORTH_MORE_SPACE);
                best = plan.filter(is_better).or(best);
            }
            if let Some(plan) = best {
                return Ok(plan);
            }
            // Padding took more than the model allowed for.
            let sizes = titles.iter().zip(&choices[0]);
            let content: u64 = sizes.map(|(it, &r)| it.bytes * u64::from(r)).sum();
            if content == once {
                let (needed, available) = (Size(smallest), Size(available));
                return Err(Refusal::NoRoomForPadding { needed, available });
            }
            let share = (available as f64 / smallest as f64).min(0.98);
            limit = ((content as f64 * share) as u64).max(once);
        }
    }

    /// The best matrix of these copies that fits, and the length of the smallest that was tried.
    fn lay_out(
        titles: &[Title],
        copies: &[u32],
        limits: Limits,
        lower_bound: f64,
    ) -> Result<(Option<Self>, u64), Refusal> {
        let wanted = titles
            .iter()
            .zip(copies)
            .map(|(it, &copies)| matrix::Title {
                bytes: it.bytes,
                rate: it.rate,
                copies,
            });
        let wanted: Vec<matrix::Title> = wanted.collect();
        let matrices = matrix::candidates(&wanted, limits.bandwidth.0, |rate| rate.0)?;
        let lengths = matrices.iter().map(|it| it.volume_bytes(limits.order));
        let smallest = lengths.min().unwrap_or(u64::MAX);

        let bandwidth = limits.bandwidth.0 as f64;
        let content = wanted
            .iter()
            .map(|it| it.bytes as f64 * f64::from(it.copies));
        let model = Model {
            width_s: content.sum::<f64>() / bandwidth,
            weighted_wait_s: copies::product(titles, copies) / bandwidth,
            lower_bound_s: lower_bound / bandwidth,
        };
        let plan = |matrix: Matrix| {
            let waits = (0..titles.len()).map(|title| matrix.longest_wait(title).as_secs_f64());
            Self {
                weighted_wait_s: waits
                    .zip(titles)
                    .map(|(wait, it)| wait * it.popularity)
                    .sum(),
                matrix,
                model,
            }
        };
        let plans = matrices.into_iter().filter(|it| limits.hold(it)).map(plan);
        let best = plans.min_by(|a, b| a.weighted_wait_s.total_cmp(&b.weighted_wait_s));
        Ok((best, smallest))
    }
}

impl Limits {
    fn hold(&self, matrix: &Matrix) -> bool {
        let rounding = match self.capacity {
            Capacity::OnDisk(_) => 0,
            Capacity::Nominal(_) => {
                let copies: usize = matrix.titles.iter().map(|entry| entry.copies()).sum();
                let (rows, highest) = (matrix.rows.len() as u64, matrix.rows.iter().max());
                let cells = copies as u64 + rows;
                cells.saturating_mul(*highest.unwrap_or(&0)) + rows * block::PAYLOAD
            }
        };
        matrix.volume_bytes(self.order).saturating_sub(rounding) <= self.capacity.bytes()
    }
}

/// The bytes of one copy of each title, if a plan can be made of them.
fn check(titles: &[Title], available: u64) -> Result<u64, Refusal> {
    let popularities = || titles.iter().map(|title| title.popularity);
    let needed = (titles.iter()).try_fold(0u64, |sum, title| sum.checked_add(title.bytes));
    let needed = needed.ok_or(matrix::Refusal::TooLarge)?;
    if titles.len() > MAX_TITLES {
        Err(Refusal::TooManyTitles)
    } else if titles.is_empty() || titles.iter().any(|title| title.bytes == 0) {
        Err(matrix::Refusal::Empty.into())
    } else if popularities().any(|it| it < 0.0) || !popularities().sum::<f64>().is_normal() {
        Err(Refusal::NoPopularity)
    } else if needed > available {
        let (needed, available) = (Size(needed), Size(available));
        Err(Refusal::NoRoom { needed, available })
    } else {
        Ok(needed)
    }
}

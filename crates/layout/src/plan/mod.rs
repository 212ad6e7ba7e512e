//! Choosing a broadcast matrix's width and each title's copies, for the least weighted wait.
//!
//! The [`Model`] takes every cell to be in use and every title's starts to be evenly spread. A real
//! matrix can seldom have both, so a [`Plan`] carries the matrix too, and its waits are the true ones.

mod copies;
mod search;
#[cfg(test)]
mod tests;

use crate::constants::{
    MOST_SPACE_FOR_RETRY, NEGLIGIBLE_EXCESS, TOLERATED_LOSSES, WORTH_MORE_SPACE,
};
use crate::matrix::{self, Matrix, Order};
use crate::{ByteRate, Share, Size, block};
use copies::{Point, Solution};

/// The most titles in a plan.
pub const MAX_TITLES: usize = 100_000;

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
    fn new(titles: &[Title], copies: &[u32], bandwidth: ByteRate, lower_bound: f64) -> Self {
        let point = Point::of(titles, copies);
        let bandwidth = bandwidth.0 as f64;
        Self {
            width_s: point.space as f64 / bandwidth,
            weighted_wait_s: point.product() / bandwidth,
            lower_bound_s: lower_bound / bandwidth,
        }
    }

    /// By what share the copies may be worse than the best; 0 if they are the best.
    pub fn excess(&self) -> f64 {
        let share = self.weighted_wait_s / self.lower_bound_s - 1.0;
        if share < NEGLIGIBLE_EXCESS.0 {
            0.0
        } else {
            share
        }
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
    /// The best plan that is found within `limits`.
    pub fn new(titles: &[Title], limits: Limits) -> Result<Self, Refusal> {
        let available = limits.capacity.bytes();
        let one_copy_each = check(titles, available)?;
        let mut solution = Solution::find(titles, available);
        let lower_bound = solution.lower_bound;
        loop {
            let choices = limits.choices_of_copies(titles, &solution);
            let mut best: Option<Self> = None;
            let mut smallest_bytes = u64::MAX;
            for copies in &choices {
                let mut matrices = limits.matrices(titles, copies)?;
                for matrix in &matrices {
                    smallest_bytes = smallest_bytes.min(matrix.volume_bytes(limits.order));
                }
                matrices.retain(|matrix| limits.hold(matrix));
                let model = Model::new(titles, copies, limits.bandwidth, lower_bound);
                if let Some(plan) = Self::with_shortest_wait(titles, matrices, model)
                    && best
                        .as_ref()
                        .is_none_or(|best| plan.is_worth_more_space_than(best))
                {
                    best = Some(plan);
                }
            }
            if let Some(plan) = best {
                return Ok(plan);
            }
            // Padding took more than the model allowed for.
            let content_bytes = Point::of(titles, &choices[0]).space as u64;
            if content_bytes == one_copy_each {
                return Err(Refusal::NoRoomForPadding {
                    needed: Size(smallest_bytes),
                    available: Size(available),
                });
            }
            let share = Share(available as f64 / smallest_bytes as f64).min(MOST_SPACE_FOR_RETRY);
            solution = Solution::find(titles, share.of(content_bytes).max(one_copy_each));
        }
    }

    fn with_shortest_wait(titles: &[Title], matrices: Vec<Matrix>, model: Model) -> Option<Self> {
        let plans = matrices.into_iter().map(|matrix| Self {
            weighted_wait_s: weighted_wait_s(titles, &matrix),
            matrix,
            model,
        });
        plans.min_by(|a, b| a.weighted_wait_s.total_cmp(&b.weighted_wait_s))
    }

    fn is_worth_more_space_than(&self, smaller: &Self) -> bool {
        self.weighted_wait_s < smaller.weighted_wait_s * WORTH_MORE_SPACE.rest().0
    }
}

impl Limits {
    /// The copies that are worth laying out, the fewest first.
    fn choices_of_copies(&self, titles: &[Title], solution: &Solution) -> Vec<Vec<u32>> {
        if let Capacity::Nominal(_) = self.capacity {
            return vec![solution.copies.clone()];
        }
        let mut choices = TOLERATED_LOSSES
            .map(|loss| solution.fewest_within(titles, loss))
            .to_vec();
        choices.dedup();
        choices
    }

    /// Matrices of these copies that fit the bandwidth, but perhaps not the capacity.
    fn matrices(&self, titles: &[Title], copies: &[u32]) -> Result<Vec<Matrix>, matrix::Refusal> {
        let mut wanted = Vec::with_capacity(titles.len());
        for (title, &copies) in titles.iter().zip(copies) {
            wanted.push(matrix::Title {
                bytes: title.bytes,
                rate: title.rate,
                copies,
            });
        }
        matrix::candidates(&wanted, self.bandwidth.0, |rate| rate.0)
    }

    fn hold(&self, matrix: &Matrix) -> bool {
        let excused_bytes = match self.capacity {
            Capacity::OnDisk(_) => 0,
            Capacity::Nominal(_) => most_rounding_bytes(matrix),
        };
        matrix
            .volume_bytes(self.order)
            .saturating_sub(excused_bytes)
            <= self.capacity.bytes()
    }
}

/// What rounding can add to a matrix: a cell for each copy, and a cell and a block for each row.
fn most_rounding_bytes(matrix: &Matrix) -> u64 {
    let copies: usize = matrix.titles.iter().map(|entry| entry.copies()).sum();
    let rows = matrix.rows.len() as u64;
    let highest = matrix.rows.iter().copied().max().unwrap_or(0);
    (copies as u64 + rows).saturating_mul(highest) + rows * block::PAYLOAD
}

fn weighted_wait_s(titles: &[Title], matrix: &Matrix) -> f64 {
    let mut sum = 0.0;
    for (number, title) in titles.iter().enumerate() {
        sum += matrix.longest_wait(number).as_secs_f64() * title.popularity;
    }
    sum
}

/// The bytes of one copy of each title, if a plan can be made of them.
fn check(titles: &[Title], available: u64) -> Result<u64, Refusal> {
    let mut needed = 0u64;
    for title in titles {
        needed = needed
            .checked_add(title.bytes)
            .ok_or(matrix::Refusal::TooLarge)?;
    }
    let total_popularity: f64 = titles.iter().map(|title| title.popularity).sum();
    if titles.len() > MAX_TITLES {
        Err(Refusal::TooManyTitles)
    } else if titles.is_empty() || titles.iter().any(|title| title.bytes == 0) {
        Err(matrix::Refusal::Empty.into())
    } else if titles.iter().any(|title| title.popularity < 0.0) || !total_popularity.is_normal() {
        Err(Refusal::NoPopularity)
    } else if needed > available {
        Err(Refusal::NoRoom {
            needed: Size(needed),
            available: Size(available),
        })
    } else {
        Ok(needed)
    }
}

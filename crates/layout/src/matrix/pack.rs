//! Choosing a matrix's portion and width, and which titles share rows.

use std::cmp::Reverse;
use std::ops::Range;
use std::time::Duration;

use super::stagger::Stagger;
use super::{Entry, MAX_COPIES, MAX_PORTIONS, MAX_ROWS, MAX_TOTAL_COPIES, Matrix, Refusal, Title};
use crate::constants::{
    FEWEST_COLUMNS, FEWEST_FINE_STEPS, FINE_STEPS_TIMES_COPIES, GAPLESS_LEEWAY,
    GROWTH_DIVISOR_TIMES_COPIES, LEAST_GROWTH_DIVISOR, LEEWAYS, LEEWAYS_FOR_MANY_COPIES, LIKE_RATE,
    LONGEST_PORTION, Leeway, MANY_COPIES, MIXED_ROWS, MOST_GROWTH_DIVISOR, MOST_WIDENING,
    NO_LEEWAY, SHORTEST_PORTION, UNLIKE_RATE,
};
use crate::{ByteRate, Share};

pub fn with_width(titles: &[Title], width: Duration) -> Result<Matrix, Refusal> {
    check(titles)?;
    let width_ns = width.max(SHORTEST_PORTION).as_nanos();
    let longest_portion = portion_for(Duration::from_nanos(width_ns as u64));
    let columns = width_ns.div_ceil(longest_portion.as_nanos());
    let portion = Duration::from_nanos((width_ns / columns) as u64);
    let packer = Packer::new(titles, portion)?;
    packer.matrix(columns as u64, packer.starts(columns as u64, NO_LEEWAY))
}

/// The narrowest matrices found whose rows cost at most `budget`, staggered more or less evenly.
/// A row costs what the fastest rate in it does.
pub fn candidates(
    titles: &[Title],
    budget: u64,
    cost: impl Fn(ByteRate) -> u64,
) -> Result<Vec<Matrix>, Refusal> {
    check(titles)?;
    let costs: Vec<u64> = titles.iter().map(|title| cost(title.rate)).collect();
    if costs.iter().any(|&cost| cost > budget) {
        return Err(Refusal::NoChannel);
    }
    let mut cost_seconds = 0.0;
    for (title, &cost) in titles.iter().zip(&costs) {
        let seconds = title.bytes as f64 / title.rate.0 as f64;
        cost_seconds += seconds * f64::from(title.copies) * cost as f64;
    }
    let Ok(width) = Duration::try_from_secs_f64(cost_seconds / budget as f64) else {
        return Err(Refusal::TooLarge);
    };
    let packer = Packer::new(titles, portion_for(width))?;
    let extra_copies = titles.iter().map(|title| title.copies - 1).sum();
    let leeways = match extra_copies {
        0 => &[GAPLESS_LEEWAY],
        1..MANY_COPIES => &LEEWAYS[..],
        _ => &LEEWAYS[LEEWAYS.len() - LEEWAYS_FOR_MANY_COPIES..],
    };
    let found: Vec<Matrix> = leeways
        .iter()
        .filter_map(|&leeway| packer.narrowest(leeway, budget, &costs))
        .collect();
    if found.is_empty() {
        return Err(Refusal::TooLarge);
    }
    Ok(found)
}

/// For each row, the largest value among the stretches of cells that touch it. None if there would
/// be too many rows.
pub fn row_maxima(
    columns: u64,
    stretches: impl Iterator<Item = (Range<u64>, u64)>,
) -> Option<Vec<u64>> {
    let mut rows = Vec::new();
    for (cells, value) in stretches {
        let first_row = cells.start / columns;
        let end_row = cells.end.div_ceil(columns);
        if end_row > MAX_ROWS {
            return None;
        }
        rows.resize(rows.len().max(end_row as usize), 0);
        for row in &mut rows[first_row as usize..end_row as usize] {
            *row = value.max(*row);
        }
    }
    Some(rows)
}

fn check(titles: &[Title]) -> Result<(), Refusal> {
    let is_empty = |title: &Title| title.bytes == 0 || title.rate.0 == 0 || title.copies == 0;
    if titles.is_empty() || titles.iter().any(is_empty) {
        return Err(Refusal::Empty);
    }
    let has_too_many = |title: &Title| title.copies > MAX_COPIES;
    if titles.iter().any(has_too_many) || total_copies(titles) > MAX_TOTAL_COPIES {
        return Err(Refusal::TooLarge);
    }
    Ok(())
}

fn total_copies(titles: &[Title]) -> u64 {
    titles.iter().map(|title| u64::from(title.copies)).sum()
}

/// In whole milliseconds.
fn portion_for(width: Duration) -> Duration {
    let portion = (width / FEWEST_COLUMNS).clamp(SHORTEST_PORTION, LONGEST_PORTION);
    Duration::from_millis(portion.as_millis() as u64)
}

/// Titles that have been cut into portions, ready to be laid out at any width.
pub(super) struct Packer<'a> {
    titles: &'a [Title],
    portion: Duration,
    /// For each title.
    portion_bytes: Vec<u64>,
    /// The cells of one copy of each title.
    portions: Vec<u64>,
    fastest_first: Vec<usize>,
}

impl<'a> Packer<'a> {
    pub fn new(titles: &'a [Title], portion: Duration) -> Result<Self, Refusal> {
        let second_ns = Duration::from_secs(1).as_nanos();
        let mut portion_bytes = Vec::with_capacity(titles.len());
        let mut portions = Vec::with_capacity(titles.len());
        for title in titles {
            let bytes = (u128::from(title.rate.0) * portion.as_nanos()).div_ceil(second_ns) as u64;
            portion_bytes.push(bytes);
            portions.push(title.bytes.div_ceil(bytes));
        }
        if portions.iter().any(|&portions| portions > MAX_PORTIONS) {
            return Err(Refusal::TooLarge);
        }
        let mut fastest_first: Vec<usize> = (0..titles.len()).collect();
        fastest_first.sort_by_key(|&title| Reverse(titles[title].rate));
        Ok(Self {
            titles,
            portion,
            portion_bytes,
            portions,
            fastest_first,
        })
    }

    /// Of all the title's copies.
    fn cells(&self, title: usize) -> u64 {
        self.portions[title] * u64::from(self.titles[title].copies)
    }

    fn matrix(&self, columns: u64, starts: Vec<Vec<u64>>) -> Result<Matrix, Refusal> {
        let entries = starts.into_iter().enumerate().map(|(title, starts)| Entry {
            bytes: self.titles[title].bytes,
            portion_bytes: self.portion_bytes[title],
            starts,
        });
        Matrix::assemble(self.portion, columns, entries.collect())
    }

    /// Gaps come and go as the width changes, so this steps up from the gapless width.
    pub fn narrowest(&self, leeway: Leeway, budget: u64, costs: &[u64]) -> Option<Matrix> {
        let mut cost_of_cells = 0;
        for (title, &cost) in costs.iter().enumerate() {
            cost_of_cells += u128::from(self.cells(title)) * u128::from(cost);
        }
        let fewest_columns = cost_of_cells.div_ceil(budget.into()) as u64;
        let copies = total_copies(self.titles);
        let fine_steps = (FINE_STEPS_TIMES_COPIES / copies).max(FEWEST_FINE_STEPS);
        let finest_step = (fewest_columns / fine_steps).max(1);
        let growth_divisor =
            (GROWTH_DIVISOR_TIMES_COPIES / copies).clamp(LEAST_GROWTH_DIVISOR, MOST_GROWTH_DIVISOR);
        let mut columns = fewest_columns;
        while leeway.gapless || columns <= fewest_columns * MOST_WIDENING {
            let starts = self.starts(columns, leeway);
            if self.cost_of_rows(columns, &starts, costs)? <= budget.into() {
                return self.matrix(columns, starts).ok();
            }
            columns += finest_step.max((columns - fewest_columns) / growth_divisor);
        }
        None
    }

    /// None if there would be too many rows.
    fn cost_of_rows(&self, columns: u64, starts: &[Vec<u64>], costs: &[u64]) -> Option<u128> {
        let stretches = starts.iter().enumerate().flat_map(|(title, starts)| {
            let stretch = move |&start: &u64| (start..start + self.portions[title], costs[title]);
            starts.iter().map(stretch)
        });
        let rows = row_maxima(columns, stretches)?;
        Some(rows.into_iter().map(u128::from).sum())
    }

    /// Titles that may share rows. Mixing more of them shortens the gaps, but pads the slower ones.
    fn tiers(&self, columns: u64) -> Vec<&[usize]> {
        let mut tiers = Vec::new();
        let mut rest = &self.fastest_first[..];
        while let Some(&fastest) = rest.first() {
            let mut cells = self.cells(fastest);
            let mut length = 1;
            for &next in &rest[1..] {
                let rate =
                    Share(self.titles[next].rate.0 as f64 / self.titles[fastest].rate.0 as f64);
                let wants_more = cells / columns < MIXED_ROWS;
                let mixes = rate > LIKE_RATE || (rate > UNLIKE_RATE && wants_more);
                if !mixes {
                    break;
                }
                cells += self.cells(next);
                length += 1;
            }
            tiers.push(&rest[..length]);
            rest = &rest[length..];
        }
        tiers
    }

    /// For each title, the first cell of each copy.
    fn starts(&self, columns: u64, leeway: Leeway) -> Vec<Vec<u64>> {
        let mut stagger = Stagger::new(self.titles, &self.portions, columns, leeway);
        for tier in self.tiers(columns) {
            stagger.lay(tier);
        }
        stagger.into_starts()
    }
}

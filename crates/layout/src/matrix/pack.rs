//! Choosing each copy's first cell: staggered replication and channel sharing.
//!
//! Copies are laid along the rows one after another. A title's first copy goes anywhere and fixes
//! the columns where its others are due. The next copy laid is always the one due soonest, which
//! keeps the gaps short, and titles of one copy then fill those gaps.

use std::cmp::Reverse;
use std::collections::BTreeSet;
use std::ops::Range;
use std::time::Duration;

use super::{Entry, MAX_COPIES, MAX_ROWS, MAX_TOTAL_COPIES, Matrix, Refusal, Title};
use crate::ByteRate;

const LONGEST_PORTION: Duration = Duration::from_millis(250);
const SHORTEST_PORTION: Duration = Duration::from_millis(10);
/// A narrow matrix gets shorter portions, so that it has columns to stagger copies over.
const FEWEST_COLUMNS: u32 = 64;
/// Titles of nearly one rate are mixed until they fill this many rows.
const TIER_ROWS: u64 = 8;
/// A matrix this many times wider than its content needs is no candidate.
const WIDEST_STRETCH: u64 = 3;

/// How far a copy may start from the column where it is due.
#[derive(Clone, Copy, PartialEq)]
enum Leeway {
    /// This share of the distance between the title's starts, either way.
    Share(f64),
    /// As far as it takes to leave no gap.
    Any,
}

const EXACT: Leeway = Leeway::Share(0.0);
const LEEWAYS: [Leeway; 5] = [
    EXACT,
    Leeway::Share(0.005),
    Leeway::Share(0.025),
    Leeway::Share(0.1),
    Leeway::Any,
];

pub fn with_width(titles: &[Title], width: Duration) -> Result<Matrix, Refusal> {
    check(titles)?;
    let width = width.max(SHORTEST_PORTION).as_nanos();
    let columns = width.div_ceil(portion_for(Duration::from_nanos(width as u64)).as_nanos());
    let portion = Duration::from_nanos((width / columns) as u64);
    let packer = Packer::new(titles, portion)?;
    packer.matrix(columns as u64, packer.starts(columns as u64, EXACT))
}

/// The narrowest matrices found whose rows cost at most `budget`, from evenly staggered to gapless.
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
    let seconds = |title: &Title| title.bytes as f64 / title.rate.0 as f64;
    let work = (titles.iter().zip(&costs))
        .map(|(title, &cost)| seconds(title) * f64::from(title.copies) * cost as f64);
    let width = Duration::try_from_secs_f64(work.sum::<f64>() / budget as f64);
    let packer = Packer::new(titles, portion_for(width.map_err(|_| Refusal::TooLarge)?))?;
    let replicated = titles.iter().any(|title| title.copies > 1);
    let leeways = if replicated {
        &LEEWAYS[..]
    } else {
        &LEEWAYS[4..]
    };
    let found: Vec<Matrix> = leeways
        .iter()
        .filter_map(|&leeway| packer.narrowest(leeway, budget, &costs))
        .collect();
    (!found.is_empty())
        .then_some(found)
        .ok_or(Refusal::TooLarge)
}

/// For each row, the largest value among the stretches of cells that touch it.
pub fn row_maxima(
    columns: u64,
    stretches: impl Iterator<Item = (Range<u64>, u64)>,
) -> Option<Vec<u64>> {
    let mut rows = Vec::new();
    for (cells, value) in stretches {
        let end = Some(cells.end.div_ceil(columns)).filter(|&end| end <= MAX_ROWS)? as usize;
        rows.resize(rows.len().max(end), 0);
        for row in &mut rows[(cells.start / columns) as usize..end] {
            *row = value.max(*row);
        }
    }
    Some(rows)
}

fn check(titles: &[Title]) -> Result<(), Refusal> {
    let is_empty = |it: &Title| it.bytes == 0 || it.rate.0 == 0 || it.copies == 0;
    let copies = || titles.iter().map(|title| u64::from(title.copies));
    if titles.is_empty() || titles.iter().any(is_empty) {
        Err(Refusal::Empty)
    } else if copies().max() > Some(MAX_COPIES.into()) || copies().sum::<u64>() > MAX_TOTAL_COPIES {
        Err(Refusal::TooLarge)
    } else {
        Ok(())
    }
}

fn portion_for(width: Duration) -> Duration {
    let portion = (width / FEWEST_COLUMNS).clamp(SHORTEST_PORTION, LONGEST_PORTION);
    Duration::from_millis(portion.as_millis() as u64)
}

pub(super) struct Packer<'a> {
    titles: &'a [Title],
    portion: Duration,
    portion_bytes: Vec<u64>,
    portions: Vec<u64>,
    fastest_first: Vec<usize>,
}

impl<'a> Packer<'a> {
    pub fn new(titles: &'a [Title], portion: Duration) -> Result<Self, Refusal> {
        /// More cells to a title than this could overflow the count of all cells.
        const MAX_PORTIONS: u64 = 1 << 36;
        let bytes_in = |rate: ByteRate| {
            (u128::from(rate.0) * portion.as_nanos()).div_ceil(1_000_000_000) as u64
        };
        let portion_bytes: Vec<u64> = titles.iter().map(|title| bytes_in(title.rate)).collect();
        let portions: Vec<u64> = (titles.iter().zip(&portion_bytes))
            .map(|(title, &bytes)| title.bytes.div_ceil(bytes))
            .collect();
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
    fn narrowest(&self, leeway: Leeway, budget: u64, costs: &[u64]) -> Option<Matrix> {
        let work = (costs.iter().enumerate())
            .map(|(title, &cost)| u128::from(self.cells(title)) * u128::from(cost));
        let least = work.sum::<u128>().div_ceil(budget.into()) as u64;
        // Few copies are quick to lay, and gain most from a lucky width.
        let copies: u64 = self.titles.iter().map(|it| u64::from(it.copies)).sum();
        let finest_step = (least / (200_000 / copies).max(200)).max(1);
        let steps_to_double = (20_000 / copies).clamp(2, 200);
        let mut columns = least;
        while leeway == Leeway::Any || columns <= least * WIDEST_STRETCH {
            let starts = self.starts(columns, leeway);
            let stretches = starts.iter().enumerate().flat_map(|(title, starts)| {
                let stretch =
                    move |&start: &u64| (start..start + self.portions[title], costs[title]);
                starts.iter().map(stretch)
            });
            let rows = row_maxima(columns, stretches)?;
            if rows.into_iter().map(u128::from).sum::<u128>() <= budget.into() {
                return self.matrix(columns, starts).ok();
            }
            columns += finest_step.max((columns - least) / steps_to_double);
        }
        None
    }

    /// Titles that may share rows. Mixing more of them shortens the gaps, but pads the slower ones.
    fn tiers(&self, columns: u64) -> impl Iterator<Item = &[usize]> {
        let (mut top, mut cells) = (None, 0);
        self.fastest_first.chunk_by(move |&last, &next| {
            let share = self.titles[next].rate.0 as f64
                / top.get_or_insert(self.titles[last].rate).0 as f64;
            cells += self.cells(last);
            let mixes = share > 0.95 || share > 0.5 && cells / columns < TIER_ROWS;
            if !mixes {
                (top, cells) = (None, 0);
            }
            mixes
        })
    }

    fn starts(&self, columns: u64, leeway: Leeway) -> Vec<Vec<u64>> {
        let mut starts = vec![Vec::new(); self.titles.len()];
        let mut end = 0;
        // Each gap's length and first cell.
        let mut gaps = BTreeSet::<(u64, u64)>::new();
        for tier in self.tiers(columns) {
            let (mut singles, replicated): (Vec<usize>, Vec<usize>) =
                (tier.iter()).partition(|&&title| self.titles[title].copies == 1);
            // The last column in which each copy may start, with its title and number.
            let mut due = Vec::new();
            for title in replicated {
                let copies = u64::from(self.titles[title].copies);
                let (_, late) = leeway.around(columns, copies);
                let last_column = |copy| (end + copy * columns / copies + late) % columns;
                due.extend((1..copies).map(|copy| (last_column(copy), title, copy)));
                starts[title].push(end);
                end += self.portions[title];
            }
            let mut due = BTreeSet::from_iter(due);
            while let Some(&next) = (due.range((end % columns, 0, 0)..).next()).or(due.first()) {
                due.remove(&next);
                let (last_column, title, _) = next;
                let (early, late) = leeway.around(columns, self.titles[title].copies.into());
                let ahead = (last_column + columns - end % columns) % columns;
                let gap = ahead.saturating_sub(early + late);
                if gap > 0 {
                    gaps.insert((gap, end));
                }
                starts[title].push(end + gap);
                end += gap + self.portions[title];
            }
            singles.sort_by_key(|&title| Reverse(self.portions[title]));
            singles.retain(|&title| {
                let portions = self.portions[title];
                let Some(&(gap, start)) = gaps.range((portions, 0)..).next() else {
                    return true;
                };
                gaps.remove(&(gap, start));
                gaps.insert((gap - portions, start + portions));
                starts[title].push(start);
                false
            });
            singles.sort_by_key(|&title| (Reverse(self.titles[title].rate), title));
            for title in singles {
                starts[title].push(end);
                end += self.portions[title];
            }
        }
        starts
    }

    #[cfg(test)]
    pub fn gapless(&self, channels: u64) -> Option<Matrix> {
        self.narrowest(Leeway::Any, channels, &vec![1; self.titles.len()])
    }
}

impl Leeway {
    /// How many columns early and how many late a copy may start.
    fn around(self, columns: u64, copies: u64) -> (u64, u64) {
        let spacing = columns / copies;
        match self {
            Self::Share(share) => [(spacing as f64 * share) as u64; 2].into(),
            Self::Any => (columns, spacing / 8),
        }
    }
}

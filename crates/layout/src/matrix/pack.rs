//! Choosing each copy's first cell: staggered replication and channel sharing.
//!
//! Copies are laid along the rows one after another. A title's first copy goes anywhere and fixes
//! the columns where its others are due. Whenever none is due, a further title begins, those with
//! most copies first; when all have begun, titles of one copy bridge the way to the next that is due.

use std::cmp::Reverse;
use std::collections::BTreeSet;
use std::ops::Range;
use std::time::Duration;

use super::{Entry, MAX_COPIES, MAX_ROWS, MAX_TOTAL_COPIES, Matrix, Refusal, Title};
use crate::ByteRate;

pub const LONGEST_PORTION: Duration = Duration::from_millis(250);
const SHORTEST_PORTION: Duration = Duration::from_millis(10);
/// A narrow matrix gets shorter portions, so that it has columns to stagger copies over.
const FEWEST_COLUMNS: u32 = 64;
/// Titles of nearly one rate are mixed until they fill this many rows.
const TIER_ROWS: u64 = 8;
/// A matrix this many times wider than its content needs is no candidate.
const WIDEST_STRETCH: u64 = 3;
/// So many further copies pack well in any case, and are slow to lay, so fewer ways are tried.
const MANY_COPIES: u32 = 5000;
/// How many of the copies due next are looked at.
const LOOKAHEAD: usize = 8;

/// How strictly copies are staggered.
#[derive(Clone, Copy)]
struct Leeway {
    /// A copy may start this share of the distance between its title's starts early or late.
    share: f64,
    /// Whether a copy starts further off than that, rather than after a gap.
    gapless: bool,
}

impl Leeway {
    const EXACT: Self = Self::new(0.0, false);
    const GAPLESS: Self = Self::new(0.05, true);
    const ALL: [Self; 6] = [
        Self::EXACT,
        Self::new(0.005, false),
        Self::new(0.1, false),
        Self::new(0.025, false),
        Self::new(0.01, true),
        Self::GAPLESS,
    ];

    const fn new(share: f64, gapless: bool) -> Self {
        Self { share, gapless }
    }
}

pub fn with_width(titles: &[Title], width: Duration) -> Result<Matrix, Refusal> {
    check(titles)?;
    let width = width.max(SHORTEST_PORTION).as_nanos();
    let columns = width.div_ceil(portion_for(Duration::from_nanos(width as u64)).as_nanos());
    let portion = Duration::from_nanos((width / columns) as u64);
    let packer = Packer::new(titles, portion)?;
    packer.matrix(columns as u64, packer.starts(columns as u64, Leeway::EXACT))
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
    let seconds = |title: &Title| title.bytes as f64 / title.rate.0 as f64;
    let work = (titles.iter().zip(&costs))
        .map(|(title, &cost)| seconds(title) * f64::from(title.copies) * cost as f64);
    let width = Duration::try_from_secs_f64(work.sum::<f64>() / budget as f64);
    let packer = Packer::new(titles, portion_for(width.map_err(|_| Refusal::TooLarge)?))?;
    let leeways = match titles.iter().map(|title| title.copies - 1).sum() {
        0 => &[Leeway::GAPLESS],
        1..MANY_COPIES => &Leeway::ALL[..],
        _ => &Leeway::ALL[3..],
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
        while leeway.gapless || columns <= least * WIDEST_STRETCH {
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
        let mut course = Course {
            packer: self,
            columns,
            leeway,
            starts: vec![Vec::new(); self.titles.len()],
            end: 0,
            due: BTreeSet::new(),
            gaps: BTreeSet::new(),
        };
        self.tiers(columns).for_each(|tier| course.lay(tier));
        course.starts
    }

    #[cfg(test)]
    pub fn gapless(&self, channels: u64) -> Option<Matrix> {
        self.narrowest(Leeway::GAPLESS, channels, &vec![1; self.titles.len()])
    }
}

/// One pass along the rows.
struct Course<'a> {
    packer: &'a Packer<'a>,
    columns: u64,
    leeway: Leeway,
    starts: Vec<Vec<u64>>,
    /// The first cell after all that is laid.
    end: u64,
    due: BTreeSet<Due>,
    /// Each gap's length and first cell.
    gaps: BTreeSet<(u64, u64)>,
}

/// A copy that is yet to be laid.
#[derive(Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord)]
struct Due {
    /// The last column in which it should start.
    column: u64,
    /// How many columns earlier it may.
    window: u64,
    title: usize,
    copy: u64,
}

impl Course<'_> {
    fn lay(&mut self, tier: &[usize]) {
        let Packer {
            titles, portions, ..
        } = self.packer;
        let (mut singles, mut replicated): (Vec<usize>, Vec<usize>) =
            tier.iter().partition(|&&title| titles[title].copies == 1);
        singles.sort_by_key(|&title| Reverse(portions[title]));
        singles.retain(|&title| !self.fill_gap(title));
        // By how many columns each moves the end on.
        let advance = |title: usize| (portions[title] % self.columns, title);
        let mut singles = BTreeSet::from_iter(singles.into_iter().map(advance));
        replicated.sort_by_key(|&title| titles[title].copies);
        loop {
            let nearest = self.upcoming().min_by_key(|due| self.gap_before(due));
            if let Some(due) = nearest.filter(|due| self.gap_before(due) == 0) {
                self.settle(due);
            } else if let Some(title) = replicated.pop() {
                self.begin(title);
            } else if let Some(due) = nearest {
                let gap = self.gap_before(&due);
                if let Some(&single) = singles.range(..(gap + due.window + 1, 0)).next_back() {
                    singles.remove(&single);
                    self.append(single.1);
                } else if self.leeway.gapless {
                    self.settle(self.least_harmed().unwrap_or(due));
                } else {
                    self.gaps.insert((gap, self.end));
                    self.end += gap;
                    self.settle(due);
                }
            } else {
                break;
            }
        }
        let mut singles: Vec<usize> = singles.into_iter().map(|(_, title)| title).collect();
        singles.sort_by_key(|&title| (Reverse(titles[title].rate), title));
        singles.into_iter().for_each(|title| self.append(title));
    }

    /// Puts a title of one copy in the shortest gap that holds it, if there is one.
    fn fill_gap(&mut self, title: usize) -> bool {
        let portions = self.packer.portions[title];
        let Some(&(gap, start)) = self.gaps.range((portions, 0)..).next() else {
            return false;
        };
        self.gaps.remove(&(gap, start));
        self.gaps.insert((gap - portions, start + portions));
        self.starts[title].push(start);
        true
    }

    fn begin(&mut self, title: usize) {
        let copies = u64::from(self.packer.titles[title].copies);
        let late = ((self.columns / copies) as f64 * self.leeway.share) as u64;
        self.due.extend((1..copies).map(|copy| Due {
            column: (self.end + copy * self.columns / copies + late) % self.columns,
            window: 2 * late,
            title,
            copy,
        }));
        self.append(title);
    }

    fn settle(&mut self, due: Due) {
        self.due.remove(&due);
        self.append(due.title);
    }

    fn append(&mut self, title: usize) {
        self.starts[title].push(self.end);
        self.end += self.packer.portions[title];
    }

    /// The copies in the order that their columns come round.
    fn in_turn(&self) -> impl DoubleEndedIterator<Item = Due> + '_ {
        let here = Due {
            column: self.end % self.columns,
            ..Due::default()
        };
        self.due
            .range(here..)
            .chain(self.due.range(..here))
            .copied()
    }

    fn upcoming(&self) -> impl Iterator<Item = Due> + '_ {
        self.in_turn().take(LOOKAHEAD)
    }

    fn ahead(&self, due: &Due) -> u64 {
        (due.column + self.columns - self.end % self.columns) % self.columns
    }

    fn gap_before(&self, due: &Due) -> u64 {
        self.ahead(due).saturating_sub(due.window)
    }

    /// The copy that starts least early or late here, for the distance between its title's starts.
    fn least_harmed(&self) -> Option<Due> {
        let passed = self.in_turn().rev().take(LOOKAHEAD);
        self.upcoming().chain(passed).min_by_key(|due| {
            let off = self.gap_before(due).min(self.columns - self.ahead(due));
            off.saturating_mul(self.packer.titles[due.title].copies.into())
        })
    }
}

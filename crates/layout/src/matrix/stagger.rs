//! Choosing each copy's first cell, so that a title's copies start evenly spread over the cycle.
//!
//! Copies are laid along the rows one after another. A title's first copy goes anywhere and fixes
//! the columns where its others are due. Whenever none is due, a further title begins, those with
//! most copies first; when all have begun, titles of one copy bridge the way to the next that is due.

use std::cmp::Reverse;
use std::collections::BTreeSet;

use super::Title;
use crate::constants::{LOOKAHEAD, Leeway};

/// One pass along the rows.
pub(super) struct Stagger<'a> {
    titles: &'a [Title],
    /// The cells of one copy of each title.
    portions: &'a [u64],
    columns: u64,
    leeway: Leeway,
    /// For each title, the first cell of each copy that is laid.
    starts: Vec<Vec<u64>>,
    /// The first cell after all that is laid.
    end: u64,
    due: BTreeSet<DueCopy>,
    gaps: BTreeSet<Gap>,
}

/// A copy that is yet to be laid.
#[derive(Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord)]
struct DueCopy {
    /// The last column in which it should start.
    column: u64,
    /// How many columns earlier it may.
    most_early: u64,
    title: usize,
    copy: u64,
}

/// Cells that were left empty. The shortest sorts first.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct Gap {
    cells: u64,
    start: u64,
}

/// A title of one copy that is yet to be laid.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct Single {
    /// By how many columns it moves the end on.
    advance: u64,
    title: usize,
}

impl<'a> Stagger<'a> {
    pub fn new(titles: &'a [Title], portions: &'a [u64], columns: u64, leeway: Leeway) -> Self {
        Self {
            titles,
            portions,
            columns,
            leeway,
            starts: vec![Vec::new(); titles.len()],
            end: 0,
            due: BTreeSet::new(),
            gaps: BTreeSet::new(),
        }
    }

    /// Lays every copy of some titles that may share rows.
    pub fn lay(&mut self, tier: &[usize]) {
        let mut singles = self.fill_gaps(tier);
        let mut replicated = tier.to_vec();
        replicated.retain(|&title| self.titles[title].copies > 1);
        replicated.sort_by_key(|&title| self.titles[title].copies);
        loop {
            let nearest = self.upcoming().min_by_key(|due| self.gap_before(due));
            if let Some(due) = nearest
                && self.gap_before(&due) == 0
            {
                self.lay_due_copy(due);
            } else if let Some(title) = replicated.pop() {
                self.lay_first_copy(title);
            } else if let Some(due) = nearest {
                self.advance_toward(due, &mut singles);
            } else {
                break;
            }
        }
        let mut rest: Vec<usize> = singles.into_iter().map(|single| single.title).collect();
        rest.sort_by_key(|&title| (Reverse(self.titles[title].rate), title));
        for title in rest {
            self.append(title);
        }
    }

    /// For each title, the first cell of each copy.
    pub fn into_starts(self) -> Vec<Vec<u64>> {
        self.starts
    }

    /// Puts titles of one copy into gaps, the longest first, and gives those that fit in none.
    fn fill_gaps(&mut self, tier: &[usize]) -> BTreeSet<Single> {
        let mut longest_first = tier.to_vec();
        longest_first.retain(|&title| self.titles[title].copies == 1);
        longest_first.sort_by_key(|&title| Reverse(self.portions[title]));
        let mut rest = BTreeSet::new();
        for title in longest_first {
            let cells = self.portions[title];
            let shortest_that_fits = self.gaps.range(Gap { cells, start: 0 }..).next();
            if let Some(&gap) = shortest_that_fits {
                self.gaps.remove(&gap);
                self.gaps.insert(Gap {
                    cells: gap.cells - cells,
                    start: gap.start + cells,
                });
                self.starts[title].push(gap.start);
            } else {
                let advance = cells % self.columns;
                rest.insert(Single { advance, title });
            }
        }
        rest
    }

    /// It is too early for `due`. Lays the single that comes nearest to it, or else a copy out of
    /// its time, or else leaves a gap.
    fn advance_toward(&mut self, due: DueCopy, singles: &mut BTreeSet<Single>) {
        let gap = self.gap_before(&due);
        let too_far = Single {
            advance: gap + due.most_early + 1,
            title: 0,
        };
        if let Some(&single) = singles.range(..too_far).next_back() {
            singles.remove(&single);
            self.append(single.title);
        } else if self.leeway.gapless {
            self.lay_due_copy(self.least_harmed().unwrap_or(due));
        } else {
            self.gaps.insert(Gap {
                cells: gap,
                start: self.end,
            });
            self.end += gap;
            self.lay_due_copy(due);
        }
    }

    fn lay_first_copy(&mut self, title: usize) {
        let copies = u64::from(self.titles[title].copies);
        let most_late = self.leeway.share.of(self.columns / copies);
        for copy in 1..copies {
            let on_time = self.end + copy * self.columns / copies;
            self.due.insert(DueCopy {
                column: (on_time + most_late) % self.columns,
                most_early: 2 * most_late,
                title,
                copy,
            });
        }
        self.append(title);
    }

    fn lay_due_copy(&mut self, due: DueCopy) {
        self.due.remove(&due);
        self.append(due.title);
    }

    fn append(&mut self, title: usize) {
        self.starts[title].push(self.end);
        self.end += self.portions[title];
    }

    /// The copies in the order that their columns come round.
    fn in_turn(&self) -> impl DoubleEndedIterator<Item = DueCopy> + '_ {
        let here = DueCopy {
            column: self.end % self.columns,
            ..DueCopy::default()
        };
        self.due
            .range(here..)
            .chain(self.due.range(..here))
            .copied()
    }

    fn upcoming(&self) -> impl Iterator<Item = DueCopy> + '_ {
        self.in_turn().take(LOOKAHEAD)
    }

    fn columns_until(&self, due: &DueCopy) -> u64 {
        (due.column + self.columns - self.end % self.columns) % self.columns
    }

    fn gap_before(&self, due: &DueCopy) -> u64 {
        self.columns_until(due).saturating_sub(due.most_early)
    }

    /// The copy that starts least early or late here, for the distance between its title's starts.
    fn least_harmed(&self) -> Option<DueCopy> {
        let passed = self.in_turn().rev().take(LOOKAHEAD);
        self.upcoming().chain(passed).min_by_key(|due| {
            let early = self.gap_before(due);
            let late = self.columns - self.columns_until(due);
            let copies = self.titles[due.title].copies;
            early.min(late).saturating_mul(copies.into())
        })
    }
}

//! The best copies between the last corner that fits and the limit, which is a knapsack problem.
//!
//! Beyond that corner a byte gains some *price*. The corner minimises F + price × W title by title,
//! so every change adds a penalty to that sum, and changes whose penalties exceed what is left to
//! gain can be left out.

use super::Title;
use super::copies::{Point, beats};
use crate::constants::MOST_SEARCH_STATES;
use crate::matrix::MAX_COPIES;

pub(super) struct Found {
    /// None if nothing was found that beats the corners.
    pub better_copies: Option<Vec<u32>>,
    /// No choice within the limit has a smaller product.
    pub lower_bound: f64,
}

/// A title gets another number of copies than it has at the corner.
#[derive(Clone, Copy)]
struct Change {
    title: usize,
    copies: u32,
    /// The index of the change that was made before it.
    previous: Option<usize>,
}

/// A choice for the titles that have been tried so far.
#[derive(Clone, Copy)]
struct State {
    point: Point,
    last_change: Option<usize>,
}

pub(super) struct Search<'a> {
    titles: &'a [Title],
    corner_copies: &'a [u32],
    corner: Point,
    price: f64,
    limit_bytes: u64,
    changes: Vec<Change>,
    states: Vec<State>,
    states_visited: usize,
    best_product: f64,
    /// The last change of the best choice, unless that is a corner.
    best_change: Option<usize>,
}

impl<'a> Search<'a> {
    /// `best_product` is that of the best corner.
    pub fn new(
        titles: &'a [Title],
        corner_copies: &'a [u32],
        price: f64,
        limit_bytes: u64,
        best_product: f64,
    ) -> Self {
        let corner = Point::of(titles, corner_copies);
        Self {
            titles,
            corner_copies,
            corner,
            price,
            limit_bytes,
            changes: Vec::new(),
            states: vec![State {
                point: corner,
                last_change: None,
            }],
            states_visited: 0,
            best_product,
            best_change: None,
        }
    }

    pub fn run(mut self) -> Found {
        for (least_bound, title) in self.cheapest_changes_first() {
            if !beats(least_bound, self.best_product) {
                break;
            }
            self.states_visited += self.states.len();
            if self.has_given_up() {
                break;
            }
            for index in 0..self.states.len() {
                self.extend(self.states[index], title, 1);
                self.extend(self.states[index], title, -1);
            }
            self.drop_useless_states();
        }
        let lower_bound = if self.has_given_up() {
            self.bound(self.corner).min(self.best_product)
        } else {
            self.best_product
        };
        Found {
            better_copies: self.best_change.map(|change| self.copies_after(change)),
            lower_bound,
        }
    }

    fn has_given_up(&self) -> bool {
        self.states_visited > MOST_SEARCH_STATES
    }

    /// No choice that extends `point` and beats the corners has a smaller product.
    fn bound(&self, point: Point) -> f64 {
        let limit = self.limit_bytes as f64;
        limit * (point.demand + self.price * (point.space as f64 - limit))
    }

    /// Every title, with the least bound that a change to its copies gives.
    fn cheapest_changes_first(&self) -> Vec<(f64, usize)> {
        let mut titles = Vec::with_capacity(self.titles.len());
        for (title, &from) in self.corner_copies.iter().enumerate() {
            let mut least_bound = f64::INFINITY;
            for to in [from - 1, from + 1] {
                if (1..=MAX_COPIES).contains(&to) {
                    let point = self.corner.changed(&self.titles[title], from, to);
                    least_bound = least_bound.min(self.bound(point));
                }
            }
            titles.push((least_bound, title));
        }
        titles.sort_by(|a, b| a.0.total_cmp(&b.0));
        titles
    }

    /// Adds the states in which `title` has ever more or ever fewer copies, while they might win.
    fn extend(&mut self, state: State, title: usize, step: i32) {
        let from = self.corner_copies[title];
        let mut copies = from.saturating_add_signed(step);
        while (1..=MAX_COPIES).contains(&copies) && !self.has_given_up() {
            let point = state.point.changed(&self.titles[title], from, copies);
            if !beats(self.bound(point), self.best_product) {
                break;
            }
            let last_change = Some(self.changes.len());
            self.changes.push(Change {
                title,
                copies,
                previous: state.last_change,
            });
            self.states.push(State { point, last_change });
            self.states_visited += 1;
            if point.space <= self.limit_bytes.into() && beats(point.product(), self.best_product) {
                self.best_product = point.product();
                self.best_change = last_change;
            }
            copies = copies.saturating_add_signed(step);
        }
    }

    /// Only states that no other beats in both space and demand are worth extending.
    fn drop_useless_states(&mut self) {
        let mut states = std::mem::take(&mut self.states);
        states.sort_by_key(|state| state.point.space);
        let mut least_demand = f64::INFINITY;
        for state in states {
            if state.point.demand < least_demand && self.bound(state.point) < self.best_product {
                self.states.push(state);
            }
            least_demand = least_demand.min(state.point.demand);
        }
    }

    fn copies_after(&self, last_change: usize) -> Vec<u32> {
        let mut copies = self.corner_copies.to_vec();
        let mut next = Some(last_change);
        while let Some(index) = next {
            let change = self.changes[index];
            copies[change.title] = change.copies;
            next = change.previous;
        }
        copies
    }
}

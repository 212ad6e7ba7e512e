//! The replication model: the copies r that minimise W × F, where W = Σ bytes × r is the space and
//! F = Σ popularity / r, with W within a limit. The weighted wait is that product over the bandwidth.
//!
//! Adding copies in order of gain per byte visits the corners of the convex hull of all (W, F). A
//! product is least at a corner, so only the stretch from the last corner that fits to the limit
//! needs a search, which is a knapsack problem.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use super::Title;
use crate::matrix::MAX_COPIES;

/// The most copies beyond each title's first, or two a title if that is more. It bounds the time to
/// lay them out.
const MAX_EXTRA_COPIES: usize = 50_000;
/// The search gives up its proof after this many partial solutions.
const MAX_STATES: usize = 1_000_000;
/// Products this close are equal, and the fewer copies win.
const TIE: f64 = 1e-10;

#[derive(Clone, Copy)]
struct Point {
    space: u128,
    demand: f64,
}

impl Point {
    fn of(titles: &[Title], copies: &[u32]) -> Self {
        let each = || titles.iter().zip(copies);
        Self {
            space: each()
                .map(|(it, &r)| u128::from(it.bytes) * u128::from(r))
                .sum(),
            demand: each().map(|(it, &r)| it.popularity / f64::from(r)).sum(),
        }
    }

    fn product(self) -> f64 {
        self.space as f64 * self.demand
    }

    fn changed(self, title: &Title, from: u32, to: u32) -> Self {
        let bytes = u128::from(title.bytes);
        Self {
            space: self.space + bytes * u128::from(to) - bytes * u128::from(from),
            demand: self.demand + title.popularity * (1.0 / f64::from(to) - 1.0 / f64::from(from)),
        }
    }
}

/// W × F.
pub fn product(titles: &[Title], copies: &[u32]) -> f64 {
    Point::of(titles, copies).product()
}

pub struct Solution {
    pub copies: Vec<u32>,
    /// No choice within the limit has a smaller product.
    pub lower_bound: f64,
    /// From one copy of each title, the title that gets the next copy and the product then.
    corners: Vec<(usize, f64)>,
}

impl Solution {
    /// `limit_bytes` must hold one copy of each title.
    pub fn find(titles: &[Title], limit_bytes: u64) -> Self {
        let mut copies = vec![1; titles.len()];
        let mut point = Point::of(titles, &copies);
        // What a title's next copy gains per byte. Such numbers sort as their bits do.
        let offer = |title: usize, copies: u32| {
            let Title {
                bytes, popularity, ..
            } = titles[title];
            let gain = popularity / f64::from(copies * (copies + 1)) / bytes as f64;
            (gain > 0.0 && copies < MAX_COPIES).then_some((gain.to_bits(), Reverse(title)))
        };
        let mut offers: BinaryHeap<_> = (0..titles.len()).filter_map(|it| offer(it, 1)).collect();
        let (mut corners, mut best, mut best_corners) = (Vec::new(), point.product(), 0);
        let (mut refused, most_corners) = (None, MAX_EXTRA_COPIES.max(2 * titles.len()));
        while let Some((gain, Reverse(title))) = offers.pop() {
            let next = point.changed(&titles[title], copies[title], copies[title] + 1);
            if next.space > limit_bytes.into() || corners.len() == most_corners {
                refused = Some(f64::from_bits(gain));
                break;
            }
            (point, copies[title]) = (next, copies[title] + 1);
            offers.extend(offer(title, copies[title]));
            corners.push((title, point.product()));
            if point.product() < best * (1.0 - TIE) {
                (best, best_corners) = (point.product(), corners.len());
            }
        }
        let mut solution = Self {
            copies: Vec::new(),
            lower_bound: best,
            corners,
        };
        solution.copies = solution.corner(titles.len(), best_corners);
        if solution.corners.len() == most_corners {
            // With fractions of copies and no limit, r goes with √(popularity / bytes).
            let roots = titles
                .iter()
                .map(|it| (it.popularity * it.bytes as f64).sqrt());
            solution.lower_bound = roots.sum::<f64>().powi(2).min(best);
        } else if let Some(price) = refused {
            solution.search(titles, &copies, price, limit_bytes);
        }
        solution
    }

    /// The fewest copies whose product is within `share` of the best.
    pub fn thrifty(&self, titles: &[Title], share: f64) -> Vec<u32> {
        let enough = product(titles, &self.copies) * (1.0 + share);
        let first = product(titles, &vec![1; titles.len()]);
        let mut products = [first]
            .into_iter()
            .chain(self.corners.iter().map(|it| it.1));
        match products.position(|product| product <= enough) {
            Some(corners) => self.corner(titles.len(), corners),
            None => self.copies.clone(),
        }
    }

    fn corner(&self, titles: usize, corners: usize) -> Vec<u32> {
        let mut copies = vec![1; titles];
        for &(title, _) in &self.corners[..corners] {
            copies[title] += 1;
        }
        copies
    }

    /// Tries changes to `last`, the last corner that fits, beyond which a byte gains `price`.
    ///
    /// `last` minimises F + price × W title by title, so every change adds a penalty to that sum,
    /// and changes whose penalties exceed what is left to gain can be left out.
    fn search(&mut self, titles: &[Title], last: &[u32], price: f64, limit_bytes: u64) {
        let (origin, limit) = (Point::of(titles, last), limit_bytes as f64);
        // No choice that extends `point` and beats the corners has a smaller product.
        let bound = |point: Point| limit * (point.demand + price * (point.space as f64 - limit));
        let changed = |title: usize, to: u32| origin.changed(&titles[title], last[title], to);
        let mut cheapest_first: Vec<(f64, usize)> = (0..titles.len())
            .map(|title| {
                let steps = [last[title] - 1, last[title] + 1].into_iter();
                let steps = steps.filter(|to| (1..=MAX_COPIES).contains(to));
                let bounds = steps.map(|to| bound(changed(title, to)));
                (bounds.fold(f64::INFINITY, f64::min), title)
            })
            .collect();
        cheapest_first.sort_by(|a, b| a.0.total_cmp(&b.0));

        // A state is a point and its last change; a change names the one before it.
        let mut changes: Vec<(Option<usize>, usize, u32)> = Vec::new();
        let mut states = vec![(origin, None)];
        let (mut best, mut best_change) = (self.lower_bound, None);
        let (mut work, mut proven) = (0, true);
        for (least_bound, title) in cheapest_first {
            if least_bound >= best * (1.0 - TIE) {
                break;
            }
            work += states.len();
            if work > MAX_STATES {
                proven = false;
                break;
            }
            let from = last[title];
            for index in 0..states.len() {
                let (point, before) = states[index];
                for step in [1, -1] {
                    let mut to = from.saturating_add_signed(step);
                    while (1..=MAX_COPIES).contains(&to) && work <= MAX_STATES {
                        let next = point.changed(&titles[title], from, to);
                        if bound(next) >= best * (1.0 - TIE) {
                            break;
                        }
                        if next.space <= limit_bytes.into() && next.product() < best * (1.0 - TIE) {
                            (best, best_change) = (next.product(), Some(changes.len()));
                        }
                        states.push((next, Some(changes.len())));
                        changes.push((before, title, to));
                        (to, work) = (to.saturating_add_signed(step), work + 1);
                    }
                }
            }
            proven = work <= MAX_STATES;
            // Only states that no other beats in both space and demand are worth extending.
            states.sort_by_key(|(point, _)| point.space);
            let mut least_demand = f64::INFINITY;
            states.retain(|&(point, _)| {
                let is_useful = point.demand < least_demand && bound(point) < best;
                least_demand = least_demand.min(point.demand);
                is_useful
            });
        }
        self.lower_bound = if proven {
            best
        } else {
            bound(origin).min(best)
        };
        if best_change.is_some() {
            self.copies = last.to_vec();
        }
        while let Some(change) = best_change {
            let (before, title, to) = changes[change];
            (best_change, self.copies[title]) = (before, to);
        }
    }
}

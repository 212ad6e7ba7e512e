//! The replication model: the copies r that minimise W × F, where W = Σ bytes × r is the *space* and
//! F = Σ popularity / r the *demand*, with W within a limit. The weighted wait is that product over
//! the bandwidth.
//!
//! Adding copies in order of gain per byte visits the corners of the convex hull of all (W, F). A
//! product is least at a corner, so only the stretch from the last corner that fits to the limit
//! needs a [`Search`].
//!
//! This is §6 of Zhao, Rotem and Chen, whose answer to their Example 6.1 is not the best. They give
//! copies (3, 2, 1) and a wait of 68.58; (4, 2, 1) fit as well, and give 68.30.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use super::Title;
use super::search::Search;
use crate::Share;
use crate::constants::{EXTRA_COPIES_PER_TITLE, MOST_EXTRA_COPIES, TIE};
use crate::matrix::MAX_COPIES;

/// What a choice of copies comes to.
#[derive(Clone, Copy)]
pub(super) struct Point {
    pub space: u128,
    pub demand: f64,
}

impl Point {
    pub fn of(titles: &[Title], copies: &[u32]) -> Self {
        let mut point = Self {
            space: 0,
            demand: 0.0,
        };
        for (title, &copies) in titles.iter().zip(copies) {
            point.space += u128::from(title.bytes) * u128::from(copies);
            point.demand += title.popularity / f64::from(copies);
        }
        point
    }

    pub fn product(self) -> f64 {
        self.space as f64 * self.demand
    }

    /// The point after `title` has gone from one number of copies to another.
    pub fn changed(self, title: &Title, from: u32, to: u32) -> Self {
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

/// Whether one product is smaller than another by more than rounding.
pub(super) fn beats(product: f64, other: f64) -> bool {
    product < other * TIE.rest().0
}

/// One more copy of a title. The greatest gains most, and of equals is for the first title.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
struct Offer {
    /// The demand that it takes away for each byte. Positive numbers sort as their bits do.
    gain_bits: u64,
    title: Reverse<usize>,
}

impl Offer {
    /// None if a further copy is of no use, or one too many.
    fn after(titles: &[Title], title: usize, copies: u32) -> Option<Self> {
        let less_demand = titles[title].popularity / f64::from(copies * (copies + 1));
        let gain = less_demand / titles[title].bytes as f64;
        if gain <= 0.0 || copies >= MAX_COPIES {
            return None;
        }
        Some(Self {
            gain_bits: gain.to_bits(),
            title: Reverse(title),
        })
    }
}

/// A step along the hull.
struct Corner {
    /// The one that gets another copy.
    title: usize,
    /// The product then.
    product: f64,
}

pub struct Solution {
    pub copies: Vec<u32>,
    /// No choice within the limit has a smaller product.
    pub lower_bound: f64,
    /// From one copy of each title on.
    corners: Vec<Corner>,
}

impl Solution {
    /// `limit_bytes` must hold one copy of each title.
    pub fn find(titles: &[Title], limit_bytes: u64) -> Self {
        let most_corners = MOST_EXTRA_COPIES.max(EXTRA_COPIES_PER_TITLE * titles.len());
        let (corners, refused_gain) = follow_hull(titles, limit_bytes, most_corners);
        let mut best_product = product(titles, &vec![1; titles.len()]);
        let mut best_steps = 0;
        for (corner, steps) in corners.iter().zip(1..) {
            if beats(corner.product, best_product) {
                best_product = corner.product;
                best_steps = steps;
            }
        }
        let mut copies = copies_after(titles, &corners[..best_steps]);
        let mut lower_bound = best_product;
        if corners.len() == most_corners {
            lower_bound = product_of_fractional_copies(titles).min(best_product);
        } else if let Some(price) = refused_gain {
            let last = copies_after(titles, &corners);
            let found = Search::new(titles, &last, price, limit_bytes, best_product).run();
            copies = found.better_copies.unwrap_or(copies);
            lower_bound = found.lower_bound;
        }
        Self {
            copies,
            lower_bound,
            corners,
        }
    }

    /// The fewest copies whose product is within `loss` of the best.
    pub fn fewest_within(&self, titles: &[Title], loss: Share) -> Vec<u32> {
        let enough = product(titles, &self.copies) * (1.0 + loss.0);
        let one_each = vec![1; titles.len()];
        if product(titles, &one_each) <= enough {
            return one_each;
        }
        let is_enough = |corner: &Corner| corner.product <= enough;
        match self.corners.iter().position(is_enough) {
            Some(last) => copies_after(titles, &self.corners[..=last]),
            None => self.copies.clone(),
        }
    }
}

/// The corners that fit, and the gain per byte of the first that does not, if there is one.
fn follow_hull(
    titles: &[Title],
    limit_bytes: u64,
    most_corners: usize,
) -> (Vec<Corner>, Option<f64>) {
    let mut copies = vec![1; titles.len()];
    let mut point = Point::of(titles, &copies);
    let mut offers: BinaryHeap<Offer> = (0..titles.len())
        .filter_map(|title| Offer::after(titles, title, 1))
        .collect();
    let mut corners = Vec::new();
    while let Some(offer) = offers.pop() {
        let Reverse(title) = offer.title;
        point = point.changed(&titles[title], copies[title], copies[title] + 1);
        if point.space > limit_bytes.into() || corners.len() == most_corners {
            return (corners, Some(f64::from_bits(offer.gain_bits)));
        }
        copies[title] += 1;
        offers.extend(Offer::after(titles, title, copies[title]));
        corners.push(Corner {
            title,
            product: point.product(),
        });
    }
    (corners, None)
}

fn copies_after(titles: &[Title], corners: &[Corner]) -> Vec<u32> {
    let mut copies = vec![1; titles.len()];
    for corner in corners {
        copies[corner.title] += 1;
    }
    copies
}

/// The least product with fractions of copies and no limit. Then r goes with √(popularity / bytes).
fn product_of_fractional_copies(titles: &[Title]) -> f64 {
    let root = |title: &Title| (title.popularity * title.bytes as f64).sqrt();
    titles.iter().map(root).sum::<f64>().powi(2)
}

//! Cutting elements into atomic units, and making those fewer.

use super::{Class, Disk, Element, Refusal, traffic};
use crate::{ByteRate, Size};

/// What goes to one disk: an equal part of each of some elements.
#[derive(Clone, Debug)]
pub struct Unit {
    pub elements: Vec<usize>,
    pub bytes: u64,
    pub traffic: f64,
    /// The bytes a second that it must give.
    rate: u64,
}

impl Unit {
    fn absorb(&mut self, other: Self) {
        self.elements.extend(other.elements);
        self.bytes = self.bytes.saturating_add(other.bytes);
        self.traffic += other.traffic;
        self.rate += other.rate;
    }
}

/// An object's units.
pub struct Division<'a> {
    pub units: Vec<Unit>,
    pub reduced: bool,
    elements: &'a [Element],
    /// Into how many units each element is cut.
    degrees: Vec<usize>,
    disks: usize,
    /// The slowest disk's rate, so that any unit may go to any disk.
    disk_rate: u64,
    /// The largest unit before any reduction.
    largest_bytes: u64,
}

impl<'a> Division<'a> {
    pub fn new(elements: &'a [Element], disks: &[Disk]) -> Result<Self, Refusal> {
        let slowest = disks.iter().map(|disk| disk.rate.0).min();
        let mut division = Self {
            units: Vec::new(),
            reduced: false,
            elements,
            degrees: Vec::new(),
            disks: disks.len(),
            disk_rate: slowest.unwrap_or(0).max(1),
            largest_bytes: 0,
        };
        if division.total_rate().div_ceil(division.disk_rate) > disks.len() as u64 {
            return Err(division.too_fast());
        }
        let is_new = |element: &&Element| !matches!(element.class, Class::Shared(_));
        let new = elements.iter().filter(is_new).count();
        let most_parallel = (disks.len() + 1).saturating_sub(new).max(1);
        for element in elements {
            division.degrees.push(match element.class {
                Class::Rate(rate) => rate.0.div_ceil(division.disk_rate).max(1) as usize,
                Class::Whole => 1,
                Class::Parallel(degree) => {
                    division.reduced |= usize::from(degree) > most_parallel;
                    usize::from(degree).clamp(1, most_parallel)
                }
                Class::Shared(_) => 0,
            });
        }
        division.divide();
        division.largest_bytes = division
            .units
            .iter()
            .map(|unit| unit.bytes)
            .max()
            .unwrap_or(0);
        Ok(division)
    }

    /// Makes the units one fewer, or tells why the object cannot be placed.
    pub fn reduce(&mut self) -> Result<(), Refusal> {
        self.reduced = true;
        if let Some(element) = self.widest_parallel_element()
            && self.degrees[element] > 1
        {
            self.degrees[element] -= 1;
            self.divide();
            return Ok(());
        }
        self.units.sort_by(|a, b| a.traffic.total_cmp(&b.traffic));
        if let Some((kept, joined)) = self.first_pair_for_one_disk() {
            let joined = self.units.remove(joined);
            self.units[kept].absorb(joined);
            return Ok(());
        }
        if self.units.len() > self.disks.max(1) {
            return Err(self.too_fast());
        }
        let sizes = self.units.iter().map(|unit| unit.bytes);
        Err(Refusal::NoRoom {
            needed: Size(sizes.fold(0, u64::saturating_add)),
            largest: Size(self.largest_bytes),
        })
    }

    fn widest_parallel_element(&self) -> Option<usize> {
        (0..self.elements.len())
            .filter(|&element| matches!(self.elements[element].class, Class::Parallel(_)))
            .max_by_key(|&element| self.degrees[element])
    }

    /// Two units of different elements that one disk can feed, the earlier first.
    fn first_pair_for_one_disk(&self) -> Option<(usize, usize)> {
        for (later, a) in self.units.iter().enumerate() {
            for (earlier, b) in self.units[..later].iter().enumerate() {
                if a.rate.saturating_add(b.rate) <= self.disk_rate
                    && !a
                        .elements
                        .iter()
                        .any(|element| b.elements.contains(element))
                {
                    return Some((earlier, later));
                }
            }
        }
        None
    }

    fn divide(&mut self) {
        self.units.clear();
        for (index, (element, &degree)) in self.elements.iter().zip(&self.degrees).enumerate() {
            self.units.extend((0..degree).map(|_| {
                let bytes = element.bytes.div_ceil(degree as u64);
                Unit {
                    elements: vec![index],
                    bytes,
                    traffic: traffic(element.frequency, bytes),
                    rate: rate_of(element).div_ceil(degree as u64),
                }
            }));
        }
    }

    fn total_rate(&self) -> u64 {
        self.elements
            .iter()
            .map(rate_of)
            .fold(0, u64::saturating_add)
    }

    fn too_fast(&self) -> Refusal {
        Refusal::TooFast {
            needed: ByteRate(self.total_rate()),
            disks: self.disks,
            each: ByteRate(self.disk_rate),
        }
    }
}

fn rate_of(element: &Element) -> u64 {
    match element.class {
        Class::Rate(rate) => rate.0,
        _ => 0,
    }
}

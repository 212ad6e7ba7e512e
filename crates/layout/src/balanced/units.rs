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

/// An object's units.
pub struct Cut<'a> {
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

impl<'a> Cut<'a> {
    pub fn new(elements: &'a [Element], disks: &[Disk]) -> Result<Self, Refusal> {
        let slowest = disks.iter().map(|disk| disk.rate.0).min();
        let mut cut = Self {
            units: Vec::new(),
            reduced: false,
            elements,
            degrees: Vec::new(),
            disks: disks.len(),
            disk_rate: slowest.unwrap_or(0).max(1),
            largest_bytes: 0,
        };
        if cut.total_rate().div_ceil(cut.disk_rate) > disks.len() as u64 {
            return Err(cut.too_fast());
        }
        let is_new = |element: &&Element| !matches!(element.class, Class::Shared(_));
        let new = elements.iter().filter(is_new).count();
        let most_parallel = (disks.len() + 1).saturating_sub(new).max(1);
        for element in elements {
            cut.degrees.push(match element.class {
                Class::Rate(rate) => rate.0.div_ceil(cut.disk_rate).max(1) as usize,
                Class::Whole => 1,
                Class::Parallel(degree) => {
                    cut.reduced |= usize::from(degree) > most_parallel;
                    usize::from(degree).clamp(1, most_parallel)
                }
                Class::Shared(_) => 0,
            });
        }
        cut.divide();
        cut.largest_bytes = cut.units.iter().map(|unit| unit.bytes).max().unwrap_or(0);
        Ok(cut)
    }

    /// Makes the units one fewer, or tells why the object cannot be placed.
    pub fn reduce(&mut self) -> Result<(), Refusal> {
        self.reduced = true;
        let is_parallel = |&it: &usize| matches!(self.elements[it].class, Class::Parallel(_));
        let parallel = (0..self.elements.len()).filter(is_parallel);
        let widest = parallel.max_by_key(|&element| self.degrees[element]);
        if let Some(element) = widest.filter(|&element| self.degrees[element] > 1) {
            self.degrees[element] -= 1;
            self.divide();
            return Ok(());
        }
        self.units.sort_by(|a, b| a.traffic.total_cmp(&b.traffic));
        let mut pairs = (1..self.units.len()).flat_map(|b| (0..b).map(move |a| (a, b)));
        let pair = pairs.find(|&(a, b)| {
            let (a, b) = (&self.units[a], &self.units[b]);
            a.rate.saturating_add(b.rate) <= self.disk_rate
                && !a.elements.iter().any(|it| b.elements.contains(it))
        });
        match pair {
            Some((kept, joined)) => {
                let joined = self.units.remove(joined);
                let kept = &mut self.units[kept];
                kept.elements.extend(joined.elements);
                kept.bytes = kept.bytes.saturating_add(joined.bytes);
                kept.traffic += joined.traffic;
                kept.rate += joined.rate;
                Ok(())
            }
            None if self.units.len() > self.disks.max(1) => Err(self.too_fast()),
            None => Err(Refusal::NoRoom {
                needed: Size((self.units.iter().map(|it| it.bytes)).fold(0, u64::saturating_add)),
                largest: Size(self.largest_bytes),
            }),
        }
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
        (self.elements.iter().map(rate_of)).fold(0, u64::saturating_add)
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

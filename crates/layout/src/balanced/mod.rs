//! Composite objects: elements cut into units, which go to distinct disks at least cost.
//!
//! The cost of a unit on a disk is a weighted sum of the disk's expected traffic per allocated byte,
//! with the unit in place, and its present traffic per free byte. Giving each unit a disk of its
//! own at the least total is the assignment problem, which the Hungarian method solves.

#[cfg(test)]
mod tests;
pub mod trial;
mod units;

use pathfinding::kuhn_munkres::kuhn_munkres_min;
use pathfinding::matrix::Matrix;

use crate::constants::LEAST_FREQUENCY;
use crate::{ByteRate, DiskId, Size};
use units::{Division, Unit};

/// The most elements in an object.
pub const MAX_ELEMENTS: usize = 1000;

/// What an element asks of the disks.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Class {
    /// Class one: enough disks to give this rate.
    Rate(ByteRate),
    /// Class two: one disk.
    Whole,
    /// Class three: this many disks, if they can be had.
    Parallel(u16),
    /// It belongs to an earlier object too, and lies on these disks.
    Shared(Vec<DiskId>),
}

/// A part of a composite object.
#[derive(Clone, Debug, PartialEq)]
pub struct Element {
    pub bytes: u64,
    pub class: Class,
    /// The chance that it is asked for, from 0 to 1.
    pub frequency: f64,
}

/// A disk as it is before the object comes.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Disk {
    pub id: DiskId,
    pub free_bytes: u64,
    pub allocated_bytes: u64,
    /// The sum of [`traffic`] over what it holds.
    pub traffic: f64,
    pub rate: ByteRate,
}

/// Where an object goes.
#[derive(Clone, Debug, PartialEq)]
pub struct Allocation {
    /// For each element, the distinct disks over which its rows are dealt in turn.
    pub disks: Vec<Vec<DiskId>>,
    /// Whether an element got less parallelism than it asked for, or elements share a disk.
    pub reduced: bool,
}

/// Why an object cannot be placed.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum Refusal {
    #[error("an object has at most {MAX_ELEMENTS} elements")]
    TooManyElements,
    #[error(
        "the elements play at {needed} together, which {disks} disks of {each} cannot give; \
         add disks or lower a rate"
    )]
    TooFast {
        needed: ByteRate,
        disks: usize,
        each: ByteRate,
    },
    #[error(
        "the disks have no room for the object's {needed}, of which {largest} must lie on one \
         disk; free some space, add disks or give large elements more parallelism"
    )]
    NoRoom { needed: Size, largest: Size },
}

/// The traffic expected from `bytes` of an element: `bytes × frequency²`, which stresses frequency.
///
/// The paper allows any function that does so, and this one is Rose's own choice.
pub fn traffic(frequency: f64, bytes: u64) -> f64 {
    bytes as f64 * LEAST_FREQUENCY.max(frequency).min(1.0).powi(2)
}

/// Places an object at least cost.
///
/// When its units cannot all have a disk of their own they are reduced, a step at a time: class
/// three gives up parallelism, then the least busy units pair up where a disk can feed both. The
/// disks of shared elements are used only if that is not enough.
pub fn allocate(elements: &[Element], disks: &[Disk]) -> Result<Allocation, Refusal> {
    allocate_by(elements, disks, least_cost)
}

/// `choose` gives each unit the index of a disk of its own, if it can.
fn allocate_by(
    elements: &[Element],
    disks: &[Disk],
    mut choose: impl FnMut(&[Unit], &[Disk]) -> Option<Vec<usize>>,
) -> Result<Allocation, Refusal> {
    if elements.len() > MAX_ELEMENTS {
        return Err(Refusal::TooManyElements);
    }
    let holds_shared = |disk: &Disk| {
        let mut lists = elements.iter().map(shared_disks);
        lists.any(|list| list.contains(&disk.id))
    };
    let mut apart = disks.to_vec();
    apart.retain(|disk| !holds_shared(disk));
    let outcome = allocate_on(elements, &apart, &mut choose);
    if outcome.is_ok() || apart.len() == disks.len() {
        return outcome;
    }
    let mut beside_shared = allocate_on(elements, disks, &mut choose)?;
    beside_shared.reduced = true;
    Ok(beside_shared)
}

/// Reduces the units until `choose` finds each a disk among `disks`.
fn allocate_on(
    elements: &[Element],
    disks: &[Disk],
    mut choose: impl FnMut(&[Unit], &[Disk]) -> Option<Vec<usize>>,
) -> Result<Allocation, Refusal> {
    let mut division = Division::new(elements, disks)?;
    let chosen = loop {
        if division.units.len() <= disks.len()
            && let Some(chosen) = choose(&division.units, disks)
        {
            break chosen;
        }
        division.reduce()?;
    };
    let mut placed: Vec<Vec<DiskId>> = elements
        .iter()
        .map(|element| shared_disks(element).to_vec())
        .collect();
    for (unit, disk) in division.units.iter().zip(chosen) {
        for &element in &unit.elements {
            placed[element].push(disks[disk].id);
        }
    }
    Ok(Allocation {
        disks: placed,
        reduced: division.reduced,
    })
}

/// Where an element lies already; nowhere unless it is shared.
fn shared_disks(element: &Element) -> &[DiskId] {
    match &element.class {
        Class::Shared(disks) => disks,
        Class::Rate(_) | Class::Whole | Class::Parallel(_) => &[],
    }
}

/// Each unit's cost on each disk; none where it does not fit.
fn costs(units: &[Unit], disks: &[Disk]) -> Vec<Vec<Option<f64>>> {
    let allocated: f64 = disks.iter().map(|disk| disk.allocated_bytes as f64).sum();
    let free: f64 = disks.iter().map(|disk| disk.free_bytes as f64).sum();
    // On nearly empty disks, traffic per allocated byte would outweigh the other term and draw
    // busy units to the disks that hold most. So its weight is the array's fill.
    let weight = allocated / (allocated + free).max(1.0);
    let cost = |unit: &Unit, disk: &Disk| {
        if unit.bytes > disk.free_bytes {
            return None;
        }
        let allocated = disk.allocated_bytes as f64 + unit.bytes as f64;
        let per_allocated = (disk.traffic + unit.traffic) / allocated.max(1.0);
        let per_free = disk.traffic / disk.free_bytes.max(1) as f64;
        Some(weight * per_allocated + per_free)
    };
    let on_each = |unit| disks.iter().map(|disk| cost(unit, disk)).collect();
    units.iter().map(on_each).collect()
}

/// The Hungarian method, also called Kuhn–Munkres. None if some unit finds no disk with room.
fn least_cost(units: &[Unit], disks: &[Disk]) -> Option<Vec<usize>> {
    /// The method wants whole numbers. Costs are scaled to this, and what does not fit costs more
    /// than any sum of them.
    const DEAREST: i128 = 1 << 80;
    const FORBIDDEN: i128 = DEAREST << 20;
    if units.is_empty() {
        return Some(Vec::new());
    }
    let costs = costs(units, disks);
    let all_costs = costs.iter().flatten().flatten().copied();
    let highest = all_costs.fold(f64::MIN_POSITIVE, f64::max);
    let weights = Matrix::from_fn(units.len(), disks.len(), |(unit, disk)| {
        costs[unit][disk].map_or(FORBIDDEN, |cost| (cost / highest * DEAREST as f64) as i128)
    });
    let (total, chosen) = kuhn_munkres_min(&weights);
    if total < FORBIDDEN {
        Some(chosen)
    } else {
        None
    }
}

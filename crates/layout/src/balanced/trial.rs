//! The paper's workload, and simpler ways of placing it to compare with.

use fastrand::Rng;

use super::units::Unit;
use super::{Class, Disk, Element, allocate_by, least_cost, traffic};
use crate::{ByteRate, DiskId};

// The paper's figures.
const DISK_BYTES: u64 = 1_000_000_000;
const DISK_RATE: ByteRate = ByteRate(500_000);
const LARGEST_ELEMENT: u64 = 500_000_000;
const SLOWEST_RATE: f64 = 125.0;
const FASTEST_RATE: f64 = 30e6;

/// How an object's units get their distinct disks.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Policy {
    LeastCost,
    /// Each unit takes the next disk that has room.
    RoundRobin,
    /// Each unit takes any disk that has room, drawn from this seed.
    Random(u64),
}

/// Empty disks, and the objects that come to them in turn.
#[derive(Clone, Debug)]
pub struct Workload {
    pub disks: Vec<Disk>,
    pub objects: Vec<Vec<Element>>,
}

/// The disks' expected traffic after a workload.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Outcome {
    pub busiest: f64,
    pub mean: f64,
    /// Objects that could not be placed.
    pub refused: usize,
}

impl Workload {
    /// Objects that half fill `disks` disks of 1 GB and 500 kB/s. Elements have up to 500 MB and
    /// rates from 125 B/s to 30 MB/s, or to what half the disks give. The paper gives only those
    /// ranges: here sizes, classes and frequencies are uniform, and rates are on a log scale.
    pub fn generate(disks: u16, seed: u64) -> Self {
        let mut random = Rng::with_seed(seed);
        let fastest = FASTEST_RATE.min(f64::from(disks) * DISK_RATE.0 as f64 / 2.0);
        let element = |random: &mut Rng| Element {
            bytes: random.u64(1..=LARGEST_ELEMENT),
            class: match random.u8(..3) {
                0 => {
                    let rate = SLOWEST_RATE * (fastest / SLOWEST_RATE).powf(random.f64());
                    Class::Rate(ByteRate(rate as u64))
                }
                1 => Class::Whole,
                _ => Class::Parallel(random.u16(2..=8)),
            },
            frequency: random.f64(),
        };
        let mut objects = Vec::new();
        let mut bytes = 0;
        while bytes < u64::from(disks) * DISK_BYTES / 2 {
            let elements = 0..random.usize(1..=6);
            let object: Vec<Element> = elements.map(|_| element(&mut random)).collect();
            bytes += object.iter().map(|element| element.bytes).sum::<u64>();
            objects.push(object);
        }
        let empty = |id| Disk {
            id: DiskId(id),
            free_bytes: DISK_BYTES,
            allocated_bytes: 0,
            traffic: 0.0,
            rate: DISK_RATE,
        };
        let disks = (0..disks).map(empty).collect();
        Self { disks, objects }
    }

    /// Places the objects one after another.
    pub fn run(&self, policy: Policy) -> Outcome {
        let mut next = 0;
        let mut random = match policy {
            Policy::Random(seed) => Some(Rng::with_seed(seed)),
            _ => None,
        };
        let mut choose = |units: &[Unit], disks: &[Disk]| {
            if policy == Policy::LeastCost {
                return least_cost(units, disks);
            }
            let mut chosen = Vec::new();
            for unit in units {
                let open: Vec<usize> = (next..disks.len())
                    .chain(0..next)
                    .filter(|at| !chosen.contains(at) && disks[*at].free_bytes >= unit.bytes)
                    .collect();
                let disk = match &mut random {
                    Some(random) => random.choice(open)?,
                    None => *open.first()?,
                };
                next = (disk + 1) % disks.len();
                chosen.push(disk);
            }
            Some(chosen)
        };
        let mut disks = self.disks.clone();
        let mut refused = 0;
        for object in &self.objects {
            let Ok(allocation) = allocate_by(object, &disks, &mut choose) else {
                refused += 1;
                continue;
            };
            for (element, ids) in object.iter().zip(&allocation.disks) {
                let bytes = element.bytes.div_ceil(ids.len() as u64);
                for disk in disks.iter_mut().filter(|disk| ids.contains(&disk.id)) {
                    disk.free_bytes -= bytes;
                    disk.allocated_bytes += bytes;
                    disk.traffic += traffic(element.frequency, bytes);
                }
            }
        }
        let loads = || disks.iter().map(|disk| disk.traffic);
        Outcome {
            busiest: loads().fold(0.0, f64::max),
            mean: loads().sum::<f64>() / disks.len() as f64,
            refused,
        }
    }
}

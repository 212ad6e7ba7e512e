//! The disks of one simulated host, and opening an array on them.

use std::sync::{Arc, OnceLock};

use fastrand::Rng;
use rose_layout::DiskId;

use super::disk::{Disk, Fuse};
use crate::core::Core;
use crate::store::survey::{self, Labelled, Rejection};
use crate::{Array, CreateOptions, DriveModel, OpenOptions, Result, create};

const MIB: u64 = 1 << 20;

/// The make-up of an array.
#[derive(Clone, Debug)]
pub struct Shape {
    pub parity: u8,
    pub members: usize,
    /// Of the members, then of the spares.
    pub sizes: Vec<u64>,
    pub sector: u64,
}

impl Shape {
    pub fn even(parity: u8, members: usize, spares: usize) -> Self {
        Self {
            parity,
            members,
            sizes: vec![12 * MIB; members + spares],
            sector: 4096,
        }
    }

    fn numbered(number: usize) -> Self {
        let mut random = Rng::with_seed(number as u64);
        let parity = [1, 2, 0, 1, 3, 1, 2, 1][number % 8];
        let members = match number {
            // More disks than a group is wide.
            9 => 11,
            _ => usize::from(parity) + random.usize(1..=3),
        };
        // Only the larger disks hold several groups of full rows.
        let largest = if number % 5 == 3 { 40 } else { 16 };
        Self {
            parity,
            members,
            sizes: (0..members + [0, 1, 1, 2][random.usize(..4)])
                .map(|_| random.u64((largest * 3 / 4) * MIB..largest * MIB) / 512 * 512 + 65536)
                .collect(),
            sector: if number % 7 == 6 { 16384 } else { 4096 },
        }
    }
}

pub struct Machine {
    pub shape: Shape,
    /// By [`DiskId`].
    pub disks: Vec<Arc<Disk>>,
    pub fuse: Arc<Fuse>,
}

fn options() -> OpenOptions {
    OpenOptions {
        threads: true,
        ..OpenOptions::default()
    }
}

impl Machine {
    pub fn blank(shape: Shape) -> Self {
        let fuse = Arc::default();
        let sizes = shape.sizes.iter().enumerate();
        Self {
            disks: sizes
                .map(|(number, bytes)| Disk::blank(number, *bytes, shape.sector, &fuse))
                .collect(),
            shape,
            fuse,
        }
    }

    pub fn create(&self) -> Result<()> {
        let mut create = CreateOptions::devices(Vec::new(), Vec::new());
        create.parity = self.shape.parity;
        let devices = self.disks.iter().filter_map(Disk::connect).collect();
        create::format_disks(devices, self.shape.members, &create, &options()).map(drop)
    }

    /// With an empty array, whose disks have one speed whatever the host was doing meanwhile.
    pub fn formatted(shape: Shape) -> Self {
        let machine = Self::blank(shape);
        machine.create().expect("sound disks take an array");
        let array = machine.open().expect("a new array opens");
        let (store, speed) = (&array.core().store, DriveModel::named("ssd").unwrap());
        let changes = machine.places().map(|disk| {
            store
                .catalog()
                .amend(disk, |record| record.measured = speed.clone())
        });
        let changes = changes.collect();
        store.begin().commit(changes).expect("a new array commits");
        machine
    }

    /// One of a few dozen empty arrays. Each is made once, since that measures its disks.
    pub fn any(random: &mut Rng) -> Self {
        static MADE: [OnceLock<Machine>; 40] = [const { OnceLock::new() }; 40];
        let number = random.usize(..MADE.len());
        MADE[number]
            .get_or_init(|| Self::formatted(Shape::numbered(number)))
            .duplicate(random)
    }

    pub fn duplicate(&self, random: &mut Rng) -> Self {
        let fuse = Arc::default();
        let disks = self.disks.iter();
        Self {
            shape: self.shape.clone(),
            disks: disks
                .map(|disk| disk.duplicate(&fuse, random.fork()))
                .collect(),
            fuse,
        }
    }

    pub fn places(&self) -> impl Iterator<Item = DiskId> + use<> {
        (0..self.disks.len() as u16).map(DiskId)
    }

    /// Connects a disk anew and reads its label.
    pub fn examine(&self, disk: DiskId) -> Result<Labelled, Rejection> {
        let absent = || Rejection::Unusable("it is absent".to_owned());
        survey::examine(self.disks[disk.index()].connect().ok_or_else(absent)?)
    }

    pub fn open(&self) -> Result<Array> {
        let look = |disk: DiskId| (self.disks[disk.index()].path.clone(), self.examine(disk));
        let survey = survey::conclude(self.places().map(look).collect(), None)?;
        Array::around(Core::resume(survey, None, &options())?)
    }
}

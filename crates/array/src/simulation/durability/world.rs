//! An array under test beside its model.

use std::collections::BTreeSet;
use std::rc::Rc;
use std::sync::Arc;
use std::time::Duration;

use fastrand::Rng;
use rose_layout::DiskId;
use rose_scheduler::DriveModel;
use rose_status::snapshot::ArrayState;
use rose_units::DiskOffset;

use super::copies::Backup;
use super::files::OpenFile;
use super::model::{Model, Title};
use super::reader::Reader;
use crate::api::{Array, Loader};
use crate::base::error::{ErrorKind, Result};
use crate::base::options::OpenOptions;
use crate::format::label::Format;
use crate::simulation::machine::{Blocks, Machine};
use crate::store::Store;

const MIB: u64 = 1 << 20;
/// Short enough that scheduled scrubs meet the other work of a run.
const SCRUB_INTERVAL: Duration = Duration::from_secs(100);
/// Short enough that rebuilds do too, and long enough for one look at a disk that is back.
pub const REBUILD_DELAY: Duration = Duration::from_secs(2);

/// The make-up of an array.
#[derive(Clone, Debug)]
pub struct Shape {
    pub format: Format,
    pub parity: u8,
    pub members: usize,
    /// Of the members, then of the spares.
    pub sizes: Vec<u64>,
    pub sector: u64,
    pub model: &'static str,
    /// Whether it looks after itself, as a server does. If not, the simulation calls on each job.
    pub is_maintained: bool,
}

impl Shape {
    pub fn any(random: &mut Rng) -> Self {
        let format = if random.u8(..4) == 0 {
            Format::One
        } else {
            Format::Two
        };
        let parity = [1, 2, 0, 1, 3, 1, 2, 1][random.usize(..8)];
        let members = match random.u8(..40) {
            // More disks than a group is wide.
            0 => 11,
            _ => usize::from(parity) + random.usize(1..=3),
        };
        let spares = [0, 1, 1, 2][random.usize(..4)];
        // Only the larger disks hold several groups of full rows.
        let largest = [16, 16, 16, 16, 40][random.usize(..5)] * MIB;
        let size = |_| random.u64(largest * 3 / 4..largest) / 512 * 512 + 65536;
        Self {
            format,
            parity,
            members,
            sizes: (0..members + spares).map(size).collect(),
            sector: if random.u8(..7) == 0 { 16384 } else { 4096 },
            model: ["ssd", "hdd", "hdd", "barracuda2"][random.usize(..4)],
            is_maintained: random.u8(..3) == 0,
        }
    }

    pub fn add_disks_to(&self, machine: &Machine) {
        let model = DriveModel::named(self.model).expect("a built-in model");
        for bytes in &self.sizes {
            machine.add_disk(&model, *bytes, self.sector);
        }
    }

    pub fn open(&self, machine: &Machine) -> Result<Array> {
        let options = OpenOptions {
            maintain: self.is_maintained,
            scrub_every: Some(SCRUB_INTERVAL),
            rebuild_after: REBUILD_DELAY,
            ..OpenOptions::default()
        };
        machine.open_array(Blocks::Whole, &options)
    }
}

pub struct World {
    pub machine: Rc<Machine>,
    pub shape: Shape,
    pub model: Model,
    pub random: Rng,
    /// The disks that may have cost some group a row. Never more than the parity.
    pub suspects: BTreeSet<DiskId>,
    /// Titles that are written and not committed.
    pub batch: Option<(Loader, Vec<Title>)>,
    /// A file that is being written, as through a mount.
    pub file: Option<OpenFile>,
    /// Streams that are under way.
    pub readers: Vec<Reader>,
    /// Absent only while the host is down.
    pub open: Option<Array>,
    pub backup: Option<Backup>,
    /// Where every disk's rows begin.
    pub rows_start: DiskOffset,
}

impl World {
    pub fn new(machine: &Rc<Machine>, shape: Shape, random: Rng) -> Self {
        machine.note(format!("{shape:?}"));
        shape.add_disks_to(machine);
        machine
            .create_array(shape.members, shape.parity, shape.format)
            .expect("sound disks take an array");
        let array = shape.open(machine).expect("a new array opens");
        Self {
            machine: machine.clone(),
            backup: None,
            shape,
            model: Model::default(),
            random,
            suspects: BTreeSet::new(),
            batch: None,
            file: None,
            readers: Vec::new(),
            rows_start: array.parts().store.geometry.rows_start(),
            open: Some(array),
        }
    }

    pub fn array(&self) -> Array {
        self.open.clone().expect("the host is up")
    }

    pub fn store(&self) -> Arc<Store> {
        self.array().parts().store.clone()
    }

    pub fn state(&self) -> ArrayState {
        self.store().condition().state
    }

    /// Whether space is in use that the catalog knows nothing of.
    pub fn has_work_under_way(&self) -> bool {
        self.batch.is_some() || self.file.is_some() || !self.readers.is_empty()
    }

    pub fn chance(&mut self, percent: u8) -> bool {
        self.random.u8(..100) < percent
    }

    /// Faults within the parity are no excuse for failing: only a crash or one of `excuses` is.
    pub fn judge<T>(&self, result: Result<T>, excuses: &[ErrorKind]) -> Option<T> {
        let error = match result {
            Ok(value) => {
                self.machine.record("done");
                return Some(value);
            }
            Err(error) => error,
        };
        self.machine.note(format!("  failed: {error}"));
        let is_excused = self.machine.crash_timer.has_fired()
            || excuses.contains(&error.kind())
            // A job that the array began by itself may be in the way.
            || (self.shape.is_maintained && error.kind() == ErrorKind::InUse);
        assert!(is_excused, "failed without cause: {error}");
        None
    }

    /// Lets time pass until `is_done`, for at most `patience`. Tells whether it came to that.
    pub fn wait_until(&self, patience: Duration, is_done: impl Fn() -> bool) -> bool {
        let give_up_at = self.machine.now() + patience;
        let mut pause = Duration::from_millis(1);
        while !is_done() {
            if self.machine.now() >= give_up_at {
                return false;
            }
            self.machine.pass_time(pause);
            pause = Duration::from_secs(1).min(2 * pause);
        }
        true
    }
}

//! A simulated machine: its clock, its disks and its files, and who runs next.

mod crash_timer;
mod disk;
mod executor;
mod medium;
mod memory;
mod names;
mod process;
mod shortcuts;

use std::cell::{Cell, RefCell, RefMut};
use std::collections::BTreeMap;
use std::fmt;
use std::hash::{DefaultHasher, Hash, Hasher};
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::path::PathBuf;
use std::rc::Rc;
use std::time::Duration;

use fastrand::Rng;
use rose_layout::DiskId;
use rose_scheduler::DriveModel;
use rose_units::Moment;

use self::crash_timer::CrashTimer;
pub use self::disk::{Disk, Mishap};
use self::executor::Executor;
pub use self::executor::TaskId;
pub use self::medium::Medium;
#[cfg(test)]
pub use self::medium::SECTOR_BYTES;
pub use self::memory::Blocks;
use super::content::Content;
use crate::base::drive_name::{DriveName, NamedDisk};
use crate::base::title::NewTitle;
use crate::write::TitleFile;

thread_local! {
    /// The array wants a runtime that threads can share, so that finds its machine here.
    static CURRENT: RefCell<Option<Rc<Machine>>> = const { RefCell::new(None) };
}

pub struct Machine {
    pub crash_timer: CrashTimer,
    /// The most that an engine has had in memory for readers.
    pub peak_reading_bytes: Cell<u64>,
    /// The real time that the engine took to answer each request for a stream.
    pub admission_times: RefCell<Vec<Duration>>,
    /// How many writes have come to the disks.
    pub writes: Cell<u64>,
    /// The host runs no engine before then.
    pub stopped_until: Cell<Moment>,
    /// Whether the disks that are added from now on have serial numbers.
    pub has_serial_numbers: Cell<bool>,
    /// By [`DiskId`].
    disks: RefCell<Vec<Disk>>,
    /// The disk at each path, by the number that ends the path.
    disks_by_path: RefCell<Vec<Option<DiskId>>>,
    /// What the owner gave for the array.
    named_disks: RefCell<Vec<NamedDisk>>,
    files: RefCell<BTreeMap<PathBuf, Content>>,
    now: Cell<Moment>,
    executor: Executor,
    random: RefCell<Rng>,
    digest: RefCell<DefaultHasher>,
    steps: RefCell<Vec<String>>,
}

/// A broken promise.
#[derive(Clone, Debug)]
pub struct Failure {
    pub problem: String,
    /// All that led to it.
    pub steps: Vec<String>,
}

impl fmt::Display for Failure {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}\n    {}", self.problem, self.steps.join("\n    "))
    }
}

impl Machine {
    /// Runs a simulation on a new machine without disks.
    pub fn run<T>(seed: u64, simulation: impl FnOnce(&Rc<Self>) -> T) -> Result<T, Failure> {
        let machine = Rc::new(Self {
            crash_timer: CrashTimer::default(),
            peak_reading_bytes: Cell::default(),
            admission_times: RefCell::default(),
            writes: Cell::default(),
            stopped_until: Cell::new(Moment::START),
            has_serial_numbers: Cell::new(true),
            disks: RefCell::default(),
            named_disks: RefCell::default(),
            disks_by_path: RefCell::default(),
            files: RefCell::default(),
            now: Cell::new(Moment::START),
            executor: Executor::default(),
            // Forked, so that its choices are not those of a simulation that starts from the seed.
            random: RefCell::new(Rng::with_seed(!seed).fork()),
            digest: RefCell::default(),
            steps: RefCell::default(),
        });
        CURRENT.set(Some(machine.clone()));
        let outcome = catch_unwind(AssertUnwindSafe(|| simulation(&machine)));
        machine.halt();
        CURRENT.set(None);
        outcome.map_err(|panic| {
            let text = panic.downcast_ref::<String>().map(String::as_str);
            let text = text.or(panic.downcast_ref::<&str>().copied());
            Failure {
                problem: text.unwrap_or("a panic").to_owned(),
                steps: machine.steps.take(),
            }
        })
    }

    /// As [`Self::run`], passing a failure on as a panic.
    pub fn pass<T>(seed: u64, simulation: impl FnOnce(&Rc<Self>) -> T) -> T {
        Self::run(seed, simulation).unwrap_or_else(|failure| panic!("{failure}"))
    }

    fn current() -> Rc<Self> {
        CURRENT
            .with_borrow(Clone::clone)
            .expect("a simulation is running on this thread")
    }

    pub fn now(&self) -> Moment {
        self.now.get()
    }

    /// Notes a step for the report of a failure.
    pub fn note(&self, step: impl fmt::Display) {
        let step = format!("{:9.3} {step}", self.now().as_secs_f64());
        self.record(&step);
        self.steps.borrow_mut().push(step);
    }

    /// Adds something that happened now to the digest.
    pub fn record(&self, event: impl Hash) {
        (self.now(), event).hash(&mut *self.digest.borrow_mut());
    }

    pub fn digest(&self) -> u64 {
        self.digest.borrow().finish()
    }

    /// Adds a disk for the array.
    pub fn add_disk(&self, model: &DriveModel, bytes: u64, sector: u64) {
        let disk = self.add_other_disk(model, bytes, sector);
        self.named_disks.borrow_mut().push(NamedDisk {
            path: self.path_of(disk),
            drive: self.disk(disk).name.clone(),
        });
    }

    /// Adds a disk that the array must leave alone.
    pub fn add_other_disk(&self, model: &DriveModel, bytes: u64, sector: u64) -> DiskId {
        let random = self.random.borrow_mut().fork();
        let place = DiskId(self.disks.borrow().len() as u16);
        let mut disk = Disk::blank(model, bytes, sector, random);
        if self.has_serial_numbers.get() {
            disk.name = DriveName::new(&format!("SIM{place}"), "", None);
        }
        self.disks.borrow_mut().push(disk);
        self.give_free_path(place);
        place
    }

    pub fn places(&self) -> Vec<DiskId> {
        (0..self.disks.borrow().len() as u16).map(DiskId).collect()
    }

    /// Hold it briefly: the machine cannot run meanwhile.
    pub fn disk(&self, disk: DiskId) -> RefMut<'_, Disk> {
        RefMut::map(self.disks.borrow_mut(), |disks| &mut disks[disk.index()])
    }

    /// Makes a file of this content for a title.
    pub fn add_file(&self, title: NewTitle, content: Content) -> TitleFile {
        let path = PathBuf::from(format!("/simulated/file{}", content.number));
        self.files.borrow_mut().insert(path.clone(), content);
        (title, path)
    }
}

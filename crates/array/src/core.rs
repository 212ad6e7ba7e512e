//! An open array's parts, shared by its handles and its background work.

use std::collections::{BTreeMap, BTreeSet};
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicBool, AtomicU64};
use std::sync::{Arc, Mutex, Weak};
use std::thread::JoinHandle;

use rose_layout::{DiskId, Size};
use rose_scheduler::{Config, Strategy, Test};

use crate::broadcast::Stations;
use crate::directory::Directory;
use crate::engine::{Attachment, Link, Setup};
use crate::format::catalog::TitleRecord;
use crate::io::device::Identity;
use crate::jobs::Turns;
use crate::store::survey::Survey;
use crate::store::{Store, survey};
use crate::sync::{Guarded, Quota};
use crate::{AdmissionTest, BufferStrategy, Error, ErrorKind, OpenOptions, Result};

const LEAST_MEMORY: u64 = 128 << 20;
const MOST_MEMORY: u64 = 16 << 40;

/// The engine's thread, which is stopped when this is dropped.
pub struct RunningEngine {
    pub link: Link,
    thread: Option<JoinHandle<()>>,
}

impl RunningEngine {
    pub fn start(options: &OpenOptions, parity: u8) -> Result<Self> {
        let setup = Setup {
            pool_bytes: options.memory_bytes,
            scheduling: scheduling(options, parity)?,
            threads: options.threads,
            parity,
        };
        Link::start(&setup).map(|(link, thread)| Self {
            link,
            thread: Some(thread),
        })
    }

    pub fn is_alive(&self) -> bool {
        self.thread
            .as_ref()
            .is_some_and(|thread| !thread.is_finished())
    }
}

impl Drop for RunningEngine {
    fn drop(&mut self) {
        self.link.stop();
        let _ = self.thread.take().map(JoinHandle::join);
    }
}

/// The shares of the pool for loading and for rebuild, scrub and reload. Readers get the rest.
fn work_shares(memory_bytes: u64) -> (u64, u64) {
    let loading = if memory_bytes < 256 << 20 {
        72 << 20
    } else {
        (memory_bytes / 32).clamp(96 << 20, 192 << 20)
    };
    (loading, (memory_bytes / 32).clamp(24 << 20, 96 << 20))
}

/// How many lost disks are reserved for.
pub fn survive(options: &OpenOptions, parity: u8) -> u8 {
    options.survive.unwrap_or(parity.min(1))
}

fn scheduling(options: &OpenOptions, parity: u8) -> Result<Config> {
    let invalid = |problem: String| Err(Error::new(ErrorKind::Invalid, problem));
    if !(LEAST_MEMORY..=MOST_MEMORY).contains(&options.memory_bytes) {
        return invalid(format!(
            "the memory must be from {} to {}, not {}",
            Size(LEAST_MEMORY),
            Size(MOST_MEMORY),
            Size(options.memory_bytes)
        ));
    }
    let survive = survive(options, parity);
    if survive > parity {
        return invalid(format!(
            "an array with parity {parity} cannot survive the loss of {survive}; use --survive {parity} or less"
        ));
    }
    let test = match options.admission {
        AdmissionTest::WorstCase => Test::WorstCase,
        AdmissionTest::Probabilistic { risk } if (1e-6..=0.5).contains(&risk) => {
            Test::Probabilistic { risk }
        }
        AdmissionTest::Probabilistic { risk } => {
            return invalid(format!("the risk must be from 0.000001 to 0.5, not {risk}"));
        }
    };
    let strategy = match options.buffers {
        BufferStrategy::Static { partitions: 0, .. } => {
            return invalid("a title needs at least one partition".to_owned());
        }
        BufferStrategy::Static {
            partitions,
            title_bytes,
        } => Strategy::Static {
            partitions,
            title_bytes,
        },
        BufferStrategy::Adaptive => Strategy::Adaptive,
    };
    let (loading, upkeep) = work_shares(options.memory_bytes);
    Ok(Config {
        memory_bytes: options.memory_bytes - loading - upkeep,
        survive: survive.into(),
        test,
        strategy,
    })
}

pub struct Core {
    pub store: Store,
    pub options: OpenOptions,
    pub loading_memory: Arc<Quota>,
    pub upkeep_memory: Arc<Quota>,
    pub turns: Turns,
    pub stations: Stations,
    /// The merged tracks that are being read, whose sectors must not be reused.
    pub merged_readers: Mutex<Vec<Weak<TitleRecord>>>,
    pub served_bytes: AtomicU64,
    /// Tells background work to stop.
    pub closing: AtomicBool,
    /// Where each disk is, or was expected.
    pub paths: Mutex<BTreeMap<DiskId, PathBuf>>,
    /// Paths in the directory's note that are not part of the array, and why.
    pub strays: Vec<(PathBuf, String)>,
    pub engine: RunningEngine,
    /// Last, so that the lock outlasts the engine's hold on the disks.
    directory: Option<Directory>,
}

impl Core {
    pub fn open(path: &Path, options: &OpenOptions) -> Result<Self> {
        let directory = Directory::lock(path)?;
        let note = directory.read()?;
        Identity::check_distinct(&note.disks)?;
        Self::resume(
            survey::conclude(survey::look_at(&note.disks), Some(note.array))?,
            Some(directory),
            options,
        )
    }

    /// Starts an engine on the disks that were found, and brings stale ones up to date.
    pub fn resume(
        mut survey: Survey,
        directory: Option<Directory>,
        options: &OpenOptions,
    ) -> Result<Self> {
        let engine = RunningEngine::start(options, survey.catalog.settings.parity)?;
        let mut paths = BTreeMap::new();
        for (disk, found) in &survey.disks {
            let device = found.clone().map(|found| found.device);
            paths.insert(
                *disk,
                device
                    .as_ref()
                    .map_or_else(|(path, _)| path.clone(), |device| device.path.clone()),
            );
            engine.link.attach(
                *disk,
                Attachment {
                    record: survey.catalog.disks[disk].clone(),
                    device,
                },
            )?;
        }
        // A process that was killed may have left its last commit in the disks' caches alone.
        engine.link.flush(survey.disks.keys().copied());
        let behind = survey
            .disks
            .iter()
            .filter_map(|(disk, found)| Some((*disk, found.as_ref().ok()?)));
        let lacking = behind
            .filter(|(_, found)| found.position != survey.newest.position)
            .any(|(disk, found)| found.lacks_rows(disk, &survey.catalog));
        let strays = std::mem::take(&mut survey.strays);
        let store = Store::resume(engine.link.clone(), survey)?;
        // If this fails the titles can still be read, and the next commit tries again.
        let _ = store.check_not_remnant().and_then(|()| {
            if lacking {
                store.begin().ask_for_scrub()
            } else {
                store.begin().catch_up()
            }
        });
        let (loading, upkeep) = work_shares(options.memory_bytes);
        Ok(Self {
            store,
            options: options.clone(),
            loading_memory: Quota::new(loading),
            upkeep_memory: Quota::new(upkeep),
            turns: Turns::default(),
            stations: Stations::default(),
            merged_readers: Mutex::default(),
            served_bytes: AtomicU64::new(0),
            closing: AtomicBool::new(false),
            paths: Mutex::new(paths),
            strays,
            engine,
            directory,
        })
    }

    pub fn link(&self) -> &Link {
        &self.engine.link
    }

    pub fn path_of(&self, disk: DiskId) -> PathBuf {
        self.paths.locked().get(&disk).cloned().unwrap_or_default()
    }

    /// Changes where the disks are, here and in the directory's note.
    pub fn change_paths(&self, change: impl FnOnce(&mut BTreeMap<DiskId, PathBuf>)) -> Result<()> {
        let mut paths = self.paths.locked();
        change(&mut paths);
        // A new disk may have the path of the one that it replaces.
        let disks = Vec::from_iter(paths.values().cloned().collect::<BTreeSet<PathBuf>>());
        self.directory.as_ref().map_or(Ok(()), |directory| {
            directory.write(self.store.array, &disks)
        })
    }
}

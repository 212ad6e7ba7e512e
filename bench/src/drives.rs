//! The drives that a part runs on: the user's, or modelled ones as block devices.

use std::path::{Path, PathBuf};

use anyhow::{Context, Result};
use model_drives::{Behaviour, Change, ModelDrives};
use rose_array::{Array, ByteRate, CreateOptions, Detail, DriveModel, OpenOptions};
use rose_layout::Size;
use tempfile::TempDir;

use crate::Bench;

/// The kernel counts what a block device has read in this unit, whatever its sectors.
const STAT_SECTOR_BYTES: u64 = 512;

pub struct Drives {
    pub paths: Vec<PathBuf>,
    /// The drives in words, for a figure's setting.
    pub description: String,
    /// The sequential rate of the slowest, in its middle.
    pub rate: ByteRate,
    /// Absent for the user's drives.
    modelled: Option<ModelDrives>,
    scratch: TempDir,
}

impl Drives {
    /// The user's drives if any were given, or else as [`Self::modelled`].
    pub fn new(bench: &Bench, count: usize, bytes: u64, model: &DriveModel) -> Result<Self> {
        if bench.devices.is_empty() {
            return Self::modelled(bench, count, bytes, model);
        }
        let given = bench.devices.get(..count);
        let given = given.with_context(|| format!("this needs {count} drives after --device"))?;
        let paths = given.iter().map(std::path::absolute);
        let mut drives = Self {
            paths: paths.collect::<Result<_, _>>()?,
            description: "drives given with `--device`".to_owned(),
            rate: ByteRate(0),
            modelled: None,
            scratch: bench.scratch()?,
        };
        drives.check_for_data(bench)?;
        let array = Array::open(&drives.create_array(0)?, &OpenOptions::default())?;
        let disks = array.snapshot(&Detail::default())?.disks;
        drives.rate = disks
            .iter()
            .map(|disk| disk.transfer_rate)
            .min()
            .unwrap_or_default();
        Ok(drives)
    }

    /// New drives of `bytes` each. They take no time until they are told to behave otherwise.
    pub fn modelled(bench: &Bench, count: usize, bytes: u64, model: &DriveModel) -> Result<Self> {
        let scratch = bench.scratch()?;
        let modelled = ModelDrives::start(scratch.path(), count, bytes, model)?;
        Ok(Self {
            paths: modelled.paths.clone(),
            description: format!(
                "modelled drives of {} ({}, {:.0} ms to reach a sector)",
                Size(bytes),
                model.rate_at(0.5),
                model.mean_positioning().as_secs_f64() * 1e3
            ),
            rate: model.rate_at(0.5),
            modelled: Some(modelled),
            scratch,
        })
    }

    /// Lets `create` refuse the drives that someone would miss, once for each drive.
    fn check_for_data(&self, bench: &Bench) -> Result<()> {
        let mut checked = bench.checked_devices.borrow_mut();
        let mut unchecked = self.paths.clone();
        unchecked.retain(|drive| !checked.contains(drive));
        if !unchecked.is_empty() {
            let mut options = CreateOptions::devices(unchecked.clone(), Vec::new());
            options.parity = 0;
            options.force = bench.force;
            Array::create(&self.scratch().join("check"), &options)?;
        }
        checked.extend(unchecked);
        Ok(())
    }

    pub fn scratch(&self) -> &Path {
        self.scratch.path()
    }

    /// Makes an array with single parity whose last `spares` drives are spares.
    pub fn create_array(&self, spares: usize) -> Result<PathBuf> {
        let (members, spares) = self.paths.split_at(self.paths.len() - spares);
        let mut options = CreateOptions::devices(members.to_vec(), spares.to_vec());
        options.force = true;
        let directory = self.scratch().join("array");
        Array::create(&directory, &options)?;
        Ok(directory)
    }

    /// What has been read from the drives, by the kernel's count.
    pub fn read_bytes(&self) -> Result<u64> {
        let read = |drive: &PathBuf| {
            let name = drive.canonicalize().ok()?.file_name()?.to_owned();
            let counters = Path::new("/sys/class/block").join(name).join("stat");
            let counters = std::fs::read_to_string(counters).ok()?;
            Some(counters.split_whitespace().nth(2)?.parse::<u64>().ok()? * STAT_SECTOR_BYTES)
        };
        let sum = self.paths.iter().map(read).sum::<Option<u64>>();
        sum.context("the drives must be block devices")
    }

    /// Changes how all drives behave. The user's drives behave as they do.
    pub fn set_behaviour(&mut self, behaviour: Behaviour) -> Result<()> {
        match &mut self.modelled {
            Some(modelled) => modelled.change_all(Change::Behave(behaviour)),
            None => Ok(()),
        }
    }

    pub fn change(&mut self, drive: usize, change: Change) -> Result<()> {
        let modelled = self.modelled.as_mut();
        let modelled = modelled.context("only a modelled drive can be made to falter")?;
        modelled.change(drive, change)
    }
}

/// The 7,200 rpm drive of the reference load.
pub fn reference_model() -> DriveModel {
    DriveModel::named("hdd-150").expect("it is built in")
}

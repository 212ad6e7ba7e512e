//! The drives that a part runs on: the user's, or modelled ones as block devices.

use std::io::Write;
use std::os::unix::process::CommandExt;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};

use anyhow::{Context, Result, ensure};
use rose_array::{Array, ByteRate, CreateOptions, Detail, DriveModel, OpenOptions};
use rose_layout::Size;
use tempfile::TempDir;

use crate::Bench;
use crate::export::{Behaviour, ORDER_VARIABLE, Order};
use crate::process::Running;

pub struct Shelf {
    pub drives: Vec<PathBuf>,
    /// The drives in words, for a figure's setting.
    pub description: String,
    /// The sequential rate of the slowest, in its middle.
    pub rate: ByteRate,
    /// Absent for the user's drives.
    exporter: Option<Running>,
    scratch: TempDir,
}

impl Shelf {
    /// The user's drives if any were given, or else as [`Self::modelled`].
    pub fn new(bench: &Bench, count: usize, bytes: u64, model: &DriveModel) -> Result<Self> {
        if bench.devices.is_empty() {
            return Self::modelled(bench, count, bytes, model);
        }
        let drives = bench.devices.get(..count);
        let drives = drives.with_context(|| format!("this needs {count} drives after --device"))?;
        let mut shelf = Self {
            drives: drives
                .iter()
                .map(std::path::absolute)
                .collect::<Result<_, _>>()?,
            description: "drives given with `--device`".to_owned(),
            rate: ByteRate(0),
            exporter: None,
            scratch: bench.scratch()?,
        };
        shelf.claim(bench)?;
        let array = Array::open(&shelf.create_array(0)?, &OpenOptions::default())?;
        let disks = array.snapshot(&Detail::default())?.disks;
        shelf.rate = disks
            .iter()
            .map(|disk| disk.transfer_rate)
            .min()
            .unwrap_or_default();
        Ok(shelf)
    }

    /// New drives of `bytes` each. They take no time until they are told to behave otherwise.
    pub fn modelled(bench: &Bench, count: usize, bytes: u64, model: &DriveModel) -> Result<Self> {
        ensure!(
            nix::unistd::geteuid().is_root(),
            "modelled drives need root, for FUSE and loop devices"
        );
        let scratch = bench.scratch()?;
        let order = Order {
            mount_point: scratch.path().join("drives"),
            count,
            bytes,
            model: model.clone(),
        };
        let mut exporter = Running::start(
            Command::new(std::env::current_exe()?)
                .env(ORDER_VARIABLE, serde_json::to_string(&order)?)
                .stdin(Stdio::piped())
                .stdout(Stdio::piped())
                // Ctrl-C must not take the drives from under their users.
                .process_group(0),
        )?;
        let drives = serde_json::from_str(&exporter.read_line()?);
        Ok(Self {
            drives: drives.ok().context("the modelled drives did not start")?,
            description: format!(
                "modelled drives of {} ({}, {:.0} ms to reach a sector)",
                Size(bytes),
                model.rate_at(0.5),
                model.mean_positioning().as_secs_f64() * 1e3
            ),
            rate: model.rate_at(0.5),
            exporter: Some(exporter),
            scratch,
        })
    }

    /// Lets `create` refuse the drives that someone would miss, once for each drive.
    fn claim(&self, bench: &Bench) -> Result<()> {
        let mut claimed = bench.claimed.borrow_mut();
        let mut fresh = self.drives.clone();
        fresh.retain(|drive| !claimed.contains(drive));
        if !fresh.is_empty() {
            let mut options = CreateOptions::devices(fresh.clone(), Vec::new());
            (options.parity, options.force) = (0, bench.force);
            Array::create(&self.scratch().join("claim"), &options)?;
        }
        claimed.extend(fresh);
        Ok(())
    }

    pub fn scratch(&self) -> &Path {
        self.scratch.path()
    }

    /// Makes an array with single parity whose last `spares` drives are spares.
    pub fn create_array(&self, spares: usize) -> Result<PathBuf> {
        let (members, spares) = self.drives.split_at(self.drives.len() - spares);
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
            Some(counters.split_whitespace().nth(2)?.parse::<u64>().ok()? * 512)
        };
        let sum = self.drives.iter().map(read).sum::<Option<u64>>();
        sum.context("the drives must be block devices")
    }

    /// Changes how all drives behave. The user's drives behave as they do.
    pub fn behave(&mut self, behaviour: Behaviour) -> Result<()> {
        (0..self.drives.len()).try_for_each(|drive| self.tell(drive, behaviour))
    }

    pub fn tell(&mut self, drive: usize, behaviour: Behaviour) -> Result<()> {
        let Some(exporter) = &mut self.exporter else {
            return Ok(());
        };
        let orders = exporter.0.stdin.as_mut().context("no pipe")?;
        writeln!(orders, "{}", serde_json::to_string(&(drive, behaviour))?)?;
        ensure!(!exporter.read_line()?.is_empty(), "the drives have stopped");
        Ok(())
    }
}

/// The 7,200 rpm drive of the reference load.
pub fn reference_model() -> DriveModel {
    DriveModel::named("hdd-150").expect("it is built in")
}

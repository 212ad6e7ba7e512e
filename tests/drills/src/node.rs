//! An array of modelled disks in a directory of its own, and the `rose serve` that has it open.

use std::net::SocketAddr;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};
use rose_array::snapshot::{ArrayState, Role};
use rose_array::{Detail, Fault, ScrubReport, Snapshot};
use rose_server::control::Remote;
use rose_server::handle::ArrayHandle;

use crate::library::Library;
use crate::process::{self, Process};
use crate::wait;

/// So slow that a few dozen viewers fill the array, at little cost in processor time.
pub const DRIVE_BYTES_PER_S: u64 = 10_000_000;

pub struct Node {
    /// Commands run here, and call the array `array`.
    directory: PathBuf,
    server: Option<Process>,
}

impl Node {
    /// `disks` are the options of `rose create` that name the disks and the parity.
    pub fn create(directory: &Path, disks: &str) -> Result<Self> {
        std::fs::create_dir_all(directory)?;
        let model = serde_json::json!({
            "name": "drill", "zones": [DRIVE_BYTES_PER_S],
            "settle_us": 1000, "stroke_us": 16_000, "rotation_us": 8333,
        });
        std::fs::write(directory.join("model.json"), model.to_string())?;
        let node = Self {
            directory: directory.to_owned(),
            server: None,
        };
        node.run(&format!("create array --model model.json {disks}"))?;
        Ok(node)
    }

    pub fn directory(&self) -> &Path {
        &self.directory
    }

    pub fn start(&self, line: &str) -> Result<Process> {
        Process::start(&mut process::rose(&self.directory, line)?)
    }

    pub fn run(&self, line: &str) -> Result<String> {
        self.start(line)?.succeed()
    }

    pub fn serve(&mut self, options: &str) -> Result<SocketAddr> {
        let line = "serve array --listen 127.0.0.1:0 --memory 768MiB --rehearsal";
        let server = self.start(&format!("{line} {options}"))?;
        let server = self.server.insert(server);
        wait::until("the server listens", || {
            server.check_alive()?;
            Ok(server.stdout()?.ends_with('\n'))
        })?;
        self.address()
    }

    pub fn address(&self) -> Result<SocketAddr> {
        let url = self.server.as_ref().context("not served")?.stdout()?;
        Ok(url.split('/').nth(2).context("no URL")?.parse()?)
    }

    /// Sends the server SIGKILL.
    pub fn kill(&mut self) {
        self.server = None;
    }

    fn session(&mut self) -> Result<Box<dyn ArrayHandle>> {
        self.server.as_mut().map_or(Ok(()), Process::check_alive)?;
        let remote = Remote::connect(&self.directory.join("array"))?;
        Ok(Box::new(remote.context("the server does not answer")?))
    }

    pub fn snapshot(&mut self) -> Result<Snapshot> {
        Ok(self.session()?.snapshot(&Detail::default())?)
    }

    pub fn until(&mut self, what: &str, mut holds: impl FnMut(&Snapshot) -> bool) -> Result<()> {
        wait::until(what, || Ok(holds(&self.snapshot()?)))
    }

    pub fn expect_state(&mut self, expected: ArrayState) -> Result<()> {
        let state = self.snapshot()?.state;
        ensure!(state == expected, "the array is {state}, not {expected}");
        Ok(())
    }

    /// Indices into a snapshot's disks.
    pub fn members(&mut self) -> Result<Vec<usize>> {
        let disks = self.snapshot()?.disks.into_iter().enumerate();
        let members = disks.filter(|(_, disk)| disk.role == Role::Member);
        Ok(members.map(|(index, _)| index).collect())
    }

    pub fn inject(&mut self, disk: usize, fault: Fault) -> Result<()> {
        Ok(self.session()?.inject(disk, fault)?)
    }

    pub fn titles(&mut self) -> Result<Vec<String>> {
        let titles = self.session()?.titles()?;
        Ok(titles.into_iter().map(|title| title.name).collect())
    }

    pub fn load(&mut self, library: &Library, names: &[String]) -> Result<()> {
        let mut session = self.session()?;
        for name in names {
            wait::check_signals()?;
            session.add(&library.describe(name), &mut library.content(name))?;
        }
        Ok(session.commit()?)
    }

    /// Requires that each of the titles reads back whole.
    pub fn read_back(&mut self, library: &Library, names: &[String]) -> Result<()> {
        let mut session = self.session()?;
        for name in names {
            wait::check_signals()?;
            let (title, mut bytes) = (session.title(name)?, Vec::new());
            for batch in session.read(&title)? {
                batch?.write_to(&mut bytes)?;
            }
            ensure!(bytes == library.content(name), "{name} has wrong bytes");
        }
        Ok(())
    }

    pub fn scrub(&self) -> Result<ScrubReport> {
        Ok(serde_json::from_str(&self.run("scrub array --json")?)?)
    }

    /// Requires that the array calls itself healthy, and that a scrub agrees.
    pub fn expect_whole(&mut self) -> Result<()> {
        self.expect_state(ArrayState::Healthy)?;
        let repaired = self.scrub()?.repaired;
        ensure!(
            repaired == 0,
            "the array was called healthy with {repaired} bad blocks"
        );
        Ok(())
    }
}

//! An array of modelled disks in a directory of its own, and the `rose serve` that has it open.

use std::net::SocketAddr;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};

use anyhow::{Context, Result, ensure};
use nix::sys::signal::Signal;
use rose_array::snapshot::{ArrayState, DiskState, EventKind, Role};
use rose_array::{Detail, Fault, ScrubReport, Snapshot};
use rose_server::control::Remote;
use rose_server::handle::ArrayHandle;
use test_harness::drive_rack::ROOT_VARIABLE;
use test_harness::{Ending, Process, Server, process, wait};

use crate::constants::{DRIVE_RATE, NOTICE_TIMEOUT, SERVER_MEMORY, STEP_TIMEOUT};
use crate::library::Library;

pub struct Node {
    /// Commands run here, and call the array `array`.
    directory: PathBuf,
    server: Option<Server>,
}

impl Node {
    /// `disks` are the options of `rose create` that name the disks and the parity.
    pub fn create(directory: &Path, disks: &str) -> Result<Self> {
        std::fs::create_dir_all(directory)?;
        // It seeks and turns like a drive of 7,200 rpm.
        let model = serde_json::json!({
            "name": "drill", "zones": [DRIVE_RATE],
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

    /// Rose with the words of `line` as its arguments.
    fn command(&self, line: &str) -> Result<Command> {
        let mut command = process::captured(process::rose_binary()?);
        command
            .current_dir(&self.directory)
            // A drill that wants drives with names makes them here.
            .env(ROOT_VARIABLE, &self.directory)
            .args(line.split_whitespace());
        Ok(command)
    }

    pub fn start(&self, line: &str) -> Result<Process> {
        Process::start(&mut self.command(line)?)
    }

    pub fn run(&self, line: &str) -> Result<String> {
        self.start(line)?.succeed(STEP_TIMEOUT)
    }

    pub fn serve(&mut self, options: &str) -> Result<SocketAddr> {
        let line = format!("serve array --memory {SERVER_MEMORY} --rehearsal {options}");
        self.server = Some(Server::rose(&mut self.command(&line)?)?);
        self.address()
    }

    pub fn address(&self) -> Result<SocketAddr> {
        Ok(self.server.as_ref().context("not served")?.address)
    }

    /// `rose top` on this terminal.
    pub fn dashboard(&self) -> Result<Process> {
        let mut top = self.command("top array --interval 500ms")?;
        top.stdin(Stdio::inherit())
            .stdout(Stdio::inherit())
            .stderr(Stdio::inherit());
        Ok(Process::start(&mut top)?.ended_by(Ending::Terminate))
    }

    /// Sends the server SIGKILL.
    pub fn kill(&mut self) {
        self.server = None;
    }

    pub fn signal(&self, signal: Signal) -> Result<()> {
        let server = self.server.as_ref().context("not served")?;
        server.process.signal(signal)
    }

    fn handle(&mut self) -> Result<Box<dyn ArrayHandle>> {
        if let Some(server) = &mut self.server {
            server.process.check_running()?;
        }
        let remote = Remote::connect(&self.directory.join("array"))?;
        Ok(Box::new(remote.context("the server does not answer")?))
    }

    pub fn snapshot(&mut self) -> Result<Snapshot> {
        Ok(self.handle()?.snapshot(&Detail::default())?)
    }

    pub fn until(&mut self, what: &str, mut holds: impl FnMut(&Snapshot) -> bool) -> Result<()> {
        wait::until(what, STEP_TIMEOUT, || Ok(holds(&self.snapshot()?)))
    }

    pub fn await_healthy(&mut self) -> Result<()> {
        self.until("the array is healthy", |snapshot| {
            snapshot.state == ArrayState::Healthy
        })
    }

    pub fn expect_state(&mut self, expected: ArrayState) -> Result<()> {
        let state = self.snapshot()?.state;
        ensure!(state == expected, "the array is {state}, not {expected}");
        Ok(())
    }

    pub fn await_all_online(&mut self) -> Result<()> {
        wait::until("all disks are online", NOTICE_TIMEOUT, || {
            let disks = self.snapshot()?.disks;
            Ok(disks.iter().all(|disk| disk.state == DiskState::Online))
        })
    }

    pub fn expect_no_disk_blamed(&mut self) -> Result<()> {
        for event in self.snapshot()?.events {
            ensure!(event.kind != EventKind::Fault, "{}", event.text);
        }
        Ok(())
    }

    /// Indices into a snapshot's disks.
    pub fn members(&mut self) -> Result<Vec<usize>> {
        let disks = self.snapshot()?.disks.into_iter().enumerate();
        let members = disks.filter(|(_, disk)| disk.role == Role::Member);
        Ok(members.map(|(index, _)| index).collect())
    }

    pub fn inject(&mut self, disk: usize, fault: Fault) -> Result<()> {
        Ok(self.handle()?.inject(disk, fault)?)
    }

    pub fn titles(&mut self) -> Result<Vec<String>> {
        let titles = self.handle()?.titles()?;
        Ok(titles.into_iter().map(|title| title.name).collect())
    }

    pub fn load(&mut self, library: &Library, names: &[String]) -> Result<()> {
        let mut handle = self.handle()?;
        for name in names.iter().flat_map(|name| library.stored_names(name)) {
            wait::check_signals()?;
            handle.add(&library.describe(&name), &mut library.content(&name))?;
        }
        Ok(handle.commit()?)
    }

    /// Requires that each of the titles reads back whole.
    pub fn read_back(&mut self, library: &Library, names: &[String]) -> Result<()> {
        let mut handle = self.handle()?;
        for name in names {
            wait::check_signals()?;
            let title = handle.title(name)?;
            let mut bytes = Vec::new();
            for batch in handle.read(&title)? {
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

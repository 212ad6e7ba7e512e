//! A scratch directory, the binary run inside it, and what tests expect of the result.

mod client;
mod needs;
mod process;

use std::fs;
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};
use std::time::{Duration, Instant};

use serde_json::Value;
use tempfile::TempDir;

pub use client::{Client, Response};
pub use needs::{LoopDevice, Tmpfs, has_programs, has_root, skip};
pub use process::{Finished, Running, Server};

pub const ROSE: &str = env!("CARGO_BIN_EXE_rose");
pub const MIB: usize = 1 << 20;
/// Far above what anything takes on a busy machine; reaching it means a hang.
pub const PATIENCE: Duration = Duration::from_secs(90);

/// The working directory of a test's commands. By custom its array is called `a`.
pub struct Site {
    directory: TempDir,
    /// The program and first arguments that run Rose.
    pub launcher: Vec<String>,
}

impl Site {
    pub fn empty() -> Self {
        let directory = tempfile::Builder::new().prefix("rose-test-").tempdir();
        Self {
            directory: directory.unwrap(),
            launcher: vec![ROSE.to_owned()],
        }
    }

    /// With an array of four small images and single parity.
    pub fn new() -> Self {
        Self::with("--images 4 --size 16MiB")
    }

    pub fn with(create_options: &str) -> Self {
        let site = Self::empty();
        site.run(&format!("create a {create_options}")).ok();
        site
    }

    pub fn path(&self, name: impl AsRef<Path>) -> PathBuf {
        self.directory.path().join(name)
    }

    /// Any program, to be run in the site.
    pub fn tool(&self, program: &str) -> Command {
        let mut command = Command::new(program);
        command.current_dir(&self.directory).stdin(Stdio::null());
        command.stdout(Stdio::piped()).stderr(Stdio::piped());
        command.env("TMPDIR", self.directory.path());
        command
    }

    /// Rose with the words of `line` as its first arguments.
    pub fn command(&self, line: &str) -> Command {
        let mut command = self.tool(&self.launcher[0]);
        command
            .args(&self.launcher[1..])
            .args(line.split_whitespace());
        command
    }

    pub fn run(&self, line: &str) -> Finished {
        self.run_with(line, &[])
    }

    /// `more` are arguments that may hold spaces.
    pub fn run_with(&self, line: &str, more: &[&str]) -> Finished {
        Running::start(self.command(line).args(more)).finish()
    }

    /// Starts Rose with a pipe to its standard input.
    pub fn start(&self, line: &str) -> Running {
        Running::start(self.command(line).stdin(Stdio::piped()))
    }

    /// Runs a script in which `$ROSE` is the binary.
    pub fn shell(&self, script: &str) -> Finished {
        let mut bash = self.tool("bash");
        bash.env("ROSE", ROSE)
            .args(["-o", "pipefail", "-c", script]);
        Running::start(&mut bash).finish()
    }

    pub fn serve(&self, options: &str) -> Server {
        Server::start(self, "a", options)
    }

    /// Writes a file of bytes that no other name or length shares, and returns them.
    pub fn file(&self, name: &str, length: usize) -> Vec<u8> {
        let seed = name.bytes().fold(length as u64, |seed, byte| {
            seed.wrapping_mul(257).wrapping_add(byte.into())
        });
        let (path, content) = (self.path(name), noise(seed, length));
        fs::create_dir_all(path.parent().unwrap()).unwrap();
        fs::write(path, &content).unwrap();
        content
    }

    /// Adds a new [`Self::file`] under its name.
    pub fn title(&self, name: &str, length: usize, options: &str) -> Vec<u8> {
        let content = self.file(name, length);
        self.run(&format!("add a {name} {options}")).ok();
        content
    }

    pub fn titles(&self) -> Vec<Value> {
        serde_json::from_value(self.run("ls a --json").ok().json()).unwrap()
    }

    pub fn names(&self) -> Vec<String> {
        let name = |title: &Value| title["name"].as_str().unwrap().to_owned();
        self.titles().iter().map(name).collect()
    }

    pub fn status(&self) -> Value {
        self.run("status a --json").ok().json()
    }

    pub fn disks(&self) -> Vec<PathBuf> {
        let status = self.status();
        let disks = status["disks"].as_array().unwrap().iter();
        disks
            .map(|it| it["path"].as_str().unwrap().into())
            .collect()
    }

    #[track_caller]
    pub fn assert_holds(&self, name: &str, content: &[u8]) {
        assert_same(&self.run_with("get a --", &[name]).ok().stdout, content);
    }

    /// The names in one of the site's directories, sorted.
    pub fn listing(&self, directory: &str) -> Vec<String> {
        let entries = fs::read_dir(self.path(directory)).unwrap();
        let names = entries.map(|entry| entry.unwrap().file_name().into_string().unwrap());
        let mut names: Vec<_> = names.collect();
        names.sort();
        names
    }

    /// From now on Rose runs as `nobody`. Needs root and `setpriv`.
    pub fn become_nobody(&mut self) {
        fs::set_permissions(&self.directory, fs::Permissions::from_mode(0o777)).unwrap();
        // The build directory may be closed to others. A copy made by this process could still be
        // open in another test's child when it is run.
        self.shell("install -m 755 \"$ROSE\" rose").ok();
        let launcher = "setpriv --reuid 65534 --regid 65534 --clear-groups ./rose";
        self.launcher = launcher.split(' ').map(String::from).collect();
    }
}

/// Runs a test on a new array, and again on one that is being served.
pub fn served_and_not(test: impl Fn(&Site)) {
    test(&Site::new());
    let site = Site::new();
    let server = site.serve("");
    println!("now served");
    test(&site);
    server.stop();
}

pub fn noise(seed: u64, length: usize) -> Vec<u8> {
    let mut content = vec![0; length];
    fastrand::Rng::with_seed(seed).fill(&mut content);
    content
}

#[track_caller]
pub fn assert_same(got: &[u8], expected: &[u8]) {
    if got != expected {
        let first = got.iter().zip(expected).position(|(a, b)| a != b);
        let (got, expected) = (got.len(), expected.len());
        panic!("got {got} bytes for {expected}; the first wrong one is at {first:?}");
    }
}

#[track_caller]
pub fn eventually(what: &str, mut condition: impl FnMut() -> bool) {
    let began = Instant::now();
    while !condition() {
        assert!(began.elapsed() < PATIENCE, "gave up waiting until {what}");
        std::thread::sleep((began.elapsed() / 8).clamp(Duration::from_millis(2), PATIENCE / 900));
    }
}

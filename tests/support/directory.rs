//! A scratch directory, and the commands that a test runs in it.

use std::fs;
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};

use serde_json::Value;
use tempfile::TempDir;
use test_harness::process;

use super::{Finished, ROSE, Running, Server, assert_same, noise};

/// The working directory of a test's commands. By custom its array is called `a`.
pub struct TestDir {
    directory: TempDir,
    /// The program and first arguments that run Rose.
    launcher: Vec<String>,
}

impl TestDir {
    pub fn empty() -> Self {
        let directory = tempfile::Builder::new().prefix("rose-test-").tempdir();
        Self {
            directory: directory.unwrap(),
            launcher: vec![ROSE.to_owned()],
        }
    }

    /// With an array of four small images and single parity.
    pub fn with_small_array() -> Self {
        Self::with_array("--images 4 --size 16MiB")
    }

    pub fn with_array(create_options: &str) -> Self {
        let dir = Self::empty();
        dir.run(&format!("create a {create_options}")).ok();
        dir
    }

    pub fn path(&self, name: impl AsRef<Path>) -> PathBuf {
        self.directory.path().join(name)
    }

    /// Any program, to be run in the directory.
    pub fn program(&self, program: &str) -> Command {
        let mut command = process::captured(program);
        command.current_dir(&self.directory);
        command.env("TMPDIR", self.directory.path());
        command
    }

    /// Rose with the words of `line` as its first arguments.
    pub fn command(&self, line: &str) -> Command {
        let mut command = self.program(&self.launcher[0]);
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
        let mut bash = self.program("bash");
        bash.env("ROSE", ROSE)
            .args(["-o", "pipefail", "-c", script]);
        Running::start(&mut bash).finish()
    }

    pub fn serve(&self, options: &str) -> Server {
        Server::start(self, "a", options)
    }

    /// Writes a file of bytes that no other name or length shares, and returns them.
    pub fn new_file(&self, name: &str, length: usize) -> Vec<u8> {
        let seed = name.bytes().fold(length as u64, |seed, byte| {
            seed.wrapping_mul(257).wrapping_add(byte.into())
        });
        let path = self.path(name);
        let content = noise(seed, length);
        fs::create_dir_all(path.parent().unwrap()).unwrap();
        fs::write(path, &content).unwrap();
        content
    }

    /// Adds a new [`Self::new_file`] under its name.
    pub fn add_title(&self, name: &str, length: usize, options: &str) -> Vec<u8> {
        let content = self.new_file(name, length);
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
            .map(|disk| disk["path"].as_str().unwrap().into())
            .collect()
    }

    #[track_caller]
    pub fn assert_holds(&self, name: &str, content: &[u8]) {
        assert_same(&self.run_with("get a --", &[name]).ok().stdout, content);
    }

    /// The names in a subdirectory, sorted.
    pub fn listing(&self, directory: &str) -> Vec<String> {
        let entries = fs::read_dir(self.path(directory)).unwrap();
        let names = entries.map(|entry| entry.unwrap().file_name().into_string().unwrap());
        let mut names: Vec<_> = names.collect();
        names.sort();
        names
    }

    /// From now on Rose is started through `wrapper`, such as `env` and its arguments.
    pub fn launch_through(&mut self, wrapper: &[&str]) {
        let wrapper = wrapper.iter().map(|word| word.to_string());
        self.launcher.splice(..0, wrapper);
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
pub fn served_and_not(test: impl Fn(&TestDir)) {
    test(&TestDir::with_small_array());
    let dir = TestDir::with_small_array();
    let server = dir.serve("");
    println!("now served");
    test(&dir);
    server.stop();
}

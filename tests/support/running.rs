//! A command of a test, while it runs and after its end.

use std::io::Write;
use std::os::unix::process::CommandExt;
use std::process::Command;

use nix::sys::signal::Signal;
use serde_json::Value;
use test_harness::Process;

use super::TIMEOUT;

/// The leader of a process group of its own, which is killed when this is dropped.
pub struct Running(Process);

impl From<Process> for Running {
    fn from(process: Process) -> Self {
        Self(process)
    }
}

impl Running {
    #[track_caller]
    pub fn start(command: &mut Command) -> Self {
        Self(Process::start(command.process_group(0)).unwrap())
    }

    pub fn id(&self) -> nix::unistd::Pid {
        self.0.id()
    }

    pub fn stdout(&self) -> String {
        self.0.stdout()
    }

    pub fn stderr(&self) -> String {
        self.0.stderr()
    }

    #[track_caller]
    pub fn write_input(&mut self, bytes: &[u8]) {
        let written = self.0.stdin().unwrap().write_all(bytes);
        assert!(written.is_ok(), "it stopped reading: {}", self.stderr());
    }

    #[track_caller]
    pub fn signal(&self, signal: Signal) {
        self.0.signal(signal).unwrap();
    }

    pub fn has_ended(&mut self) -> bool {
        self.0.has_ended()
    }

    /// Waits for `text` on either output.
    #[track_caller]
    pub fn await_text(&mut self, text: &str) {
        self.0.await_text(text, TIMEOUT).unwrap();
    }

    /// Closes its input and waits for its end.
    #[track_caller]
    pub fn finish(mut self) -> Finished {
        let output = self.0.finish(TIMEOUT).unwrap();
        let stderr = String::from_utf8_lossy(&output.stderr).into_owned();
        assert!(!stderr.contains("panicked"), "{stderr}");
        Finished {
            code: output.status.code(),
            stdout: output.stdout,
            stderr,
        }
    }

    #[track_caller]
    pub fn kill(self) {
        self.signal(Signal::SIGKILL);
        self.finish();
    }
}

impl Drop for Running {
    fn drop(&mut self) {
        // It is shown if the test fails.
        if !self.has_ended() {
            println!("killed after: {}", self.stderr());
        }
    }
}

/// A command that has ended. Its checks give it back, so that they can be chained.
pub struct Finished {
    pub code: Option<i32>,
    pub stdout: Vec<u8>,
    pub stderr: String,
}

impl Finished {
    #[track_caller]
    pub fn ok(self) -> Self {
        assert_eq!(self.code, Some(0), "{}", self.stderr);
        self
    }

    #[track_caller]
    pub fn fails(self, saying: &str) -> Self {
        assert_eq!(self.code, Some(1), "{}", self.stderr);
        self.says(saying)
    }

    #[track_caller]
    pub fn misused(self, saying: &str) -> Self {
        assert_eq!(self.code, Some(2), "{}", self.stderr);
        self.says(saying)
    }

    #[track_caller]
    pub fn says(self, text: &str) -> Self {
        assert!(self.stderr.contains(text), "no {text:?} in {}", self.stderr);
        self
    }

    pub fn text(&self) -> String {
        String::from_utf8(self.stdout.clone()).unwrap()
    }

    pub fn json(&self) -> Value {
        serde_json::from_slice(&self.stdout).unwrap()
    }
}

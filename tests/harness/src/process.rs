//! Child processes that cannot outlive or hang whoever started them.

use std::ffi::OsStr;
use std::io::Read;
use std::path::{Path, PathBuf};
use std::process::{Child, ChildStdin, Command, ExitStatus, Output, Stdio};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::thread::{self, JoinHandle};
use std::time::Duration;

use anyhow::{Context, Result, bail, ensure};
use nix::sys::signal::{Signal, kill, killpg};
use nix::unistd::{Pid, getpgid};

use crate::constants::READ_BUFFER_BYTES;
use crate::wait;

/// The `rose` that was built together with the running program.
pub fn rose_binary() -> Result<PathBuf> {
    let path = std::env::current_exe()?.with_file_name("rose");
    ensure!(path.is_file(), "{path:?} is not built; use `cargo xtask`");
    Ok(path)
}

/// A command with no input, whose output a [`Process`] collects.
pub fn captured(program: impl AsRef<OsStr>) -> Command {
    let mut command = Command::new(program);
    command
        .stdin(Stdio::null())
        .stdout(Stdio::piped())
        .stderr(Stdio::piped());
    command
}

/// Runs a command that must succeed, and gives its trimmed output. It returns the moment that the
/// command ends, so it can be timed.
pub fn run(command: &mut Command) -> Result<String> {
    let name = name_of(command);
    let output = command.output().with_context(|| cannot_start(&name))?;
    text_of_success(&name, &output)
}

/// The program and its first argument, for messages.
fn name_of(command: &Command) -> String {
    let program = Path::new(command.get_program()).file_name();
    let program = program.unwrap_or_default().display();
    match command.get_args().next() {
        Some(first) => format!("`{program} {}`", first.display()),
        None => format!("`{program}`"),
    }
}

fn cannot_start(name: &str) -> String {
    format!("cannot start {name}; is it installed?")
}

fn text_of_success(name: &str, output: &Output) -> Result<String> {
    ensure!(
        output.status.success(),
        "{name} failed ({}): {}",
        output.status,
        String::from_utf8_lossy(&output.stderr).trim()
    );
    Ok(String::from_utf8_lossy(&output.stdout).trim().to_owned())
}

/// How a process that still runs is ended when it is dropped.
#[derive(Clone, Copy)]
pub enum Ending {
    Kill,
    /// For a program that has workers to stop or a terminal to restore.
    Terminate,
    /// For a program that tidies up at the end of its input.
    CloseInput,
}

/// A running program, and what it has printed to those of its outputs that are pipes.
pub struct Process {
    name: String,
    child: Child,
    stdout: Collector,
    stderr: Collector,
    ending: Ending,
}

impl Process {
    /// It is killed when dropped, unless [`Self::ended_by`] says otherwise.
    pub fn start(command: &mut Command) -> Result<Self> {
        let name = name_of(command);
        let mut child = command.spawn().with_context(|| cannot_start(&name))?;
        Ok(Self {
            name,
            stdout: Collector::start(child.stdout.take()),
            stderr: Collector::start(child.stderr.take()),
            child,
            ending: Ending::Kill,
        })
    }

    pub fn ended_by(mut self, ending: Ending) -> Self {
        self.ending = ending;
        self
    }

    pub fn id(&self) -> Pid {
        Pid::from_raw(self.child.id() as i32)
    }

    /// What it has printed so far.
    pub fn stdout(&self) -> String {
        self.stdout.text()
    }

    pub fn stderr(&self) -> String {
        self.stderr.text()
    }

    pub fn stdin(&mut self) -> Result<&mut ChildStdin> {
        self.child.stdin.as_mut().context("its input is no pipe")
    }

    /// Hands its input over, for another thread to write and close.
    pub fn take_stdin(&mut self) -> Result<ChildStdin> {
        self.child.stdin.take().context("its input is no pipe")
    }

    /// If it leads a process group, the whole group gets the signal, as from a terminal.
    pub fn signal(&self, signal: Signal) -> Result<()> {
        if getpgid(Some(self.id()))? == self.id() {
            killpg(self.id(), signal)?;
        } else {
            kill(self.id(), signal)?;
        }
        Ok(())
    }

    pub fn has_ended(&mut self) -> bool {
        !matches!(self.child.try_wait(), Ok(None))
    }

    /// Fails, with what it printed, if it has ended.
    pub fn check_running(&mut self) -> Result<()> {
        if self.has_ended() {
            self.stdout.await_end();
            self.stderr.await_end();
            bail!("{} ended: {}", self.name, self.stderr().trim());
        }
        Ok(())
    }

    /// Waits until `is_done`, and fails early if the process ends without that.
    pub fn until(
        &mut self,
        what: &str,
        timeout: Duration,
        mut is_done: impl FnMut(&Self) -> bool,
    ) -> Result<()> {
        wait::until(what, timeout, || {
            let running = self.check_running();
            if is_done(self) {
                return Ok(true);
            }
            running?;
            Ok(false)
        })
    }

    /// Waits for `text` on either output.
    pub fn await_text(&mut self, text: &str, timeout: Duration) -> Result<()> {
        let what = format!("{} prints {text:?}", self.name);
        self.until(&what, timeout, |process| {
            process.stdout().contains(text) || process.stderr().contains(text)
        })
    }

    /// Waits for a whole line of its standard output. The first has the index 0.
    pub fn await_line(&mut self, index: usize, timeout: Duration) -> Result<String> {
        let what = format!("{} answers", self.name);
        self.until(&what, timeout, |process| {
            process.stdout().matches('\n').count() > index
        })?;
        let stdout = self.stdout();
        Ok(stdout.lines().nth(index).unwrap_or_default().to_owned())
    }

    /// Closes its input, and waits for its end and that of its output.
    pub fn finish(&mut self, timeout: Duration) -> Result<Output> {
        self.child.stdin = None;
        let what = format!("{} ends", self.name);
        wait::until(&what, timeout, || Ok(self.has_ended()))?;
        self.stdout.await_end();
        self.stderr.await_end();
        Ok(Output {
            status: self.child.wait()?,
            stdout: self.stdout.bytes().clone(),
            stderr: self.stderr.bytes().clone(),
        })
    }

    /// As [`Self::finish`] for a program that must succeed. Gives its trimmed output.
    pub fn succeed(&mut self, timeout: Duration) -> Result<String> {
        let output = self.finish(timeout)?;
        text_of_success(&self.name, &output)
    }

    /// Ends it now, in the way that dropping it would.
    pub fn end(&mut self) -> Result<ExitStatus> {
        // Once its end has been seen, its number may be another process's.
        if !self.has_ended() {
            match self.ending {
                Ending::Kill => self.signal(Signal::SIGKILL)?,
                Ending::Terminate => self.signal(Signal::SIGTERM)?,
                Ending::CloseInput => self.child.stdin = None,
            }
        }
        Ok(self.child.wait()?)
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        if let Err(error) = self.end() {
            eprintln!("cannot end {}: {error:#}", self.name);
        }
    }
}

/// Empties a pipe as it fills, so that the writer never blocks.
#[derive(Default)]
struct Collector {
    bytes: Arc<Mutex<Vec<u8>>>,
    reader: Option<JoinHandle<()>>,
}

impl Collector {
    fn start(pipe: Option<impl Read + Send + 'static>) -> Self {
        let Some(mut pipe) = pipe else {
            return Self::default();
        };
        let bytes: Arc<Mutex<Vec<u8>>> = Arc::default();
        let shared = bytes.clone();
        let reader = thread::spawn(move || {
            let mut buffer = vec![0; READ_BUFFER_BYTES];
            while let Ok(count @ 1..) = pipe.read(&mut buffer) {
                let mut bytes = shared.lock().unwrap_or_else(PoisonError::into_inner);
                bytes.extend_from_slice(&buffer[..count]);
            }
        });
        Self {
            bytes,
            reader: Some(reader),
        }
    }

    fn bytes(&self) -> MutexGuard<'_, Vec<u8>> {
        self.bytes.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn text(&self) -> String {
        String::from_utf8_lossy(&self.bytes()).into_owned()
    }

    fn await_end(&mut self) {
        if let Some(reader) = self.reader.take() {
            reader.join().expect("reading a pipe does not panic");
        }
    }
}

#[cfg(test)]
mod tests {
    use std::io::Write;
    use std::os::unix::process::{CommandExt, ExitStatusExt};

    use super::*;

    const TIMEOUT: Duration = Duration::from_secs(60);

    fn shell(script: &str) -> Result<Process> {
        let mut command = captured("sh");
        command.args(["-c", script]).stdin(Stdio::piped());
        Process::start(command.process_group(0))
    }

    #[test]
    fn a_process_answers_line_by_line_and_ends_with_its_input() -> Result<()> {
        let mut cat = shell("cat")?.ended_by(Ending::CloseInput);
        write!(cat.stdin()?, "one\ntwo\nunfinished")?;
        assert_eq!(cat.await_line(1, TIMEOUT)?, "two");
        assert!(cat.await_line(2, Duration::ZERO).is_err());
        assert!(cat.end()?.success());
        Ok(())
    }

    #[test]
    fn last_words_are_never_missed() -> Result<()> {
        let mut process = shell("echo sorry >&2; exit 3")?;
        let error = process.await_text("ready", TIMEOUT).unwrap_err();
        assert_eq!(error.to_string(), "`sh -c` ended: sorry");
        process.await_text("sorry", TIMEOUT)?;
        assert!(process.succeed(TIMEOUT).is_err());
        Ok(())
    }

    #[test]
    fn ending_the_leader_of_a_group_ends_its_children() -> Result<()> {
        let mut process = shell("(sleep 30; echo survived) & echo started; wait")?;
        process.await_text("started", TIMEOUT)?;
        assert_eq!(process.end()?.signal(), Some(Signal::SIGKILL as i32));
        assert_eq!(process.finish(TIMEOUT)?.stdout, b"started\n");
        Ok(())
    }
}

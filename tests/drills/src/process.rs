//! Child processes that end with the drill.

use std::fs::File;
use std::os::unix::fs::FileExt;
use std::path::{Path, PathBuf};
use std::process::{Child, Command, ExitStatus, Stdio};

use anyhow::{Context, Result, ensure};
use nix::sys::signal::{Signal, kill};
use nix::unistd::Pid;

use crate::wait;

/// The `rose` that was built with this program.
pub fn rose_binary() -> Result<PathBuf> {
    let path = std::env::current_exe()?.with_file_name("rose");
    ensure!(
        path.is_file(),
        "{path:?} is not built; use `cargo xtask drill`"
    );
    Ok(path)
}

/// Rose with the words of `line` as its first arguments.
pub fn rose(directory: &Path, line: &str) -> Result<Command> {
    let mut command = Command::new(rose_binary()?);
    command.current_dir(directory).args(line.split_whitespace());
    Ok(command)
}

pub fn is_installed(program: &str) -> bool {
    let path = std::env::var_os("PATH").unwrap_or_default();
    std::env::split_paths(&path).any(|directory| directory.join(program).is_file())
}

/// The standard output of a command that must succeed.
pub fn output_of(command: &mut Command) -> Result<String> {
    Process::start(command)?.succeed()
}

/// A running program and what it has printed. It is killed when dropped.
pub struct Process {
    name: String,
    child: Child,
    stdout: File,
    stderr: File,
}

impl Process {
    pub fn start(command: &mut Command) -> Result<Self> {
        let program = Path::new(command.get_program()).file_name();
        let words = program.into_iter().chain(command.get_args().take(1));
        let name = Vec::from_iter(words.map(|word| word.to_string_lossy())).join(" ");
        let (stdout, stderr) = (tempfile::tempfile()?, tempfile::tempfile()?);
        let child = command
            .stdin(Stdio::null())
            .stdout(stdout.try_clone()?)
            .stderr(stderr.try_clone()?)
            .spawn()
            .with_context(|| format!("cannot run `{name}`"))?;
        Ok(Self {
            name,
            child,
            stdout,
            stderr,
        })
    }

    pub fn stdout(&self) -> Result<String> {
        text_of(&self.stdout)
    }

    pub fn stderr(&self) -> Result<String> {
        Ok(text_of(&self.stderr)?.trim().to_owned())
    }

    pub fn has_ended(&mut self) -> Result<bool> {
        Ok(self.child.try_wait()?.is_some())
    }

    /// Fails with its last words if it has ended.
    pub fn check_alive(&mut self) -> Result<()> {
        let ended = self.has_ended()?;
        ensure!(!ended, "`{}` ended: {}", self.name, self.stderr()?);
        Ok(())
    }

    pub fn finish(&mut self) -> Result<ExitStatus> {
        wait::until(&format!("`{}` ends", self.name), || self.has_ended())?;
        Ok(self.child.wait()?)
    }

    /// Waits for it to end well, and gives its standard output.
    pub fn succeed(&mut self) -> Result<String> {
        let status = self.finish()?;
        ensure!(
            status.success(),
            "`{}` failed: {}",
            self.name,
            self.stderr()?
        );
        self.stdout()
    }

    pub fn kill(&mut self) {
        let _ = self.child.kill();
        let _ = self.child.wait();
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        self.kill();
    }
}

/// Leaves alone the file's position, which the child shares.
fn text_of(file: &File) -> Result<String> {
    let mut bytes = vec![0; file.metadata()?.len() as usize];
    file.read_exact_at(&mut bytes, 0)?;
    Ok(String::from_utf8_lossy(&bytes).into_owned())
}

/// `rose top` on this terminal, until dropped.
pub struct Dashboard(Child);

impl Dashboard {
    pub fn open(directory: &Path) -> Result<Self> {
        Ok(Self(
            rose(directory, "top array --interval 500ms")?.spawn()?,
        ))
    }
}

impl Drop for Dashboard {
    fn drop(&mut self) {
        // Unlike SIGKILL, this lets it restore the terminal.
        let _ = kill(Pid::from_raw(self.0.id() as i32), Signal::SIGTERM);
        let _ = self.0.wait();
    }
}

//! What some tests need of the machine, and what they set up on it.

use std::io::{Write, stderr};
use std::path::{Path, PathBuf};
use std::process::Command;
use std::{env, fs, thread};

use super::Site;

/// Says that the running test is skipped, which under CI is a failure. Always false.
pub fn skip(need: &str) -> bool {
    assert!(env::var("CI").as_deref() != Ok("true"), "CI needs {need}");
    let line = format!(
        "SKIPPED {}: needs {need}\n",
        thread::current().name().unwrap()
    );
    // Unlike `eprint!`, this is not captured.
    stderr().write_all(line.as_bytes()).unwrap();
    false
}

pub fn has_root() -> bool {
    nix::unistd::geteuid().is_root() || skip("root")
}

pub fn has_programs(programs: &[&str]) -> bool {
    let path = env::var_os("PATH").unwrap_or_default();
    let exists = |program| env::split_paths(&path).any(|it| it.join(program).exists());
    programs
        .iter()
        .all(|program| exists(program) || skip(program))
}

/// The output of a set-up command, or `None` after a skip.
fn set_up(command: &mut Command, need: &str) -> Option<String> {
    let output = command.output().ok().filter(|it| it.status.success());
    let text = output.map(|it| String::from_utf8(it.stdout).unwrap());
    (text.is_some() || skip(need)).then_some(text?)
}

pub struct LoopDevice(pub String);

impl LoopDevice {
    /// A device of 24 MiB over a new file of the site.
    pub fn attach(site: &Site, file: &str, sector_bytes: u32) -> Option<Self> {
        let backing = fs::File::create(site.path(file)).unwrap();
        backing.set_len(24 << 20).unwrap();
        let mut losetup = site.tool("losetup");
        losetup.args([
            "--find",
            "--show",
            "--sector-size",
            &sector_bytes.to_string(),
            file,
        ]);
        Some(Self(set_up(&mut losetup, "loop devices")?.trim().into()))
    }
}

impl Drop for LoopDevice {
    fn drop(&mut self) {
        let _ = Command::new("losetup").args(["--detach", &self.0]).status();
    }
}

pub struct Tmpfs(PathBuf);

impl Tmpfs {
    pub fn mount(directory: &Path, mebibytes: u32) -> Option<Self> {
        fs::create_dir(directory).unwrap();
        let mut mount = Command::new("mount");
        mount.args([
            "-t",
            "tmpfs",
            "-o",
            &format!("size={mebibytes}m"),
            "rose-test",
        ]);
        set_up(mount.arg(directory), "the right to mount")?;
        Some(Self(directory.to_owned()))
    }
}

impl Drop for Tmpfs {
    fn drop(&mut self) {
        let _ = Command::new("umount").arg("--lazy").arg(&self.0).status();
    }
}

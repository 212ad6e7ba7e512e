//! `cargo xtask dist`: a Debian package for this machine's architecture.
//!
//! cargo-deb builds it, as `[package.metadata.deb]` in `crates/cli/Cargo.toml` describes.

use std::fs;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};

use anyhow::{Context, Result, ensure};
use clap::Args;
use test_harness::{needs, process};

use crate::{cargo, workspace};

#[derive(Args)]
pub struct Dist {
    /// Package this binary, and build none
    #[arg(long, value_name = "FILE")]
    binary: Option<PathBuf>,
}

impl Dist {
    pub fn run(self) -> Result<()> {
        check_tools()?;
        let target = workspace::target_directory()?;
        let binary = match self.binary {
            Some(binary) => binary,
            None => {
                workspace::build_release(&["--bin", "rose"])?;
                target.join("release/rose")
            }
        };
        println!("{}", package(&binary, &target.join("dist"))?.display());
        Ok(())
    }
}

fn check_tools() -> Result<()> {
    // Without it cargo-deb only warns, and the package would not depend on its libraries.
    ensure!(
        needs::is_installed("dpkg-shlibdeps"),
        "packaging needs dpkg-dev; install it with apt"
    );
    process::run(cargo().args(["deb", "--version"]))
        .context("packaging needs cargo-deb; run `cargo install --locked cargo-deb`")?;
    Ok(())
}

/// Makes the package in `directory`, and gives its path.
fn package(binary: &Path, directory: &Path) -> Result<PathBuf> {
    // cargo-deb takes its files from a target directory. One of its own leaves the real one alone.
    let target = tempfile::tempdir()?;
    write_program_files(binary, &target.path().join("release"))?;
    fs::create_dir_all(directory)?;
    let mut cargo_deb = cargo();
    cargo_deb
        .args(["deb", "--package", "rose-cli", "--locked", "--no-build"])
        .arg("--output")
        .arg(directory)
        .env("CARGO_TARGET_DIR", target.path())
        .stderr(Stdio::inherit());
    Ok(process::run(&mut cargo_deb)?.into())
}

/// The binary, and the completions and manual pages that it makes.
fn write_program_files(binary: &Path, directory: &Path) -> Result<()> {
    let binary = std::path::absolute(binary)?;
    fs::create_dir(directory)?;
    fs::copy(&binary, directory.join("rose")).with_context(|| format!("cannot read {binary:?}"))?;
    for shell in ["bash", "fish", "zsh"] {
        let script = process::run(Command::new(&binary).args(["completions", shell]))?;
        fs::write(directory.join(format!("rose.{shell}")), script + "\n")?;
    }
    let pages = directory.join("man");
    process::run(Command::new(&binary).arg("man").arg(&pages))?;
    // cargo-deb compresses only the pages that come from outside the target directory.
    process::run(
        Command::new("gzip")
            .args(["-9", "--no-name", "--recursive"])
            .arg(pages),
    )?;
    Ok(())
}

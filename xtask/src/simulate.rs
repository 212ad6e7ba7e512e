//! `cargo xtask simulate`.

use std::path::{Path, PathBuf};
use std::process::Command;

use anyhow::{Context, Result, ensure};
use clap::{Args, value_parser};

use crate::planted_bugs;
use crate::workspace::{self, cargo};

#[derive(Args)]
pub struct Simulate {
    /// How many seeds to run
    #[arg(long, value_name = "N", default_value_t = 10_000, value_parser = value_parser!(u64).range(1..))]
    seeds: u64,
    /// The first seed
    #[arg(long, value_name = "SEED", default_value_t = 0)]
    from: u64,
    /// Check only that nothing is lost, or only that no viewer stalls
    #[arg(long, value_name = "PART", value_parser = ["durability", "crowd"])]
    only: Option<String>,
    /// End with a line of JSON: the seeds that ran, those that failed, and a digest of all their I/O
    #[arg(long)]
    json: bool,
    /// Plant known bugs in a copy of the source, one at a time, and check that the seeds catch each
    #[arg(long, conflicts_with = "json")]
    planted_bugs: bool,
}

impl Simulate {
    pub fn run(self) -> Result<()> {
        let mut arguments = vec![
            format!("--seeds={}", self.seeds),
            format!("--from={}", self.from),
        ];
        if let Some(part) = self.only {
            arguments.push(format!("--only={part}"));
        }
        if self.planted_bugs {
            return planted_bugs::check_all(&arguments);
        }
        if self.json {
            arguments.push("--json".to_owned());
        }
        let simulator = build(&workspace::root(), &workspace::target_directory()?)?;
        let status = Command::new(simulator).args(arguments).status();
        ensure!(
            status.context("cannot run the simulator")?.success(),
            "the simulation failed"
        );
        Ok(())
    }
}

/// Builds the simulator of the workspace at `source`, and gives its path.
pub fn build(source: &Path, target: &Path) -> Result<PathBuf> {
    let status = cargo()
        .current_dir(source)
        .args([
            "build",
            "--locked",
            "--quiet",
            "--profile=simulation",
            "--package=rose-simulator",
        ])
        .arg("--target-dir")
        .arg(target)
        .status();
    ensure!(
        status.context("cannot run cargo")?.success(),
        "the build failed"
    );
    Ok(target.join("simulation/rose-simulator"))
}

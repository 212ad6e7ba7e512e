//! `cargo xtask simulate`.

use anyhow::{Context, Result, ensure};
use clap::{Args, value_parser};

/// Optimised, but with the overflow checks and debug assertions that a release build drops.
const OPTIMISED: [&str; 3] = ["rose-array", "rose-layout", "bytes"];

#[derive(Args)]
pub struct Simulate {
    /// How many seeds to run
    #[arg(long, value_name = "N", default_value_t = 10_000, value_parser = value_parser!(u64).range(1..))]
    seeds: u64,
    /// The first seed
    #[arg(long, value_name = "SEED", default_value_t = 0)]
    from: u64,
}

impl Simulate {
    pub fn run(self) -> Result<()> {
        let settings =
            OPTIMISED.map(|name| format!("--config=profile.dev.package.{name}.opt-level=2"));
        let status = crate::cargo()
            .args([
                "test",
                "--locked",
                "--quiet",
                "--package=rose-array",
                "--lib",
            ])
            .args(settings)
            .args(["simulation::seeds::", "--", "--nocapture"])
            .env("ROSE_SEEDS", self.seeds.to_string())
            .env("ROSE_FIRST_SEED", self.from.to_string())
            .status()
            .context("cannot run cargo")?;
        ensure!(status.success(), "the simulation failed");
        Ok(())
    }
}

//! Chores for those who work on Rose: `cargo xtask TASK`.

mod dist;
mod forward;
mod picture;
mod simulate;
mod test;

use std::env;
use std::path::Path;
use std::process::Command;

use clap::Parser;

#[derive(Parser)]
#[command(bin_name = "cargo xtask", about)]
enum Task {
    /// Run the demo and save its screen as docs/dashboard.svg
    Picture(picture::Picture),
    /// Run every test, and list those that were skipped
    Test(test::Test),
    /// Rehearse faults against the real binary
    Drill(forward::Forward),
    /// Make the figures of docs/performance.md
    Bench(forward::Forward),
    /// Run the array on seeded faulty disks
    Simulate(simulate::Simulate),
    /// Build a Debian package
    Dist(dist::Dist),
}

fn main() -> anyhow::Result<()> {
    match Task::parse() {
        Task::Picture(task) => task.run(),
        Task::Test(task) => task.run(),
        Task::Drill(task) => task.run("rose-drills"),
        Task::Bench(task) => task.run("rose-bench"),
        Task::Simulate(task) => task.run(),
        Task::Dist(task) => task.run(),
    }
}

/// The cargo that started this, at the root of the workspace.
fn cargo() -> Command {
    let mut cargo = Command::new(env::var_os("CARGO").unwrap_or("cargo".into()));
    cargo.current_dir(Path::new(env!("CARGO_MANIFEST_DIR")).join(".."));
    cargo
}

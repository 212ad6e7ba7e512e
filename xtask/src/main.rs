//! Chores for those who work on Rose: `cargo xtask TASK`.

mod constants;
mod dist;
mod forward;
mod picture;
mod planted_bugs;
mod simulate;
mod svg;
mod test;
mod workspace;

use clap::Parser;

use workspace::cargo;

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
    /// Run the array under virtual time, with seeded faults and viewers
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

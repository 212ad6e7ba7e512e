//! The `rose` command: arguments in, text or JSON out.

mod access;
mod audience;
mod commands;
mod constants;
mod dashboard;
mod health;
mod memory;
mod output;
mod own_disks;
mod stop;
mod title_copy;
mod units;

use std::process::ExitCode;

use clap::{Parser, Subcommand};

use commands::{
    add, bench, create, demo, export, get, mount, plan, reference, reload, serve, status, titles,
    top, upgrade, upkeep,
};
use output::{Usage, error_text, note};

/// A multi-disk store for video and audio, where a viewer who is admitted never stalls.
///
/// With no command it runs the demo.
#[derive(Parser)]
#[command(name = "rose", version, after_help = FIRST_STEPS)]
struct Arguments {
    #[command(subcommand)]
    command: Option<Command>,
}

const FIRST_STEPS: &str = "\
First steps:
  rose create films --images 4 --size 2GiB
  rose add films ~/Videos
  rose serve films --tui";

#[derive(Subcommand)]
enum Command {
    /// Show a throw-away array under simulated viewers
    Demo(demo::Demo),
    /// Make an array of image files or devices
    Create(create::Create),
    /// Make an array's directory anew from its members
    Assemble(create::Assemble),
    /// Measure the members again, harming no data
    Calibrate(status::Calibrate),
    /// Load titles from files, directories or a pipe
    Add(add::Add),
    /// Write out a title's bytes
    Get(get::Get),
    /// Write titles out as a tree of files, without writing to the disks
    Export(export::Export),
    /// Move titles to the trash; those who are watching one finish it
    Rm(titles::Remove),
    /// Rename a title or a folder
    Mv(titles::Rename),
    /// Bring titles back from the trash
    Undelete(titles::Undelete),
    /// List the titles
    Ls(titles::List),
    /// Show the array's health, its space and how many more viewers fit
    Status(status::Status),
    /// Serve the titles over HTTP until SIGINT, SIGTERM or SIGHUP
    Serve(serve::Serve),
    /// Show the dashboard
    Top(top::Top),
    /// Show the titles as files, which are read-only without --writable
    Mount(mount::Mount),
    /// Check every block, and repair what parity can
    Scrub(upkeep::Scrub),
    /// Move a disk's rows to another, and take it out of the array
    Replace(upkeep::Replace),
    /// Add a spare disk
    Spare(upkeep::Spare),
    /// Add members
    Grow(upkeep::Grow),
    /// Move a member's rows to the others, and take it out of the array
    Shrink(upkeep::Shrink),
    /// Spread the titles over all members, and join the free space
    Rebalance(upkeep::Rebalance),
    /// Add and retire titles through the spare, writing to no serving disk
    Reload(reload::Reload),
    /// Take an array to the newest disk format, which earlier releases cannot open
    Upgrade(upgrade::Upgrade),
    /// Measure devices, and tell how many streams they carry
    Bench(bench::Bench),
    /// Choose the matrix and the copies for broadcasting a list of titles
    Plan(plan::Plan),
    /// Print a shell's completions
    Completions(reference::Completions),
    /// Write the manual pages
    Man(reference::Man),
    #[command(hide = true)]
    ProbeMounted(mount::ProbeMounted),
}

fn main() -> ExitCode {
    let command = Arguments::parse().command;
    let outcome = match command.unwrap_or_else(|| Command::Demo(demo::Demo::default())) {
        Command::Demo(command) => command.run(),
        Command::Create(command) => command.run(),
        Command::Assemble(command) => command.run(),
        Command::Calibrate(command) => command.run(),
        Command::Add(command) => command.run(),
        Command::Get(command) => command.run(),
        Command::Export(command) => command.run(),
        Command::Rm(command) => command.run(),
        Command::Mv(command) => command.run(),
        Command::Undelete(command) => command.run(),
        Command::Ls(command) => command.run(),
        Command::Status(command) => command.run(),
        Command::Serve(command) => command.run(),
        Command::Top(command) => command.run(),
        Command::Mount(command) => command.run(),
        Command::Scrub(command) => command.run(),
        Command::Replace(command) => command.run(),
        Command::Spare(command) => command.run(),
        Command::Grow(command) => command.run(),
        Command::Shrink(command) => command.run(),
        Command::Rebalance(command) => command.run(),
        Command::Reload(command) => command.run(),
        Command::Upgrade(command) => command.run(),
        Command::Bench(command) => command.run(),
        Command::Plan(command) => command.run(),
        Command::Completions(command) => command.run(),
        Command::Man(command) => command.run(),
        Command::ProbeMounted(command) => command.run(),
    };
    match outcome {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) => {
            note!("{}", error_text(&error));
            if error.is::<Usage>() {
                ExitCode::from(Usage::EXIT_CODE)
            } else {
                ExitCode::FAILURE
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use clap::CommandFactory;

    #[test]
    fn the_arguments_are_consistent() {
        super::Arguments::command().debug_assert();
    }
}

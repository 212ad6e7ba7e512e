//! Rehearses faults against the real binary, under paced viewers who check every byte.

mod busy_array;
mod constants;
mod drills;
mod ext4;
mod library;
mod node;
mod run;
mod shape;
mod verdict;
mod viewers;

use std::io::{IsTerminal, Write, stdin, stdout};
use std::process::ExitCode;

use anyhow::{Result, ensure};
use clap::builder::{PossibleValue, PossibleValuesParser};
use clap::{Parser, value_parser};
use test_harness::{process, wait};

use constants::SEED_LIMIT;
use drills::{DRILLS, Drill};
use verdict::Outcome;

/// Rehearses faults against the real binary, on throw-away modelled images in TMPDIR
#[derive(Parser)]
#[command(name = "drill", bin_name = "cargo xtask drill")]
struct Options {
    /// The drills to run
    #[arg(required = true, value_name = "NAME", value_parser = names())]
    names: Vec<String>,
    /// Chooses the content, the victims and the moments [default: at random]
    #[arg(long, value_name = "N")]
    seed: Option<u64>,
    /// Use this parity in place of the drill's own
    #[arg(long, value_name = "N", value_parser = value_parser!(u8).range(..=3))]
    parity: Option<u8>,
    /// Offer this many viewers [default: more than the array admits]
    #[arg(long, value_name = "N", value_parser = value_parser!(u16).range(1..=40))]
    viewers: Option<u16>,
    /// Keep the array full until a job such as a rebuild ends, which takes minutes
    #[arg(long)]
    stay: bool,
    /// Watch each drill on the dashboard
    #[arg(long, conflicts_with = "json")]
    tui: bool,
    /// Print each verdict as a line of JSON
    #[arg(long)]
    json: bool,
}

fn names() -> PossibleValuesParser {
    let name = |drill: &Drill| PossibleValue::new(drill.name).help(drill.about);
    let all = PossibleValue::new("all").help("Each of these in turn");
    PossibleValuesParser::new(DRILLS.iter().map(name).chain([all]))
}

/// Whether no drill failed.
fn run_drills(options: &Options) -> Result<bool> {
    ensure!(
        !options.tui || (stdin().is_terminal() && stdout().is_terminal()),
        "--tui needs a terminal"
    );
    process::rose_binary()?;
    wait::catch_signals()?;
    let seed = options.seed.unwrap_or_else(|| fastrand::u64(..SEED_LIMIT));
    let is_named = |drill: &&Drill| {
        let mut names = options.names.iter();
        names.any(|name| name == drill.name || name == "all")
    };
    let mut passed = true;
    for drill in DRILLS.iter().filter(is_named) {
        let verdict = run::run_drill(drill, options, seed);
        wait::check_signals()?;
        if verdict.outcome == Outcome::Failed {
            passed = false;
        }
        if options.json {
            writeln!(stdout(), "{}", serde_json::to_string(&verdict)?)?;
        } else {
            writeln!(stdout(), "{verdict}")?;
        }
    }
    Ok(passed)
}

fn main() -> ExitCode {
    let outcome = match model_drives::export_if_asked() {
        Some(exported) => exported.map(|()| true),
        None => run_drills(&Options::parse()),
    };
    match outcome {
        Ok(true) => ExitCode::SUCCESS,
        Ok(false) => ExitCode::FAILURE,
        Err(error) => {
            eprintln!("drill: {error:#}");
            ExitCode::FAILURE
        }
    }
}

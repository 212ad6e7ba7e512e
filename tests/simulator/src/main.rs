//! Runs seeds of the simulator on all cores. `cargo xtask simulate` builds and starts it.

use std::collections::BTreeMap;
use std::hash::{DefaultHasher, Hash, Hasher};
use std::process::ExitCode;
use std::sync::Mutex;
use std::sync::atomic::{AtomicU64, Ordering};

use clap::{Parser, ValueEnum, value_parser};
use rose_array::simulation::{Failure, Passed, Promise, run_seed};

/// Each report is pages long, and later ones mostly tell of the same bug.
const MOST_FULL_REPORTS: usize = 3;
/// About one line a minute.
const SEEDS_A_PROGRESS_LINE: u64 = 1000;

#[derive(Parser)]
struct Options {
    /// How many seeds to run
    #[arg(long, value_name = "N", value_parser = value_parser!(u64).range(1..))]
    seeds: u64,
    /// The first seed
    #[arg(long, value_name = "SEED")]
    from: u64,
    /// Check only one of the promises
    #[arg(long, value_name = "PART")]
    only: Option<Part>,
    /// End with a line of JSON
    #[arg(long)]
    json: bool,
    /// Begin no more seeds once one has failed
    #[arg(long)]
    stop_at_failure: bool,
}

#[derive(Clone, Copy, ValueEnum)]
enum Part {
    Durability,
    Crowd,
}

#[derive(Default)]
struct Outcomes {
    /// By seed.
    passed: BTreeMap<u64, Passed>,
    /// What went wrong, by seed.
    failed: BTreeMap<u64, String>,
}

impl Outcomes {
    fn add(&mut self, seed: u64, outcome: Result<Passed, Failure>) {
        match outcome {
            Ok(passed) => drop(self.passed.insert(seed, passed)),
            Err(failure) => {
                if self.failed.len() < MOST_FULL_REPORTS {
                    eprintln!("seed {seed}: {failure}");
                } else {
                    eprintln!("seed {seed}: {}", failure.problem);
                }
                self.failed.insert(seed, failure.problem);
            }
        }
    }

    /// It does not depend on which core ran which seed.
    fn digest(&self) -> String {
        let mut hasher = DefaultHasher::new();
        for (seed, passed) in &self.passed {
            (seed, passed.digest).hash(&mut hasher);
        }
        self.failed.hash(&mut hasher);
        format!("{:016x}", hasher.finish())
    }
}

fn main() -> ExitCode {
    let options = Options::parse();
    // A broken promise is a panic, and its report tells all that the usual message would.
    std::panic::set_hook(Box::new(|panic| {
        eprintln!("at {}", panic.location().expect("a panic has a place"))
    }));
    let outcomes = run(&options);
    let seeds = outcomes.passed.len() + outcomes.failed.len();
    let failed = outcomes.failed.len();
    let viewers: u64 = outcomes.passed.values().map(|passed| passed.viewers).sum();
    let digest = outcomes.digest();
    if let Some(seed) = outcomes.failed.keys().next() {
        eprintln!("run one again with `cargo xtask simulate --seeds 1 --from {seed}`");
    }
    if options.json {
        println!(r#"{{"seeds": {seeds}, "failed": {failed}, "digest": "{digest}"}}"#);
    } else {
        println!(
            "{seeds} seeds from {}: {failed} failed, {viewers} viewers admitted, digest {digest}",
            options.from
        );
    }
    if failed == 0 {
        ExitCode::SUCCESS
    } else {
        ExitCode::FAILURE
    }
}

fn run(options: &Options) -> Outcomes {
    let promises: &[Promise] = match options.only {
        Some(Part::Durability) => &[Promise::NothingIsLost],
        Some(Part::Crowd) => &[Promise::NobodyStalls],
        None => &Promise::BOTH,
    };
    let begun = AtomicU64::new(0);
    let outcomes: Mutex<Outcomes> = Mutex::default();
    let run_seeds = || {
        loop {
            let index = begun.fetch_add(1, Ordering::Relaxed);
            if index >= options.seeds {
                return;
            }
            if index > 0 && index.is_multiple_of(SEEDS_A_PROGRESS_LINE) {
                eprintln!("{index} of {} seeds", options.seeds);
            }
            let seed = options.from.wrapping_add(index);
            let outcome = run_seed(seed, promises);
            let mut outcomes = outcomes.lock().expect("nothing panics under the lock");
            outcomes.add(seed, outcome);
            if options.stop_at_failure && !outcomes.failed.is_empty() {
                return;
            }
        }
    };
    std::thread::scope(|scope| {
        for _ in 0..std::thread::available_parallelism().map_or(1, usize::from) {
            scope.spawn(run_seeds);
        }
    });
    outcomes
        .into_inner()
        .expect("nothing panics under the lock")
}

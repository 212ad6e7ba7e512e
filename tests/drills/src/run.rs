//! One run of a drill: its scratch directory, its random choices and its verdict so far.

use std::io::{IsTerminal, stderr};
use std::path::Path;
use std::time::Instant;

use anyhow::{Context, Result};
use test_harness::{Process, wait};

use crate::Options;
use crate::constants::NOTABLE_OVERSLEEP;
use crate::drills::Drill;
use crate::node::Node;
use crate::verdict::{Outcome, Recovery, Verdict};

pub struct Run<'a> {
    pub scratch: &'a Path,
    pub verdict: &'a mut Verdict,
    pub random: fastrand::Rng,
    pub options: &'a Options,
    began: Instant,
}

/// Runs a drill, or skips it if this machine lacks what it needs.
pub fn run_drill(drill: &Drill, options: &Options, seed: u64) -> Verdict {
    let mut verdict = Verdict::new(drill.name, seed);
    if let Some(need) = (drill.unmet_need)() {
        verdict.skip(need);
        return verdict;
    }
    if let Err(error) = run_in_scratch_directory(drill, options, &mut verdict) {
        verdict.fail(format!("{error:#}"));
    }
    let oversleep = wait::take_longest_oversleep();
    if verdict.outcome == Outcome::Failed && oversleep > NOTABLE_OVERSLEEP {
        verdict.fail(format!(
            "this machine held the drill up for {:.1} s; run it again on an idle one",
            oversleep.as_secs_f64()
        ));
    }
    verdict
}

fn run_in_scratch_directory(drill: &Drill, options: &Options, verdict: &mut Verdict) -> Result<()> {
    let scratch = tempfile::Builder::new().prefix("rose-drill-").tempdir();
    let scratch = scratch.context("cannot make a directory in TMPDIR")?;
    let mut run = Run {
        scratch: scratch.path(),
        random: fastrand::Rng::with_seed(verdict.seed),
        verdict,
        options,
        began: Instant::now(),
    };
    run.say(&format!("{}: {}", drill.name, drill.about));
    (drill.script)(&mut run)
}

impl Run<'_> {
    /// Tells someone who is watching what happens now.
    pub fn say(&self, text: &str) {
        if stderr().is_terminal() && !self.options.tui {
            eprintln!("{:5.1} s  {text}", self.began.elapsed().as_secs_f64());
        }
    }

    /// Notes in the verdict how long a recovery took.
    pub fn recovered(&mut self, what: &'static str, since: Instant) {
        let seconds = since.elapsed().as_secs_f64();
        self.say(what);
        self.verdict.recovery = Some(Recovery { what, seconds });
    }

    /// With `--tui`, shows the node on this terminal until the result is dropped.
    pub fn dashboard(&self, node: &Node) -> Result<Option<Process>> {
        if !self.options.tui {
            return Ok(None);
        }
        Ok(Some(node.dashboard()?))
    }
}

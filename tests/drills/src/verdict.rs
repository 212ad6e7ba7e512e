//! What came of a drill.

use std::fmt;

use rose_server::viewer::Tally;
use serde::Serialize;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize)]
#[serde(rename_all = "lowercase")]
pub enum Outcome {
    #[default]
    Passed,
    Failed,
    Skipped,
}

#[derive(Debug, Default, Serialize)]
pub struct Verdict {
    drill: &'static str,
    pub outcome: Outcome,
    pub seed: u64,
    /// How many were admitted when the trouble began.
    pub viewers: u64,
    stalls: u64,
    /// Plays that a wrong byte ended.
    wrong: u64,
    /// Plays that ended early, other than by the death of their server.
    cut_off: u64,
    refusals: u64,
    checked_bytes: u64,
    /// The share of its time that the busiest modelled disk worked while viewers played.
    pub disk_busy: Option<f64>,
    pub recovery: Option<Recovery>,
    /// Why it failed or was skipped.
    reasons: Vec<String>,
}

#[derive(Debug, Serialize)]
pub struct Recovery {
    pub what: &'static str,
    pub seconds: f64,
}

impl Verdict {
    pub fn new(drill: &'static str, seed: u64) -> Self {
        Self {
            drill,
            seed,
            ..Self::default()
        }
    }

    pub fn skip(&mut self, need: &str) {
        self.outcome = Outcome::Skipped;
        self.reasons.push(format!("needs {need}"));
        if test_harness::needs::is_ci() {
            self.fail("under CI a skip is a failure".to_owned());
        }
    }

    pub fn fail(&mut self, reason: String) {
        self.outcome = Outcome::Failed;
        self.reasons.push(reason);
    }

    /// Any harm to a viewer fails the drill.
    pub fn count(&mut self, tally: &Tally) {
        self.stalls += tally.stalls;
        self.wrong += tally.wrong;
        self.cut_off += tally.broken;
        self.refusals += tally.refusals;
        self.checked_bytes += tally.bytes;
        if self.stalls + self.wrong + self.cut_off > 0 {
            self.outcome = Outcome::Failed;
        }
    }
}

impl fmt::Display for Verdict {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let outcome = match self.outcome {
            Outcome::Passed => "passed",
            Outcome::Failed => "FAILED",
            Outcome::Skipped => "SKIPPED",
        };
        write!(f, "{outcome} {}", self.drill)?;
        if self.outcome == Outcome::Skipped {
            return write!(f, ": {}", self.reasons.join(", "));
        }
        write!(
            f,
            " (seed {}): stalls {}, cut off {}, wrong bytes {} in {} MB",
            self.seed,
            self.stalls,
            self.cut_off,
            match self.wrong {
                0 => "0".to_owned(),
                plays => format!("in {plays} plays,"),
            },
            self.checked_bytes / 1_000_000,
        )?;
        if let Some(Recovery { what, seconds }) = &self.recovery {
            write!(f, "; {what} in {seconds:.1} s")?;
        }
        write!(
            f,
            "\n  viewers {}, refusals {}",
            self.viewers, self.refusals
        )?;
        if let Some(share) = self.disk_busy {
            write!(f, ", busiest modelled disk {:.0}%", 100.0 * share)?;
        }
        for reason in &self.reasons {
            write!(f, "\n  {reason}")?;
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_harm_fails_a_drill_and_a_refusal_does_not() {
        let outcome = |change: fn(&mut Tally)| {
            let mut verdict = Verdict::new("any", 0);
            let mut tally = Tally::default();
            change(&mut tally);
            verdict.count(&tally);
            verdict.count(&Tally::default());
            verdict.outcome
        };
        assert_eq!(outcome(|tally| tally.refusals = 9), Outcome::Passed);
        assert_eq!(outcome(|tally| tally.stalls = 1), Outcome::Failed);
        assert_eq!(outcome(|tally| tally.wrong = 1), Outcome::Failed);
        assert_eq!(outcome(|tally| tally.broken = 1), Outcome::Failed);
    }
}

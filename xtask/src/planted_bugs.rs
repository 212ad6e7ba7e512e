//! Proof that the simulator can fail: known bugs, each of which some seed must catch.

use std::fs;
use std::path::Path;
use std::process::Command;

use anyhow::{Context, Result, ensure};

use crate::{simulate, workspace};

/// A change to one place of the source.
struct Bug {
    name: &'static str,
    file: &'static str,
    sound: &'static str,
    planted: &'static str,
}

const BUGS: [Bug; 9] = [
    Bug {
        name: "a missing flush in rebuild",
        file: "crates/array/src/store/staged.rs",
        sound: "self.unflushed.insert(at.disk);",
        planted: "if self.purpose != Purpose::Rebuild { self.unflushed.insert(at.disk); }",
    },
    Bug {
        name: "a commit before its rows",
        file: "crates/array/src/store/staged.rs",
        sound: "pub async fn flush(&mut self) -> Result<Flushed<'_>> {",
        planted: "pub async fn flush(&mut self) -> Result<Flushed<'_>> { self.pending.clear();",
    },
    Bug {
        name: "a commit that overlooks a failed disk",
        file: "crates/array/src/store/staged.rs",
        sound: "self.health.is_steady_since(&self.staged.health, disk)",
        planted: "self.health.answers(disk) || self.staged.health.answers(disk)",
    },
    Bug {
        name: "space reused under a reader",
        file: "crates/array/src/catalog/occupancy.rs",
        sound: "versions.len() == 1 && versions[0].holds == 0 &&",
        planted: "versions.len() == 1 &&",
    },
    Bug {
        name: "a read's repair that is never written back",
        file: "crates/array/src/engine/reads.rs",
        sound: "copies.into_iter().take(room)",
        planted: "copies.into_iter().take(0)",
    },
    Bug {
        name: "a scrub's repair that is never written back",
        file: "crates/array/src/upkeep/copier.rs",
        sound: "in copies.map_err(out_of_buffers)? {",
        planted: "in copies.map_err(out_of_buffers)?.drain(..0) {",
    },
    Bug {
        name: "admission of a tenth too many",
        file: "crates/scheduler/src/admission/ledger.rs",
        sound: "Limit::Newcomer | Limit::Recovering => SLACK_SHARE.rest(),",
        planted: "Limit::Newcomer | Limit::Recovering => Share(SLACK_SHARE.rest().0 * 1.1),",
    },
    Bug {
        name: "admission of nobody",
        file: "crates/scheduler/src/admission/ledger.rs",
        sound: "Limit::Newcomer | Limit::Recovering => SLACK_SHARE.rest(),",
        planted: "Limit::Newcomer | Limit::Recovering => Share(SLACK_SHARE.0 * 0.0),",
    },
    Bug {
        name: "a hung disk that is not read round",
        file: "crates/array/src/engine/watchdog.rs",
        sound: "self.disks[id.index()].is_hanging = true;",
        planted: "self.disks[id.index()].is_hanging = true; if overdue < LONGEST_READ_SILENCE { return; }",
    },
];

impl Bug {
    fn plant_in(&self, source: &str) -> Result<String> {
        let count = source.matches(self.sound).count();
        ensure!(
            count == 1,
            "{} has the place for {} {count} times",
            self.file,
            self.name
        );
        Ok(source.replace(self.sound, self.planted))
    }
}

/// `arguments` name the seeds, which must all pass without a bug.
pub fn check_all(arguments: &[String]) -> Result<()> {
    let target = workspace::target_directory()?.join("planted-bugs");
    let copy = target.join("source");
    if copy.exists() {
        fs::remove_dir_all(&copy)?;
    }
    copy_tree(&workspace::root(), &copy).context("cannot copy the source")?;
    let mut missed: Vec<&str> = Vec::new();
    let mut seeds_needed: Vec<u64> = Vec::new();
    for bug in &BUGS {
        let path = copy.join(bug.file);
        let source = fs::read_to_string(&path)?;
        fs::write(&path, bug.plant_in(&source)?)?;
        match first_failure(&copy, &target, arguments)? {
            Some((seed, problem)) => {
                println!("{}: caught by seed {seed}: {problem}", bug.name);
                seeds_needed.push(seed);
            }
            None => missed.push(bug.name),
        }
        fs::write(&path, source)?;
    }
    for seed in seeds_needed {
        let only = ["--seeds=1".to_owned(), format!("--from={seed}")];
        let failure = first_failure(&copy, &target, &only)?;
        ensure!(
            failure.is_none(),
            "seed {seed} fails without any planted bug"
        );
    }
    ensure!(missed.is_empty(), "no seed caught {}", missed.join(", "));
    Ok(())
}

/// A seed that fails, with what went wrong.
fn first_failure(
    source: &Path,
    target: &Path,
    arguments: &[String],
) -> Result<Option<(u64, String)>> {
    let mut simulator = Command::new(simulate::build(source, target)?);
    let output = simulator
        .args(arguments)
        .arg("--stop-at-failure")
        .output()?;
    if output.status.success() {
        return Ok(None);
    }
    let report = String::from_utf8_lossy(&output.stderr);
    let failure = report
        .lines()
        .find_map(|line| line.strip_prefix("seed ")?.split_once(": "));
    let (seed, problem) = failure.with_context(|| format!("the simulator broke down: {report}"))?;
    Ok(Some((seed.parse()?, problem.to_owned())))
}

fn copy_tree(from: &Path, to: &Path) -> Result<()> {
    fs::create_dir_all(to)?;
    for entry in fs::read_dir(from)? {
        let entry = entry?;
        let name = entry.file_name();
        if !entry.file_type()?.is_dir() {
            fs::copy(entry.path(), to.join(name))?;
        } else if name != "target" && name != ".git" && !to.starts_with(entry.path()) {
            copy_tree(&entry.path(), &to.join(name))?;
        }
    }
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_bug_still_has_its_place() {
        for bug in &BUGS {
            let source = fs::read_to_string(workspace::root().join(bug.file)).unwrap();
            assert_ne!(bug.plant_in(&source).unwrap(), source);
        }
    }
}

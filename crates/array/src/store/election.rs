//! Choosing the array's catalog from among its disks, or saying why none can be chosen.

use std::cmp::Reverse;
use std::path::PathBuf;
use std::time::Duration;

use super::descent::Candidate;
use super::found_disk::{Access, FoundDisk};
use super::host::Host;
use super::replay::Replay;
use crate::base::error::{Error, Reason, Result};
use crate::base::tuning::{LONG_LOOK_TIME, MOST_NAMES_IN_AN_ERROR, MOST_PATHS_IN_AN_ERROR};
use crate::catalog::Catalog;
use crate::format::record::CommitId;

pub(super) struct Choice {
    pub disk: FoundDisk,
    pub replay: Replay,
    /// The damage that was met on the way, and that a checkpoint mends.
    pub mendable: Vec<String>,
    /// If the catalog is only what could be salvaged, what is wrong with it.
    pub damage: Option<String>,
}

/// Disks that have one history, and the latest catalog of it.
struct Side {
    catalog: Catalog,
    last: CommitId,
    paths: Vec<PathBuf>,
}

/// The newest catalog that may overwrite all the others. An older one would name reused space.
pub(super) async fn choose(
    host: &dyn Host,
    disks: &mut [FoundDisk],
    access: Access,
) -> Result<Choice> {
    sort_newest_first(disks);
    let disks = &*disks;
    let mut problems: Vec<String> = Vec::new();
    let mut sides: Vec<Side> = Vec::new();
    let mut latest_whole_generation = 0;
    for disk in disks {
        let path = &disk.device.path;
        if sides.iter().any(|side| side.last == disk.end.commit) && !disk.has_damaged_log() {
            continue;
        }
        let replay = host
            .within(LONG_LOOK_TIME, Replay::of(host, disk, disks))
            .await;
        let candidate = match replay.unwrap_or(Err("stopped answering")) {
            Ok(replay) => Candidate::new(disk, replay),
            Err(problem) => {
                problems.push(format!("{path:?} has {problem}"));
                continue;
            }
        };
        let mut paths = superseded(host, &candidate, disks).await;
        let replay = candidate.replay;
        let is_whole = replay.end.commit.generation >= disk.latest_generation();
        if replay.was_mended || !is_whole {
            problems.push(format!("{path:?} has a damaged record in its catalog"));
        }
        if paths.len() == disks.len() {
            return Ok(Choice {
                disk: disk.clone(),
                replay,
                mendable: problems,
                damage: None,
            });
        }
        if is_whole {
            latest_whole_generation = latest_whole_generation.max(replay.end.commit.generation);
        }
        if !paths.contains(path) {
            paths.push(path.clone());
        }
        sides.push(Side {
            catalog: replay.catalog,
            last: replay.end.commit,
            paths,
        });
    }
    let sides = distinct(sides);
    let is_latest_whole = disks[0].latest_generation() <= latest_whole_generation;
    if sides.len() > 1 && is_latest_whole {
        return Err(forked(&sides, host.unix_time()));
    }
    let message = format!(
        "no disk has a whole copy of the latest catalog: {}",
        problems.join(", ")
    );
    let error = Error::because(Reason::CatalogDamaged, message);
    match access {
        Access::ReadWrite => Err(error),
        Access::ReadOnly => salvage(host, disks, error).await,
    }
}

/// Of two commits of one generation, the one on more disks comes first.
fn sort_newest_first(disks: &mut [FoundDisk]) {
    let commits: Vec<CommitId> = disks.iter().map(|disk| disk.end.commit).collect();
    disks.sort_by_cached_key(|disk| {
        let agreeing = commits.iter().filter(|other| **other == disk.end.commit);
        Reverse((
            disk.latest_generation(),
            disk.end.commit.generation,
            agreeing.count(),
        ))
    });
}

/// The paths of the disks that the candidate may overwrite.
async fn superseded(
    host: &dyn Host,
    candidate: &Candidate<'_>,
    disks: &[FoundDisk],
) -> Vec<PathBuf> {
    let mut paths = Vec::new();
    for disk in disks {
        if candidate.may_overwrite(host, disk, disks).await {
            paths.push(disk.device.path.clone());
        }
    }
    paths
}

/// Leaves out each side whose disks all belong to a newer one.
fn distinct(newest_first: Vec<Side>) -> Vec<Side> {
    let mut sides: Vec<Side> = Vec::new();
    for side in newest_first {
        let is_covered = |path: &PathBuf| sides.iter().any(|newer| newer.paths.contains(path));
        if !side.paths.iter().all(is_covered) {
            sides.push(side);
        }
    }
    sides
}

fn forked(sides: &[Side], now: Duration) -> Error {
    let mut accounts: Vec<String> = Vec::new();
    for (index, side) in sides.iter().enumerate() {
        let other = &sides[if index == 0 { 1 } else { 0 }];
        accounts.push(describe(side, &other.catalog, now));
    }
    let message = format!(
        "the disks have diverged: they hold {} different histories of the array, so nothing was written. {}",
        sides.len(),
        accounts.join(". ")
    );
    Error::because(Reason::Diverged, message)
}

fn describe(side: &Side, other: &Catalog, now: Duration) -> String {
    let is_only_here = |name: &&str| {
        let version = |catalog: &Catalog| catalog.title(name).map(|title| title.version);
        version(&side.catalog) != version(other)
    };
    let names = side.catalog.titles().map(|title| title.name.as_str());
    let only_here: Vec<&str> = names.filter(is_only_here).collect();
    // A generation keeps up with the clock.
    let age = now.saturating_sub(Duration::from_micros(side.last.generation));
    format!(
        "On {}, last changed {} ago, there are {} titles, and {} only there",
        list(&side.paths, MOST_PATHS_IN_AN_ERROR),
        in_words(age),
        side.catalog.titles().len(),
        match only_here.len() {
            0 => "none is".to_owned(),
            1 => format!("{:?} is", only_here[0]),
            _ => format!("{} are", list(&only_here, MOST_NAMES_IN_AN_ERROR)),
        }
    )
}

fn in_words(time: Duration) -> String {
    let seconds = time.as_secs();
    for (unit_s, unit) in [(24 * 3600, "days"), (3600, "hours"), (60, "minutes")] {
        if seconds >= 2 * unit_s {
            return format!("{} {unit}", seconds / unit_s);
        }
    }
    format!("{seconds} s")
}

fn list(items: &[impl std::fmt::Debug], most: usize) -> String {
    let shown: Vec<String> = items
        .iter()
        .take(most)
        .map(|item| format!("{item:?}"))
        .collect();
    match items.len() - shown.len() {
        0 => shown.join(", "),
        more => format!("{} and {more} more", shown.join(", ")),
    }
}

/// The latest catalog that the remains on any disk give.
async fn salvage(host: &dyn Host, disks: &[FoundDisk], error: Error) -> Result<Choice> {
    let mut best: Option<Choice> = None;
    for disk in disks {
        let Ok(replay) = host
            .within(LONG_LOOK_TIME, Replay::salvage(host, disk))
            .await
        else {
            continue;
        };
        let rank = |replay: &Replay| (replay.end.commit.generation, replay.catalog.titles().len());
        if !replay.catalog.disks.is_empty()
            && best
                .as_ref()
                .is_none_or(|best| rank(&replay) > rank(&best.replay))
        {
            best = Some(Choice {
                disk: disk.clone(),
                replay,
                mendable: Vec::new(),
                damage: Some(error.to_string()),
            });
        }
    }
    best.ok_or(error)
}

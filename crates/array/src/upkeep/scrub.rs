//! Checking every block on every disk, and repairing what parity can.
//!
//! On format 2 a scrub saves its place as it goes, and the next one starts there.

use std::collections::BTreeSet;
use std::sync::Arc;
use std::time::Duration;

use rose_status::snapshot::{EventKind, JobKind};
use rose_units::{Moment, VolumeOffset};
use serde::{Deserialize, Serialize};

use super::copier::{Position, RowCopier};
use super::scrub_course::Course;
use super::{losses, rebuild};
use crate::base::error::{ErrorKind, Result};
use crate::base::tuning::SCRUB_SAVE_INTERVALS;
use crate::catalog::condition::Condition;
use crate::catalog::records::{Settings, VolumeId};
use crate::engine::{Command, Purpose};
use crate::format::label::Format;
use crate::jobs::{JobEntry, Jobs, Progress, Watcher};
use crate::store::{Edit, IfDiskFailed, StagedCommit, Store};

/// What a scrub found.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default)]
#[non_exhaustive]
pub struct ScrubReport {
    /// Blocks that were wrong or unreadable and have been written anew.
    pub repaired: u64,
    /// The titles that cannot be read whole.
    pub lost: Vec<String>,
    /// Rows and parity, in bytes on disk.
    pub checked_bytes: u64,
}

struct Scrub<'a> {
    copier: RowCopier<'a>,
    course: Course<'a>,
    /// The first group whose reads have not all been started.
    next: Option<Position>,
    save_interval: Duration,
    save_at: Moment,
}

pub async fn run(
    store: &Arc<Store>,
    jobs: &Arc<Jobs>,
    watcher: Watcher<'_>,
) -> Result<ScrubReport> {
    let _turn = jobs.wait_for_turn(JobKind::Scrub, watcher).await?;
    // Noted before any I/O: an outage on the way is an error, not a report of lost titles.
    let had_failed = store.condition().too_many_out;
    if store.condition().needs_rebuild
        && !jobs.is_maintained
        && let Err(error) = rebuild::run(store, jobs, watcher).await
        // What keeps a rebuild from ending shows in the report or the status.
        && error.kind() != ErrorKind::Damaged
    {
        return Err(error);
    }
    let staged = StagedCommit::begin_repairs(store, Purpose::Scrub).await?;
    let course = Course::new(store, &staged, had_failed);
    let all_bytes = course.all_bytes;
    let entry = JobEntry::new(jobs, JobKind::Scrub);
    entry.start("all titles", Some(all_bytes));
    let mut progress = Progress::new(&entry, watcher);
    let earlier_bytes = all_bytes.saturating_sub(course.bytes_left());
    if earlier_bytes > 0 {
        progress.advance(earlier_bytes)?;
    }

    let save_interval = *SCRUB_SAVE_INTERVALS.start();
    let mut scrub = Scrub {
        copier: RowCopier::new(staged, jobs),
        course,
        next: None,
        save_interval,
        save_at: store.host.now() + save_interval,
    };
    if let Err(error) = scrub.check_all(&mut progress).await {
        if error.kind() == ErrorKind::Cancelled {
            // If this fails, the next scrub starts from an earlier place.
            let _ = scrub.save_place().await;
        }
        return Err(error);
    }
    let lost = scrub.end().await?;
    let report = ScrubReport {
        repaired: scrub.course.repaired_blocks,
        lost,
        checked_bytes: all_bytes,
    };
    log(store, &report);
    Ok(report)
}

impl Scrub<'_> {
    async fn check_all(&mut self, progress: &mut Progress<'_>) -> Result<()> {
        for index in 0..self.course.volumes.len() {
            let id = self.course.volumes[index].id;
            self.check_volume(id, self.course.start_in(index), progress)
                .await?;
        }
        self.next = None;
        self.copier.finish_reads(progress).await
    }

    /// Looks the volume up for each group, since it may be moved or removed meanwhile.
    async fn check_volume(
        &mut self,
        id: VolumeId,
        mut offset: VolumeOffset,
        progress: &mut Progress<'_>,
    ) -> Result<()> {
        let store = self.course.store;
        loop {
            let is_listed = store.catalog().volume(id).is_some();
            let Some(volume) = store.space.hold(id).filter(|_| is_listed) else {
                return Ok(());
            };
            let Some(group) = volume.record.placement.group_at(offset) else {
                return Ok(());
            };
            self.next = Some(Position {
                volume: id,
                group_start: group.start,
            });
            self.course
                .check_disks(|disk| self.copier.staged.is_steady(disk))?;
            if store.host.now() >= self.save_at {
                // The repairs are worth going on with even if the catalog takes no commit.
                let _ = self.save_place().await;
                self.save_interval = (2 * self.save_interval).min(*SCRUB_SAVE_INTERVALS.end());
                self.save_at = store.host.now() + self.save_interval;
            }
            self.copier.check(&volume, group, progress).await?;
            offset = group.start + group.band.group_payload();
        }
    }

    /// Puts on record how far it has come, and what it has found.
    async fn save_place(&mut self) -> Result<()> {
        let store = self.course.store;
        let Some(position) = self.copier.first_unfinished().or(self.next) else {
            return Ok(());
        };
        if store.geometry.format < Format::Two || self.course.had_failed {
            return Ok(());
        }
        let flushed = self.copier.staged.flush().await?;
        self.course
            .count_repairs(&flushed, &mut self.copier.repaired);
        self.course.check_disks(|disk| flushed.is_steady(disk))?;
        store.check_not_failed()?;
        let findings = self
            .course
            .findings(&flushed, &self.copier.losses, Some(position));
        let mut edits = losses::record(store, findings);
        if !self.course.misses_rows(&flushed) {
            edits.push(Edit::SetScrubPlace(self.course.place_at(position)));
        }
        if edits.is_empty() {
            return Ok(());
        }
        flushed
            .commit(Vec::new(), edits, IfDiskFailed::Refuse)
            .await
    }

    /// Puts on record that it has ended, and gives the names of the titles that are lost.
    async fn end(&mut self) -> Result<Vec<String>> {
        let store = self.course.store;
        let losses = &self.copier.losses;
        let flushed = self.copier.staged.flush().await?;
        self.course
            .count_repairs(&flushed, &mut self.copier.repaired);
        self.course.check_disks(|disk| flushed.is_steady(disk))?;
        let volumes = self.course.found_whole(losses);
        store
            .engine
            .ask(|reply| Command::MarkReadable { volumes, reply })
            .await?;
        // Noted before the commit, since an outage after that says nothing of the titles.
        let health = store.engine.health();
        if !self.course.had_failed {
            store.check_not_failed()?;
            let mut edits = losses::record(store, self.course.findings(&flushed, losses, None));
            let settings = store.catalog().settings;
            edits.push(Edit::Settings(Settings {
                scrubbed_unix_s: store.host.unix_time().as_secs(),
                needs_scrub: self.course.misses_rows(&flushed),
                ..settings
            }));
            if store.catalog().scrub_place.is_some() {
                edits.push(Edit::SetScrubPlace(None));
            }
            // Writing the labels and the catalog anew mends any rot in them.
            flushed.rewrite(edits).await?;
        }
        let catalog = store.catalog();
        let mut lost = BTreeSet::from_iter(Condition::of(&catalog, &health).lost);
        lost.extend(catalog.names_of_lost(&BTreeSet::new(), &[&losses.bytes]));
        Ok(lost.into_iter().collect())
    }
}

fn log(store: &Store, report: &ScrubReport) {
    let kind = if report.lost.is_empty() {
        EventKind::Info
    } else {
        EventKind::Fault
    };
    let text = format!(
        "scrub ended: {} blocks repaired, {} titles lost",
        report.repaired,
        report.lost.len()
    );
    store.engine.log(kind, text);
}

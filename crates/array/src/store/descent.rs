//! Whether a disk's catalog may be overwritten by another one, or has gone its own way.
//!
//! It may if the other descends from it. It also may if all that it has besides is a commit that a
//! crash cut short. Such a commit was sent to a disk that went on without it, and has no receipt.

use tokio::sync::OnceCell;

use super::found_disk::FoundDisk;
use super::host::{Host, join_all};
use super::replay::{Replay, earlier_commits};
use super::survey::place_in;
use crate::base::tuning::LONG_LOOK_TIME;
use crate::catalog::Catalog;
use crate::format::label::Format;
use crate::format::record::{CommitId, DiskSet, Edition};

/// For format 2. `last` is the commit that made `catalog`.
pub(super) fn is_superseded_by_edition(
    disk: &FoundDisk,
    catalog: &Catalog,
    last: &CommitId,
) -> bool {
    let is_ancestor = |edition: Edition| catalog.ancestry.contains(edition);
    if is_ancestor(disk.edition) {
        return true;
    }
    if !shares_a_holder(disk, last) {
        return false;
    }
    if let Some(receipt) = disk.receipt {
        return is_ancestor(receipt.edition);
    }
    // A crash cut its joining short, or it has left the array. Nothing is written to it.
    let Some(place) = place_in(catalog, disk) else {
        return true;
    };
    // The receipt may have been overwritten, so all else must point to a crash.
    let is_cut_short_upgrade = disk.edition.number == 0;
    let has_one_more_edition =
        is_cut_short_upgrade || disk.previous_edition.is_some_and(is_ancestor);
    has_one_more_edition && catalog.disks[&place].left_at.is_some()
}

/// For a disk of format 1 that comes back to an open array, whose logs are not at hand.
pub(super) fn is_superseded_by_generation(
    disk: &FoundDisk,
    catalog: &Catalog,
    last: &CommitId,
) -> bool {
    let has_changed_while_away =
        left_at(disk, catalog).is_some_and(|left| disk.latest_generation() > left);
    disk.latest_generation() <= last.generation
        && (!has_changed_while_away || shares_a_holder(disk, last))
}

/// The last generation that was sent to the disk, if the catalog says that it is away.
fn left_at(disk: &FoundDisk, catalog: &Catalog) -> Option<u64> {
    catalog.disks[&place_in(catalog, disk)?].left_at
}

/// If not, each side may have had its commits acknowledged without the other.
fn shares_a_holder(disk: &FoundDisk, last: &CommitId) -> bool {
    !disk.end.commit.holders.is_disjoint(&last.holders)
}

/// A catalog that may be the array's.
pub(super) struct Candidate<'a> {
    pub disk: &'a FoundDisk,
    pub replay: Replay,
    /// The commits in the other half of each disk that has this catalog.
    earlier_halves: OnceCell<Vec<Vec<CommitId>>>,
}

impl<'a> Candidate<'a> {
    pub fn new(disk: &'a FoundDisk, replay: Replay) -> Self {
        Self {
            disk,
            replay,
            earlier_halves: OnceCell::new(),
        }
    }

    /// `all` are the disks that were found.
    pub async fn may_overwrite(
        &self,
        host: &dyn Host,
        disk: &FoundDisk,
        all: &[FoundDisk],
    ) -> bool {
        let Replay { catalog, end, .. } = &self.replay;
        if self.disk.format() >= Format::Two && disk.format() >= Format::Two {
            return is_superseded_by_edition(disk, catalog, &end.commit)
                || self.has_one_record_past_damage(host, disk, all).await;
        }
        if let Some(later) = disk.past_damage
            && later.commit.generation > end.commit.generation
            // That record alone may be one that a crash cut short.
            && later.follows != end.commit.stamp
        {
            return false;
        }
        if self.replay.commits.contains(&disk.end.commit)
            || catalog
                .ancestry
                .contains(edition_at_upgrade(&disk.end.commit))
        {
            return true;
        }
        if left_at(disk, catalog) == Some(disk.latest_generation()) {
            return true;
        }
        self.may_overwrite_by_logs(host, disk, all).await
    }

    /// Whether a disk that was away has lost its receipt and its log, but for one record that a
    /// crash may have cut short.
    async fn has_one_record_past_damage(
        &self,
        host: &dyn Host,
        disk: &FoundDisk,
        all: &[FoundDisk],
    ) -> bool {
        let Some(last) = disk.past_damage else {
            return false;
        };
        let was_away = left_at(disk, &self.replay.catalog).is_some();
        if !was_away
            || last
                .commit
                .holders
                .is_disjoint(&self.replay.end.commit.holders)
        {
            return false;
        }
        let known = self.known_commits(host, all).await;
        known.iter().any(|commit| commit.stamp == last.follows)
    }

    /// Format 1 names no ancestors, so this goes by the commits that are still in the disks' logs.
    async fn may_overwrite_by_logs(
        &self,
        host: &dyn Host,
        disk: &FoundDisk,
        all: &[FoundDisk],
    ) -> bool {
        let Replay { catalog, end, .. } = &self.replay;
        let own = disk.end.commit;
        let is_newer = own.generation > end.commit.generation;
        let Some(place) = place_in(catalog, disk) else {
            // It has left the array, or a crash cut its joining short. Nothing is written to it.
            return !is_newer || shares_a_holder(disk, &end.commit);
        };
        let known = self.known_commits(host, all).await;
        if known.contains(&own) {
            return true;
        }
        // Those cannot say whether its last commit was the array's.
        let logs_start = self.start_of_unbroken_logs(host, all).await;
        let is_older_than_logs = own.generation < logs_start;
        let left_at = left_at(disk, catalog);
        if is_older_than_logs && left_at.is_some_and(|left| own.generation <= left) {
            return true;
        }
        let Ok(replay) = host
            .within(LONG_LOOK_TIME, Replay::of(host, disk, all))
            .await
        else {
            return false;
        };
        let Ok(replay) = replay else {
            // Nothing can be read of it. If it is newer, the candidate shows that it was cut short.
            let candidate: DiskSet = place_in(catalog, self.disk).into_iter().collect();
            return !is_newer || !own.holders.is_disjoint(&candidate);
        };
        if replay.catalog.holds_the_same_as(catalog) {
            return true;
        }
        let only_it: DiskSet = [place].into_iter().collect();
        let went_on_without_it = known.iter().any(|commit| {
            commit.generation > own.generation && commit.holders.is_disjoint(&only_it)
        });
        if left_at.is_some() || went_on_without_it {
            let reading = host.within(LONG_LOOK_TIME, earlier_commits(host, disk));
            let Ok(mut own_commits) = reading.await else {
                return false;
            };
            own_commits.extend(&replay.commits);
            let loses_nothing = catalog.has_every_title_of(&replay.catalog)
                || is_cut_short(&own_commits, &known, left_at);
            return shares_a_holder(disk, &end.commit) && loses_nothing;
        }
        // It is an old copy, or a fork. Overwriting it is safe if that takes no title away.
        let like_it = all.iter().filter(|other| other.end.commit == own).count();
        let within_logs = all
            .iter()
            .filter(|other| other.end.commit.generation >= logs_start)
            .count();
        is_older_than_logs && like_it < within_logs && catalog.has_every_title_of(&replay.catalog)
    }

    /// The first generation from which the logs have every commit. The other half of a disk that
    /// was away reaches further back, but has a gap after it.
    async fn start_of_unbroken_logs(&self, host: &dyn Host, all: &[FoundDisk]) -> u64 {
        let generation_of = |commit: Option<&CommitId>| commit.map(|it| it.generation);
        let mut latest_half: &[CommitId] = &[];
        for half in self.earlier_halves(host, all).await {
            if generation_of(half.last()) > generation_of(latest_half.last()) {
                latest_half = half;
            }
        }
        generation_of(latest_half.first().or(self.replay.commits.first())).unwrap_or(u64::MAX)
    }

    /// Those in both halves of the disks that have this catalog.
    async fn known_commits(&self, host: &dyn Host, all: &[FoundDisk]) -> Vec<CommitId> {
        let mut commits = self.replay.commits.clone();
        commits.extend(self.earlier_halves(host, all).await.iter().flatten());
        commits
    }

    /// Read once, and each with a time limit of its own. Else a bad sector on one disk could make
    /// another look as if it had gone its own way.
    async fn earlier_halves(&self, host: &dyn Host, all: &[FoundDisk]) -> &[Vec<CommitId>] {
        let read_all = async || {
            let holders = all
                .iter()
                .filter(|disk| disk.end.commit == self.replay.end.commit);
            let reads =
                holders.map(|disk| host.within(LONG_LOOK_TIME, earlier_commits(host, disk)));
            join_all(reads).await.into_iter().flatten().collect()
        };
        self.earlier_halves.get_or_init(read_all).await
    }
}

/// Whether only the last of a disk's `own` commits can be one that the array did not make.
fn is_cut_short(own: &[CommitId], known: &[CommitId], left_at: Option<u64>) -> bool {
    let [.., before_last, last] = own else {
        return true;
    };
    match left_at {
        Some(left) => last.generation > left && before_last.generation <= left,
        None => {
            let is_older_than_logs = known
                .iter()
                .all(|commit| commit.generation > before_last.generation);
            is_older_than_logs || known.contains(before_last)
        }
    }
}

/// The first edition of an array whose last commit in format 1 was `last`.
pub fn edition_at_upgrade(last: &CommitId) -> Edition {
    Edition {
        epoch: last.stamp,
        number: 0,
    }
}

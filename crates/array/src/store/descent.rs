//! Whether a disk's catalog may be overwritten by another one, or has gone its own way.
//!
//! It may if the other descends from it. It also may if all that it has besides is a commit that a
//! crash cut short. Such a commit was sent to a disk that went on without it, and has no receipt.

use super::found_disk::FoundDisk;
use super::host::Host;
use super::replay::{Replay, earlier_commits};
use super::survey::place_in;
use crate::catalog::Catalog;
use crate::format::label::Format;
use crate::format::record::{CommitId, DiskSet, Edition};

/// For format 2. `last` is the commit that made `catalog`.
pub(super) fn yields_by_edition(disk: &FoundDisk, catalog: &Catalog, last: &CommitId) -> bool {
    if catalog.ancestry.contains(disk.edition) {
        return true;
    }
    let has_own_receipt = disk
        .receipt
        .is_some_and(|receipt| !catalog.ancestry.contains(receipt.edition));
    !has_own_receipt && shares_a_holder(disk, last)
}

/// For format 1, if the catalog says that the disk has been away. None if it does not.
pub(super) fn yields_by_absence(
    disk: &FoundDisk,
    catalog: &Catalog,
    last: &CommitId,
) -> Option<bool> {
    let left_at = catalog.disks[&place_in(catalog, disk)?].left_at?;
    Some(disk.latest_generation() <= left_at || shares_a_holder(disk, last))
}

/// If not, each side may have had its commits acknowledged without the other.
fn shares_a_holder(disk: &FoundDisk, last: &CommitId) -> bool {
    !disk.end.commit.holders.is_disjoint(&last.holders)
}

/// A catalog that may be the array's.
pub(super) struct Candidate<'a> {
    pub disk: &'a FoundDisk,
    pub replay: Replay,
}

impl Candidate<'_> {
    /// `all` are the disks that were found.
    pub async fn may_overwrite(
        &self,
        host: &dyn Host,
        disk: &FoundDisk,
        all: &[FoundDisk],
    ) -> bool {
        let Replay { catalog, end, .. } = &self.replay;
        if self.disk.format() >= Format::Two && disk.format() >= Format::Two {
            return yields_by_edition(disk, catalog, &end.commit);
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
        if let Some(yields) = yields_by_absence(disk, catalog, &end.commit) {
            return yields;
        }
        self.explains(host, disk, all).await
    }

    /// Format 1 names no ancestors, so this goes by the commits that are still in the disks' logs.
    async fn explains(&self, host: &dyn Host, disk: &FoundDisk, all: &[FoundDisk]) -> bool {
        let Replay { catalog, end, .. } = &self.replay;
        let own = disk.end.commit;
        let is_newer = own.generation > end.commit.generation;
        let Some(place) = place_in(catalog, disk) else {
            // It has left the array, or a crash cut its joining short. Nothing is written to it.
            return !is_newer || shares_a_holder(disk, &end.commit);
        };
        let mut commits = self.replay.commits.clone();
        let agreeing = all.iter().filter(|other| other.end.commit == end.commit);
        for other in agreeing.clone() {
            commits.append(&mut earlier_commits(host, other).await);
        }
        if commits.contains(&own) {
            return true;
        }
        let only_it: DiskSet = [place].into_iter().collect();
        let mut since = commits
            .iter()
            .filter(|commit| commit.generation > own.generation);
        if since.any(|commit| commit.holders.is_disjoint(&only_it)) {
            return shares_a_holder(disk, &end.commit);
        }
        let is_older_than_all = commits
            .iter()
            .all(|commit| commit.generation > own.generation);
        let like_it = all.iter().filter(|other| other.end.commit == own);
        if is_older_than_all && like_it.count() < agreeing.count() {
            return true;
        }
        match Replay::of(host, disk, all).await {
            Ok(replay) => replay.catalog.holds_the_same_as(catalog),
            // Nothing can be read of it. If it is newer, the candidate shows that it was cut short.
            Err(_) => {
                !is_newer
                    || !own
                        .holders
                        .is_disjoint(&place_in(catalog, self.disk).into_iter().collect())
            }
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

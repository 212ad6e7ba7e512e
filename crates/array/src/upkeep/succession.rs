//! Which disk takes over from a member that leaves, and the end of that member's service.

use std::sync::Arc;

use rose_layout::DiskId;
use rose_status::snapshot::{EventKind, JobKind};
use rose_units::Size;

use super::new_disks;
use crate::base::error::Result;
use crate::base::tuning::MOST_FORGIVEN_OUTAGES;
use crate::catalog::Catalog;
use crate::catalog::records::Duty;
use crate::engine::News;
use crate::jobs::Jobs;
use crate::store::{Edit, Store, Transaction};

/// Makes a spare the successor of each of these members that is still out, or notes why not.
pub async fn assign_spares(store: &Store, jobs: &Arc<Jobs>, members: &[DiskId]) -> Result<()> {
    // Not while a reload writes to the spare.
    let _turn = jobs.take_turn(JobKind::Load)?;
    let mut transaction = store.begin().await;
    let condition = store.condition();
    // Past parity nothing could be rebuilt, and the spares are better kept.
    if condition.too_many_out {
        return Ok(());
    }
    for &member in members.iter().filter(|it| condition.out.contains(it)) {
        let needed = store.needed_bytes(member);
        let spares = store.catalog().working(Duty::Spare, &store.engine.health());
        let room = |spare: &DiskId| store.space.free_bytes(*spare);
        let large_enough = spares.iter().copied().filter(|spare| room(spare) >= needed);
        if let Some(successor) = large_enough.min_by_key(room) {
            let stays_as_spare = true;
            appoint(store, &mut transaction, member, successor, stays_as_spare).await?;
        } else if let Some(predecessor) = working_predecessor(store, member) {
            reverse(store, &mut transaction, predecessor, member).await?;
        } else if !spares.is_empty() {
            jobs.set_rebuild_obstacle(Some(format!(
                "no spare has room for the {} on {:?}; add a larger one with `rose spare`",
                Size(needed),
                store.paths.of(member)
            )));
        }
    }
    Ok(())
}

/// Keeps a member that is back, if taking its rows back from the spare is less work than going on.
pub async fn reinstate_returned(store: &Store, jobs: &Arc<Jobs>) -> Result<()> {
    let _turn = jobs.take_turn(JobKind::Rebuild)?;
    let mut transaction = store.begin().await;
    store.check_not_failed()?;
    let successors = store.catalog().last_successors();
    for (member, successor) in successors {
        if working_predecessor(store, successor) == Some(member)
            && store.engine.health().of(member).failures <= MOST_FORGIVEN_OUTAGES
            && has_fewer_rows(&store.catalog(), successor, member)
        {
            reverse(store, &mut transaction, member, successor).await?;
            let words = "is a member again, so its rebuild is not needed";
            store.engine.log_about(member, News::Recovery, words);
        }
    }
    Ok(())
}

fn has_fewer_rows(catalog: &Catalog, one: DiskId, other: DiskId) -> bool {
    catalog.bytes_on(one) < catalog.bytes_on(other)
}

/// The disk that is leaving for the member `successor` although it works and its owner has not
/// replaced it. None if any other disk is leaving for either of them.
fn working_predecessor(store: &Store, successor: DiskId) -> Option<DiskId> {
    let catalog = store.catalog();
    let mut leavers = catalog.last_successors();
    leavers.retain(|_, last| *last == successor);
    let (leaver, _) = leavers.pop_first()?;
    let duty = Duty::Leaving {
        successor,
        stays_as_spare: true,
    };
    let is_it = leavers.is_empty()
        && catalog.duty_of(leaver) == Some(duty)
        && store.engine.health().answers(leaver);
    is_it.then_some(leaver)
}

/// Commits that `leaver` stays, and that `successor` gives it its rows and is a spare afterwards.
async fn reverse(
    store: &Store,
    transaction: &mut Transaction<'_>,
    leaver: DiskId,
    successor: DiskId,
) -> Result<()> {
    let duty = if store.used_bytes(successor) == 0 {
        Duty::Spare
    } else {
        Duty::Leaving {
            successor: leaver,
            stays_as_spare: true,
        }
    };
    let mut edits = vec![
        Edit::SetDuty(leaver, Duty::Member),
        Edit::SetDuty(successor, duty),
    ];
    let has_place = [leaver, successor].map(|disk| store.catalog().has_rebuild_place_on(disk));
    if has_place.contains(&true) {
        edits.push(Edit::SetRebuildPlace(None));
    }
    transaction.commit(edits).await
}

/// Commits that `member` leaves and the spare `successor` takes its rows.
pub(super) async fn appoint(
    store: &Store,
    transaction: &mut Transaction<'_>,
    member: DiskId,
    successor: DiskId,
    stays_as_spare: bool,
) -> Result<()> {
    let leaving = Duty::Leaving {
        successor,
        stays_as_spare,
    };
    let mut edits = vec![
        Edit::SetDuty(member, leaving),
        Edit::SetDuty(successor, Duty::Member),
    ];
    // A spare may have been written to since an earlier rebuild left its place there.
    let is_spare = store.catalog().duty_of(successor) == Some(Duty::Spare);
    if is_spare && store.catalog().has_rebuild_place_on(successor) {
        edits.push(Edit::SetRebuildPlace(None));
    }
    transaction.commit(edits).await?;
    let text = format!(
        "{} takes over from {}",
        store.paths.of(successor).display(),
        store.paths.of(member).display()
    );
    store.engine.log(EventKind::Info, text);
    Ok(())
}

/// Keeps a working member in service if its successor failed before it took any rows.
pub(super) async fn undo_failed_appointment(store: &Store) -> Result<()> {
    let mut transaction = store.begin().await;
    let health = store.engine.health();
    let mut failed = store.catalog().last_successors();
    failed.retain(|member, successor| {
        health.answers(*member) && !health.answers(*successor) && store.used_bytes(*successor) == 0
    });
    let Some((member, successor)) = failed.pop_first() else {
        return Ok(());
    };
    if failed.values().any(|other| *other == successor) || is_in_outage(store) {
        return Ok(());
    }
    let edits = vec![
        Edit::SetDuty(member, Duty::Member),
        Edit::SetDuty(successor, Duty::Spare),
    ];
    transaction.commit(edits).await
}

/// Whether the array has failed and most disks are out. They may be back soon, and a commit on the
/// few that answer would look like a history of their own.
pub(super) fn is_in_outage(store: &Store) -> bool {
    let too_many_out = store.condition().too_many_out;
    let health = store.engine.health();
    let catalog = store.catalog();
    too_many_out && 2 * catalog.present(&health).len() < catalog.disks.len()
}

/// Ends the service of a leaving member, unless the catalog has rows on it.
pub(super) async fn dismiss(store: &Store, member: DiskId, successor: DiskId) -> Result<()> {
    let mut transaction = store.begin().await;
    let Some(edits) = dismissal(&store.catalog(), member, successor) else {
        return Ok(());
    };
    transaction.commit(edits).await?;
    drop(transaction);
    let words = format!("is rebuilt from {}", store.paths.of(member).display());
    store.engine.log_about(successor, News::Recovery, words);
    if store.catalog().duty_of(member).is_none() {
        new_disks::forget(store, member).await?;
    }
    Ok(())
}

fn dismissal(catalog: &Catalog, member: DiskId, last_successor: DiskId) -> Option<Vec<Edit>> {
    if catalog.bytes_on(member) > 0 {
        return None;
    }
    let mut edits = vec![match catalog.duty_of(member)? {
        Duty::Leaving {
            stays_as_spare: true,
            ..
        } => Edit::SetDuty(member, Duty::Spare),
        _ => Edit::RemoveDisk(member),
    }];
    for (disk, record) in &catalog.disks {
        let mut duty = record.duty;
        if let Duty::Leaving { successor, .. } = &mut duty
            && *successor == member
        {
            *successor = last_successor;
            edits.push(Edit::SetDuty(*disk, duty));
        }
    }
    Some(edits)
}

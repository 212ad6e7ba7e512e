//! A served array measures a disk again when it has reason to doubt the stored model.
//!
//! One disk that is slower than a sound model says is ill, and its model stays. A model is
//! doubted if it was never proven on rows, or if most members are slower than theirs.

use std::collections::BTreeMap;
use std::time::Duration;

use futures_lite::future::or;
use rose_layout::DiskId;
use rose_scheduler::DriveModel;
use rose_status::snapshot::EventKind;
use rose_units::Moment;

use super::{BLANK_MODEL, CORRECTED_MODEL, Subject, measure_all};
use crate::base::error::Result;
use crate::base::tuning::{
    CORRECTION_RESTS, LEAST_CALIBRATION_ROWS_BYTES, LONGEST_CALIBRATION_READ_BYTES, LOOK_INTERVAL,
    MODEL_PATIENCE, NOTABLE_CORRECTION, RECENT_WORK, UNCACHEABLE_BYTES, UNPROVEN_MODEL_PATIENCE,
};
use crate::catalog::records::{ASSUMED_MODEL, DiskRecord, Duty};
use crate::engine::DeviceState;
use crate::jobs::Jobs;
use crate::store::{Edit, Store};

/// What is remembered of one member.
struct Watch {
    /// When it last worked as fast as its model says.
    kept_up_at: Moment,
    rests_until: Moment,
    rest: Duration,
}

/// Why a disk is measured.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Doubt {
    /// Its model is a guess, or was measured while it was blank, and now it has rows.
    Unproven,
    /// It is slower than its model, and so are the others. That may pass.
    Slower,
    /// Its model came of such a slowness.
    Corrected,
}

/// Runs until the array closes. It measures only disks that are at work anyway.
pub async fn run(store: &Store, jobs: &Jobs) {
    let mut watches: BTreeMap<DiskId, Watch> = BTreeMap::new();
    while !jobs.is_closing() {
        let doubted = find_doubted(store, &mut watches).await;
        if !doubted.is_empty() {
            // If it fails the stored models stay, and it is tried again after the rest.
            let _ = correct(store, jobs, &doubted).await;
        }
        for (subject, _) in &doubted {
            if let Some(watch) = watches.get_mut(&subject.disk) {
                watch.rests_until = store.host.now() + watch.rest;
                watch.rest = *CORRECTION_RESTS.end().min(&(2 * watch.rest));
            }
        }
        jobs.pause(LOOK_INTERVAL).await;
    }
}

async fn find_doubted(
    store: &Store,
    watches: &mut BTreeMap<DiskId, Watch>,
) -> Vec<(Subject, Doubt)> {
    let now = store.host.now();
    let members = store
        .catalog()
        .working(Duty::Member, &store.engine.health());
    let mut states: Vec<(DiskId, DeviceState)> = Vec::new();
    for disk in members {
        states.extend(store.engine.inspect(disk).await.map(|state| (disk, state)));
    }
    let slow = states.iter().filter(|(_, state)| state.slowdown > 1.0);
    let are_most_slow = 2 * slow.count() > states.len();
    let mut doubted = Vec::new();
    for (disk, state) in states {
        let watch = watches.entry(disk).or_insert(Watch {
            kept_up_at: now,
            rests_until: now,
            rest: *CORRECTION_RESTS.start(),
        });
        let is_at_work = state.idle_for < RECENT_WORK;
        if state.slowdown <= 1.0 || !is_at_work {
            watch.kept_up_at = now;
        }
        let record = store.catalog().disks.get(&disk).cloned();
        let (Some(record), Some(device)) = (record, state.device) else {
            continue;
        };
        let evidence = Evidence {
            slow_for: now.since(watch.kept_up_at),
            are_most_slow,
            used_bytes: store.used_bytes(disk),
            is_file: device.is_file,
        };
        if is_at_work
            && now >= watch.rests_until
            && let Some(doubt) = evidence.against(&record)
        {
            doubted.push((Subject::of(store, disk, &record, &device), doubt));
        }
    }
    doubted
}

struct Evidence {
    slow_for: Duration,
    are_most_slow: bool,
    used_bytes: u64,
    is_file: bool,
}

impl Evidence {
    fn against(&self, record: &DiskRecord) -> Option<Doubt> {
        if record.timing.is_some() || self.used_bytes < LEAST_CALIBRATION_ROWS_BYTES {
            return None;
        }
        let model = &record.measured;
        let has_many_rows = self.used_bytes >= UNCACHEABLE_BYTES;
        let seemed_an_ssd = model.name == BLANK_MODEL && !model.is_mechanical() && !self.is_file;
        if seemed_an_ssd && (has_many_rows || self.slow_for > UNPROVEN_MODEL_PATIENCE) {
            Some(Doubt::Unproven)
        } else if !self.slow_for.is_zero() && !self.are_most_slow {
            None
        } else if model.name == ASSUMED_MODEL && has_many_rows {
            Some(Doubt::Unproven)
        } else if self.slow_for > MODEL_PATIENCE {
            Some(Doubt::Slower)
        } else if model.name == CORRECTED_MODEL {
            Some(Doubt::Corrected)
        } else {
            None
        }
    }
}

async fn correct(store: &Store, jobs: &Jobs, doubted: &[(Subject, Doubt)]) -> Result<()> {
    let subjects: Vec<Subject> = doubted.iter().map(|(it, _)| it.clone()).collect();
    let closing = async {
        jobs.closed().await;
        Ok(Vec::new())
    };
    let models = or(closing, measure_all(&store.engine, &*store.host, &subjects)).await?;
    let mut transaction = store.begin().await;
    store.check_not_failed()?;
    let mut edits = Vec::new();
    let mut texts = Vec::new();
    for ((subject, doubt), mut model) in doubted.iter().zip(models) {
        let record = store.catalog().disks.get(&subject.disk).cloned();
        if !record.is_some_and(|it| is_better(&model, &it.measured, subject, *doubt)) {
            continue;
        }
        if *doubt != Doubt::Unproven {
            model.name = CORRECTED_MODEL.to_owned();
        }
        texts.push(format!(
            "{} was measured again, at {} and {:.1} ms a seek",
            subject.path.display(),
            model.rate_at(0.5),
            model.mean_positioning().as_secs_f64() * 1e3
        ));
        edits.push(Edit::SetMeasured(subject.disk, model));
    }
    if !edits.is_empty() {
        transaction.commit(edits).await?;
    }
    for text in texts {
        store.engine.log(EventKind::Info, text);
    }
    Ok(())
}

/// Whether `new` should take the place of `stored`.
fn is_better(new: &DriveModel, stored: &DriveModel, subject: &Subject, doubt: Doubt) -> bool {
    let may_be_cached = subject.rows_bytes() < UNCACHEABLE_BYTES;
    // The rows of a load that is not committed yet were not measured on.
    if subject.rows.is_empty() || (may_be_cached && !new.is_mechanical()) {
        return false;
    }
    let change = read_time(new).div_duration_f64(read_time(stored)) - 1.0;
    match doubt {
        Doubt::Unproven => new != stored,
        Doubt::Slower => change > NOTABLE_CORRECTION.0,
        Doubt::Corrected => change.abs() > NOTABLE_CORRECTION.0,
    }
}

/// The mean time of a large read at a random place.
fn read_time(model: &DriveModel) -> Duration {
    let rates = model.zones.iter();
    let transfers = rates.map(|rate| rate.time_for(LONGEST_CALIBRATION_READ_BYTES));
    model.mean_positioning() + transfers.sum::<Duration>() / model.zones.len() as u32
}

//! Looking after an array that stays open: disks that return, spares, rebuilds, scrubs and
//! broadcasts.

use std::collections::BTreeMap;
use std::ops::ControlFlow;
use std::sync::atomic::Ordering;
use std::thread::ScopedJoinHandle;
use std::time::{Duration, Instant};

use rose_layout::DiskId;

use super::{rebuild, scrub};
use crate::Result;
use crate::core::Core;
use crate::engine::{Attachment, Purpose};
use crate::format::label::Label;
use crate::io::Action;
use crate::snapshot::{DiskState, EventKind};
use crate::store::survey::{self, Labelled, Look, Rejection};

const ROUND: Duration = Duration::from_millis(250);
/// A member gets this long to come back before a spare takes over.
const GRACE: Duration = Duration::from_secs(2);
const LOOK_AGAIN: Duration = Duration::from_secs(1);
/// After a job has failed, unless the disks or titles change sooner.
const TRY_AGAIN: Duration = Duration::from_secs(600);

/// A disk that has been out.
struct Absence {
    look: Option<Look>,
    next_look: Instant,
    /// Doubles each time that the disk is taken back, so one that keeps failing causes little work.
    probation: Duration,
}

/// Runs until the array closes. Unparking the thread makes it look at once.
pub fn run(core: &Core) {
    let mut absences: BTreeMap<DiskId, Absence> = BTreeMap::new();
    let (mut all_in_at, mut scrubbed_at) = (Instant::now(), None::<Instant>);
    std::thread::scope(|scope| {
        let (mut rebuilding, mut scrubbing): (
            Option<ScopedJoinHandle<'_, _>>,
            Option<ScopedJoinHandle<'_, _>>,
        ) = (None, None);
        let mut last_rebuild = None;
        while !core.closing.load(Ordering::Relaxed) {
            look_for_returns(core, &mut absences);
            // A disk that cannot be mended now is suspected again at its next wrong block.
            let _ = check_suspects(core);
            crate::broadcast::tend(core, scope);
            let condition = core.store.condition();
            if condition.out.is_empty() {
                all_in_at = Instant::now();
            } else if all_in_at.elapsed() > GRACE {
                // A failure leaves the spare as it was, and is tried again next round.
                let _ = rebuild::assign_spares(core);
            }
            if let Some(ended) = rebuilding.take_if(|thread| thread.is_finished()) {
                last_rebuild = ended.join().ok();
            }
            let tried = |(when, seen): &(Instant, _)| {
                when.elapsed() < TRY_AGAIN && *seen == circumstances(core)
            };
            if core.store.condition().has_work
                && rebuilding.is_none()
                && !last_rebuild.as_ref().is_some_and(tried)
            {
                rebuilding = Some(scope.spawn(|| {
                    let before = circumstances(core);
                    // Its outcome is on the board.
                    let _ = rebuild::run(core, &mut |_| ControlFlow::Continue(()));
                    (Instant::now(), before)
                }));
            }
            let idle = scrubbing.as_ref().is_none_or(ScopedJoinHandle::is_finished)
                && condition.out.is_empty()
                && !condition.has_work;
            let needed = core
                .store
                .catalog()
                .settings
                .needs_scrub
                .then_some(Duration::ZERO);
            if idle
                && needed.or(core.options.scrub_every).is_some_and(|every| {
                    is_scrub_due(core, every)
                        && scrubbed_at
                            .is_none_or(|at| at.elapsed() > every.clamp(LOOK_AGAIN, TRY_AGAIN))
                })
            {
                scrubbed_at = Some(Instant::now());
                scrubbing = Some(
                    scope.spawn(|| drop(scrub::run(core, &mut |_| ControlFlow::Continue(())))),
                );
            }
            std::thread::park_timeout(ROUND);
        }
    });
}

/// Changes when a rebuild that could not end might do better.
fn circumstances(core: &Core) -> (Vec<DiskState>, u64) {
    let health = core.link().health();
    let states = core
        .store
        .catalog()
        .disks
        .keys()
        .map(|disk| health.state(*disk))
        .collect();
    (states, core.store.revision())
}

fn is_scrub_due(core: &Core, every: Duration) -> bool {
    crate::unix_seconds().abs_diff(core.store.catalog().settings.scrubbed_unix_s) >= every.as_secs()
}

fn look_for_returns(core: &Core, absences: &mut BTreeMap<DiskId, Absence>) {
    let health = core.link().health();
    let disks: Vec<(DiskId, u64)> = core
        .store
        .catalog()
        .disks
        .iter()
        .map(|(disk, record)| (*disk, record.bytes))
        .collect();
    for (disk, bytes) in disks.into_iter().filter(|(disk, _)| !health.answers(*disk)) {
        let absence = absences.entry(disk).or_insert(Absence {
            look: None,
            next_look: Instant::now(),
            probation: LOOK_AGAIN,
        });
        if let Some(finding) = absence.look.as_ref().and_then(Look::poll) {
            (absence.look, absence.next_look) = (None, Instant::now() + LOOK_AGAIN);
            let why_not = match finding {
                Ok(found) => {
                    let disk = place_of(core, disk, &found);
                    let objection = objection(core, disk, &found);
                    (take_back(core, disk, found) != Ok(true)).then_some(objection)
                }
                Err(Rejection::Unusable(why)) => Some(why),
                Err(Rejection::Newer(what)) => Some(format!("it {what}")),
                Err(Rejection::Busy(_)) => Some("it is in use".to_owned()),
            };
            if let Some(reason) = why_not {
                core.link().explain_absence(disk, reason);
            } else {
                absence.probation = (2 * absence.probation).min(TRY_AGAIN);
                absence.next_look = Instant::now() + absence.probation;
            }
        } else if absence.look.is_none() && Instant::now() >= absence.next_look {
            let (path, device) = (
                core.path_of(disk),
                core.link().quiet_device(disk).ok().flatten(),
            );
            if device.is_some() || health.state(disk) == DiskState::Missing {
                // A disk that was plugged in again is a new device under the old path.
                absence.look = Some(Look::start(move || {
                    match device
                        .filter(|device| device.read(bytes - device.sector, device.sector).is_ok())
                    {
                        Some(device) => survey::examine(device),
                        None => survey::open(&path),
                    }
                }));
            }
        }
    }
}

/// The disk that `found` is, though it was looked for as `expected`. Two that came back under each
/// other's names trade paths.
fn place_of(core: &Core, expected: DiskId, found: &Labelled) -> DiskId {
    let health = core.link().health();
    let place = core
        .store
        .catalog()
        .disks
        .iter()
        .find(|(_, record)| record.member == found.label.member)
        .map(|(disk, _)| *disk);
    let Some(place) = place.filter(|place| *place != expected && !health.answers(*place)) else {
        return expected;
    };
    // The set of paths stays the same, so the note need not be written for this to be safe.
    let _ = core.change_paths(|paths| {
        let other = paths.insert(place, found.device.path.clone());
        paths.extend(
            other
                .filter(|path| *path != found.device.path)
                .map(|path| (expected, path)),
        );
    });
    place
}

/// Mends a disk that gave nothing but wrong blocks, if its label is gone too: it was overwritten.
fn check_suspects(core: &Core) -> Result<()> {
    for disk in core.link().take_suspects()? {
        let read = core.link().batch(Purpose::Probe).run(
            disk,
            0,
            Action::Read(core.link().buffer(core.store.geometry.sector)?),
        )?;
        let label = read
            .result
            .ok()
            .and_then(|action| Some(Label::decode(action.buffer()?.block(0))));
        if label.is_some_and(|label| label.is_err()) && !core.store.catalog().settings.needs_scrub {
            core.link().board().post(
                EventKind::Fault,
                format!(
                    "{} was overwritten, and is being written anew",
                    core.path_of(disk).display()
                ),
            );
            core.store.begin().ask_for_scrub()?;
        }
    }
    Ok(())
}

/// Why `found` would not be taken back as `disk`.
fn objection(core: &Core, disk: DiskId, found: &Labelled) -> String {
    match core.store.catalog().disks.get(&disk) {
        _ if found.label.array != core.store.array => "it belongs to another array".to_owned(),
        Some(record) if record.member == found.label.member => found
            .objection(record)
            .unwrap_or_else(|| "it has diverged, being changed while it was away".to_owned()),
        _ => "another disk of the array is at its path".to_owned(),
    }
}

/// Uses a disk again and brings its catalog up to date. Its rows do not go stale: titles do not
/// change, and none was placed on it while it was out.
pub fn take_back(core: &Core, disk: DiskId, found: Labelled) -> Result<bool> {
    let mut transaction = core.store.begin();
    if found.label.array != core.store.array || !transaction.welcome(disk, &found) {
        return Ok(false);
    }
    let record = core.store.catalog().disks[&disk].clone();
    let lacks_rows = found.lacks_rows(disk, &core.store.catalog());
    core.link().attach(
        disk,
        Attachment {
            record,
            device: Ok(found.device),
        },
    )?;
    // The label that was read decides which half is overwritten, so it must be the durable one.
    core.link().flush([disk]);
    // While too few are back, a commit would rest on this disk alone; the next one catches it up.
    if core.store.condition().is_remnant {
        return Ok(true);
    }
    if lacks_rows {
        transaction.ask_for_scrub()?
    } else {
        transaction.note_absences()?
    }
    core.link().board().post(
        EventKind::Info,
        format!("{} is back and up to date", core.path_of(disk).display()),
    );
    Ok(true)
}

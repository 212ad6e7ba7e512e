//! Broadcasting: a matrix is swept without end, and viewers take their title's row as it passes.

mod station;
mod sweep;

use std::collections::BTreeMap;
use std::sync::{Arc, Mutex};
use std::thread::Scope;
use std::time::{Duration, Instant};

pub use self::station::{Station, Subscription};
use crate::core::Core;
use crate::format::catalog::{Layout, VolumeId};
use crate::snapshot::{BroadcastStatus, EventKind};
use crate::sync::Guarded;

const TRY_AGAIN: Duration = Duration::from_secs(5);

enum State {
    /// With the reason why the last attempt failed.
    Starting(Option<String>),
    OnAir(Arc<Station>),
    /// Since when, and why.
    OffAir(Instant, String),
}

/// The matrices of an array that are, or should be, on the air.
#[derive(Default)]
pub struct Stations {
    states: Mutex<BTreeMap<VolumeId, State>>,
}

impl Stations {
    pub fn on_air(&self, volume: VolumeId) -> Option<Arc<Station>> {
        if let Some(State::OnAir(station)) = self.states.locked().get(&volume) {
            Some(station.clone())
        } else {
            None
        }
    }

    pub fn statuses(&self) -> Vec<BroadcastStatus> {
        let status = |state: &State| {
            if let State::OnAir(station) = state {
                Some(station.status())
            } else {
                None
            }
        };
        self.states.locked().values().filter_map(status).collect()
    }

    pub fn warnings(&self) -> Vec<String> {
        let warning = |state: &State| {
            if let State::OffAir(_, why) | State::Starting(Some(why)) = state {
                Some(why.clone())
            } else {
                None
            }
        };
        self.states.locked().values().filter_map(warning).collect()
    }
}

/// Whether the catalog wants this volume swept.
fn is_scheduled(core: &Core, id: VolumeId) -> bool {
    core.store.catalog().volume(id).is_some_and(
        |volume| matches!(&volume.record.layout, Layout::Matrix(matrix) if matrix.on_air),
    )
}

/// Starts a sweep for each matrix that lacks one.
pub fn tend<'scope>(core: &'scope Core, scope: &'scope Scope<'scope, '_>) {
    let mut wanted = core.store.catalog().matrices.clone();
    wanted.retain(|id| is_scheduled(core, *id));
    let mut states = core.stations.states.locked();
    states.retain(|id, state| wanted.contains(id) || !matches!(state, State::OffAir(..)));
    for id in wanted {
        let last_reason = match states.get(&id) {
            None => None,
            Some(State::OffAir(since, why)) if since.elapsed() > TRY_AGAIN => Some(why.clone()),
            Some(_) => continue,
        };
        let complained = last_reason.is_some();
        states.insert(id, State::Starting(last_reason));
        scope.spawn(move || {
            let outcome = sweep::run(core, id, &|station| {
                drop(
                    core.stations
                        .states
                        .locked()
                        .insert(id, State::OnAir(station)),
                )
            });
            let Err(error) = outcome else {
                return drop(core.stations.states.locked().remove(&id));
            };
            let why = format!(
                "a matrix is not being broadcast, so its titles are served on demand: {error}"
            );
            if !complained {
                core.link().board().post(EventKind::Fault, why.clone());
            }
            core.stations
                .states
                .locked()
                .insert(id, State::OffAir(Instant::now(), why));
        });
    }
}

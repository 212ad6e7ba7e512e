//! Keeping on the air the matrices that the catalog wants broadcast. The scheduler runs them.

use std::collections::BTreeMap;
use std::sync::Arc;

use rose_scheduler::{BroadcastId, Cycle, Ending};
use rose_status::snapshot::{BroadcastStatus, EventKind};
use rose_units::Moment;

use super::readable::Readable;
use super::{Engine, HeldVolume, StreamRequest};
use crate::base::tuning::{RETRY_A_BROADCAST, SHORTEST_BROADCAST_CYCLE};
use crate::catalog::records::{Layout, MatrixLayout, VolumeId};

pub(super) struct Broadcast {
    volume: HeldVolume,
    layout: Arc<MatrixLayout>,
    cycle: Cycle,
    state: State,
    /// Whether the catalog wants it. If not, it goes on only for the viewers that it has.
    is_wanted: bool,
    /// Why its last attempt failed, until it is on the air again.
    trouble: Option<String>,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum State {
    OffAir { next_attempt: Moment },
    Starting(BroadcastId),
    OnAir(BroadcastId),
}

impl Broadcast {
    fn id(&self) -> Option<BroadcastId> {
        match self.state {
            State::Starting(id) | State::OnAir(id) => Some(id),
            State::OffAir { .. } => None,
        }
    }

    fn needs_in_words(&self) -> String {
        let matrix = &self.layout.matrix;
        format!(
            "its {} channels need {}",
            matrix.rows.len(),
            matrix.bandwidth()
        )
    }
}

impl Engine {
    pub(super) fn follow_broadcasts(
        &mut self,
        on_air: Vec<HeldVolume>,
        replaced: &BTreeMap<VolumeId, HeldVolume>,
    ) {
        if !self.settings.broadcasts {
            return;
        }
        for (id, broadcast) in &mut self.broadcasts {
            if let Some(volume) = replaced.get(id) {
                broadcast.volume = volume.clone();
            }
            if broadcast.is_wanted && on_air.iter().all(|volume| volume.record.id != *id) {
                broadcast.is_wanted = false;
                if let Some(running) = broadcast.id() {
                    self.scheduler.retire_broadcast(self.now, running);
                }
            }
        }
        self.broadcasts
            .retain(|_, broadcast| broadcast.is_wanted || broadcast.id().is_some());
        for volume in on_air {
            self.schedule_broadcast(volume);
        }
        // Now, so that no viewer takes the room first.
        self.start_broadcasts();
    }

    fn schedule_broadcast(&mut self, volume: HeldVolume) {
        let Layout::Matrix(layout) = volume.record.layout.clone() else {
            return;
        };
        let memory_bytes = self.settings.scheduling.memory_bytes;
        let entry = self.broadcasts.entry(volume.record.id);
        entry.or_insert_with(|| Broadcast {
            volume,
            cycle: Cycle::new(layout.matrix.clone(), layout.order, memory_bytes),
            layout,
            state: State::OffAir {
                next_attempt: Moment::START,
            },
            is_wanted: true,
            trouble: None,
        });
    }

    pub(super) fn next_broadcast_start(&self) -> Moment {
        let mut next = Moment::NEVER;
        for broadcast in self.broadcasts.values() {
            if let State::OffAir { next_attempt } = broadcast.state {
                next = next.min(next_attempt);
            }
        }
        next
    }

    pub(super) fn start_broadcasts(&mut self) {
        let mut refused: Vec<(VolumeId, String)> = Vec::new();
        for (id, broadcast) in &mut self.broadcasts {
            if !matches!(broadcast.state, State::OffAir { next_attempt } if next_attempt <= self.now)
            {
                continue;
            }
            if broadcast.layout.matrix.width() < SHORTEST_BROADCAST_CYCLE {
                let cause = format!(
                    "its cycle is shorter than {} s; plan fewer channels",
                    SHORTEST_BROADCAST_CYCLE.as_secs_f64()
                );
                refused.push((*id, cause));
                continue;
            }
            let readable = Arc::new(Readable::broadcast(
                broadcast.volume.clone(),
                &broadcast.cycle,
            ));
            match self
                .scheduler
                .start_broadcast(self.now, readable, broadcast.cycle.clone())
            {
                Ok(running) => broadcast.state = State::Starting(running),
                Err(_) => {
                    let cause = format!(
                        "{}, more than the disks and memory have left; raise --memory, lower --survive or plan fewer channels",
                        broadcast.needs_in_words()
                    );
                    refused.push((*id, cause));
                }
            }
        }
        for (id, cause) in refused {
            self.take_off_air(id, &cause);
        }
    }

    pub(super) fn broadcast_began(&mut self, running: BroadcastId) {
        let mut broadcasts = self.broadcasts.values_mut();
        let Some(broadcast) = broadcasts.find(|broadcast| broadcast.id() == Some(running)) else {
            return;
        };
        broadcast.state = State::OnAir(running);
        broadcast.trouble = None;
        let matrix = &broadcast.layout.matrix;
        let text = format!(
            "broadcasting {} channels, {} in all",
            matrix.rows.len(),
            matrix.bandwidth()
        );
        self.events.add(self.now, EventKind::Info, text);
    }

    pub(super) fn broadcast_ended(&mut self, running: BroadcastId, why: Option<Ending>) {
        let mut broadcasts = self.broadcasts.iter();
        let Some((&id, broadcast)) = broadcasts.find(|(_, it)| it.id() == Some(running)) else {
            return;
        };
        if !broadcast.is_wanted {
            self.broadcasts.remove(&id);
            return;
        }
        let cause = match why {
            Some(Ending::Unreadable(_)) => {
                "more of its rows are missing or damaged than parity covers; bring back the disks that are out, or add it again".to_owned()
            }
            _ => format!(
                "{}, which the array can no longer carry",
                broadcast.needs_in_words()
            ),
        };
        self.take_off_air(id, &cause);
    }

    fn take_off_air(&mut self, id: VolumeId, cause: &str) {
        let Some(broadcast) = self.broadcasts.get_mut(&id) else {
            return;
        };
        let trouble =
            format!("a matrix is not being broadcast, so its titles are served on demand: {cause}");
        if broadcast.trouble.is_none() {
            self.events.add(self.now, EventKind::Fault, trouble.clone());
        }
        broadcast.trouble = Some(trouble);
        broadcast.state = State::OffAir {
            next_attempt: self.now + RETRY_A_BROADCAST,
        };
    }

    /// The broadcast that this stream could join.
    pub(super) fn showing_for(&self, request: &StreamRequest) -> Option<(BroadcastId, &Cycle)> {
        if request.player.is_none() || request.broadcast == Some(false) {
            return None;
        }
        let broadcast = self.broadcasts.get(&request.title.volume)?;
        match broadcast.state {
            State::OnAir(id) if broadcast.is_wanted => Some((id, &broadcast.cycle)),
            _ => None,
        }
    }

    pub(super) fn broadcast_statuses(&self) -> Vec<BroadcastStatus> {
        let mut statuses = Vec::new();
        for broadcast in self.broadcasts.values() {
            if let State::OnAir(id) = broadcast.state
                && let Some(report) = self.scheduler.broadcast_report(id)
            {
                let matrix = &broadcast.layout.matrix;
                let mut status = BroadcastStatus::default();
                status.layout = broadcast.volume.record.layout.name().to_owned();
                status.titles = matrix.titles.len() as u64;
                status.channels = matrix.rows.len() as u64;
                status.width_s = matrix.width().as_secs_f64();
                status.rate = matrix.bandwidth();
                status.viewers = report.viewers;
                status.waiting = report.waiting;
                statuses.push(status);
            }
        }
        statuses
    }

    pub(super) fn broadcast_warnings(&self) -> impl Iterator<Item = String> {
        let broadcasts = self.broadcasts.values();
        broadcasts.filter_map(|broadcast| broadcast.trouble.clone())
    }
}

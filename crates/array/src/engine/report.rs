//! The engine's part of a snapshot.

use std::sync::Arc;

use hdrhistogram::Histogram;
use rose_layout::{ByteRate, DiskId, Profile};
use rose_scheduler::Track;

use super::{Engine, Link};
use crate::Result;
use crate::format::catalog::Duty;
use crate::io::pool::Account;
use crate::snapshot::{
    AdmissionStatus, Detail, DiskState, DiskStatus, Latencies, MatrixStatus, MemoryStatus, Role,
    Snapshot, ViewerStatus,
};
use crate::store::catalog::OpenTitle;

/// Enough of a disk's requests to show what it did while another worked.
const SHORT_TRACE: usize = 48;

impl Link {
    /// What the engine knows. Headroom is in viewers of `library_rate` while nobody watches.
    pub fn snapshot(
        &self,
        detail: Detail,
        matrix_of: Option<Arc<OpenTitle>>,
        library_rate: ByteRate,
    ) -> Result<Snapshot> {
        self.ask(move |engine| engine.snapshot(&detail, matrix_of.as_deref(), library_rate))
    }
}

impl Engine {
    fn snapshot(
        &self,
        detail: &Detail,
        matrix_of: Option<&OpenTitle>,
        library_rate: ByteRate,
    ) -> Snapshot {
        let rate = self.scheduler.mean_reserved_rate().unwrap_or(library_rate);
        let outlook = self.scheduler.outlook(&self.typical_title(rate));
        let totals = self.scheduler.totals();
        let buffered = self
            .spindles
            .iter()
            .filter_map(|spindle| spindle.device.as_ref())
            .find(|device| !device.direct);
        let cache_warning = |device: &crate::io::device::Device| {
            format!(
                "the file system of {:?} has no direct I/O, so reads go through the page cache; ext4 and XFS have it",
                device.path
            )
        };
        let status = |(index, disk): (usize, DiskId)| {
            self.disk_status(
                disk,
                outlook.loads[disk.index()],
                detail.trace_of.map_or(0, |chosen| {
                    if chosen == index {
                        usize::MAX
                    } else {
                        SHORT_TRACE
                    }
                }),
            )
        };
        filled!(Snapshot {
            uptime_s: self.now.as_secs_f64(),
            io_mode: format!(
                "{}, {}",
                self.backend.describe(),
                if buffered.is_some() {
                    "page cache"
                } else {
                    "direct"
                }
            ),
            warnings: self
                .fallback
                .iter()
                .cloned()
                .chain(buffered.map(cache_warning))
                .collect(),
            admission: filled!(AdmissionStatus {
                viewers: self.scheduler.viewer_count() as u64,
                windows: self.scheduler.window_count() as u64,
                downloads: self.scheduler.download_count() as u64,
                admitted_total: totals.admitted,
                refused_total: totals.refused,
                dropped_total: totals.dropped,
                stalls_total: totals.stalls,
                stalled_s_total: totals.stalled.as_secs_f64(),
                headroom: outlook.headroom,
                headroom_rate: rate,
                scarce: super::streams::describe_scarce(outlook.scarce),
                lead_s: outlook.lead.as_secs_f64(),
                read_bytes: outlook.read_bytes,
                ..AdmissionStatus::default()
            }),
            memory: filled!(MemoryStatus {
                reserved_bytes: outlook.reserved_bytes,
                used_bytes: self.shared.pool.used_bytes(Account::Reading)
                    + self.shared.pool.used_bytes(Account::Work),
                ..MemoryStatus::default()
            }),
            disks: self.listed().enumerate().map(status).collect(),
            viewers: self.most_endangered(detail.viewers),
            matrix: matrix_of.map(|title| filled!(MatrixStatus {
                viewers: self
                    .scheduler
                    .viewers(self.now)
                    .filter(|viewer| viewer.title.record.version == title.record.version)
                    .map(|viewer| viewer.position)
                    .collect(),
                windows: self
                    .scheduler
                    .stretches(title.as_ref())
                    .into_iter()
                    .map(|stretch| (stretch.start, stretch.end))
                    .collect(),
                ..MatrixStatus::default()
            })),
            ..Snapshot::default()
        })
    }

    /// A long title on all members, in the middle of the disks.
    fn typical_title(&self, rate: ByteRate) -> Track {
        let records = self
            .listed()
            .filter_map(|disk| Some((disk, self.spindles[disk.index()].record.as_ref()?)));
        let (members, sizes): (Vec<DiskId>, Vec<u64>) = records
            .filter(|(_, record)| record.duty == Duty::Member)
            .map(|(disk, record)| (disk, record.bytes))
            .unzip();
        let (bytes, middle) = (
            members.len() as u64 * (1 << 30),
            sizes.into_iter().min().unwrap_or(0) / 2,
        );
        Track::imagined(
            0,
            &members,
            self.parity,
            middle,
            bytes,
            &Profile::Constant(rate),
        )
    }

    fn disk_status(&self, disk: DiskId, reserved: f64, moves: usize) -> DiskStatus {
        let (spindle, queue) = (&self.spindles[disk.index()], self.scheduler.queue(disk));
        let mut records = self
            .spindles
            .iter()
            .filter_map(|spindle| spindle.record.as_ref());
        let filling = records.any(
            |record| matches!(record.duty, Duty::Leaving { successor, .. } if successor == disk),
        );
        let record = spindle.record.as_ref();
        filled!(DiskStatus {
            role: if record.is_some_and(|record| record.duty == Duty::Spare) {
                Role::Spare
            } else {
                Role::Member
            },
            place: Some(disk.0),
            state: if filling && spindle.is_online() {
                DiskState::Rebuilding
            } else {
                spindle.status.state
            },
            model: record
                .and_then(|record| record.timing.as_ref())
                .map(|model| model.name.clone()),
            size_bytes: queue.drive().capacity,
            transfer_rate: queue.drive().model.rate_at(0.5),
            positioning_ms: queue.drive().model.mean_positioning().as_secs_f64() * 1e3,
            reserved,
            queued: queue.waiting() as u32,
            in_flight: queue.in_flight() as u32,
            queue_time: latencies(&spindle.queue_time),
            service_time: latencies(&spindle.service_time),
            trace: spindle
                .trace
                .iter()
                .copied()
                .skip(spindle.trace.len().saturating_sub(moves))
                .collect(),
            ..spindle.status.clone()
        })
    }

    fn most_endangered(&self, count: usize) -> Vec<ViewerStatus> {
        let mut viewers: Vec<_> = self
            .scheduler
            .viewers(self.now)
            .take(if count == 0 { 0 } else { usize::MAX })
            .collect();
        let danger = |in_hand: Option<f64>, paused: bool| {
            in_hand.filter(|_| !paused).unwrap_or(f64::INFINITY)
        };
        viewers.sort_by(|a, b| {
            danger(a.in_hand_s, a.paused).total_cmp(&danger(b.in_hand_s, b.paused))
        });
        let status = |viewer: rose_scheduler::ViewerReport<OpenTitle>| {
            filled!(ViewerStatus {
                id: viewer.id.0,
                title: viewer.title.record.name.clone(),
                title_bytes: (*viewer.title).as_ref().bytes(),
                position: viewer.position,
                rate: viewer.rate,
                in_hand_s: viewer.in_hand_s,
                starting: viewer.starting,
                paused: viewer.paused,
                stalls: viewer.stalls,
                window: viewer.window,
            })
        };
        viewers.into_iter().take(count).map(status).collect()
    }
}

fn latencies(histogram: &Histogram<u64>) -> Latencies {
    filled!(Latencies {
        buckets: histogram
            .iter_recorded()
            .map(|bucket| (bucket.value_iterated_to(), bucket.count_at_value()))
            .collect(),
    })
}

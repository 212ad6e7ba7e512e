//! What happened between two snapshots.

use rose_status::Snapshot;
use rose_status::snapshot::{DiskStatus, Latencies};
use serde::Serialize;

use crate::constants::SHORTEST_RATE_TIME_S;

/// Whether `now` comes from another run of the server than `earlier`.
pub fn restarted(earlier: &Snapshot, now: &Snapshot) -> bool {
    now.id != earlier.id
        || now.uptime_s < earlier.uptime_s
        || now.admission.admitted_total < earlier.admission.admitted_total
        || now.admission.served_bytes_total < earlier.admission.served_bytes_total
}

/// Where `disk`, now at `index`, was in an earlier snapshot. Disks change places when a spare takes
/// over, and one whose counters went back is another disk under the same name.
pub fn former_index(earlier: &Snapshot, index: usize, disk: &DiskStatus) -> Option<usize> {
    let same = |old: &DiskStatus| {
        old.path == disk.path
            && old.reads_total <= disk.reads_total
            && old.writes_total <= disk.writes_total
    };
    match earlier.disks.get(index) {
        Some(old) if same(old) => Some(index),
        _ => earlier.disks.iter().position(same),
    }
}

/// Calls `compare` with each disk's earlier and present status. A new disk starts from zero.
pub fn each_disk<T>(
    earlier: &Snapshot,
    now: &Snapshot,
    compare: impl Fn(&DiskStatus, &DiskStatus) -> T,
) -> Vec<T> {
    let unseen = DiskStatus::default();
    let compared = now.disks.iter().enumerate().map(|(index, disk)| {
        let old = former_index(earlier, index, disk).map(|index| &earlier.disks[index]);
        compare(old.unwrap_or(&unseen), disk)
    });
    compared.collect()
}

/// The array over one interval.
#[derive(Clone, Debug, Default, Serialize)]
pub struct Rates {
    pub seconds: f64,
    pub served_bytes_per_s: f64,
    /// In the order of [`Snapshot::disks`].
    pub disks: Vec<DiskRates>,
}

/// One disk over one interval.
#[derive(Clone, Debug, Default, Serialize)]
pub struct DiskRates {
    pub read_bytes_per_s: f64,
    pub written_bytes_per_s: f64,
    pub iops: f64,
    pub seeks_per_s: f64,
    /// The share of the interval that it worked.
    pub busy: f64,
    /// That share in the order of [`crate::theme::WORK`].
    #[serde(skip)]
    pub work: [f64; 4],
    #[serde(flatten)]
    pub service: Quantiles,
}

#[derive(Clone, Copy, Debug, Default, Serialize)]
pub struct Quantiles {
    pub p50_us: Option<u64>,
    pub p99_us: Option<u64>,
    pub max_us: Option<u64>,
}

impl Quantiles {
    pub fn of(times: &Latencies) -> Self {
        Self {
            p50_us: times.quantile_us(0.5),
            p99_us: times.quantile_us(0.99),
            max_us: times.quantile_us(1.0),
        }
    }
}

impl Rates {
    pub fn between(earlier: &Snapshot, now: &Snapshot) -> Self {
        let seconds = (now.uptime_s - earlier.uptime_s).max(SHORTEST_RATE_TIME_S);
        let served = |snapshot: &Snapshot| snapshot.admission.served_bytes_total;
        Self {
            seconds,
            served_bytes_per_s: served(now).saturating_sub(served(earlier)) as f64 / seconds,
            disks: each_disk(earlier, now, |old, new| {
                DiskRates::between(old, new, seconds)
            }),
        }
    }
}

impl DiskRates {
    fn between(old: &DiskStatus, new: &DiskStatus, seconds: f64) -> Self {
        let rate =
            |total: fn(&DiskStatus) -> u64| total(new).saturating_sub(total(old)) as f64 / seconds;
        let worked = [
            new.busy.viewers - old.busy.viewers,
            new.busy.loading - old.busy.loading,
            new.busy.rebuild - old.busy.rebuild,
            new.busy.scrub - old.busy.scrub,
        ]
        .map(|worked| worked.max(0.0));
        // A request counts when it ends, so an interval can hold more than its length.
        let whole = seconds.max(worked.iter().sum());
        let work = worked.map(|worked| worked / whole);
        Self {
            read_bytes_per_s: rate(|disk| disk.read_bytes_total),
            written_bytes_per_s: rate(|disk| disk.written_bytes_total),
            iops: rate(|disk| disk.reads_total) + rate(|disk| disk.writes_total),
            seeks_per_s: rate(|disk| disk.seeks_total),
            busy: work.iter().sum(),
            work,
            service: Quantiles::of(&new.service_time.since(&old.service_time)),
        }
    }

    pub fn bytes_per_s(&self) -> f64 {
        self.read_bytes_per_s + self.written_bytes_per_s
    }
}

/// I/O errors and failed checksums together.
pub fn errors(disk: &DiskStatus) -> u64 {
    disk.io_errors_total
        .saturating_add(disk.checksum_errors_total)
}

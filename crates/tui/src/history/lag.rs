//! Finding members that the array still trusts, but that are far behind the rest.

use std::time::Duration;

use rose_status::Snapshot;
use rose_status::snapshot::{DiskState, DiskStatus, Role};

use crate::constants::{LAG_LEAST_P99, LAG_LEAST_REQUESTS, LAG_MEDIAN_FACTOR, LAG_P99_FACTOR};
use crate::rates;

#[derive(Clone, Copy)]
struct ServiceTimes {
    p50_us: u64,
    p99_us: u64,
}

impl ServiceTimes {
    /// None for a disk that cannot be compared with the others.
    fn between(old: &DiskStatus, new: &DiskStatus) -> Option<Self> {
        let times = new.service_time.since(&old.service_time);
        if new.role != Role::Member
            || new.state != DiskState::Online
            || times.count() < LAG_LEAST_REQUESTS
        {
            return None;
        }
        Some(Self {
            p50_us: times.quantile_us(0.5)?,
            p99_us: times.quantile_us(0.99)?,
        })
    }

    fn lags_behind(self, usual: Self) -> bool {
        self.p50_us / LAG_MEDIAN_FACTOR > usual.p50_us
            && self.p99_us / LAG_P99_FACTOR > usual.p99_us
            && Duration::from_micros(self.p99_us) > LAG_LEAST_P99
    }
}

/// Whether each disk of `now` has lagged since `earlier`.
pub fn find_lagging(earlier: &Snapshot, now: &Snapshot) -> Vec<bool> {
    let disks = rates::each_disk(earlier, now, ServiceTimes::between);
    let comparable = || disks.iter().flatten();
    let usual = ServiceTimes {
        p50_us: lower_median(comparable().map(|times| times.p50_us).collect()),
        p99_us: lower_median(comparable().map(|times| times.p99_us).collect()),
    };
    disks
        .iter()
        .map(|disk| disk.is_some_and(|times| times.lags_behind(usual)))
        .collect()
}

fn lower_median(mut values: Vec<u64>) -> u64 {
    values.sort_unstable();
    let middle = values.len().saturating_sub(1) / 2;
    values.get(middle).copied().unwrap_or(0)
}

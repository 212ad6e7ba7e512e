//! The metrics that are one number each.

use std::sync::atomic::{AtomicU64, Ordering};

use rose_array::Snapshot;
use rose_array::snapshot::{DiskState, DiskStatus, JobKind, Role};

use crate::archive::Cache;
use crate::http::HttpCounters;

/// A metric's name, its help and where its value is. Names that end in `_total` are counters.
pub(super) type Metric<T> = (&'static str, &'static str, fn(&T) -> f64);

#[rustfmt::skip]
pub(super) const OF_ARRAY: &[Metric<Snapshot>] = &[
    ("uptime_seconds", "Time since the array was opened.", |s| s.uptime_s),
    ("titles", "Stored titles.", |s| s.titles as f64),
    ("lost_titles", "Titles that cannot be read whole, counted up to 1,000.", |s| s.lost.len() as f64),
    ("capacity_bytes", "Content that the array holds when full.", |s| s.capacity_bytes as f64),
    ("free_bytes", "Content that still fits.", |s| s.free_bytes as f64),
    ("parity_disks", "Disks that a new title can lose.", |s| s.parity.into()),
    ("survive_disks", "Lost disks that admission allows for.", |s| s.admission.survive.into()),
    ("warnings", "Warnings that rose status shows.", |s| s.warnings.len() as f64),
    ("jobs", "Background jobs under way.", |s| s.jobs.len() as f64),
    ("rebuild_done_bytes", "What the rebuild under way has moved, or 0.", |s| s.jobs.iter().filter(|job| job.kind == JobKind::Rebuild).map(|job| job.done_bytes).sum::<u64>() as f64),
    ("spares", "Spares that are online.", |s| s.disks.iter().filter(|d| d.role == Role::Spare && d.state == DiskState::Online).count() as f64),
    ("last_scrub_timestamp_seconds", "When the last scrub ended, or else when the array was made.", |s| s.scrubbed_unix_s as f64),
    ("catalog_bytes", "The size of the catalog.", |s| s.catalog_bytes as f64),
    ("catalog_capacity_bytes", "The size of the catalog at which no title can be added.", |s| s.catalog_capacity_bytes as f64),
    ("format_version", "The version of the disk format.", |s| s.format.into()),
    ("viewers", "Admitted viewers.", |s| s.admission.viewers as f64),
    ("windows", "Disk streams that feed the viewers.", |s| s.admission.windows as f64),
    ("downloads", "Readers who live on the slack.", |s| s.admission.downloads as f64),
    ("headroom_viewers", "Further viewers that fit.", |s| s.admission.headroom as f64),
    ("headroom_rate_bytes_per_second", "The rate that headroom is counted in.", |s| s.admission.headroom_rate.0 as f64),
    ("admitted_total", "Viewers admitted.", |s| s.admission.admitted_total as f64),
    ("refused_total", "Viewers refused.", |s| s.admission.refused_total as f64),
    ("dropped_total", "Viewers let go to keep the rest smooth.", |s| s.admission.dropped_total as f64),
    ("stalls_total", "Times that a viewer's bytes came after they were due.", |s| s.admission.stalls_total as f64),
    ("stalled_seconds_total", "How late they came.", |s| s.admission.stalled_s_total),
    ("viewer_reads_total", "Reads for viewers who had started.", |s| s.admission.reads_total as f64),
    ("late_reads_total", "Those that ended after their first byte was due.", |s| s.admission.late_reads_total as f64),
    ("outlasted_stop_seconds", "How long all disks or the host can stop without a late read.", |s| s.admission.outlasts_stop_s),
    ("served_bytes_total", "Bytes handed to readers.", |s| s.admission.served_bytes_total as f64),
    ("memory_budget_bytes", "The size of the buffer pool.", |s| s.memory.budget_bytes as f64),
    ("memory_reserved_bytes", "Pool memory promised to viewers.", |s| s.memory.reserved_bytes as f64),
    ("memory_used_bytes", "Pool memory that holds data.", |s| s.memory.used_bytes as f64),
];

#[rustfmt::skip]
pub(super) const OF_DISK: &[Metric<DiskStatus>] = &[
    ("disk_online", "1 while the disk can be relied on.", |d| (d.state == DiskState::Online).into()),
    ("disk_size_bytes", "The size of the disk.", |d| d.size_bytes as f64),
    ("disk_used_bytes", "Bytes of the disk that hold rows.", |d| d.used_bytes as f64),
    ("disk_transfer_bytes_per_second", "The calibrated transfer rate.", |d| d.transfer_rate.0 as f64),
    ("disk_positioning_seconds", "The calibrated mean time to reach a sector.", |d| d.positioning_ms / 1e3),
    ("disk_slowdown_ratio", "Recent service time over the calibrated one.", |d| d.slowdown),
    ("disk_reserved_ratio", "The share of its time promised to viewers.", |d| d.reserved),
    ("disk_queued_requests", "Requests waiting in Rose's queue.", |d| d.queued.into()),
    ("disk_in_flight_requests", "Requests at the device.", |d| d.in_flight.into()),
    ("disk_reads_total", "Reads finished.", |d| d.reads_total as f64),
    ("disk_writes_total", "Writes finished.", |d| d.writes_total as f64),
    ("disk_read_bytes_total", "Bytes read.", |d| d.read_bytes_total as f64),
    ("disk_written_bytes_total", "Bytes written.", |d| d.written_bytes_total as f64),
    ("disk_seeks_total", "Requests that did not follow on from the last.", |d| d.seeks_total as f64),
    ("disk_io_errors_total", "Requests that failed.", |d| d.io_errors_total as f64),
    ("disk_checksum_errors_total", "Blocks that failed their checksum.", |d| d.checksum_errors_total as f64),
    ("disk_repaired_total", "Blocks written anew from parity.", |d| d.repaired_total as f64),
];

#[rustfmt::skip]
pub(super) const OF_HTTP: &[Metric<HttpCounters>] = &[
    ("http_connections", "Open connections.", |h| h.open() as f64),
    ("http_connection_limit", "The most connections allowed.", |h| h.limit as f64),
    ("http_turned_away_total", "Connections past the limit.", |h| count(&h.turned_away)),
    ("log_dropped_lines_total", "Log lines lost because standard error did not keep up.", |_| crate::log::dropped_lines() as f64),
];

#[rustfmt::skip]
pub(super) const OF_ARCHIVE: &[Metric<Cache>] = &[
    ("archive_up", "1 if the archive answered the latest request.", |a| a.answers().into()),
    ("archive_loading", "Titles on their way into the array.", |a| a.fetching() as f64),
    ("archive_unadmitted_readers", "Readers served from a staged file, with no guarantee.", |a| a.unadmitted() as f64),
    ("archive_hits_total", "Requests for a title that the array had.", |a| count(&a.counters.hits)),
    ("archive_misses_total", "Requests for a title that it had not.", |a| count(&a.counters.misses)),
    ("archive_loads_total", "Titles loaded.", |a| count(&a.counters.loads)),
    ("archive_failed_loads_total", "Loads that were refused or failed.", |a| count(&a.counters.failed_loads)),
    ("archive_loaded_bytes_total", "Bytes of the titles loaded.", |a| count(&a.counters.loaded_bytes)),
    ("archive_retired_total", "Titles retired to make room.", |a| count(&a.counters.retired)),
];

fn count(counter: &AtomicU64) -> f64 {
    counter.load(Ordering::Relaxed) as f64
}

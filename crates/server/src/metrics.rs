//! A snapshot in the Prometheus text format, version 0.0.4.

use std::collections::BTreeMap;
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, Mutex};

use rose_array::Snapshot;
use rose_array::snapshot::{ArrayState, DiskState, DiskStatus, Latencies};
use tokio::sync::{OwnedSemaphorePermit, Semaphore};

use crate::archive::Cache;
use crate::sync::Guarded;

pub(crate) const CONTENT_TYPE: &str = "text/plain; version=0.0.4; charset=utf-8";

const LATENCY_BOUNDS_US: [u64; 16] = [
    100, 250, 500, 1_000, 2_500, 5_000, 10_000, 25_000, 50_000, 100_000, 250_000, 500_000,
    1_000_000, 2_500_000, 5_000_000, 10_000_000,
];

/// What the HTTP server knows and the array does not.
pub(crate) struct HttpCounters {
    limit: usize,
    places: Arc<Semaphore>,
    turned_away: AtomicU64,
    by_status: Mutex<BTreeMap<u16, u64>>,
}

impl HttpCounters {
    pub fn new(connection_limit: usize) -> Arc<Self> {
        Arc::new(Self {
            limit: connection_limit,
            places: Arc::new(Semaphore::new(connection_limit)),
            turned_away: AtomicU64::new(0),
            // A series that starts at zero shows its first rise.
            by_status: Mutex::new([200, 206, 404, 500, 503].map(|code| (code, 0)).into()),
        })
    }

    /// Counts a connection as open until the result is dropped, unless the limit is reached.
    pub fn enter(&self) -> Option<OwnedSemaphorePermit> {
        let place = self.places.clone().try_acquire_owned().ok();
        self.turned_away
            .fetch_add(place.is_none().into(), Ordering::Relaxed);
        place
    }

    pub fn answered(&self, status: u16) {
        *self.by_status.locked().entry(status).or_default() += 1;
    }

    pub fn open(&self) -> usize {
        self.limit - self.places.available_permits()
    }
}

/// A metric's name, its help and where its value is. Names that end in `_total` are counters.
type Metric<T> = (&'static str, &'static str, fn(&T) -> f64);

#[rustfmt::skip]
const OF_ARRAY: &[Metric<Snapshot>] = &[
    ("uptime_seconds", "Time since the array was opened.", |s| s.uptime_s),
    ("titles", "Stored titles.", |s| s.titles as f64),
    ("lost_titles", "Titles that cannot be read whole, counted up to 1,000.", |s| s.lost.len() as f64),
    ("capacity_bytes", "Content that the array holds when full.", |s| s.capacity_bytes as f64),
    ("free_bytes", "Content that still fits.", |s| s.free_bytes as f64),
    ("parity_disks", "Disks that a new title can lose.", |s| s.parity.into()),
    ("survive_disks", "Lost disks that admission allows for.", |s| s.admission.survive.into()),
    ("warnings", "Warnings that rose status shows.", |s| s.warnings.len() as f64),
    ("jobs", "Background jobs under way.", |s| s.jobs.len() as f64),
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
    ("served_bytes_total", "Bytes handed to readers.", |s| s.admission.served_bytes_total as f64),
    ("memory_budget_bytes", "The size of the buffer pool.", |s| s.memory.budget_bytes as f64),
    ("memory_reserved_bytes", "Pool memory promised to viewers.", |s| s.memory.reserved_bytes as f64),
    ("memory_used_bytes", "Pool memory that holds data.", |s| s.memory.used_bytes as f64),
];

#[rustfmt::skip]
const OF_DISK: &[Metric<DiskStatus>] = &[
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
const OF_HTTP: &[Metric<HttpCounters>] = &[
    ("http_connections", "Open connections.", |h| h.open() as f64),
    ("http_connection_limit", "The most connections allowed.", |h| h.limit as f64),
    ("http_turned_away_total", "Connections past the limit.", |h| count(&h.turned_away)),
    ("log_dropped_lines_total", "Log lines lost because standard error did not keep up.", |_| crate::log::dropped_lines() as f64),
];

#[rustfmt::skip]
const OF_ARCHIVE: &[Metric<Cache>] = &[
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

pub(crate) fn render(snapshot: &Snapshot, http: &HttpCounters, archive: Option<&Cache>) -> String {
    let mut page = Page::default();
    page.array(snapshot);
    page.disks(&snapshot.disks);
    page.table(OF_HTTP, &[(Vec::new(), http)]);
    page.family("http_responses_total", "Responses, by status.");
    for (code, count) in http.by_status.locked().iter() {
        page.sample("", &[label("code", code)], *count as f64);
    }
    if let Some(archive) = archive {
        page.table(OF_ARCHIVE, &[(Vec::new(), archive)]);
    }
    page.text
}

fn label(name: &str, value: impl ToString) -> String {
    let value = value.to_string().replace('\\', r"\\");
    let value = value.replace('"', "\\\"").replace('\n', r"\n");
    format!("{name}=\"{value}\"")
}

fn with(labels: &[String], more: String) -> Vec<String> {
    [labels, &[more]].concat()
}

#[derive(Default)]
struct Page {
    text: String,
    family: &'static str,
}

impl Page {
    fn array(&mut self, snapshot: &Snapshot) {
        let modelled = snapshot.disks.iter().any(|disk| disk.model.is_some());
        self.family("info", "The array and how it is served.");
        let about = [
            label("version", env!("CARGO_PKG_VERSION")),
            label("array", &snapshot.id),
            label("io_mode", &snapshot.io_mode),
            label("buffers", &snapshot.admission.strategy),
            label("modelled", modelled),
        ];
        self.sample("", &about, 1.0);
        self.family("state", "1 for the state that the array is in.");
        for state in [
            ArrayState::Healthy,
            ArrayState::Degraded,
            ArrayState::Rebuilding,
            ArrayState::Failed,
        ] {
            self.sample(
                "",
                &[label("state", state)],
                (state == snapshot.state).into(),
            );
        }
        self.family("scarce", "What limits the number of viewers.");
        self.sample("", &[label("resource", snapshot.admission.scarce)], 1.0);
        self.table(OF_ARRAY, &[(Vec::new(), snapshot)]);
    }

    fn disks(&mut self, disks: &[DiskStatus]) {
        let labelled = disks.iter().enumerate().map(|(index, disk)| {
            let labels = vec![
                label("disk", index),
                label("path", disk.path.display()),
                label("modelled", disk.model.is_some()),
            ];
            (labels, disk)
        });
        let disks: Vec<_> = labelled.collect();
        self.family("disk_info", "The role and state of each disk.");
        for (labels, disk) in &disks {
            let labels = with(labels, label("role", disk.role));
            self.sample("", &with(&labels, label("state", disk.state)), 1.0);
        }
        self.table(OF_DISK, &disks);
        self.family("disk_busy_seconds_total", "Time worked, by what for.");
        for (labels, DiskStatus { busy, .. }) in &disks {
            for (work, seconds) in [
                ("viewers", busy.viewers),
                ("loading", busy.loading),
                ("rebuild", busy.rebuild),
                ("scrub", busy.scrub),
            ] {
                self.sample("", &with(labels, label("work", work)), seconds);
            }
        }
        self.typed("disk_queue_seconds", "Time in Rose's queue.", "histogram");
        for (labels, disk) in &disks {
            self.histogram(labels, &disk.queue_time);
        }
        self.typed("disk_service_seconds", "Time at the device.", "histogram");
        for (labels, disk) in &disks {
            self.histogram(labels, &disk.service_time);
        }
    }

    fn table<T>(&mut self, metrics: &[Metric<T>], subjects: &[(Vec<String>, &T)]) {
        for (name, help, value) in metrics {
            self.family(name, help);
            for (labels, subject) in subjects {
                self.sample("", labels, value(subject));
            }
        }
    }

    /// Each time counts as the upper bound of its fine bucket, so it reads at most 7% high.
    fn histogram(&mut self, labels: &[String], times: &Latencies) {
        for bound in LATENCY_BOUNDS_US {
            let within = times.buckets.iter().filter(|bucket| bucket.0 <= bound);
            let count: u64 = within.map(|bucket| bucket.1).sum();
            let labels = with(labels, label("le", bound as f64 / 1e6));
            self.sample("_bucket", &labels, count as f64);
        }
        let count = times.count() as f64;
        self.sample("_bucket", &with(labels, label("le", "+Inf")), count);
        let spent = times.buckets.iter().map(|&(us, n)| us as f64 * n as f64);
        self.sample("_sum", labels, spent.fold(0.0, |sum, us| sum + us) / 1e6);
        self.sample("_count", labels, count);
    }

    fn family(&mut self, name: &'static str, help: &str) {
        let counts = name.ends_with("_total");
        self.typed(name, help, if counts { "counter" } else { "gauge" });
    }

    fn typed(&mut self, name: &'static str, help: &str, kind: &str) {
        self.family = name;
        self.text += &format!("# HELP rose_{name} {help}\n# TYPE rose_{name} {kind}\n");
    }

    fn sample(&mut self, suffix: &str, labels: &[String], value: f64) {
        let labels = match labels {
            [] => String::new(),
            _ => format!("{{{}}}", labels.join(",")),
        };
        self.text += &format!("rose_{}{suffix}{labels} {value}\n", self.family);
    }
}

#[cfg(test)]
mod tests {
    use std::collections::HashSet;

    use super::*;

    fn page() -> String {
        let mut disk = DiskStatus::default();
        disk.path = "/a \"b\"\\\n".into();
        disk.model = Some("hdd".into());
        disk.service_time.buckets = vec![(90, 2), (900, 3), (20_000_000, 1)];
        let mut snapshot = Snapshot::default();
        snapshot.disks = vec![disk, DiskStatus::default(), DiskStatus::default()];
        render(&snapshot, &HttpCounters::new(10), None)
    }

    #[test]
    fn every_series_is_unique_and_follows_its_family() {
        let (page, mut seen, mut family) = (page(), HashSet::new(), "");
        for line in page.lines().filter(|line| !line.starts_with("# HELP")) {
            let (series, value) = line.rsplit_once(' ').unwrap();
            assert!(seen.insert(series), "{line}");
            match series.strip_prefix("# TYPE ") {
                Some(name) => family = name,
                None => assert!(series.starts_with(family) && value.parse::<f64>().is_ok()),
            }
        }
    }

    #[test]
    fn histograms_accumulate_under_escaped_labels() {
        let page = page();
        let disk = r#"disk="0",path="/a \"b\"\\\n",modelled="true""#;
        for (bound, count) in [("0.0001", 2), ("0.001", 5), ("10", 5), ("+Inf", 6)] {
            let line =
                format!("rose_disk_service_seconds_bucket{{{disk},le=\"{bound}\"}} {count}\n");
            assert!(page.contains(&line), "{line}");
        }
        assert!(page.contains(&format!("_service_seconds_sum{{{disk}}} 20.00288\n")));
    }
}

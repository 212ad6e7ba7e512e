//! The page of Prometheus metrics.
//!
//! The array counts for itself, so the page is collected from a snapshot when it is asked for.

mod tables;

use std::fmt;
use std::sync::Arc;

use prometheus_client::collector::Collector;
use prometheus_client::encoding::{DescriptorEncoder, MetricEncoder, NoLabelSet, prometheus_text};
use prometheus_client::metrics::MetricType;
use prometheus_client::registry::Registry;
use rose_array::Snapshot;
use rose_array::snapshot::{ArrayState, DiskStatus, Latencies};

use crate::archive::Cache;
use crate::constants::LATENCY_BOUNDS_US;
use crate::http::HttpCounters;
pub(crate) use prometheus_text::CONTENT_TYPE;
use tables::{Metric, OF_ARCHIVE, OF_ARRAY, OF_DISK, OF_HTTP};

type Labels = Vec<(&'static str, String)>;

/// What the metrics are read from.
pub(crate) struct Page {
    pub snapshot: Snapshot,
    pub http: Arc<HttpCounters>,
    pub archive: Option<Arc<Cache>>,
}

impl Page {
    pub fn render(self) -> String {
        let mut registry = Registry::with_prefix("rose");
        registry.register_collector(Box::new(self));
        let mut text = String::new();
        prometheus_text::encode(&mut text, &registry).expect("a string takes any text");
        text
    }
}

impl fmt::Debug for Page {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Page").finish_non_exhaustive()
    }
}

impl Collector for Page {
    fn encode(&self, encoder: DescriptorEncoder) -> fmt::Result {
        let mut families = Families(encoder);
        families.array(&self.snapshot)?;
        families.disks(&self.snapshot.disks)?;
        families.http(&self.http)?;
        if let Some(archive) = &self.archive {
            families.table(OF_ARCHIVE, &[(Labels::new(), &**archive)])?;
        }
        Ok(())
    }
}

/// Encodes families of series, one after another.
struct Families<'a>(DescriptorEncoder<'a>);

impl Families<'_> {
    fn array(&mut self, snapshot: &Snapshot) -> fmt::Result {
        let modelled = snapshot.disks.iter().any(|disk| disk.model.is_some());
        let about = vec![
            label("version", env!("CARGO_PKG_VERSION")),
            label("array", &snapshot.id),
            label("io_mode", &snapshot.io_mode),
            label("buffers", &snapshot.admission.strategy),
            label("modelled", modelled),
        ];
        self.family("info", "The array and how it is served.", &[(about, 1.0)])?;

        let states = [
            ArrayState::Healthy,
            ArrayState::Degraded,
            ArrayState::Rebuilding,
            ArrayState::Failed,
        ];
        let states = states.map(|state| {
            let is_current = state == snapshot.state;
            (vec![label("state", state)], f64::from(is_current))
        });
        self.family("state", "1 for the state that the array is in.", &states)?;

        let scarce = vec![label("resource", snapshot.admission.scarce)];
        self.family(
            "scarce",
            "What limits the number of viewers.",
            &[(scarce, 1.0)],
        )?;
        self.table(OF_ARRAY, &[(Labels::new(), snapshot)])
    }

    fn disks(&mut self, disks: &[DiskStatus]) -> fmt::Result {
        let mut labelled = Vec::new();
        let mut infos = Vec::new();
        let mut busy_times = Vec::new();
        for (index, disk) in disks.iter().enumerate() {
            let labels = vec![
                label("disk", index),
                label("path", disk.path.display()),
                label("modelled", disk.model.is_some()),
            ];
            let info = vec![label("role", disk.role), label("state", disk.state)];
            infos.push(([labels.clone(), info].concat(), 1.0));
            for (work, seconds) in [
                ("viewers", disk.busy.viewers),
                ("loading", disk.busy.loading),
                ("rebuild", disk.busy.rebuild),
                ("scrub", disk.busy.scrub),
            ] {
                let work = vec![label("work", work)];
                busy_times.push(([labels.clone(), work].concat(), seconds));
            }
            labelled.push((labels, disk));
        }
        self.family("disk_info", "The role and state of each disk.", &infos)?;
        self.table(OF_DISK, &labelled)?;
        self.drives(&labelled)?;
        self.family(
            "disk_busy_seconds_total",
            "Time worked, by what for.",
            &busy_times,
        )?;
        self.histograms(
            "disk_queue_seconds",
            "Time in Rose's queue.",
            &labelled,
            |disk| &disk.queue_time,
        )?;
        self.histograms(
            "disk_service_seconds",
            "Time at the device.",
            &labelled,
            |disk| &disk.service_time,
        )
    }

    /// What a drive has not told has no series.
    fn drives(&mut self, disks: &[(Labels, &DiskStatus)]) -> fmt::Result {
        let mut infos = Vec::new();
        let mut temperatures = Vec::new();
        let mut assessments = Vec::new();
        let mut attributes = Vec::new();
        for (labels, DiskStatus { drive, .. }) in disks {
            let with = |more: Labels| [labels.clone(), more].concat();
            if drive.serial.is_some() || drive.model.is_some() {
                let serial = label("serial", drive.serial.as_deref().unwrap_or_default());
                let model = label("model", drive.model.as_deref().unwrap_or_default());
                infos.push((with(vec![serial, model]), 1.0));
            }
            temperatures.extend(
                drive
                    .temperature_c
                    .map(|it| (labels.clone(), f64::from(it))),
            );
            assessments.extend(drive.smart_passed.map(|it| (labels.clone(), f64::from(it))));
            for attribute in &drive.failing {
                let name = label("attribute", &attribute.name);
                attributes.push((with(vec![name]), attribute.value as f64));
            }
        }
        for (name, help, series) in [
            (
                "disk_drive_info",
                "The drive's serial number and model.",
                infos,
            ),
            (
                "disk_temperature_celsius",
                "The drive's temperature when it last worked.",
                temperatures,
            ),
            (
                "disk_smart_passed",
                "1 if the drive passes its own assessment.",
                assessments,
            ),
            (
                "disk_smart_failing",
                "The raw value of each SMART attribute that tells of trouble.",
                attributes,
            ),
        ] {
            self.family(name, help, &series)?;
        }
        Ok(())
    }

    fn http(&mut self, http: &HttpCounters) -> fmt::Result {
        self.table(OF_HTTP, &[(Labels::new(), http)])?;
        let mut responses = Vec::new();
        for (code, count) in http.responses_by_status() {
            responses.push((vec![label("code", code)], count as f64));
        }
        self.family("http_responses_total", "Responses, by status.", &responses)
    }

    fn table<T>(&mut self, metrics: &[Metric<T>], subjects: &[(Labels, &T)]) -> fmt::Result {
        for (name, help, value_of) in metrics {
            let series: Vec<_> = subjects
                .iter()
                .map(|(labels, subject)| (labels.clone(), value_of(subject)))
                .collect();
            self.family(name, help, &series)?;
        }
        Ok(())
    }

    /// Counters if the name ends in `_total`, and otherwise gauges.
    fn family(&mut self, name: &str, help: &str, series: &[(Labels, f64)]) -> fmt::Result {
        let (name, kind) = match name.strip_suffix("_total") {
            Some(stem) => (stem, MetricType::Counter),
            None => (name, MetricType::Gauge),
        };
        let mut family = self.0.encode_descriptor(name, help, None, kind)?;
        for (labels, value) in series {
            encode_value(family.encode_family(labels)?, kind, *value)?;
        }
        Ok(())
    }

    fn histograms(
        &mut self,
        name: &str,
        help: &str,
        disks: &[(Labels, &DiskStatus)],
        times_of: fn(&DiskStatus) -> &Latencies,
    ) -> fmt::Result {
        let mut family = self
            .0
            .encode_descriptor(name, help, None, MetricType::Histogram)?;
        for (labels, disk) in disks {
            encode_histogram(family.encode_family(labels)?, times_of(disk))?;
        }
        Ok(())
    }
}

fn label(name: &'static str, value: impl ToString) -> (&'static str, String) {
    (name, value.to_string())
}

/// A whole number is written without `.0`, for scripts that compare the text.
fn encode_value(mut series: MetricEncoder<'_>, kind: MetricType, value: f64) -> fmt::Result {
    let whole = value as u64;
    let is_whole = whole as f64 == value;
    match kind {
        MetricType::Counter if is_whole => {
            series.encode_counter::<NoLabelSet, _, f64>(&whole, None)
        }
        MetricType::Counter => series.encode_counter::<NoLabelSet, _, f64>(&value, None),
        _ if is_whole => series.encode_gauge(&whole),
        _ => series.encode_gauge(&value),
    }
}

/// Each time counts as the upper bound of its fine bucket, so it reads at most 7% high.
fn encode_histogram(mut series: MetricEncoder<'_>, times: &Latencies) -> fmt::Result {
    let mut buckets = LATENCY_BOUNDS_US.map(|bound_us| (bound_us as f64 / 1e6, 0));
    let mut sum_us = 0.0;
    for &(time_us, count) in &times.buckets {
        sum_us += time_us as f64 * count as f64;
        if let Some(index) = LATENCY_BOUNDS_US.iter().position(|&bound| time_us <= bound) {
            buckets[index].1 += count;
        }
    }
    series.encode_histogram::<NoLabelSet>(sum_us / 1e6, times.count(), &buckets, None)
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
        let page = Page {
            snapshot,
            http: HttpCounters::new(10),
            archive: None,
        };
        page.render()
    }

    #[test]
    fn every_series_is_unique_and_follows_its_family() {
        let page = page();
        let mut seen = HashSet::new();
        let mut family = "";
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

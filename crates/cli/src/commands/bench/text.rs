//! A benchmark's report for people.

use rose_array::{ByteRate, Size};
use rose_meter::{ArrayReport, Benchmark, Confirmation, DeviceReport, Latency, Report};

use crate::constants::bench::{BAR_WIDTH, LINE_WIDTH};
use crate::output::Align::{Left, Right};
use crate::output::{counted, printable, table};

/// The report so far under a line of progress.
pub fn page(benchmark: &Benchmark) -> String {
    let has_ended = benchmark.has_ended();
    let progress = benchmark.progress();
    let state = if has_ended {
        "done".to_owned()
    } else {
        format!(
            "{:.0}%  {}",
            progress.done * 100.0,
            printable(&progress.step)
        )
    };
    format!("rose bench  {state}\n\n{}", report(&progress.report, true))
}

pub fn report(report: &Report, unicode: bool) -> String {
    let mut sections = vec![summary(&report.devices)];
    if let Some(predicted) = &report.array {
        sections.push(array(predicted, report.rate));
    }
    if let Some(tried) = &report.confirmation {
        sections.push(confirmation(tried));
    }
    sections.push(remarks(report));
    let symbol = if unicode { '█' } else { '#' };
    let measured = report.devices.iter().filter(|it| !it.random.is_empty());
    sections.extend(measured.map(|device| details(device, &report.io_mode, symbol)));
    sections.retain(|section| !section.is_empty());
    sections.join("\n")
}

fn or_dash(value: Option<impl ToString>) -> String {
    value.map_or("-".to_owned(), |value| value.to_string())
}

fn time(ms: f64) -> String {
    match ms {
        ..1.0 => format!("{:.0} us", ms * 1e3),
        ..1000.0 => format!("{ms:.1} ms"),
        _ => format!("{:.2} s", ms / 1e3),
    }
}

/// Breaks a paragraph into lines.
fn wrapped(text: &str) -> String {
    let mut lines = vec![String::new()];
    for word in printable(text).split(' ') {
        match lines.last_mut() {
            Some(line) if line.is_empty() => line.push_str(word),
            Some(line) if line.len() + word.len() < LINE_WIDTH => line.extend([" ", word]),
            _ => lines.push(word.to_owned()),
        }
    }
    lines.join("\n") + "\n"
}

fn summary(devices: &[DeviceReport]) -> String {
    let columns = [
        ("DEVICE", Left),
        ("SEQUENTIAL", Right),
        ("TOGETHER", Right),
        ("4 KiB IOPS", Right),
        ("P99", Right),
        ("STREAMS", Right),
    ];
    let row = |device: &DeviceReport| {
        [
            device.path.clone(),
            or_dash(device.sequential_bytes_per_s),
            or_dash(device.together_bytes_per_s),
            or_dash(device.random_iops.map(f64::round)),
            or_dash(device.random.first().map(|it| time(it.latency.p99_ms))),
            match device.failure {
                Some(_) => "failed".to_owned(),
                None => or_dash(device.streams),
            },
        ]
    };
    table(columns, devices.iter().map(row))
}

fn array(array: &ArrayReport, rate: ByteRate) -> String {
    let surviving = array.streams_surviving_one.map(|streams| {
        format!(" With --survive 1, the default of `rose serve`, it carries {streams}.")
    });
    wrapped(&format!(
        "An array of {} carries {} of {rate}, each of a title of its own, with parity {}, \
         --survive 0 and {} of memory. The limit is {}.{}",
        counted(array.members, "device"),
        counted(array.streams, "viewer"),
        array.parity,
        Size(array.memory_bytes),
        array.scarce,
        surviving.unwrap_or_default()
    ))
}

fn confirmation(confirmation: &Confirmation) -> String {
    let columns = [
        ("STREAMS", Right),
        ("READ", Right),
        ("P50", Right),
        ("WORST", Right),
        ("ALLOWED", Right),
        ("RESULT", Left),
    ];
    let rows = confirmation.trials.iter().map(|trial| {
        [
            trial.streams.to_string(),
            Size(trial.request_bytes).to_string(),
            time(trial.latency.p50_ms),
            time(trial.latency.max_ms),
            time(trial.period_s * 1e3),
            if trial.on_time { "on time" } else { "late" }.to_owned(),
        ]
    });
    let verdict = format!(
        "The devices kept up with {}, leaving no slack and with memory no object. \
         Times count from when a read was due.",
        counted(confirmation.streams, "paced stream")
    );
    wrapped(&verdict) + &table(columns, rows)
}

fn remarks(report: &Report) -> String {
    let warnings = report.devices.iter().flat_map(|device| {
        let warnings = device.warnings.iter();
        warnings.map(|warning| format!("Warning: {}: {warning}.", device.path))
    });
    let failures = report.devices.iter().flat_map(|device| &device.failure);
    let failures = failures.map(|failure| format!("Failed: {failure}."));
    let findings = report.findings.iter().map(|it| format!("Note: {it}."));
    failures
        .chain(findings)
        .chain(warnings)
        .map(|it| wrapped(&it))
        .collect()
}

fn details(device: &DeviceReport, io_mode: &str, symbol: char) -> String {
    let cache = if device.direct {
        "direct"
    } else {
        "page cache"
    };
    let path = printable(&device.path);
    let size = Size(device.bytes);
    let zones = device.zones_bytes_per_s.iter().zip(1..);
    let zones = zones.map(|(rate, zone)| (zone.to_string(), rate.0 as f64, rate.to_string()));
    let seeks = device.seeks.iter();
    let seeks = seeks.map(|it| {
        (
            format!("{}%", it.distance * 100.0),
            it.mean_ms,
            time(it.mean_ms),
        )
    });
    let drive = device.drive.summary();
    let parts = [
        (!drive.is_empty()).then(|| format!("Drive: {drive}\n")),
        device
            .write_bytes_per_s
            .map(|rate| format!("Sequential write: {rate}\n")),
        chart("Sequential read by zone", zones.collect(), symbol),
        chart("Seek and rotation by distance", seeks.collect(), symbol),
        device
            .random
            .first()
            .and_then(|it| histogram(&it.latency, symbol)),
        Some(random_reads(device)),
    ];
    let body: String = parts.into_iter().flatten().collect();
    let body: String = body.lines().map(|line| format!("  {line}\n")).collect();
    format!("{path}: {size}, {io_mode}, {cache}\n{body}")
}

fn random_reads(device: &DeviceReport) -> String {
    let headings = [
        "RANDOM", "DEPTH", "REACHED", "IOPS", "RATE", "P50", "P99", "MAX",
    ];
    let rows = device.random.iter().map(|reads| {
        [
            Size(reads.request_bytes).to_string(),
            reads.depth.to_string(),
            format!("{:.1}", reads.depth_reached),
            format!("{:.0}", reads.iops),
            reads.bytes_per_s.to_string(),
            time(reads.latency.p50_ms),
            time(reads.latency.p99_ms),
            time(reads.latency.max_ms),
        ]
    });
    table(headings.map(|heading| (heading, Right)), rows)
}

/// Empty buckets are left out, so that one outlier does not make it long.
fn histogram(latency: &Latency, symbol: char) -> Option<String> {
    let buckets = latency.histogram.iter().filter(|bucket| bucket.1 > 0);
    let bars = buckets.map(|&(bound, count)| (time(bound), count as f64, count.to_string()));
    chart("Random 4 KiB reads that took up to", bars.collect(), symbol)
}

/// Bars of a label, a length and a figure.
fn chart(title: &str, bars: Vec<(String, f64, String)>, symbol: char) -> Option<String> {
    let longest = bars.iter().map(|bar| bar.1).reduce(f64::max)?;
    let lines = bars.iter().map(|(label, length, figure)| {
        let bar = symbol
            .to_string()
            .repeat((length / longest * BAR_WIDTH as f64).round() as usize);
        format!("{label:>10} {bar:<BAR_WIDTH$} {figure}\n")
    });
    Some(format!("{title}\n{}", lines.collect::<String>()))
}

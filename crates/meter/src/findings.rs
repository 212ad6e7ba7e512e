//! What stands out among the devices.

use std::time::Duration;

use rose_array::ByteRate;

use crate::constants::{LAGGING_BELOW, SHARED_BUS_BELOW, SHORT_OF_CPU_ABOVE};
use crate::report::DeviceReport;

/// Takes one figure from a device's report, if it was measured.
type Figure = fn(&DeviceReport) -> Option<f64>;

/// A sentence for each device that is well behind the median of the others.
pub fn laggards(devices: &[DeviceReport]) -> Vec<String> {
    let figures: [(&str, Figure); 2] = [
        ("sequential rate", |device| {
            Some(device.sequential_bytes_per_s?.0 as f64)
        }),
        ("random reads", |device| device.random_iops),
    ];
    let mut sentences = Vec::new();
    for (index, device) in devices.iter().enumerate() {
        let mut shortfalls = Vec::new();
        for (name, figure) in figures {
            if let Some(share) = share_of_others(devices, index, figure)
                && share < LAGGING_BELOW
            {
                shortfalls.push(format!("{:.0}% of their {name}", share * 100.0));
            }
        }
        if !shortfalls.is_empty() {
            sentences.push(format!(
                "{} is slower than the others, with {}; an array goes at the pace of its slowest \
                 member",
                device.path,
                shortfalls.join(" and ")
            ));
        }
    }
    sentences
}

/// One device's figure over the lower median of the others' figures.
fn share_of_others(devices: &[DeviceReport], index: usize, figure: Figure) -> Option<f64> {
    let others = devices[..index].iter().chain(&devices[index + 1..]);
    let mut others: Vec<f64> = others.filter_map(figure).collect();
    others.sort_by(f64::total_cmp);
    let median = others[others.len().checked_sub(1)? / 2];
    Some(figure(&devices[index])? / median)
}

/// Whether devices lose more than noise by being read together.
pub fn is_bus_shared(alone: ByteRate, together: ByteRate) -> bool {
    (together.0 as f64) < SHARED_BUS_BELOW * alone.0 as f64
}

/// A sentence if the devices are in each other's way.
pub fn shared_bus(devices: &[DeviceReport]) -> Option<String> {
    let mut alone = ByteRate(0);
    let mut together = ByteRate(0);
    for device in devices {
        if let Some(own_alone) = device.sequential_bytes_per_s
            && let Some(own_together) = device.together_bytes_per_s
        {
            alone.0 += own_alone.0;
            together.0 += own_together.0;
        }
    }
    is_bus_shared(alone, together).then(|| {
        format!(
            "together the devices read {together}, not the {alone} that they add up to alone: they \
             share a bus, a controller or a disk"
        )
    })
}

/// A sentence if this thread, in the `time` that it has run, was often kept from a core.
pub fn short_of_cpu(time: Duration) -> Option<String> {
    let counters = std::fs::read_to_string("/proc/thread-self/schedstat").ok()?;
    let waited = Duration::from_nanos(counters.split(' ').nth(1)?.parse().ok()?);
    let share = waited.div_duration_f64(time);
    (share > SHORT_OF_CPU_ABOVE).then(|| {
        format!(
            "the benchmark waited for a CPU {:.0}% of the time, so the figures are low; run it on \
             a quieter machine",
            share * 100.0
        )
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    fn reports(figures: &[(u64, u64, f64)]) -> Vec<DeviceReport> {
        let device = |(index, &(alone, together, iops))| DeviceReport {
            path: format!("d{index}"),
            sequential_bytes_per_s: Some(ByteRate(alone)),
            together_bytes_per_s: Some(ByteRate(together)),
            random_iops: Some(iops),
            ..DeviceReport::default()
        };
        figures.iter().enumerate().map(device).collect()
    }

    #[test]
    fn only_the_slow_device_is_named() {
        let devices = reports(&[
            (150, 150, 70.0),
            (145, 145, 35.0),
            (900, 900, 9000.0),
            (150, 150, 70.0),
        ]);
        let found = laggards(&devices);
        assert_eq!(found.len(), 1);
        assert!(found[0].starts_with("d1 is slower than the others, with 50% of their random"));
        assert!(laggards(&devices[..1]).is_empty());
        assert_eq!(shared_bus(&devices), None);
    }

    #[test]
    fn a_shared_bus_shows_in_the_sum() {
        let found = shared_bus(&reports(&[(150, 100, 70.0), (150, 100, 70.0)]));
        assert!(found.unwrap().contains("200 B/s, not the 300 B/s"));
    }
}

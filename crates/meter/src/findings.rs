//! What stands out among the devices.

use std::time::Duration;

use rose_array::ByteRate;

use crate::report::DeviceReport;

/// Under this share of their rate alone, devices are in each other's way.
pub const BUS_IS_SHARED: f64 = 0.9;
/// Under this share of the others' figure, a device lags.
const LAGS: f64 = 0.8;
/// Over this share of the time spent waiting for a core, the figures suffer.
const STARVED: f64 = 0.05;

/// A sentence for each device that is well behind the median of the others.
pub fn laggards(devices: &[DeviceReport]) -> Vec<String> {
    let sequential = |it: &DeviceReport| it.sequential_bytes_per_s.map(|rate| rate.0 as f64);
    let laggard = |(index, device): (usize, &DeviceReport)| {
        let behind = |figure: &dyn Fn(&DeviceReport) -> Option<f64>, name: &str| {
            let others = devices.iter().enumerate().filter(|other| other.0 != index);
            let mut others = Vec::from_iter(others.filter_map(|other| figure(other.1)));
            others.sort_by(f64::total_cmp);
            let share = figure(device)? / others.get(others.len().checked_sub(1)? / 2)?;
            (share < LAGS).then(|| format!("{:.0}% of their {name}", share * 100.0))
        };
        let shortfalls = [
            behind(&sequential, "sequential rate"),
            behind(&|it| it.random_iops, "random reads"),
        ];
        let shortfalls = Vec::from_iter(shortfalls.into_iter().flatten()).join(" and ");
        (!shortfalls.is_empty()).then(|| {
            format!(
                "{} is slower than the others, with {shortfalls}; an array goes at the pace of \
                 its slowest member",
                device.path
            )
        })
    };
    devices.iter().enumerate().filter_map(laggard).collect()
}

pub fn shared_bus(devices: &[DeviceReport]) -> Option<String> {
    let rates = devices
        .iter()
        .filter_map(|it| it.sequential_bytes_per_s.zip(it.together_bytes_per_s));
    let (alone, together) = rates.fold((0, 0), |sum, it| (sum.0 + it.0.0, sum.1 + it.1.0));
    ((together as f64) < BUS_IS_SHARED * alone as f64).then(|| {
        format!(
            "together the devices read {}, not the {} that they add up to alone: they share a \
             bus, a controller or a disk",
            ByteRate(together),
            ByteRate(alone)
        )
    })
}

/// Whether this thread, in the `time` that it has run, was often kept from a core.
pub fn short_of_cpu(time: Duration) -> Option<String> {
    let counters = std::fs::read_to_string("/proc/thread-self/schedstat").ok()?;
    let waited = Duration::from_nanos(counters.split(' ').nth(1)?.parse().ok()?);
    let share = waited.div_duration_f64(time);
    (share > STARVED).then(|| {
        format!("the benchmark waited for a CPU {:.0}% of the time, so the figures are low; run it on a quieter machine", share * 100.0)
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    fn shelf(figures: &[(u64, u64, f64)]) -> Vec<DeviceReport> {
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
        let devices = shelf(&[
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
        let found = shared_bus(&shelf(&[(150, 100, 70.0), (150, 100, 70.0)]));
        assert!(found.unwrap().contains("200 B/s, not the 300 B/s"));
    }
}

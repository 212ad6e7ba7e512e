//! How many streams measured devices carry, by the admission of a served array.

use rose_array::meter::{Prediction, Target, predict};
use rose_array::{ByteRate, DriveModel, OpenOptions, Result};

use crate::Plan;
use crate::findings::BUS_IS_SHARED;
use crate::report::{ArrayReport, DeviceReport};

/// An array measures its members anew and admits by the slowest, so this much is held back.
const MARGIN: f64 = 0.03;
/// A device's share is taken in an array of at least this many.
const USUAL_MEMBERS: usize = 4;

/// The device's model, slowed by any bus that it shares.
pub fn model_in_array(device: &DeviceReport) -> Option<DriveModel> {
    let mut model = device.model.clone()?;
    let alone = device.sequential_bytes_per_s?.0 as f64;
    let limit = device.together_bytes_per_s;
    if let Some(limit) = limit.filter(|together| (together.0 as f64) < BUS_IS_SHARED * alone) {
        model
            .zones
            .iter_mut()
            .for_each(|zone| *zone = limit.min(*zone));
    }
    Some(model)
}

/// The model with one rate throughout: that of titles which are spread over all its zones.
fn evened(model: &DriveModel) -> DriveModel {
    const PLACES: u32 = 64;
    let place = |index| (f64::from(index) + 0.5) / f64::from(PLACES);
    let times = (0..PLACES).map(|index| 1.0 / model.rate_at(place(index)).0 as f64);
    let mut evened = model.clone();
    evened.zones = vec![ByteRate(
        (f64::from(PLACES) / times.sum::<f64>()).round() as u64
    )];
    evened
}

fn parity(members: usize) -> u8 {
    u8::from(members > 1)
}

fn admitted(members: &[(&Target, DriveModel)], survive: u8, plan: &Plan) -> Result<Prediction> {
    let mut options = OpenOptions::default();
    (options.memory_bytes, options.survive) = (plan.memory_bytes, Some(survive));
    let members = Vec::from_iter(members.iter().map(|(it, model)| (*it, evened(model))));
    let mut prediction = predict(&members, parity(members.len()), &options, plan.rate)?;
    prediction.streams = (prediction.streams as f64 * (1.0 - MARGIN)) as u64;
    Ok(prediction)
}

/// One device's part of the streams of an array of its like.
pub fn share(target: &Target, model: &DriveModel, plan: &Plan) -> Result<u64> {
    let alike = vec![(target, model.clone()); plan.paths.len().max(USUAL_MEMBERS)];
    Ok(admitted(&alike, 0, plan)?.streams / alike.len() as u64)
}

pub fn array(members: &[(&Target, DriveModel)], plan: &Plan) -> Result<ArrayReport> {
    let (whole, parity) = (admitted(members, 0, plan)?, parity(members.len()));
    let degraded = (parity > 0).then(|| admitted(members, 1, plan));
    Ok(ArrayReport {
        members: members.len(),
        parity,
        memory_bytes: plan.memory_bytes,
        streams: whole.streams,
        scarce: whole.scarce,
        streams_surviving_one: degraded.transpose()?.map(|it| it.streams),
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn slow_zones_weigh_by_the_time_that_they_take() {
        let mut model = DriveModel::named("hdd").unwrap();
        model.zones = vec![ByteRate(200_000_000), ByteRate(100_000_000)];
        // The mean of 1 / (2 - x) over the disk is ln 2.
        let expected = 100e6 / 2_f64.ln();
        assert!((evened(&model).zones[0].0 as f64 / expected - 1.0).abs() < 0.001);
    }

    #[test]
    fn a_shared_bus_caps_the_zones_and_noise_does_not() {
        let zones_when = |together: u64| {
            let device = DeviceReport {
                model: DriveModel::named("hdd"),
                sequential_bytes_per_s: Some(ByteRate(270_000_000)),
                together_bytes_per_s: Some(ByteRate(together * 1_000_000)),
                ..DeviceReport::default()
            };
            let zones = model_in_array(&device).unwrap().zones;
            Vec::from_iter(zones.iter().map(|rate| rate.0 / 1_000_000))
        };
        assert_eq!(zones_when(200), [200, 200, 200, 180, 130]);
        assert_eq!(zones_when(265), [270, 250, 220, 180, 130]);
    }
}

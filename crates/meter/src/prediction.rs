//! How many streams measured devices carry, by the admission of a served array.

use rose_array::meter::{Prediction, Target, predict};
use rose_array::{ByteRate, DriveModel, OpenOptions, Result};

use crate::Plan;
use crate::constants::{AVERAGING_PLACES, PREDICTION_MARGIN, USUAL_MEMBERS};
use crate::findings::is_bus_shared;
use crate::report::{ArrayReport, DeviceReport};

/// The device's model, slowed by any bus that it shares.
pub fn model_in_array(device: &DeviceReport) -> Option<DriveModel> {
    let mut model = device.model.clone()?;
    let alone = device.sequential_bytes_per_s?;
    if let Some(together) = device.together_bytes_per_s
        && is_bus_shared(alone, together)
    {
        for zone in &mut model.zones {
            *zone = together.min(*zone);
        }
    }
    Some(model)
}

/// The model with one rate throughout: that of titles which are spread over all its zones.
fn evened(model: &DriveModel) -> DriveModel {
    let places = f64::from(AVERAGING_PLACES);
    let seconds_per_byte = (0..AVERAGING_PLACES).map(|index| {
        let place = (f64::from(index) + 0.5) / places;
        1.0 / model.rate_at(place).0 as f64
    });
    let mean_rate = places / seconds_per_byte.sum::<f64>();
    let mut evened = model.clone();
    evened.zones = vec![ByteRate(mean_rate.round() as u64)];
    evened
}

fn parity(members: usize) -> u8 {
    u8::from(members > 1)
}

fn admitted(members: &[(&Target, DriveModel)], survive: u8, plan: &Plan) -> Result<Prediction> {
    let mut options = OpenOptions::default();
    options.memory_bytes = plan.memory_bytes;
    options.survive = Some(survive);
    let members: Vec<_> = members
        .iter()
        .map(|(target, model)| (*target, evened(model)))
        .collect();
    let mut prediction = predict(&members, parity(members.len()), &options, plan.rate)?;
    prediction.streams = (prediction.streams as f64 * (1.0 - PREDICTION_MARGIN)) as u64;
    Ok(prediction)
}

/// One device's part of the streams of an array of its like.
pub fn streams_of_one(target: &Target, model: &DriveModel, plan: &Plan) -> Result<u64> {
    let alike = vec![(target, model.clone()); plan.paths.len().max(USUAL_MEMBERS)];
    Ok(admitted(&alike, 0, plan)?.streams / alike.len() as u64)
}

pub fn array(members: &[(&Target, DriveModel)], plan: &Plan) -> Result<ArrayReport> {
    let whole = admitted(members, 0, plan)?;
    let parity = parity(members.len());
    let streams_surviving_one = if parity > 0 {
        Some(admitted(members, 1, plan)?.streams)
    } else {
        None
    };
    Ok(ArrayReport {
        members: members.len(),
        parity,
        memory_bytes: plan.memory_bytes,
        streams: whole.streams,
        scarce: whole.scarce,
        streams_surviving_one,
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

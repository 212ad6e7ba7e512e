//! Devices as an array would see them: its calibration, and its admission.

use rose_layout::{ByteRate, DiskId};
use rose_scheduler::DriveModel;

use super::Target;
use crate::calibrate::{Subject, measure_all};
use crate::core::RunningEngine;
use crate::engine::Attachment;
use crate::format::catalog::{DiskRecord, Duty};
use crate::snapshot::Scarce;
use crate::{Detail, OpenOptions, Result};

/// What an array would admit, of viewers who each watch a title of their own.
#[derive(Clone, Copy, Debug)]
pub struct Prediction {
    pub streams: u64,
    pub scarce: Scarce,
}

/// An engine with these members, to which it writes nothing.
fn engine(
    members: &[(&Target, DriveModel)],
    parity: u8,
    options: &OpenOptions,
) -> Result<RunningEngine> {
    let engine = RunningEngine::start(options, parity)?;
    for ((target, model), disk) in members.iter().zip((0..).map(DiskId)) {
        let record = DiskRecord {
            member: uuid::Uuid::nil(),
            duty: Duty::Member,
            bytes: target.area.end,
            path: target.path().to_string_lossy().into_owned(),
            timing: None,
            measured: model.clone(),
            left_at: None,
        };
        let device = Ok(target.device.clone());
        engine.link.attach(disk, Attachment { record, device })?;
    }
    Ok(engine)
}

/// What `create` would measure of these devices.
pub fn calibrate(targets: &[&Target]) -> Result<Vec<DriveModel>> {
    let members = Vec::from_iter(targets.iter().map(|it| (*it, DriveModel::unmeasured())));
    let subject = |(target, disk): (&&Target, u16)| Subject {
        disk: DiskId(disk),
        path: target.path().to_string_lossy().into_owned(),
        area: target.area.clone(),
        sector: target.sector(),
        has_holes: false,
    };
    let subjects = Vec::from_iter(targets.iter().zip(0..).map(subject));
    measure_all(
        &engine(&members, 0, &OpenOptions::default())?.link,
        &subjects,
    )
}

/// Asks the admission of an engine that is set up as a server's would be.
pub fn predict(
    members: &[(&Target, DriveModel)],
    parity: u8,
    options: &OpenOptions,
    rate: ByteRate,
) -> Result<Prediction> {
    let engine = engine(members, parity, options)?;
    let admission = engine
        .link
        .snapshot(Detail::default(), None, rate)?
        .admission;
    Ok(Prediction {
        streams: admission.headroom,
        scarce: admission.scarce,
    })
}

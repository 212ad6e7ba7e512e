//! Devices as an array would see them: its calibration, and its admission.

use std::sync::Arc;

use rose_layout::DiskId;
use rose_scheduler::DriveModel;
use rose_status::Detail;
use rose_status::snapshot::Scarce;
use rose_units::{ByteRate, DiskOffset};

use super::Target;
use crate::base::error::Result;
use crate::base::options::OpenOptions;
use crate::catalog::records::{DiskRecord, Duty};
use crate::engine::{Attachment, Command, EngineSettings, ReportRequest};
use crate::runtime::{RunningEngine, Runtime, System};
use crate::upkeep::calibration::{Subject, measure_all};

/// What an array would admit, of viewers who each watch a title of their own.
#[derive(Clone, Copy, Debug)]
pub struct Prediction {
    pub streams: u64,
    pub scarce: Scarce,
}

/// An engine with these members, to which it writes nothing.
fn start_engine(
    runtime: &Arc<dyn Runtime>,
    members: &[(&Target, DriveModel)],
    settings: EngineSettings,
) -> Result<RunningEngine> {
    let engine = runtime.start_engine(settings)?;
    for ((target, model), disk) in members.iter().zip((0..).map(DiskId)) {
        let record = DiskRecord {
            member: uuid::Uuid::nil(),
            duty: Duty::Member,
            bytes: target.area.end,
            path: target.path().to_string_lossy().into_owned(),
            timing: None,
            measured: model.clone(),
            left_at: None,
            drive_name: None,
        };
        let device = Ok(target.device.clone());
        runtime.block_on(engine.handle.attach(disk, Attachment { record, device }))?;
    }
    Ok(engine)
}

/// What creating an array would measure of these devices.
pub fn calibrate(targets: &[&Target]) -> Result<Vec<DriveModel>> {
    let mut members: Vec<(&Target, DriveModel)> = Vec::new();
    let mut subjects: Vec<Subject> = Vec::new();
    for (target, disk) in targets.iter().zip((0..).map(DiskId)) {
        members.push((target, DriveModel::unmeasured()));
        subjects.push(Subject {
            disk,
            path: target.path().to_owned(),
            area: DiskOffset(target.area.start)..DiskOffset(target.area.end),
            sector: target.sector(),
            rows: Vec::new(),
            has_holes: false,
            is_modelled: false,
            // A benchmark reports what it measures, and never what is assumed.
            is_rotational: false,
        });
    }
    let runtime = System::start(None);
    let engine = start_engine(
        &runtime,
        &members,
        EngineSettings::new(&OpenOptions::default(), 0)?,
    )?;
    runtime.block_on(measure_all(&engine.handle, &*runtime, &subjects))
}

/// Asks the admission of an engine that is set up as a server's would be.
pub fn predict(
    members: &[(&Target, DriveModel)],
    parity: u8,
    options: &OpenOptions,
    rate: ByteRate,
) -> Result<Prediction> {
    let runtime = System::start(None);
    let engine = start_engine(&runtime, members, EngineSettings::new(options, parity)?)?;
    let request = Box::new(ReportRequest {
        detail: Detail::default(),
        matrix_of: None,
        library_rate: rate,
        library_places: Vec::new(),
    });
    let snapshot = runtime.block_on(
        engine
            .handle
            .ask(|reply| Command::Report { request, reply }),
    )?;
    Ok(Prediction {
        streams: snapshot.admission.headroom,
        scarce: snapshot.admission.scarce,
    })
}

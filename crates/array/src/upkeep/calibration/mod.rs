//! Measuring a drive through the engine: transfer rate by zone, and positioning by distance.
//!
//! A drive may answer from its cache, and for a blank sector without moving its head. So rows are
//! preferred to blank space, and no instant answer of a hard drive is counted.

pub(super) mod correction;
mod fit;
mod measurement;
mod subject;

use std::sync::Arc;

use fastrand::Rng;
use rose_scheduler::DriveModel;
use rose_units::ByteRange;

use self::measurement::Measurement;
pub use self::subject::Subject;
use crate::base::error::Result;
use crate::base::tuning::DISKS_CALIBRATED_TOGETHER;
use crate::catalog::records::ASSUMED_MODEL;
use crate::engine::EngineHandle;
use crate::engine::buffer::Account;
use crate::engine::io::Action;
use crate::store::host::{Host, join_all};
use crate::store::{Edit, Store};

/// The name of a model that was measured on a disk with no rows, or by the first release.
const BLANK_MODEL: &str = "measured";
const ROWS_MODEL: &str = "measured on rows";
/// The name of one that a served array measured because its disks were slower than before.
const CORRECTED_MODEL: &str = "corrected";

/// Measures the disks that answer, and commits the result.
pub async fn run(store: &Store) -> Result<()> {
    store.check_not_failed()?;
    let records = store.catalog().disks.clone();
    let mut subjects: Vec<Subject> = Vec::new();
    for (&disk, record) in &records {
        if let Some(device) = store.engine.device_of(disk).await {
            subjects.push(Subject::of(store, disk, record, &device));
        }
    }
    let models = measure_all(&store.engine, &*store.host, &subjects).await?;
    let measured = subjects.iter().zip(models);
    let edits = measured.map(|(subject, model)| Edit::SetMeasured(subject.disk, model));
    store.begin().await.commit(edits.collect()).await
}

/// Measures disks that hold no rows yet. Each comes with whether it is a device, which may know its
/// blank sectors. One that answers like an SSD is written to, and measured again.
pub(super) async fn measure_new(
    store: &Store,
    subjects: &[Subject],
    are_devices: &[bool],
) -> Result<Vec<DriveModel>> {
    let engine = &store.engine;
    let host = &*store.host;
    for subject in subjects.iter().filter(|subject| subject.has_holes) {
        fill_holes(engine, host, subject).await?;
    }
    let mut models = measure_all(engine, host, subjects).await?;
    let mut doubted: Vec<usize> = Vec::new();
    let mut written: Vec<Subject> = Vec::new();
    for (index, subject) in subjects.iter().enumerate() {
        let has_sought = models[index].is_mechanical() && models[index].name != ASSUMED_MODEL;
        if are_devices[index] && !subject.is_modelled && !has_sought {
            let subject = Subject {
                has_holes: true,
                ..subject.clone()
            };
            fill_holes(engine, host, &subject).await?;
            doubted.push(index);
            written.push(subject);
        }
    }
    for (index, model) in doubted
        .into_iter()
        .zip(measure_all(engine, host, &written).await?)
    {
        models[index] = model;
    }
    Ok(models)
}

/// Writes the zones of a new disk, which must hold no rows yet.
async fn fill_holes(engine: &EngineHandle, host: &dyn Host, subject: &Subject) -> Result<()> {
    let zones = subject.zones();
    // Not zeros, which a host may compress away.
    let mut noise = engine.buffer(zones[0].bytes(), Account::Jobs)?;
    let mut random = Rng::with_seed(host.random());
    for chunk in &mut noise.chunks {
        random.fill(chunk.as_mut());
    }
    let noise = Arc::new(noise);
    for zone in zones {
        let done = subject
            .request(engine, zone.start, Action::Write(noise.clone()))
            .await?;
        done.result.map_err(|error| subject.failure(error))?;
    }
    Ok(())
}

/// Measures the disks at the same time, so that a bus that they share shows in the result.
pub async fn measure_all(
    engine: &EngineHandle,
    host: &dyn Host,
    subjects: &[Subject],
) -> Result<Vec<DriveModel>> {
    let mut models: Vec<Result<DriveModel>> = Vec::new();
    for together in subjects.chunks(DISKS_CALIBRATED_TOGETHER) {
        let measure = |subject| Measurement::new(engine, host, subject).run();
        models.append(&mut join_all(together.iter().map(measure)).await);
    }
    models.into_iter().collect()
}

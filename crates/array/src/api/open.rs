//! The parts of an open array, and how they are started and stopped.

use std::sync::Arc;

use uuid::Uuid;

use super::catalog_size::CatalogSize;
use crate::base::drive_name::NamedDisk;
use crate::base::error::{Reason, Result};
use crate::base::options::OpenOptions;
use crate::engine::EngineSettings;
use crate::jobs::Jobs;
use crate::runtime::{RunningEngine, Runtime, Task};
use crate::store::host::Host;
use crate::store::{Access, Store, Survey};
use crate::upkeep::{Upgrade, drive_health, maintenance, upgrade};

/// No floor below knows of it: each is handed just the parts that it needs.
pub struct OpenArray {
    pub runtime: Arc<dyn Runtime>,
    pub store: Arc<Store>,
    pub jobs: Arc<Jobs>,
    pub is_rehearsal: bool,
    pub io_mode: String,
    pub io_warning: Option<String>,
    pub catalog_size: CatalogSize,
    engine: Option<RunningEngine>,
    maintenance: Option<Task>,
}

impl OpenArray {
    /// With no `expected` identity, the disks' labels must agree.
    pub fn start(
        runtime: Arc<dyn Runtime>,
        disks: &[NamedDisk],
        expected: Option<Uuid>,
        options: &OpenOptions,
    ) -> Result<Self> {
        let (store, engine, settings) = open_store(&runtime, disks, expected, options)?;
        let is_maintained = options.maintain && store.access == Access::ReadWrite;
        let mut array = Self {
            store: Arc::new(store),
            jobs: Jobs::new(runtime.clone(), &settings, is_maintained),
            runtime,
            is_rehearsal: options.rehearsal,
            io_mode: engine.io_mode.clone(),
            io_warning: engine.warning.clone(),
            catalog_size: CatalogSize::default(),
            engine: Some(engine),
            maintenance: None,
        };
        if is_maintained {
            let store = array.store.clone();
            let jobs = array.jobs.clone();
            let options = options.clone();
            let task = array.runtime.spawn(Box::new(move || {
                Box::pin(maintenance::run(store, jobs, options))
            }))?;
            array.maintenance = Some(task);
        } else if options.check_drives {
            array
                .runtime
                .block_on(drive_health::check_all(&array.store));
        }
        Ok(array)
    }
}

fn open_store(
    runtime: &Arc<dyn Runtime>,
    disks: &[NamedDisk],
    expected: Option<Uuid>,
    options: &OpenOptions,
) -> Result<(Store, RunningEngine, EngineSettings)> {
    let survey = runtime.block_on(survey(&**runtime, disks, expected, options))?;
    let options = OpenOptions {
        read_only: survey.access == Access::ReadOnly,
        ..options.clone()
    };
    let settings = EngineSettings::new(&options, survey.catalog.settings.parity)?;
    let engine = runtime.start_engine(settings)?;
    let store = runtime.block_on(Store::open(engine.handle.clone(), runtime.clone(), survey))?;
    Ok((store, engine, settings))
}

/// Looks at the disks with as much access as the options and the disks allow.
async fn survey(
    host: &dyn Host,
    disks: &[NamedDisk],
    expected: Option<Uuid>,
    options: &OpenOptions,
) -> Result<Survey> {
    if !options.read_only {
        let outcome = Survey::of(host, disks, expected, Access::ReadWrite).await;
        let is_protected = match &outcome {
            Ok(survey) => survey.is_any_write_protected,
            Err(error) => error.reason() == Some(Reason::WriteProtected),
        };
        if !is_protected || !options.read_only_if_protected {
            return outcome;
        }
    }
    Survey::of(host, disks, expected, Access::ReadOnly).await
}

/// Opens the array, upgrades it and closes it again.
pub fn upgrade(
    runtime: &Arc<dyn Runtime>,
    disks: &[NamedDisk],
    expected: Option<Uuid>,
) -> Result<Upgrade> {
    let (mut store, _engine, _) = open_store(runtime, disks, expected, &OpenOptions::default())?;
    runtime.block_on(upgrade::run(&mut store))
}

impl Drop for OpenArray {
    /// Jobs need the engine to end, and the runtime keeps the directory locked until both have.
    fn drop(&mut self) {
        self.jobs.close();
        drop(self.maintenance.take());
        drop(self.engine.take());
    }
}

//! The parts of an open array, and how they are started and stopped.

use std::path::PathBuf;
use std::sync::Arc;

use uuid::Uuid;

use crate::base::error::Result;
use crate::base::options::OpenOptions;
use crate::engine::EngineSettings;
use crate::jobs::Jobs;
use crate::runtime::{RunningEngine, Runtime, Task};
use crate::store::{Store, Survey};
use crate::upkeep::maintenance;

/// No floor below knows of it: each is handed just the parts that it needs.
pub struct OpenArray {
    pub runtime: Arc<dyn Runtime>,
    pub store: Arc<Store>,
    pub jobs: Arc<Jobs>,
    pub is_rehearsal: bool,
    pub io_mode: String,
    pub io_warning: Option<String>,
    engine: Option<RunningEngine>,
    maintenance: Option<Task>,
}

impl OpenArray {
    /// With no `expected` identity, the disks' labels must agree.
    pub fn start(
        runtime: Arc<dyn Runtime>,
        disks: &[PathBuf],
        expected: Option<Uuid>,
        options: &OpenOptions,
    ) -> Result<Self> {
        let survey = runtime.block_on(Survey::of(&*runtime, disks, expected))?;
        let settings = EngineSettings::new(options, survey.catalog.settings.parity)?;
        let engine = runtime.start_engine(settings)?;
        let store =
            runtime.block_on(Store::open(engine.handle.clone(), runtime.clone(), survey))?;
        let mut array = Self {
            store: Arc::new(store),
            jobs: Jobs::new(runtime.clone(), &settings, options.maintain),
            runtime,
            is_rehearsal: options.rehearsal,
            io_mode: engine.io_mode.clone(),
            io_warning: engine.warning.clone(),
            engine: Some(engine),
            maintenance: None,
        };
        if options.maintain {
            let store = array.store.clone();
            let jobs = array.jobs.clone();
            let scrub_every = options.scrub_every;
            let task = array.runtime.spawn(Box::new(move || {
                Box::pin(maintenance::run(store, jobs, scrub_every))
            }))?;
            array.maintenance = Some(task);
        }
        Ok(array)
    }
}

impl Drop for OpenArray {
    /// Jobs need the engine to end, and the runtime keeps the directory locked until both have.
    fn drop(&mut self) {
        self.jobs.close();
        drop(self.maintenance.take());
        drop(self.engine.take());
    }
}

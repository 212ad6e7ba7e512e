//! Telling whoever runs a command that the array is not healthy.

use rose_array::snapshot::ArrayState;
use rose_array::{Detail, Snapshot};
use rose_server::handle::ArrayHandle;

use crate::output::note;

/// Warns on standard error, once for each state that a command finds the array in.
#[derive(Default)]
pub struct HealthWarning {
    told: Option<ArrayState>,
}

impl HealthWarning {
    /// If the array does not answer, the command's own work reports that.
    pub fn check(&mut self, handle: &mut dyn ArrayHandle) {
        let Ok(snapshot) = handle.snapshot(&Detail::default()) else {
            return;
        };
        if self.told != Some(snapshot.state) {
            warn_if_unhealthy(&snapshot);
            self.told = Some(snapshot.state);
        }
    }
}

pub fn warn_if_unhealthy(snapshot: &Snapshot) {
    let summary = if snapshot.state != ArrayState::Healthy {
        format!("the array's state is {}", snapshot.state)
    } else if snapshot.catalog_salvaged {
        "the array is damaged".to_owned()
    } else {
        return;
    };
    match snapshot.warnings.first() {
        Some(gravest) => note!("warning: {summary}: {gravest}"),
        None => note!("warning: {summary}; see `rose status`"),
    }
}

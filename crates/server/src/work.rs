//! Operations that take long, and tell their progress meanwhile.

use std::ops::ControlFlow;
use std::path::PathBuf;

use rose_array::compose::Composition;
use rose_array::snapshot::JobStatus;
use rose_array::{Array, Reload, Result, ScrubReport};
use serde::{Deserialize, Serialize};

/// Is told how the work stands, and may stop it.
pub type OnProgress<'a> = &'a mut dyn FnMut(&JobStatus) -> ControlFlow<()>;

/// Paths are absolute, since another process may do the work.
#[derive(Debug, Serialize, Deserialize)]
#[non_exhaustive]
pub enum Work {
    Scrub,
    Spare {
        path: PathBuf,
        force: bool,
    },
    Grow {
        paths: Vec<PathBuf>,
        force: bool,
    },
    Replace {
        old: PathBuf,
        new: PathBuf,
        force: bool,
    },
    Reload(Reload),
    Compose(Composition),
    Shrink(PathBuf),
    Rebalance,
}

/// What came of some [`Work`].
#[derive(Debug, Serialize, Deserialize)]
#[non_exhaustive]
pub enum Outcome {
    Done,
    Scrubbed(ScrubReport),
}

impl Work {
    pub fn perform(self, array: &Array, on_progress: OnProgress<'_>) -> Result<Outcome> {
        match self {
            Self::Scrub => return array.scrub(on_progress).map(Outcome::Scrubbed),
            Self::Spare { path, force } => array.add_spare(&path, force),
            Self::Grow { paths, force } => array.grow(&paths, force),
            Self::Replace { old, new, force } => array.replace(&old, &new, force, on_progress),
            Self::Reload(reload) => array.reload(&reload, on_progress),
            Self::Compose(composition) => array.compose(&composition, on_progress),
            Self::Shrink(disk) => array.shrink(&disk, on_progress),
            Self::Rebalance => array.rebalance(on_progress),
        }
        .map(|()| Outcome::Done)
    }
}

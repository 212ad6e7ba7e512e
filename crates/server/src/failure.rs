//! Why a request gets no title.

use std::time::Duration;

use rose_array::{Error, ErrorKind};

use crate::constants::RETRY_SOON;
use crate::explain;

#[derive(Clone, Debug)]
pub(crate) enum Failure {
    Array(Error),
    /// A reason fit for any client, and when to ask again.
    Later(&'static str, Duration),
    /// The archive no longer has the version that was being served.
    Changed,
    /// The archive has the title, and gives it out only after its owner has restored it.
    Cold,
}

impl Failure {
    pub fn stopping() -> Self {
        Self::Later("the server is stopping", RETRY_SOON)
    }

    pub fn is(&self, kind: ErrorKind) -> bool {
        matches!(self, Self::Array(error) if error.kind() == kind)
    }
}

impl From<Error> for Failure {
    fn from(error: Error) -> Self {
        Self::Array(error)
    }
}

impl From<tokio::task::JoinError> for Failure {
    fn from(_: tokio::task::JoinError) -> Self {
        Self::stopping()
    }
}

impl std::fmt::Display for Failure {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        match self {
            Self::Array(error) => f.write_str(&explain(error)),
            Self::Later(reason, _) => f.write_str(reason),
            Self::Changed => f.write_str("the title changed in the archive while it was read"),
            Self::Cold => f.write_str("the title is in cold storage; restore it in the archive"),
        }
    }
}

impl std::error::Error for Failure {}

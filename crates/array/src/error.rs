//! Failures, each with its cause and the next step.

use std::io;
use std::path::Path;
use std::time::Duration;

use serde::{Deserialize, Serialize};

/// The result of anything done to an array.
pub type Result<T, E = Error> = std::result::Result<T, E>;

/// What a caller can tell apart in an [`Error`].
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub enum ErrorKind {
    /// An option, name or range makes no sense.
    Invalid,
    /// There is no such array, title or disk.
    NotFound,
    /// The name, directory or device already holds something.
    Exists,
    /// Another process has the array's directory open.
    Locked,
    /// A device or the array is busy with something else.
    InUse,
    /// The array, its catalog or the host's disk is full.
    NoSpace,
    /// The viewer cannot be promised smooth play now; see [`Error::retry_after`].
    Refused,
    /// The members do not make up one array, or too many are out.
    Damaged,
    /// A later release of Rose wrote the array.
    NewerFormat,
    /// The operating system reported a failure.
    Io,
    /// The caller asked to stop.
    Cancelled,
    /// The array was closed.
    Closed,
}

/// A failure, with a message for the user.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize, thiserror::Error)]
#[error("{message}")]
pub struct Error {
    kind: ErrorKind,
    message: String,
    retry_after: Option<Duration>,
}

impl Error {
    /// An error whose message names the cause and the next step.
    pub fn new(kind: ErrorKind, message: impl Into<String>) -> Self {
        Self {
            kind,
            message: message.into(),
            retry_after: None,
        }
    }

    /// What sort of failure this is.
    pub fn kind(&self) -> ErrorKind {
        self.kind
    }

    /// When a refused viewer should ask again.
    pub fn retry_after(&self) -> Option<Duration> {
        self.retry_after
    }

    pub(crate) fn refused(message: String, retry_after: Duration) -> Self {
        Self {
            kind: ErrorKind::Refused,
            message,
            retry_after: Some(retry_after),
        }
    }

    pub(crate) fn closed() -> Self {
        Self::new(ErrorKind::Closed, "the array was closed")
    }

    pub(crate) fn host_full() -> Self {
        Self::new(
            ErrorKind::NoSpace,
            "the host's disk is full, so a sparse image cannot grow; free space there and try again",
        )
    }

    pub(crate) fn no_title(name: &str) -> Self {
        Self::new(
            ErrorKind::NotFound,
            format!("there is no title {name:?}; `rose ls` lists the titles"),
        )
    }

    pub(crate) fn lost(name: &str) -> Self {
        let cause = "more of its rows are missing or damaged than parity covers";
        Self::new(
            ErrorKind::Damaged,
            format!(
                "cannot read {name:?}: {cause}; bring back the disks that `rose status` names, or add it again"
            ),
        )
    }

    /// A failure to `action` the file at `path`.
    pub(crate) fn io(action: &str, path: &Path, error: &io::Error) -> Self {
        let (kind, advice) = match error.kind() {
            io::ErrorKind::StorageFull
            | io::ErrorKind::QuotaExceeded
            | io::ErrorKind::FileTooLarge => (
                ErrorKind::NoSpace,
                "; free space on the host's disk or ask for less",
            ),
            io::ErrorKind::PermissionDenied => {
                (ErrorKind::Io, "; run as a user who may read and write it")
            }
            io::ErrorKind::NotFound => (ErrorKind::NotFound, "; check the path"),
            _ => (ErrorKind::Io, ""),
        };
        Self::new(kind, format!("cannot {action} {path:?}: {error}{advice}"))
    }
}

//! Failures that a program can tell apart.

use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;
use std::{fmt, io};

use serde::{Deserialize, Serialize};

/// The result of anything done to an array.
pub type Result<T, E = Error> = std::result::Result<T, E>;

/// The broad class of an [`Error`].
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

/// Exactly what went wrong, where a program may want to act on it. Each is of one [`ErrorKind`].
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[non_exhaustive]
pub enum Reason {
    /// The directory holds no array. Create one, or assemble one from its disks.
    NoArray,
    /// The directory's list of disks is damaged. Assemble it anew.
    DirectoryDamaged,
    /// The directory is a copy that still names disks of the original. Assemble it anew.
    DirectoryCopied,
    /// None of the array's disks is where the directory has it.
    NoDiskFound,
    /// Two disks carry one label, so one is a copy of the other.
    ClonedDisk,
    /// The disks hold different histories of the array. Assemble the ones to keep.
    Diverged,
    /// No disk has a whole copy of the latest catalog.
    CatalogDamaged,
    /// The disks can be read and not written. Open the array read-only.
    WriteProtected,
    /// The array was opened read-only.
    ReadOnly,
    /// The catalog has no room for more titles.
    CatalogFull,
    /// More members are out than parity covers, so nothing may be changed.
    ArrayFailed,
    /// The job needs every member, and one is out or being rebuilt.
    NotHealthy,
    /// Disks failed while they were being written. The job can be run again.
    DiskFailed,
    /// The array has no room for the title.
    ArrayFull,
    /// The array has no stretches of free space that suit the layout. A rebalance joins them.
    NoRoomForLayout,
    /// Rows wait to be rebuilt and no member has room for them.
    NoRoomToRebuild,
    /// The file system that holds a sparse image is full.
    HostFull,
    /// The job needs a spare and the array has none.
    NoSpare,
    /// The path is not a disk of the array.
    NoSuchDisk,
    /// The path is that of a disk which is out. Replace that disk with what is there now.
    DiskIsOut,
    /// The disk holds something, and is overwritten only by force.
    DiskHoldsData,
    /// A new image would take the place of a file.
    ImageExists,
    /// There are too few members for the parity.
    TooFewMembers,
    /// More losses are to be survived than parity covers.
    SurviveAboveParity,
    /// The host cannot give the memory or the threads that the engine needs.
    EngineCannotStart,
    /// Faults are injected only into an array that was opened for rehearsal.
    NotRehearsing,
    /// There is no title of that name and version.
    NoSuchTitle,
    /// A title has that name already.
    NameTaken,
    /// More of the title is missing or damaged than parity covers.
    TitleLost,
    /// Titles that would have to be moved cannot be read whole. A scrub names them.
    DamagedTitles,
    /// The layout needs a rate, and the title has none.
    NoRate,
    /// The source has to be read more than once, and is not a regular file.
    SourceNotAFile,
    /// The source changed while it was read.
    SourceChanged,
    /// The title is not a track of a merged bundle.
    NotABundle,
    /// The viewer was admitted, and the array can no longer carry it.
    ViewerDropped,
    /// Another rebuild of the disk began while its replacement was being added.
    RebuildUnderWay,
    /// The array's format is too old for this. Upgrade it.
    NeedsUpgrade,
    /// The trash has no such title. It may have given way to new ones.
    NotInTrash,
    /// The name is that of a folder, and not of a title.
    IsFolder,
    /// The meter never writes to a disk of an array.
    #[doc(hidden)]
    MeasuredDiskInArray,
    /// The meter writes over data only by force.
    #[doc(hidden)]
    MeasuredDiskHoldsData,
    /// Too little of the file has been written for the meter to read.
    #[doc(hidden)]
    MeasuredFileIsSparse,
}

impl Reason {
    fn kind(self) -> ErrorKind {
        match self {
            Self::NoArray
            | Self::NoSpare
            | Self::NoSuchDisk
            | Self::NoSuchTitle
            | Self::IsFolder
            | Self::NotInTrash => ErrorKind::NotFound,
            Self::DirectoryDamaged
            | Self::DirectoryCopied
            | Self::NoDiskFound
            | Self::ClonedDisk
            | Self::Diverged
            | Self::CatalogDamaged
            | Self::ArrayFailed
            | Self::NotHealthy
            | Self::DiskFailed
            | Self::NoRoomToRebuild
            | Self::TitleLost
            | Self::DamagedTitles => ErrorKind::Damaged,
            Self::CatalogFull | Self::ArrayFull | Self::NoRoomForLayout | Self::HostFull => {
                ErrorKind::NoSpace
            }
            Self::DiskIsOut
            | Self::DiskHoldsData
            | Self::MeasuredDiskHoldsData
            | Self::ImageExists
            | Self::NameTaken => ErrorKind::Exists,
            Self::TooFewMembers
            | Self::ReadOnly
            | Self::SurviveAboveParity
            | Self::NotRehearsing
            | Self::NoRate
            | Self::SourceNotAFile
            | Self::NotABundle
            | Self::NeedsUpgrade
            | Self::MeasuredFileIsSparse => ErrorKind::Invalid,
            Self::EngineCannotStart | Self::WriteProtected | Self::SourceChanged => ErrorKind::Io,
            Self::RebuildUnderWay | Self::MeasuredDiskInArray => ErrorKind::InUse,
            Self::ViewerDropped => ErrorKind::Refused,
        }
    }
}

/// A failure. Its text names the cause, and its methods tell a program the same.
///
/// If the operating system reported it, [`std::error::Error::source`] is that [`io::Error`].
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Error {
    kind: ErrorKind,
    message: String,
    retry_after: Option<Duration>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    reason: Option<Reason>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    subject: Option<Subject>,
    #[serde(skip)]
    source: IoSource,
}

/// What an error is about.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
enum Subject {
    Title(String),
    Path(PathBuf),
}

/// It is not sent between processes, and its text is in the message, so comparisons leave it out.
#[derive(Clone, Debug, Default)]
struct IoSource(Option<Arc<io::Error>>);

impl PartialEq for IoSource {
    fn eq(&self, _: &Self) -> bool {
        true
    }
}

impl Eq for IoSource {}

// It is never changed once it is made, so no panic can leave it half changed.
impl std::panic::UnwindSafe for IoSource {}
impl std::panic::RefUnwindSafe for IoSource {}

impl Error {
    /// An error with this text.
    pub fn new(kind: ErrorKind, message: impl Into<String>) -> Self {
        Self {
            kind,
            message: message.into(),
            retry_after: None,
            reason: None,
            subject: None,
            source: IoSource::default(),
        }
    }

    /// The broad class of the failure.
    pub fn kind(&self) -> ErrorKind {
        self.kind
    }

    /// Exactly what went wrong, if the kind does not say all that a program could act on.
    pub fn reason(&self) -> Option<Reason> {
        self.reason
    }

    /// The name of the title that it is about, if it is about one.
    pub fn title(&self) -> Option<&str> {
        match &self.subject {
            Some(Subject::Title(name)) => Some(name),
            _ => None,
        }
    }

    /// The disk, file or directory that it is about, if it is about one whose path is UTF-8.
    pub fn path(&self) -> Option<&Path> {
        match &self.subject {
            Some(Subject::Path(path)) => Some(path),
            _ => None,
        }
    }

    /// When a refused viewer should ask again.
    pub fn retry_after(&self) -> Option<Duration> {
        self.retry_after
    }

    pub(crate) fn because(reason: Reason, message: impl Into<String>) -> Self {
        Self {
            reason: Some(reason),
            ..Self::new(reason.kind(), message)
        }
    }

    pub(crate) fn invalid(problem: impl fmt::Display) -> Self {
        Self::new(ErrorKind::Invalid, problem.to_string())
    }

    pub(crate) fn about_title(mut self, name: &str) -> Self {
        self.subject = Some(Subject::Title(name.to_owned()));
        self
    }

    pub(crate) fn about_path(mut self, path: &Path) -> Self {
        // Any other path would keep the error from being serialized.
        if path.to_str().is_some() {
            self.subject = Some(Subject::Path(path.to_owned()));
        }
        self
    }

    pub(crate) fn caused_by(mut self, source: io::Error) -> Self {
        self.source = IoSource(Some(Arc::new(source)));
        self
    }

    pub(crate) fn retry_in(mut self, wait: Duration) -> Self {
        self.retry_after = Some(wait);
        self
    }

    pub(crate) fn closed() -> Self {
        Self::new(ErrorKind::Closed, "the array was closed")
    }

    pub(crate) fn host_full(source: io::Error) -> Self {
        let message = "the host's disk is full, so a sparse image cannot grow; free space there and try again";
        Self::because(Reason::HostFull, message).caused_by(source)
    }

    pub(crate) fn no_title(name: &str) -> Self {
        Self::because(Reason::NoSuchTitle, format!("there is no title {name:?}")).about_title(name)
    }

    pub(crate) fn name_taken(name: &str) -> Self {
        let message =
            format!("a title {name:?} already exists; remove it first, or choose another name");
        Self::because(Reason::NameTaken, message).about_title(name)
    }

    pub(crate) fn title_lost(name: &str) -> Self {
        let message = format!(
            "cannot read {name:?}: more of its rows are missing or damaged than parity covers"
        );
        Self::because(Reason::TitleLost, message).about_title(name)
    }

    /// A failure to `action` the file at `path`.
    pub(crate) fn io(action: &str, path: &Path, source: io::Error) -> Self {
        let (kind, next_step) = match source.kind() {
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
        let message = format!("cannot {action} {path:?}: {source}{next_step}");
        Self::new(kind, message).about_path(path).caused_by(source)
    }
}

impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.message)
    }
}

impl std::error::Error for Error {
    fn source(&self) -> Option<&(dyn std::error::Error + 'static)> {
        let source: &io::Error = self.source.0.as_ref()?;
        Some(source)
    }
}

/// Whether a write failed for lack of room on the host, which is no fault of the disk.
pub fn is_host_full(error: &io::Error) -> bool {
    matches!(
        error.kind(),
        io::ErrorKind::StorageFull | io::ErrorKind::QuotaExceeded
    )
}

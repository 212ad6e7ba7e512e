//! A picture of a running array as plain data. Counters run from when the array was opened, so a
//! rate is the difference between two snapshots.

mod admission;
mod age;
mod array;
mod disk;
mod drive;
mod event;
mod job;
mod latencies;
mod matrix;
mod title;
mod viewer;

pub use admission::{AdmissionStatus, MemoryStatus, Scarce};
#[doc(hidden)]
pub use age::Age;
pub use array::{ArrayState, Detail, Snapshot};
pub use disk::{BusySeconds, DiskState, DiskStatus, HeadMove, Role};
pub use drive::{DriveInfo, SmartAttribute};
pub use event::{Event, EventKind};
pub use job::{JobKind, JobStatus};
pub use latencies::Latencies;
pub use matrix::{MatrixRow, MatrixStatus};
pub use title::{FoundTitles, TitleStatus};
pub use viewer::{BroadcastStatus, ViewerStatus};

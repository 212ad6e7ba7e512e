//! When blocks are read. No I/O and no threads; time is an argument.
//!
//! The host tells a [`Scheduler`] what readers and disks did, and polls it for what to do next. The
//! same calls always give the same answers.
//!
//! - A *reader* takes a [`Content`] in order. A *viewer* is a reader who was promised its rate; any
//!   other is a *download*, and lives on the *slack*, the disk time that nobody was promised.
//! - A *window* is the stretch of a content that is in memory for one or more readers. One disk
//!   *stream* feeds it, a [`Fetch`] at a time.
//! - A window's *reservation* is the disk time and memory that admission has set aside for it.
//! - The *lead* is how long before its bytes are needed a fetch is made at the latest.
//! - A *sweep* is one pass of a disk's head, serving the requests on its way.
//!
//! This crate is internal to Rose; programs use `rose-array`.

mod admission;
mod broadcast;
mod constants;
mod content;
mod drive;
mod messages;
mod playback;
mod queue;
mod reader;
mod scheduler;
mod window;

pub use admission::{Outlook, Refusal, Scarce, Test};
pub use broadcast::{BroadcastId, BroadcastReport, Cycle, ScanStep};
pub use constants::{LOOK_BACK_BYTES, PEAK_SPAN, PIECE_BYTES, SLACK_SHARE, TICK};
pub use content::{Content, ContentKind, ReadStyle};
pub use drive::{Drive, DriveModel, ModelledDrive};
pub use messages::{Ending, Fetch, FetchId, Output, Piece};
pub use queue::{Queue, Request, RequestId, Urgency};
pub use reader::{PlayerId, ReaderId};
pub use scheduler::{Config, Scheduler, Standing, Strategy, Totals, ViewerReport};

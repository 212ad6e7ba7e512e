//! When blocks are read. No I/O and no threads; time is an argument.
//!
//! The host (the engine, or the simulator) tells a [`Scheduler`] what readers and disks did, and
//! polls it for what to do next. Times are [`Duration`](std::time::Duration)s since any fixed start.
//!
//! This crate is internal to Rose; programs use `rose-array`.

mod admission;
mod books;
mod drive;
mod queue;
mod reader;
mod scheduler;
pub mod sim;
mod track;
mod window;

pub use admission::{Outlook, Test};
pub use drive::{Drive, DriveModel, Mechanism};
pub use queue::{Queue, Request, RequestId, Urgency};
pub use reader::ReaderId;
pub use scheduler::{
    Config, Ending, Fetch, Output, PlayerId, Refusal, Scarce, Scheduler, Strategy, Totals,
    ViewerReport,
};
pub use track::{Kind, Manner, Track};
pub use window::{FetchId, Piece};

/// The unit in which the host lends memory: four blocks.
pub const PIECE_BYTES: u64 = 4 * rose_layout::block::BYTES;

/// The share of every disk's time that admission leaves for work without a deadline.
pub const SLACK_SHARE: f64 = 0.05;

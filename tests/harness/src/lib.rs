//! What the end-to-end tests, the drills and the benchmarks need in order to use Rose from outside.
//!
//! Whatever is set up here, be it a process, a loop device or a mount, is undone when it is
//! dropped. The crate depends on no part of Rose, so it cannot share a bug with what it tests.

mod constants;
pub mod content;
pub mod drive_rack;
mod loop_device;
mod mount;
pub mod needs;
pub mod process;
pub mod server;
pub mod terminal;
pub mod wait;

pub use drive_rack::DriveRack;
pub use loop_device::{LoopDevice, LoopOptions};
pub use mount::{Mount, unmount_lazily};
pub use process::{Ending, Process};
pub use server::Server;
pub use terminal::Terminal;

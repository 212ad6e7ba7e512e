//! Measures devices, alone and together, and tells how many streams an array of them carries.
//!
//! This crate is internal to the `rose` command.

mod benchmark;
mod confirm;
mod constants;
mod device;
mod device_steps;
mod findings;
mod flow;
mod interval_log;
mod latency;
mod offsets;
mod prediction;
mod procedure;
mod progress;
mod report;
mod runner;

pub use benchmark::{Benchmark, Plan};
pub use latency::Latency;
pub use progress::Progress;
pub use report::{ArrayReport, Confirmation, DeviceReport, RandomReads, Report, Seek, Trial};
pub use rose_array::meter::Access;

//! When blocks are read. No I/O and no threads; time is an argument.
//!
//! This crate is internal to Rose; programs use `rose-array`.

mod drive;

pub use drive::{DriveModel, Mechanism};

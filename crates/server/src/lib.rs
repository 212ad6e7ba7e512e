//! The ways into an open array: HTTP and a mount for viewers, and a control socket for its owner.
//!
//! This crate is internal to Rose; programs use `rose-array`.

pub mod archive;
pub mod batch;
mod constants;
pub mod control;
mod failure;
pub mod handle;
pub mod http;
pub mod log;
mod metrics;
pub mod mount;
mod sync;
pub mod viewer;
pub mod work;

/// An array's error as a person reads it: the cause, and what to do next.
///
/// The server and the command line turn such an error into text nowhere else.
pub fn explain(error: &rose_array::Error) -> String {
    rose_array::explain(error)
}

//! A picture of a running array, and the faults that can be rehearsed on it: plain data, and all
//! that the dashboard needs. This crate is internal to Rose; programs use `rose-array`.

#![deny(missing_docs)]

mod fault;
mod named_states;
pub mod snapshot;

pub use fault::Fault;
pub use rose_units::{ByteRate, Size};
pub use snapshot::{Detail, Snapshot};

//! Where blocks go. Pure geometry: no I/O, clocks or threads.
//!
//! A track's bytes map through [`Runs`] to the bytes of a volume, and a volume's bytes map through
//! a [`Placement`] to blocks on disks. Every layout is a choice of those two values.
//!
//! This crate is internal to Rose; programs use `rose-array`.

pub mod balanced;
pub mod block;
mod disk_id;
pub mod matrix;
pub mod merged;
mod placement;
pub mod plan;
mod profile;
pub mod rose;
mod runs;
mod trail;

pub use disk_id::DiskId;
pub use placement::{Band, Group, Lane, Patch, Placement};
pub use profile::{Profile, Timeline};
pub use rose_units::{ByteRate, Size};
pub use runs::{Run, Runs};
pub use trail::{Repeat, Route, Trail};

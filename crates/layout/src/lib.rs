//! Where blocks go. Pure geometry: no I/O, clocks or threads.
//!
//! A title's bytes map through a [`TitleMap`] to the bytes of a volume, and a volume's bytes
//! map through a [`Placement`] to blocks on disks. Every layout is a choice of those two values.
//!
//! This crate is internal to Rose; programs use `rose-array`.

pub mod balanced;
pub mod block;
mod constants;
mod disk;
mod group;
pub mod matrix;
pub mod merged;
mod placement;
pub mod plan;
mod profile;
pub mod rose;
mod runs;
pub mod series;
mod title_map;

pub use disk::{DiskAddress, DiskId, Extent, uncovered};
pub use group::{Group, GroupSlice};
pub use placement::{Band, Lane, Placement};
pub use profile::{Profile, Timeline};
pub use rose_units::*;
pub use runs::{Run, Runs};
pub use title_map::{Repeat, TitleIndex, TitleMap};

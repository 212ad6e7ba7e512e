//! Reading title lists, plans, manifests and drive models as people save them.
//!
//! This crate is internal to Rose; programs use `rose-array`.

pub mod composite;
mod constants;
mod error;
mod json;
mod names;
mod plan_file;
mod text;
pub mod title_list;

use rose_layout::ByteRate;

pub use error::Error;
pub use json::read_json;
pub use names::file_in;
pub use plan_file::{PlanFile, PlannedTitle};

/// Reads a rate with its unit, or says what is wrong with it. Files spell rates as the command
/// line does, so the caller brings this.
pub type RateReader = fn(&str) -> Result<ByteRate, String>;

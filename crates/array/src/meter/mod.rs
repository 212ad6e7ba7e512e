//! What benchmarks need of the engine's insides. None of it is a promise.

mod coding;
mod driver;
mod streams;
mod target;

pub use coding::{CodingSpeed, checksum_speed, coding_speed};
pub use driver::{Driver, Ended, Transfer};
pub use streams::{Prediction, calibrate, predict};
pub use target::{Access, Target};

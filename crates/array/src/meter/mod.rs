//! What benchmarks need of the engine's insides. None of it is a promise.

mod coding;

pub use coding::{CodingSpeed, checksum_speed, coding_speed};

//! Quantities that must not be mixed up. This crate is internal to Rose; programs use `rose-array`.

mod bytes;
mod estimates;
mod moment;
mod offsets;

pub use bytes::{ByteRate, Size};
pub use estimates::{ByteAmount, ByteFlow, PerSecond, Seconds, Share};
pub use moment::Moment;
pub use offsets::{ByteRange, DiskOffset, TitleOffset, VolumeOffset};

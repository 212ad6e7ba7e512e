//! Quantities that must not be mixed up. This crate is internal to Rose; programs use `rose-array`.

mod bytes;

pub use bytes::{ByteRate, Size};

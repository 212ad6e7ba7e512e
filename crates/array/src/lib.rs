//! A multi-disk storage engine for video and audio.
#![allow(dead_code)]

mod array;
mod error;
mod options;
pub mod snapshot;
mod title;

pub use array::{Array, Loader, Stream};
pub use bytes::Bytes;
pub use error::{Error, ErrorKind, Result};
pub use options::{AdmissionTest, BufferStrategy, CreateOptions, Fault, OpenOptions};
pub use rose_layout::{ByteRate, Profile, Size};
pub use rose_scheduler::DriveModel;
pub use snapshot::{Detail, Snapshot};
pub use title::{NewTitle, TitleInfo};

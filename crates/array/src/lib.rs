//! A multi-disk storage engine for video and audio.
//!
//! An [`Array`] stripes titles over disks or images with checksums and parity, and admits a viewer
//! only when it can promise smooth play.
//!
//! ```
//! use rose_array::{Array, ByteRate, CreateOptions, NewTitle, OpenOptions, Profile};
//!
//! # fn main() -> Result<(), Box<dyn std::error::Error>> {
//! # let scratch = tempfile::tempdir()?;
//! # let directory = scratch.path().join("array");
//! Array::create(&directory, &CreateOptions::images(4, 0, 32 << 20))?;
//! let array = Array::open(&directory, &OpenOptions::default())?;
//!
//! let mut title = NewTitle::new("silence.raw");
//! title.profile = Some(Profile::Constant(ByteRate(176_400)));
//! let mut loader = array.loader();
//! let stored = loader.add(&title, &mut &[0; 1_000_000][..])?;
//! loader.commit()?;
//!
//! let mut length = 0;
//! for bytes in array.read(&stored, 0..stored.bytes)? {
//!     length += bytes?.len();
//! }
//! assert_eq!(length, 1_000_000);
//! # Ok(())
//! # }
//! ```

/// A struct expression for the non-exhaustive structs of a snapshot.
macro_rules! filled {
    ($name:ident { $($field:ident $(: $value:expr)?,)* $(..$base:expr)? }) => {{
        let mut filled = filled!(@or $name::default() $(, $base)?);
        $(filled.$field = filled!(@or $field $(, $value)?);)*
        filled
    }};
    (@or $default:expr) => { $default };
    (@or $default:expr, $given:expr) => { $given };
}

mod array;
mod board;
mod broadcast;
mod calibrate;
#[doc(hidden)]
pub mod compose;
mod core;
mod create;
mod directory;
mod engine;
mod enlist;
mod error;
mod format;
mod io;
mod jobs;
mod load;
#[doc(hidden)]
pub mod meter;
mod options;
#[cfg(any(test, fuzzing))]
#[doc(hidden)]
pub mod simulation;
mod status;
mod store;
mod stream;
mod sync;
mod title;

pub use array::Array;
pub use bytes::Bytes;
pub use error::{Error, ErrorKind, Result};
pub use jobs::reload::Reload;
pub use jobs::scrub::ScrubReport;
pub use load::Loader;
pub use options::{AdmissionTest, BufferStrategy, CreateOptions, OpenOptions};
pub use rose_layout::{ByteRate, Profile, Size};
pub use rose_scheduler::DriveModel;
pub use rose_status::{Detail, Fault, Snapshot, snapshot};
pub use stream::{PlayOptions, Stream};
pub use title::{NewTitle, TitleInfo};

/// A number from the system's random source, never 0.
fn random_id() -> u64 {
    let (high, low) = uuid::Uuid::new_v4().as_u64_pair();
    (high ^ low.rotate_left(32)).max(1)
}

fn unix_seconds() -> u64 {
    std::time::UNIX_EPOCH
        .elapsed()
        .unwrap_or_default()
        .as_secs()
}

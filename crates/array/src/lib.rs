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
#![deny(missing_docs)]

// The floors, from the ground up. Each uses only those before it, as tests/floors.rs checks.

mod base;

mod format;

mod catalog;

mod engine;

mod store;

mod jobs;

mod library;

mod write;

mod upkeep;

mod runtime;

mod api;

#[doc(hidden)]
pub mod meter;

#[cfg(any(test, feature = "simulation"))]
#[doc(hidden)]
pub mod simulation;

pub use api::{Array, Loader, PlayOptions, PlayerConnection, Stream};
#[doc(hidden)]
pub use base::advice::explain;
pub use base::error::{Error, ErrorKind, Reason, Result};
pub use base::options::{AdmissionTest, BufferStrategy, CreateOptions, OpenOptions};
pub use base::title::{NewTitle, TitleInfo};
pub use bytes::Bytes;
pub use engine::ConnectionId;
pub use rose_layout::{ByteRate, Profile, Size};
pub use rose_scheduler::DriveModel;
pub use rose_status::{Detail, Fault, Snapshot, snapshot};
pub use upkeep::{Reload, ScrubReport, Upgrade};

/// How the `rose` command asks for the other layouts. It is not part of the stable interface.
#[doc(hidden)]
pub mod compose {
    pub use crate::write::{Composition, Content, Element, Programme, TitleFile};
}

/// What a mount needs to show titles as files and to change them. It is not part of the stable
/// interface.
#[doc(hidden)]
pub mod files {
    pub use crate::api::files::{
        ChangeTurn, FileWriter, Files, ListedFolder, ListedTitle, Listing, SmallFiles, SpaceReport,
    };
    pub use crate::base::tuning::LONGEST_NAME_BYTES;
    pub use crate::catalog::names::is_folder_name;
    pub use crate::catalog::records::Attributes;
    pub use crate::library::files::{
        Committed, Description, FileChanges, HeldTitle, PlacedFile, RemovedFile,
    };
}

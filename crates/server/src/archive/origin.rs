//! The archive itself, of whichever kind, and whether it answers.

use std::io::{self, Read};
use std::ops::Range;
use std::sync::atomic::{AtomicBool, Ordering};

use rose_array::{NewTitle, TitleInfo};
use serde::{Deserialize, Serialize};
use sha2::{Digest, Sha256};
use tracing::{info, warn};
use unicode_normalization::UnicodeNormalization;

use super::bucket::Bucket;
use super::directory::Directory;
use crate::constants::RETRY_SOON;
use crate::failure::Failure;

/// How much of the digest makes a version. Clients hold versions, so it cannot change.
const VERSION_BYTES: usize = 12;

/// Where the whole library is kept. Rose only reads it.
pub enum Location {
    Directory(Directory),
    Bucket(Box<Bucket>),
}

/// One version of a file in the archive.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Object {
    pub name: String,
    pub bytes: u64,
    /// Changes with the content: an ETag, or a file's time.
    pub tag: String,
    pub modified_unix_s: u64,
}

impl Object {
    pub fn is_same(&self, other: &Self) -> bool {
        self.bytes == other.bytes && self.tag == other.tag
    }

    /// What can be told without reading it. The version is the same on every node.
    pub fn describe(&self) -> TitleInfo {
        let digest = Sha256::digest(format!("{} {}", self.bytes, self.tag));
        let mut title = TitleInfo::default();
        title.name = self.name.clone();
        title.bytes = self.bytes;
        title.content_type = rose_media::probe_head(&self.name, &[]).content_type;
        title.added_unix_s = self.modified_unix_s;
        title.version = digest[..VERSION_BYTES]
            .iter()
            .map(|it| format!("{it:02x}"))
            .collect();
        title
    }
}

/// Whether a name may be asked of the archive. One that may not could lead out of it, or is hidden.
pub(super) fn is_plain(name: &str) -> bool {
    let plain = |segment: &str| !segment.is_empty() && !segment.starts_with('.');
    name.split('/').all(plain) && NewTitle::new(name).check().is_ok()
}

pub(super) struct Origin {
    pub location: Location,
    answers: AtomicBool,
}

impl Origin {
    pub fn new(location: Location) -> Self {
        Self {
            location,
            answers: AtomicBool::new(true),
        }
    }

    /// Whether the latest request was answered.
    pub fn answers(&self) -> bool {
        self.answers.load(Ordering::Relaxed)
    }

    /// Tries the spellings that the array holds to be one name.
    pub fn find(&self, name: &str) -> Result<Option<Object>, Failure> {
        let mut spellings = vec![name.to_owned(), name.nfc().collect(), name.nfd().collect()];
        spellings.dedup();
        for name in spellings.iter().filter(|name| is_plain(name)) {
            let found = self.track_outage(match &self.location {
                Location::Directory(directory) => directory.find(name),
                Location::Bucket(bucket) => bucket.find(name),
            })?;
            if found.is_some() {
                return Ok(found);
            }
        }
        Ok(None)
    }

    /// Reads a range, which is not empty, of just that version.
    pub fn open(&self, object: &Object, range: Range<u64>) -> Result<Box<dyn Read>, Failure> {
        self.track_outage(match &self.location {
            Location::Directory(directory) => directory.read(object, range),
            Location::Bucket(bucket) => bucket.read(object, range),
        })
    }

    /// Up to `most` objects, or a page more.
    pub fn list(&self, most: usize) -> Result<Vec<Object>, Failure> {
        let mut objects = self.track_outage(match &self.location {
            Location::Directory(directory) => directory.list(most),
            Location::Bucket(bucket) => bucket.list(most),
        })?;
        objects.retain(|object| is_plain(&object.name));
        Ok(objects)
    }

    /// Logs the start and end of an outage. `NotFound` stands for a version that is gone, and an
    /// error that holds a [`Failure`] concerns one object alone.
    pub fn track_outage<T>(&self, outcome: io::Result<T>) -> Result<T, Failure> {
        match outcome {
            Err(error) if error.kind() == io::ErrorKind::NotFound => Err(Failure::Changed),
            Err(error) if error.get_ref().is_some_and(|cause| cause.is::<Failure>()) => {
                Err(error.downcast().expect("it is a failure"))
            }
            Err(error) => {
                if self.answers.swap(false, Ordering::Relaxed) {
                    warn!(event = "archive_down", "cannot read the archive: {error}");
                }
                Err(Failure::Later("the archive cannot be read", RETRY_SOON))
            }
            Ok(value) => {
                if !self.answers.swap(true, Ordering::Relaxed) {
                    info!(event = "archive_up", "the archive answers again");
                }
                Ok(value)
            }
        }
    }
}

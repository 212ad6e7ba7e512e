//! Space for bytes that have been accepted, and that the array has yet to be given.
//!
//! Many programs never look at what `close` returns, so it is `write` that must find the array full.

use std::sync::Arc;
use std::sync::atomic::Ordering;

use rose_array::{Error, ErrorKind, Result};

use super::gathered::Staging;

/// One file's part of [`Staging::claimed_bytes`]. It keeps other files of the mount from counting on
/// the same space, but not commands.
pub(super) struct Claim {
    staging: Arc<Staging>,
    bytes: u64,
}

impl Claim {
    pub fn new(staging: Arc<Staging>) -> Self {
        Self { staging, bytes: 0 }
    }

    /// Whether or not there is room.
    pub fn set(&mut self, bytes: u64) {
        let sum = &self.staging.claimed_bytes;
        sum.fetch_add(bytes, Ordering::Relaxed);
        sum.fetch_sub(self.bytes, Ordering::Relaxed);
        self.bytes = bytes;
    }

    /// If it fails, the claim is as it was.
    pub fn set_if_room(&mut self, bytes: u64) -> Result<()> {
        let before = self.bytes;
        self.set(bytes);
        let all_bytes = self.staging.claimed_bytes.load(Ordering::Relaxed);
        if bytes <= before || self.staging.array.files().has_room(all_bytes) {
            return Ok(());
        }
        self.set(before);
        Err(Error::new(ErrorKind::NoSpace, "the array is full"))
    }
}

impl Drop for Claim {
    fn drop(&mut self) {
        self.set(0);
    }
}

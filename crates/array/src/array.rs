//! The handle through which programs use an array.
#![allow(unused_variables, dead_code)]

use std::io::Read;
use std::ops::Range;
use std::path::{Path, PathBuf};
use std::task::{Context, Poll};

use bytes::Bytes;

use crate::{CreateOptions, Detail, Fault, NewTitle, OpenOptions, Result, Snapshot, TitleInfo};

/// An open array. Clones share it (Send + Sync); it closes when the last clone, loader and stream is dropped.
#[derive(Clone)]
pub struct Array;

impl Array {
    /// Makes a new array in `directory` (created if absent, mode 0700) and measures its disks.
    /// On failure nothing that it made is left.
    pub fn create(directory: &Path, options: &CreateOptions) -> Result<()> {
        unimplemented!()
    }
    /// Makes `directory` anew from the members alone, in any order.
    pub fn assemble(directory: &Path, paths: &[PathBuf]) -> Result<()> {
        unimplemented!()
    }
    /// Fails at once with `ErrorKind::Locked` while another process has the directory open.
    /// Opens degraded and failed arrays too; see `Snapshot::warnings`.
    pub fn open(directory: &Path, options: &OpenOptions) -> Result<Self> {
        unimplemented!()
    }
    /// All titles, by name. Does no I/O.
    pub fn titles(&self) -> Vec<TitleInfo> {
        unimplemented!()
    }
    /// Does no I/O and does not block.
    pub fn title(&self, name: &str) -> Result<TitleInfo> {
        unimplemented!()
    }
    /// Starts a batch of loads.
    pub fn loader(&self) -> Loader {
        unimplemented!()
    }
    /// Retires all of the titles or none. Those who are reading one finish it.
    pub fn remove(&self, names: &[String]) -> Result<()> {
        unimplemented!()
    }
    /// Reads in the slack, with no reservation. Does not block. `NotFound` if that version is gone.
    pub fn read(&self, title: &TitleInfo, range: Range<u64>) -> Result<Stream> {
        unimplemented!()
    }
    /// Admits a viewer or fails with `ErrorKind::Refused`; ordinary data is read in the slack.
    /// `player` is any number that stays the same across one player's requests. Needs no runtime.
    pub async fn play(&self, title: &TitleInfo, range: Range<u64>, player: u64) -> Result<Stream> {
        unimplemented!()
    }
    /// Blocks for about a millisecond.
    pub fn snapshot(&self, detail: &Detail) -> Result<Snapshot> {
        unimplemented!()
    }
    /// Whether the array can serve: it is running and not failed. Does not block.
    pub fn can_serve(&self) -> bool {
        unimplemented!()
    }
    /// Measures the disks again and stores the result.
    pub fn calibrate(&self) -> Result<()> {
        unimplemented!()
    }
    /// `disk` is an index into `Snapshot::disks`. Refused unless opened for rehearsal.
    pub fn inject(&self, disk: usize, fault: Fault) -> Result<()> {
        unimplemented!()
    }
}

/// Titles that are written but do not exist until `commit`. Dropping it gives their space back.
pub struct Loader;

impl Loader {
    /// Writes one title. After an error the titles before it can still be committed.
    /// It calls `read_vectored`, so a wrapper round a file should forward that.
    pub fn add(&mut self, title: &NewTitle, source: &mut dyn Read) -> Result<TitleInfo> {
        unimplemented!()
    }
    /// Flushes the disks and makes all titles added since the last commit exist, together.
    pub fn commit(&mut self) -> Result<()> {
        unimplemented!()
    }
}

/// Checked bytes of a title, in order, at most 64 KiB an item. Send + Unpin. Dropping it frees its reservation.
/// Each item pins pool memory, so hold few.
pub struct Stream;

impl Stream {
    pub fn poll_next(&mut self, context: &mut Context<'_>) -> Poll<Option<Result<Bytes>>> {
        unimplemented!()
    }
}

/// Blocks.
impl Iterator for Stream {
    type Item = Result<Bytes>;
    fn next(&mut self) -> Option<Self::Item> {
        unimplemented!()
    }
}

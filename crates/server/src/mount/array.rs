//! Where a mount gets its titles: an array that it has open, or the server that has.

use std::ops::Range;
use std::path::{Path, PathBuf};

use rose_array::files::Listing;
use rose_array::{Array, Error, ErrorKind, Result, TitleInfo};

use crate::batch::{Batches, batches};
use crate::constants::mount::{LISTING_TIMEOUT, MAX_OWN_STREAMS, MAX_SOCKET_STREAMS};
use crate::control::Remote;
use crate::handle::{ArrayHandle, Local};

pub enum MountedArray {
    Here(Array),
    /// The array's directory. Each use connects anew, so the server may restart.
    Served(PathBuf),
}

impl MountedArray {
    pub(super) fn max_streams(&self) -> usize {
        match self {
            Self::Here(_) => MAX_OWN_STREAMS,
            Self::Served(_) => MAX_SOCKET_STREAMS,
        }
    }

    pub(super) fn listing(&self) -> Result<Listing> {
        let mut handle: Box<dyn ArrayHandle> = match self {
            Self::Here(array) => Box::new(Local::new(array.clone())),
            Self::Served(directory) => {
                let mut remote = connect(directory)?;
                remote.set_timeout(LISTING_TIMEOUT)?;
                Box::new(remote)
            }
        };
        handle.listing()
    }

    /// As a viewer if there is a `player`, and otherwise in the slack.
    pub(super) fn read(
        &self,
        title: &TitleInfo,
        range: Range<u64>,
        player: Option<u64>,
    ) -> Result<Batches<'static>> {
        match self {
            Self::Here(array) => batches(array, title, range, player),
            Self::Served(directory) => connect(directory)?.into_batches(title, range, player),
        }
    }
}

fn connect(directory: &Path) -> Result<Remote> {
    Remote::connect(directory)?
        .ok_or_else(|| Error::new(ErrorKind::Closed, format!("nobody serves {directory:?}")))
}

//! A library of equal titles, and the files that hold them.

use std::path::PathBuf;
use std::time::Duration;

use anyhow::Result;
use model_drives::Behaviour;
use rose_array::{Array, ByteRate, NewTitle, OpenOptions, Profile};

use crate::constants::common::SECTOR_BYTES;
use crate::constants::viewers::{DRIVE_GRAIN_BYTES, EXTRA_TITLE_LENGTH, SEGMENT_TIME};
use crate::content::Content;
use crate::drives::Drives;

/// Titles of one length and rate, named by their numbers.
#[derive(Clone, Copy)]
pub struct Library {
    pub titles: u64,
    pub rate: ByteRate,
    pub title_bytes: u64,
    /// Whether each title is a folder of segments.
    pub is_segmented: bool,
}

/// A whole title, or one segment.
pub struct LibraryFile {
    pub name: String,
    /// That of its [`Content`]. No two files have the same.
    pub number: u64,
    pub bytes: u64,
}

/// In whole sectors, since the files for nginx are written with direct I/O.
fn bytes_in(rate: ByteRate, time: Duration) -> u64 {
    let sector = u64::from(SECTOR_BYTES);
    rate.bytes_in(time) / sector * sector
}

impl Library {
    /// For runs that last `run`.
    pub fn new(titles: u64, rate: ByteRate, run: Duration) -> Self {
        Self {
            titles,
            rate,
            title_bytes: bytes_in(rate, run + EXTRA_TITLE_LENGTH),
            is_segmented: false,
        }
    }

    /// In playing order.
    pub fn files_of(&self, title: u64) -> Vec<LibraryFile> {
        if !self.is_segmented {
            return vec![LibraryFile {
                name: title.to_string(),
                number: title,
                bytes: self.title_bytes,
            }];
        }
        let segment_bytes = bytes_in(self.rate, SEGMENT_TIME);
        let segment = |index: u64| LibraryFile {
            name: format!("{title}/{index}.ts"),
            number: index * self.titles + title,
            bytes: segment_bytes.min(self.title_bytes - index * segment_bytes),
        };
        let count = self.title_bytes.div_ceil(segment_bytes);
        (0..count).map(segment).collect()
    }

    /// The size of drives that it fills to about three quarters, with parity.
    pub fn drive_bytes(&self, drives: usize) -> u64 {
        let share = self.titles * self.title_bytes / (drives as u64 - 1);
        (share / 3 * 4).next_multiple_of(DRIVE_GRAIN_BYTES)
    }

    /// Stores it in a new array. The drives are timed when that is measured, and afterwards.
    pub fn store(&self, drives: &mut Drives, spares: usize) -> Result<PathBuf> {
        drives.set_behaviour(Behaviour::Timed)?;
        let directory = drives.create_array(spares)?;
        drives.set_behaviour(Behaviour::Instant)?;
        let mut loader = Array::open(&directory, &OpenOptions::default())?.loader();
        for file in (0..self.titles).flat_map(|title| self.files_of(title)) {
            let mut title = NewTitle::new(file.name);
            title.bytes = Some(file.bytes);
            title.profile = Some(Profile::Constant(self.rate));
            loader.add(&title, &mut Content::new(file.number, file.bytes))?;
        }
        loader.commit()?;
        drives.set_behaviour(Behaviour::Timed)?;
        Ok(directory)
    }
}

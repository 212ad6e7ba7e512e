//! A volume that is put together from files, in any layout.
//!
//! The volume is written in order whatever its layout, and each stretch gathers its bytes from the
//! sources. So it is the sources that are read out of order, and never the disks that seek.

use std::fs::File;
use std::ops::Range;
use std::os::unix::fs::{FileExt, MetadataExt};
use std::path::PathBuf;
use std::sync::Arc;

use rose_layout::{ByteRate, DiskId, Group, Route, Trail};
use rose_scheduler::PIECE_BYTES;

use super::group::GroupRows;
use super::placer::{Draft, Placer, title_record};
use super::source_failed;
use super::writer::RowWriter;
use crate::core::Core;
use crate::format::catalog::{Layout, TitleRecord, VolumeId};
use crate::store::space::{Rows, Space};
use crate::{Error, ErrorKind, NewTitle, Result};

/// Wide rows are written in stretches, so that a group's take at most this much memory, and the
/// next can be gathered while one is written.
const MOST_HELD: u64 = 32 << 20;

/// A new title's file.
#[derive(Clone, Debug)]
pub struct Source {
    pub title: NewTitle,
    pub bytes: u64,
    path: PathBuf,
    /// Its inode and time of change. It is read more than once, so it must not change.
    fingerprint: (u64, i64, i64),
}

impl Source {
    pub fn new((title, path): &(NewTitle, PathBuf)) -> Result<Self> {
        title.check()?;
        // Looked at before it is opened, since opening a pipe would wait for a writer.
        let metadata = path
            .metadata()
            .map_err(|error| Error::io("read", path, &error))?;
        if !metadata.is_file() {
            return Err(Error::new(
                ErrorKind::Invalid,
                format!(
                    "{path:?} is not a regular file, and must be read more than once; use plain `rose add` for a pipe"
                ),
            ));
        }
        File::open(path).map_err(|error| Error::io("read", path, &error))?;
        Ok(Self {
            title: title.clone(),
            bytes: metadata.len(),
            path: path.clone(),
            fingerprint: (metadata.ino(), metadata.ctime(), metadata.ctime_nsec()),
        })
    }

    pub fn rate(&self) -> Option<ByteRate> {
        self.title.profile.as_ref().map(|profile| profile.mean())
    }

    fn check_unchanged(&self) -> Result<()> {
        let now = Self::new(&(self.title.clone(), self.path.clone()))?;
        if (now.bytes, now.fingerprint) == (self.bytes, self.fingerprint) {
            return Ok(());
        }
        Err(Error::new(
            ErrorKind::Io,
            format!(
                "{:?} changed while it was read, so no title was added; try again",
                self.path
            ),
        ))
    }
}

/// A title of a volume.
#[derive(Debug)]
pub struct Part {
    pub source: Source,
    /// Its number in the volume's matrix or pattern.
    pub number: u32,
    pub copies: Vec<Trail>,
}

#[derive(Debug)]
pub struct Blueprint {
    pub layout: Layout,
    pub bundle: Option<String>,
    pub bytes: u64,
    pub rows: Rows,
    pub parts: Vec<Part>,
}

/// Told the bytes that were just sent to the disks; it may stop the writing.
pub type Advance<'a> = &'a mut dyn FnMut(u64) -> Result<()>;

impl Blueprint {
    /// One title in ROSE rows.
    pub fn single(source: Source) -> Self {
        let (bytes, rows) = (source.bytes, Rows::Paced(source.rate()));
        Self {
            layout: Layout::Rose,
            bundle: None,
            bytes,
            rows,
            parts: vec![Part {
                source,
                number: 0,
                copies: vec![Trail::contiguous(bytes)],
            }],
        }
    }

    pub fn names(&self) -> impl Iterator<Item = &String> {
        self.parts.iter().map(|part| &part.source.title.name)
    }

    /// Takes space on `disks`, if there is room. The arguments are as for [`Placer::new`].
    pub fn place(
        &self,
        space: &Arc<Space>,
        parity: u8,
        disks: Vec<DiskId>,
        turn: usize,
    ) -> Option<Draft> {
        let mut placer = Placer::new(space, parity, disks, turn, self.rows.clone());
        placer.extend_to(self.bytes)?;
        placer.volume.layout = self.layout.clone();
        Some(Draft {
            titles: self.records(placer.volume.id),
            volume: placer.volume,
            lease: placer.lease,
        })
    }

    pub fn records(&self, volume: VolumeId) -> Vec<Arc<TitleRecord>> {
        let record = |part: &Part| {
            let mut record = title_record(&part.source.title, volume, part.copies.clone());
            (record.bundle, record.part) = (self.bundle.clone(), part.number);
            Arc::new(record)
        };
        self.parts.iter().map(record).collect()
    }

    /// Writes a draft's rows, or `only` those on one disk.
    pub fn write(
        &self,
        core: &Core,
        draft: &Draft,
        only: Option<DiskId>,
        writer: &mut RowWriter,
        advance: Advance<'_>,
    ) -> Result<()> {
        let mut gatherer = Gatherer::new(core, self, draft.volume.id);
        for group in draft.volume.placement.groups() {
            let (length, end) = (
                MOST_HELD / group.band.width() as u64 / PIECE_BYTES * PIECE_BYTES,
                group.band.row_bytes,
            );
            for start in (0..end).step_by(length as usize) {
                advance(gatherer.write(group, start..end.min(start + length), only, writer)?)?;
            }
        }
        gatherer.finish()
    }
}

/// Fills rows from a blueprint's sources.
pub struct Gatherer<'a> {
    core: &'a Core,
    /// What the blocks are sealed with.
    seal: VolumeId,
    parts: Vec<(&'a Source, Vec<Route>)>,
    /// The last file that was read, by its part.
    open: Option<(usize, File)>,
    content: Vec<u8>,
}

impl<'a> Gatherer<'a> {
    pub fn new(core: &'a Core, blueprint: &'a Blueprint, seal: VolumeId) -> Self {
        let parts = blueprint
            .parts
            .iter()
            .map(|part| (&part.source, part.copies.iter().map(Route::new).collect()));
        Self {
            core,
            seal,
            parts: parts.collect(),
            open: None,
            content: Vec::new(),
        }
    }

    /// Writes `span` of a group's rows, or `only` of its row on one disk. Gives the bytes written.
    pub fn write(
        &mut self,
        group: Group<'_>,
        span: Range<u64>,
        only: Option<DiskId>,
        writer: &mut RowWriter,
    ) -> Result<u64> {
        let (band, patch) = (group.band, group.patch(0..group.band.width(), span.clone()));
        let written: Vec<usize> = patch
            .rows
            .clone()
            .filter(|row| only.is_none_or(|disk| patch.places[*row].disk == disk))
            .collect();
        let needed = match written[..] {
            [] => return Ok(0),
            [row] if row < patch.data => row..row + 1,
            _ => 0..patch.data,
        };
        let permit = writer.permit(
            &self.core.loading_memory,
            patch.bytes().next_multiple_of(PIECE_BYTES) * band.width() as u64,
        )?;
        let mut rows = GroupRows::new(self.core.link(), band, self.seal, group.start, span)?;
        for row in needed {
            self.gather(patch.content(row))?;
            rows.fill_row(row, &mut &self.content[..])
                .expect("reading memory cannot fail");
        }
        for (row, buffer) in rows
            .rows
            .into_iter()
            .enumerate()
            .filter(|(row, _)| written.contains(row))
        {
            writer.write(patch.places[row], buffer, &permit);
        }
        Ok(patch.bytes() * written.len() as u64)
    }

    /// Fails if a source has changed since the blueprint was made.
    pub fn finish(self) -> Result<()> {
        self.parts
            .iter()
            .try_for_each(|(source, _)| source.check_unchanged())
    }

    fn gather(&mut self, stretch: Range<u64>) -> Result<()> {
        self.content.clear();
        self.content
            .resize((stretch.end - stretch.start) as usize, 0);
        for (index, (source, routes)) in self.parts.iter().enumerate() {
            let mut pieces = Vec::new();
            routes.iter().for_each(|route| {
                route.visit(&stretch, |offset, piece| pieces.push((offset, piece)))
            });
            for (offset, piece) in pieces {
                let target = &mut self.content
                    [(piece.start - stretch.start) as usize..(piece.end - stretch.start) as usize];
                let file = match self.open.take().filter(|(part, _)| *part == index) {
                    Some((_, file)) => Ok(file),
                    None => File::open(&source.path),
                };
                let file = file.and_then(|file| file.read_exact_at(target, offset).map(|()| file));
                self.open = Some((
                    index,
                    file.map_err(|error| source_failed(&source.title.name, &error))?,
                ));
            }
        }
        Ok(())
    }
}

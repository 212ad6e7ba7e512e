//! Content from files, which can be read in any order.
//!
//! A volume is written in order whatever its layout, and each stretch gathers its bytes from the
//! files. So it is the files that are read out of order, and never the disks that seek.

use std::ops::Range;
use std::path::PathBuf;

use rose_layout::{Profile, TitleIndex, block};
use rose_units::{ByteRange, ByteRate, TitleOffset, VolumeOffset};

use super::TitleFile;
use super::rows::ContentSource;
use super::source_stream::source_failed;
use crate::base::error::{Error, Reason, Result};
use crate::base::title::NewTitle;
use crate::engine::buffer::Chunk;
use crate::format::checksum::content_mut;
use crate::store::host::{FileState, Host, ReadAt};

/// A new title's file.
#[derive(Clone, Debug)]
pub struct SourceFile {
    pub title: NewTitle,
    path: PathBuf,
    /// It is read more than once, so it must stay so.
    state: FileState,
}

impl SourceFile {
    pub fn new(host: &dyn Host, (title, path): &TitleFile) -> Result<Self> {
        title.check()?;
        Ok(Self {
            title: title.clone(),
            path: path.clone(),
            state: host.inspect_file(path)?,
        })
    }

    pub fn all(host: &dyn Host, files: &[TitleFile]) -> Result<Vec<Self>> {
        files.iter().map(|file| Self::new(host, file)).collect()
    }

    pub fn bytes(&self) -> u64 {
        self.state.bytes
    }

    pub fn rate(&self) -> Option<ByteRate> {
        self.title.profile.as_ref().map(Profile::mean)
    }

    pub fn check_unchanged(&self, host: &dyn Host) -> Result<()> {
        if host.inspect_file(&self.path)? == self.state {
            return Ok(());
        }
        let message = format!(
            "{:?} changed while it was read, so no title was added; try again",
            self.path
        );
        Err(Error::because(Reason::SourceChanged, message).about_path(&self.path))
    }
}

/// Fills a volume from the files of its titles.
pub struct Gatherer<'a> {
    host: &'a dyn Host,
    /// Each file with where its copies go.
    files: Vec<(&'a SourceFile, Vec<TitleIndex>)>,
    /// The last file that was read, with its index above.
    open: Option<(usize, Box<dyn ReadAt>)>,
}

impl<'a> Gatherer<'a> {
    pub fn new(host: &'a dyn Host, files: Vec<(&'a SourceFile, Vec<TitleIndex>)>) -> Self {
        Self {
            host,
            files,
            open: None,
        }
    }

    fn read(&mut self, index: usize, target: &mut [u8], offset: TitleOffset) -> Result<()> {
        let source = self.files[index].0;
        let failed = |error: std::io::Error| source_failed(&source.title.name, error);
        let file = match self.open.take() {
            Some((open, file)) if open == index => file,
            _ => self.host.open_file(&source.path).map_err(failed)?,
        };
        file.read_exact_at(target, offset.0).map_err(failed)?;
        self.open = Some((index, file));
        Ok(())
    }

    /// Reads a file from `offset` on into the bytes `wanted` of the blocks' content.
    fn read_into(
        &mut self,
        contents: &mut [&mut [u8]],
        wanted: Range<u64>,
        index: usize,
        offset: TitleOffset,
    ) -> Result<()> {
        let mut next = wanted.start;
        while next < wanted.end {
            let in_block = next % block::PAYLOAD;
            let length = (block::PAYLOAD - in_block).min(wanted.end - next);
            let content = &mut contents[(next / block::PAYLOAD) as usize];
            // The simulator's blocks may be shorter than what they stand for.
            let end = content.len().min((in_block + length) as usize);
            if let Some(target) = content.get_mut(in_block as usize..end) {
                self.read(index, target, offset + (next - wanted.start))?;
            }
            next += length;
        }
        Ok(())
    }
}

impl ContentSource for Gatherer<'_> {
    fn fill(&mut self, start: VolumeOffset, chunks: &mut [Chunk]) -> Result<u64> {
        let disk_bytes: u64 = chunks.iter().map(Chunk::disk_bytes).sum();
        let stretch = start..start + block::payload_in(disk_bytes);
        let blocks = chunks.iter_mut().flat_map(Chunk::blocks_mut);
        let mut contents: Vec<&mut [u8]> = blocks.map(content_mut).collect();
        for content in &mut contents {
            content.fill(0);
        }
        let mut gathered_bytes = 0;
        for index in 0..self.files.len() {
            let mut pieces: Vec<(TitleOffset, Range<VolumeOffset>)> = Vec::new();
            for copy in &self.files[index].1 {
                copy.visit(&stretch, |offset, piece| pieces.push((offset, piece)));
            }
            for (offset, piece) in pieces {
                self.read_into(
                    &mut contents,
                    piece.start - start..piece.end - start,
                    index,
                    offset,
                )?;
                gathered_bytes += piece.bytes();
            }
        }
        Ok(gathered_bytes)
    }

    /// Each call looks through all titles, of which a matrix may have thousands.
    fn chunks_at_once(&self) -> usize {
        usize::MAX
    }
}

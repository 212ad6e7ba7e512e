//! Content from a source that can be read only once, from start to end.

use std::io::{self, IoSliceMut, Read};

use rose_units::VolumeOffset;

use super::rows::ContentSource;
use crate::base::error::{Error, ErrorKind, Reason, Result};
use crate::engine::buffer::Chunk;
use crate::format::checksum::content_mut;

pub struct SourceStream<'a> {
    name: &'a str,
    reader: &'a mut dyn Read,
    /// A byte that was read to see whether there is one.
    peeked: Option<u8>,
    /// How many more bytes may go into rows.
    allowed_bytes: u64,
    has_ended: bool,
}

pub fn source_failed(name: &str, error: io::Error) -> Error {
    let message = format!("cannot read the source of {name:?}: {error}");
    Error::new(ErrorKind::Io, message)
        .about_title(name)
        .caused_by(error)
}

pub fn source_changed(name: &str, has_ended_early: bool) -> Error {
    let change = if has_ended_early {
        "ended early"
    } else {
        "grew"
    };
    let message = format!(
        "the source of {name:?} {change} while it was read; add it again once it is complete"
    );
    Error::because(Reason::SourceChanged, message).about_title(name)
}

impl<'a> SourceStream<'a> {
    /// No more than `length` is taken for rows, if that is known.
    pub fn new(name: &'a str, reader: &'a mut dyn Read, length: Option<u64>) -> Self {
        Self {
            name,
            reader,
            peeked: None,
            allowed_bytes: length.unwrap_or(u64::MAX),
            has_ended: false,
        }
    }

    pub fn has_more(&mut self) -> Result<bool> {
        if self.peeked.is_none() && !self.has_ended {
            let mut byte = [0];
            if self.read(&mut [IoSliceMut::new(&mut byte)])? > 0 {
                self.peeked = Some(byte[0]);
            }
        }
        Ok(self.peeked.is_some())
    }

    /// Reads until the parts are full or the source has ended, and tells how much that was.
    fn read(&mut self, mut parts: &mut [IoSliceMut<'_>]) -> Result<usize> {
        let mut total = 0;
        while !parts.is_empty() && !self.has_ended {
            let read = if let Some(byte) = self.peeked.take() {
                parts[0][0] = byte;
                1
            } else {
                match self.reader.read_vectored(parts) {
                    Ok(read) => read,
                    Err(error) if error.kind() == io::ErrorKind::Interrupted => continue,
                    Err(error) => return Err(source_failed(self.name, error)),
                }
            };
            self.has_ended = read == 0;
            total += read;
            IoSliceMut::advance_slices(&mut parts, read);
        }
        for unfilled in parts {
            unfilled.fill(0);
        }
        Ok(total)
    }
}

impl ContentSource for SourceStream<'_> {
    fn fill(&mut self, _: VolumeOffset, chunks: &mut [Chunk]) -> Result<u64> {
        let mut parts: Vec<IoSliceMut<'_>> = Vec::new();
        for block in chunks.iter_mut().flat_map(Chunk::blocks_mut) {
            let content = content_mut(block);
            let allowed = self.allowed_bytes.min(content.len() as u64);
            self.allowed_bytes -= allowed;
            let (wanted, padding) = content.split_at_mut(allowed as usize);
            padding.fill(0);
            if allowed > 0 {
                parts.push(IoSliceMut::new(wanted));
            }
        }
        Ok(self.read(&mut parts)? as u64)
    }

    fn chunks_at_once(&self) -> usize {
        1
    }
}

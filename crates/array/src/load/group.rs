//! Turning a stretch of a source into the sealed rows of one parity group.

use std::io::{self, IoSliceMut, Read};

use rose_layout::{Band, block};

use crate::Result;
use crate::engine::Link;
use crate::format::catalog::VolumeId;
use crate::format::parity::Code;
use crate::format::seal::Address;
use crate::io::pool::{Buffer, CHUNK_BYTES};

/// The same blocks of every row of a group: data, then parity.
pub struct GroupRows {
    pub rows: Vec<Buffer>,
    data: usize,
    code: Option<Code>,
    /// Of row 0.
    address: Address,
}

impl GroupRows {
    /// Rows for the disk bytes `span` of the group that starts at `group_start` of the volume.
    pub fn new(
        link: &Link,
        band: &Band,
        volume: VolumeId,
        group_start: u64,
        span: std::ops::Range<u64>,
    ) -> Result<Self> {
        Ok(Self {
            rows: (0..band.width())
                .map(|_| link.buffer(span.end - span.start))
                .collect::<Result<_>>()?,
            data: band.data.into(),
            code: Code::new(band.data.into(), band.parity.into()),
            address: Address {
                volume,
                group_start,
                row: 0,
                offset: span.start,
            },
        })
    }

    /// Fills the next data row from `source`, and with zeros once that ends. Gives the bytes read.
    ///
    /// Each chunk is sealed and added to the parity while it is still in the processor's cache.
    pub fn fill_row(&mut self, row: usize, source: &mut dyn Read) -> io::Result<u64> {
        let (data, parity) = self.rows.split_at_mut(self.data);
        let (mut total, mut ended) = (0, false);
        for (index, chunk) in data[row].chunks_mut().enumerate() {
            let mut parts: Vec<IoSliceMut<'_>> = chunk
                .chunks_mut(block::BYTES as usize)
                .map(|block| IoSliceMut::new(content_mut(block)))
                .collect();
            let mut parts = &mut parts[..];
            while !parts.is_empty() && !ended {
                match source.read_vectored(parts) {
                    Ok(read) => {
                        (total, ended) = (total + read as u64, read == 0);
                        IoSliceMut::advance_slices(&mut parts, read);
                    }
                    Err(error) if error.kind() == io::ErrorKind::Interrupted => {}
                    Err(error) => return Err(error),
                }
            }
            parts.iter_mut().for_each(|part| part.fill(0));
            let address = self.address.advanced(index * CHUNK_BYTES);
            Address { row, ..address }.seal(chunk);
            let Some(code) = &self.code else { continue };
            let mut sums: Vec<&mut [u8]> =
                parity.iter_mut().map(|sum| sum.chunk_mut(index)).collect();
            code.add(row, chunk, &mut sums);
            if row + 1 == self.data {
                sums.into_iter()
                    .zip(self.data..)
                    .for_each(|(sum, row)| Address { row, ..address }.seal(sum));
            }
        }
        Ok(total)
    }

    /// Fills all data rows in turn. Gives the bytes read.
    pub fn fill(&mut self, source: &mut dyn Read) -> io::Result<u64> {
        (0..self.data).map(|row| self.fill_row(row, source)).sum()
    }

    /// A copy of the first `bytes` of content.
    pub fn content(&self, bytes: u64) -> Vec<u8> {
        let mut content = Vec::with_capacity(bytes as usize);
        for block in self.rows[..self.data]
            .iter()
            .flat_map(|row| (0..row.block_count()).map(|index| row.block(index)))
        {
            content.extend(
                &block
                    [..(block.len() - block::TRAILER as usize).min(bytes as usize - content.len())],
            );
        }
        content
    }
}

/// The start of a source. Unlike [`io::Take`] it passes vectored reads on, which saves most calls.
pub struct Limited<'a> {
    pub source: &'a mut dyn Read,
    pub left: u64,
}

impl Read for Limited<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let read = self.source.take(self.left).read(buffer)?;
        self.left -= read as u64;
        Ok(read)
    }

    fn read_vectored(&mut self, parts: &mut [IoSliceMut<'_>]) -> io::Result<usize> {
        if parts.iter().map(|part| part.len() as u64).sum::<u64>() > self.left {
            return self.read(&mut parts[0]);
        }
        let read = self.source.read_vectored(parts)?;
        self.left -= read as u64;
        Ok(read)
    }
}

fn content_mut(block: &mut [u8]) -> &mut [u8] {
    let length = block.len() - block::TRAILER as usize;
    &mut block[..length]
}

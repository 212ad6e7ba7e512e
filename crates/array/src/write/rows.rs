//! Turning content into the sealed rows of a parity group, and sending them to the disks.

use rose_layout::{GroupSlice, block};
use rose_units::VolumeOffset;

use crate::base::error::Result;
use crate::catalog::records::VolumeRecord;
use crate::engine::Hold;
use crate::engine::buffer::{Account, Buffer, Chunk};
use crate::format::checksum::BlockAddress;
use crate::format::parity::Code;
use crate::jobs::MemoryQuota;
use crate::store::{Draft, StagedCommit};

/// Where a volume's content comes from.
pub trait ContentSource {
    /// Puts the volume's bytes from `start` on into the blocks, and zeros where it has none. Tells
    /// how many bytes it had.
    fn fill(&mut self, start: VolumeOffset, chunks: &mut [Chunk]) -> Result<u64>;

    /// How many chunks it would best fill in one call. With one, each is sealed and added to the
    /// parity while it is still in the processor's cache.
    fn chunks_at_once(&self) -> usize;
}

/// The same blocks of the rows of a group, data and then parity, of which the wanted ones are ready.
pub struct SealedRows {
    slice: GroupSlice,
    rows: Vec<Buffer>,
    memory: Hold,
    /// How much of their content the source had.
    pub source_bytes: u64,
}

impl SealedRows {
    pub async fn make(
        staged: &StagedCommit,
        quota: &MemoryQuota,
        volume: &VolumeRecord,
        slice: GroupSlice,
        source: &mut dyn ContentSource,
    ) -> Result<Self> {
        let width = slice.starts.len();
        let memory = quota
            .take(MemoryQuota::bytes_for(width, slice.bytes()))
            .await;
        let engine = &staged.store().engine;
        let rows = (0..width).map(|_| engine.buffer(slice.bytes(), Account::Jobs));
        let mut made = Self {
            rows: rows.collect::<Result<_>>()?,
            slice,
            memory,
            source_bytes: 0,
        };
        let data_rows = made.slice.data_rows;
        if made.slice.wanted_rows.end <= data_rows {
            for row in made.slice.wanted_rows.clone() {
                made.fill_row(volume, row, None, source)?;
            }
        } else {
            let code = Code::new(data_rows, width - data_rows);
            for row in 0..data_rows {
                made.fill_row(volume, row, code.as_ref(), source)?;
            }
        }
        Ok(made)
    }

    /// A copy of the content that the source had.
    pub fn content(&self) -> Vec<u8> {
        let mut content = Vec::new();
        let chunks = self.rows[..self.slice.data_rows]
            .iter()
            .flat_map(|row| &row.chunks);
        for block in chunks.flat_map(Chunk::blocks) {
            let left = self.source_bytes as usize - content.len();
            content.extend_from_slice(&block[..left.min(block.len() - block::TRAILER as usize)]);
        }
        content
    }

    /// Starts writing the wanted rows, and tells how many bytes they take on the disks.
    pub async fn write(self, staged: &mut StagedCommit, draft: &Draft) -> Result<u64> {
        let access = draft.access();
        let wanted_rows = self.slice.wanted_rows.clone();
        for (row, buffer) in self.rows.into_iter().enumerate() {
            if wanted_rows.contains(&row) {
                staged
                    .write(&access, self.slice.starts[row], buffer, &self.memory)
                    .await?;
            }
        }
        Ok(self.slice.bytes() * wanted_rows.len() as u64)
    }

    /// With a `code`, the data rows must come in order, and the last one seals the parity.
    fn fill_row(
        &mut self,
        volume: &VolumeRecord,
        row: usize,
        code: Option<&Code>,
        source: &mut dyn ContentSource,
    ) -> Result<()> {
        let slice = &self.slice;
        let (data, parity) = self.rows.split_at_mut(slice.data_rows);
        let mut start = slice.content(row).start;
        let mut first_block = slice.span.start / block::BYTES;
        let mut index = 0;
        for chunks in data[row].chunks.chunks_mut(source.chunks_at_once()) {
            self.source_bytes += source.fill(start, chunks)?;
            for chunk in chunks {
                let address = |row: usize, block: u64| {
                    volume.address(slice.group_start, row, first_block + block)
                };
                seal(chunk, |block| address(row, block));
                if let Some(code) = code {
                    let sums = parity.iter_mut().map(|sum| sum.chunks[index].as_mut());
                    code.add(row, chunk.as_ref(), &mut Vec::from_iter(sums));
                    if row + 1 == slice.data_rows {
                        for (sum, row) in parity.iter_mut().zip(slice.data_rows..) {
                            seal(&mut sum.chunks[index], |block| address(row, block));
                        }
                    }
                }
                start += block::payload_in(chunk.disk_bytes());
                first_block += chunk.disk_bytes() / block::BYTES;
                index += 1;
            }
        }
        Ok(())
    }
}

/// `address` is told each block's number in the chunk. A gap is cleared.
fn seal(chunk: &mut Chunk, address: impl Fn(u64) -> Option<BlockAddress>) {
    for (block, number) in chunk.blocks_mut().zip(0..) {
        match address(number) {
            Some(address) => address.seal(block),
            None => block.fill(0),
        }
    }
}

//! The one pool of aligned buffers.
//!
//! Memory is lent in chunks, so a long read can be given back piece by piece as it is played.
//! Invariant: a chunk whose bit is set belongs to exactly one [`Chunk`].
#![allow(unsafe_code)]

use std::io;
use std::ops::Range;
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, Mutex};

use memmap2::{Advice, MmapOptions, MmapRaw};
use rose_layout::block;
use rose_scheduler::PIECE_BYTES;

use crate::sync::Guarded;

pub const CHUNK_BYTES: usize = PIECE_BYTES as usize;
const SLAB_CHUNKS: usize = u128::BITS as usize;
/// The unit in which memory is registered with the kernel.
pub const SLAB_BYTES: usize = SLAB_CHUNKS * CHUNK_BYTES;
/// Within these first slabs buffers are kept in one piece where possible, for registered I/O.
pub const TIDY_SLABS: usize = 8;
/// Address space past the budget, for buffers that a hung disk keeps and for one repair at a time.
const OVERDRAFT_BYTES: u64 = 1 << 30;
const BLOCKS_A_CHUNK: usize = CHUNK_BYTES / block::BYTES as usize;

/// Whose share of the budget a buffer counts against.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Account {
    /// Viewers and downloads, whom the scheduler keeps in bounds.
    Reading,
    /// Everything else, kept in bounds by permits.
    Work,
}

#[derive(Debug)]
pub struct Pool {
    map: MmapRaw,
    tidy_slabs: usize,
    /// A bit for each chunk that is lent.
    slabs: Mutex<Vec<u128>>,
    used_bytes: [AtomicU64; 2],
}

impl Pool {
    /// The lowest free chunks are lent first, so only as much is touched as was ever needed.
    pub fn new(budget_bytes: u64) -> io::Result<Arc<Self>> {
        let slabs = budget_bytes
            .saturating_add(OVERDRAFT_BYTES)
            .div_ceil(SLAB_BYTES as u64) as usize;
        let map: MmapRaw = MmapOptions::new()
            .len(slabs.saturating_mul(SLAB_BYTES))
            .no_reserve_swap()
            .map_anon()?
            .into();
        // A child process would turn pages that are under direct I/O into copies.
        map.advise(Advice::DontFork)?;
        // Only a hint: huge pages make pinning and checksums cheaper.
        let _ = map.advise(Advice::HugePage);
        let tidy_slabs = (budget_bytes as usize / SLAB_BYTES / 2).min(TIDY_SLABS);
        Ok(Arc::new(Self {
            map,
            tidy_slabs,
            slabs: Mutex::new(vec![0; slabs]),
            used_bytes: Default::default(),
        }))
    }

    pub fn used_bytes(&self, account: Account) -> u64 {
        self.used_bytes[account as usize].load(Ordering::Relaxed)
    }

    /// The start of a slab, for registering it.
    pub fn slab_start(&self, slab: usize) -> *mut u8 {
        self.map.as_mut_ptr().wrapping_add(slab * SLAB_BYTES)
    }

    /// A buffer with whatever its last user left in it.
    pub fn buffer(self: &Arc<Self>, bytes: u64, account: Account) -> io::Result<Buffer> {
        let count = bytes.div_ceil(PIECE_BYTES) as usize;
        let mut slabs = self.slabs.locked();
        let run = slabs
            .iter()
            .take(self.tidy_slabs)
            .enumerate()
            .find_map(|(slab, lent)| Some(slab * SLAB_CHUNKS + free_run(*lent, count)?));
        let indices: Vec<usize> = match run {
            Some(first) => (first..first + count).collect(),
            None => {
                let open = slabs
                    .iter()
                    .enumerate()
                    .filter(|(_, lent)| **lent != u128::MAX);
                let free = open.flat_map(|(slab, lent)| {
                    (0..SLAB_CHUNKS)
                        .filter(move |bit| lent >> bit & 1 == 0)
                        .map(move |bit| slab * SLAB_CHUNKS + bit)
                });
                free.take(count).collect()
            }
        };
        if indices.len() < count {
            return Err(io::Error::new(
                io::ErrorKind::OutOfMemory,
                "the buffer pool is exhausted",
            ));
        }
        indices
            .iter()
            .for_each(|index| slabs[index / SLAB_CHUNKS] |= 1 << (index % SLAB_CHUNKS));
        self.used_bytes[account as usize].fetch_add(count as u64 * PIECE_BYTES, Ordering::Relaxed);
        let chunk = |(order, index): (usize, usize)| Chunk {
            pool: self.clone(),
            index,
            len: (bytes as usize - order * CHUNK_BYTES).min(CHUNK_BYTES),
            account,
        };
        Ok(Buffer {
            chunks: indices.into_iter().enumerate().map(chunk).collect(),
        })
    }
}

/// The first of `count` clear bits in a row.
fn free_run(lent: u128, count: usize) -> Option<usize> {
    let starts = (1..count.min(SLAB_CHUNKS)).fold(!lent, |starts, shift| starts & !lent >> shift);
    (starts != 0 && count <= SLAB_CHUNKS).then_some(starts.trailing_zeros() as usize)
}

/// Up to [`CHUNK_BYTES`] of the pool, lent until dropped.
#[derive(Debug)]
pub struct Chunk {
    pool: Arc<Pool>,
    index: usize,
    len: usize,
    account: Account,
}

impl Chunk {
    fn start(&self) -> *mut u8 {
        self.pool
            .map
            .as_mut_ptr()
            .wrapping_add(self.index * CHUNK_BYTES)
    }
}

impl AsRef<[u8]> for Chunk {
    fn as_ref(&self) -> &[u8] {
        // SAFETY: the range lies in the map, which `pool` keeps alive, and belongs to this chunk
        // alone. The kernel writes to it only while the ring owns the chunk and lends it to nobody.
        unsafe { std::slice::from_raw_parts(self.start(), self.len) }
    }
}

impl AsMut<[u8]> for Chunk {
    fn as_mut(&mut self) -> &mut [u8] {
        // SAFETY: as for `as_ref`, and `&mut self` rules out any other view.
        unsafe { std::slice::from_raw_parts_mut(self.start(), self.len) }
    }
}

impl Drop for Chunk {
    fn drop(&mut self) {
        self.pool.slabs.locked()[self.index / SLAB_CHUNKS] &= !(1 << (self.index % SLAB_CHUNKS));
        self.pool.used_bytes[self.account as usize].fetch_sub(PIECE_BYTES, Ordering::Relaxed);
    }
}

/// The memory of one request: chunks that need not be neighbours. All but the last are full.
#[derive(Debug)]
pub struct Buffer {
    chunks: Vec<Chunk>,
}

impl Buffer {
    pub fn len(&self) -> usize {
        self.chunks
            .last()
            .map_or(0, |last| (self.chunks.len() - 1) * CHUNK_BYTES + last.len)
    }

    pub fn chunks(&self) -> impl Iterator<Item = &[u8]> {
        self.chunks.iter().map(Chunk::as_ref)
    }

    pub fn chunks_mut(&mut self) -> impl Iterator<Item = &mut [u8]> {
        self.chunks.iter_mut().map(Chunk::as_mut)
    }

    pub fn chunk_mut(&mut self, index: usize) -> &mut [u8] {
        self.chunks[index].as_mut()
    }

    pub fn into_chunks(self) -> Vec<Chunk> {
        self.chunks
    }

    /// Cuts it into buffers of at most `bytes`, a multiple of the chunk size.
    pub fn split(self, bytes: u64) -> impl Iterator<Item = Self> {
        let mut chunks = self.chunks.into_iter();
        let count = (bytes as usize / CHUNK_BYTES).max(1);
        std::iter::from_fn(move || {
            Some(Self {
                chunks: chunks.by_ref().take(count).collect(),
            })
            .filter(|part| !part.chunks.is_empty())
        })
    }

    pub fn block_count(&self) -> usize {
        self.len().div_ceil(block::BYTES as usize)
    }

    pub fn block(&self, index: usize) -> &[u8] {
        let chunk = self.chunks[index / BLOCKS_A_CHUNK].as_ref();
        &chunk[block_range(index, chunk.len())]
    }

    pub fn block_mut(&mut self, index: usize) -> &mut [u8] {
        let chunk = self.chunks[index / BLOCKS_A_CHUNK].as_mut();
        let range = block_range(index, chunk.len());
        &mut chunk[range]
    }

    /// Copies in `bytes`, which must be as long as the buffer.
    pub fn fill_from(&mut self, bytes: &[u8]) {
        self.chunks_mut()
            .zip(bytes.chunks(CHUNK_BYTES))
            .for_each(|(chunk, part)| chunk.copy_from_slice(part));
    }

    #[cfg(test)]
    pub fn to_vec(&self) -> Vec<u8> {
        self.chunks().collect::<Vec<_>>().concat()
    }

    /// The stretches of memory from byte `from` on, neighbouring chunks joined.
    pub fn runs(&self, from: usize) -> Vec<(*mut u8, usize)> {
        let mut runs: Vec<(*mut u8, usize)> = Vec::new();
        for (order, chunk) in self.chunks.iter().enumerate().skip(from / CHUNK_BYTES) {
            let skip = from.saturating_sub(order * CHUNK_BYTES);
            match runs.last_mut() {
                Some((start, len)) if start.wrapping_add(*len) == chunk.start() => {
                    *len += chunk.len
                }
                _ => runs.push((chunk.start().wrapping_add(skip), chunk.len - skip)),
            }
        }
        runs
    }

    /// The slab that holds all of it, if one does.
    pub fn slab(&self) -> Option<usize> {
        let slab = self.chunks.first()?.index / SLAB_CHUNKS;
        self.chunks
            .iter()
            .all(|chunk| chunk.index / SLAB_CHUNKS == slab)
            .then_some(slab)
    }
}

fn block_range(index: usize, chunk_len: usize) -> Range<usize> {
    let start = index % BLOCKS_A_CHUNK * block::BYTES as usize;
    start..chunk_len.min(start + block::BYTES as usize)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn buffers_never_overlap_and_all_comes_back() {
        let pool = Pool::new(128 << 20).unwrap();
        let (mut random, mut held) = (fastrand::Rng::with_seed(1), Vec::new());
        for mark in 0..2000u32 {
            let bytes = random.u64(4..9 << 20) / 4 * 4;
            let mut buffer = pool.buffer(bytes, Account::Reading).unwrap();
            assert_eq!(
                buffer.runs(0).iter().map(|run| run.1 as u64).sum::<u64>(),
                bytes
            );
            buffer
                .chunks_mut()
                .for_each(|chunk| chunk[..4].copy_from_slice(&mark.to_le_bytes()));
            held.push((mark, buffer));
            if held.len() > 20 {
                let (mark, buffer) = held.swap_remove(random.usize(..held.len()));
                assert!(
                    buffer
                        .chunks()
                        .all(|chunk| chunk[..4] == mark.to_le_bytes())
                );
            }
        }
        drop(held);
        assert_eq!(pool.used_bytes(Account::Reading), 0);
        assert!(pool.slabs.locked().iter().all(|lent| *lent == 0));
    }
}

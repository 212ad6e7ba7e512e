//! The memory of requests. The runtime supplies it, and it is counted here.
//!
//! Memory is lent in chunks, so a long read can be given back piece by piece as it is played.

use std::fmt;
use std::io;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use rose_layout::block;
use rose_scheduler::PIECE_BYTES;

const BLOCKS_A_CHUNK: usize = (PIECE_BYTES / block::BYTES) as usize;

/// What a buffer is for, which decides whose share of the budget it counts against.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Account {
    /// Rows for viewers and downloads, whom the scheduler keeps in bounds.
    Reading,
    /// Rows for jobs, which quotas keep in bounds.
    Jobs,
    /// Labels and the catalog, of which little is held at a time.
    Catalog,
}

/// The bytes of one chunk, which go back to the runtime when dropped.
pub trait Memory: AsRef<[u8]> + AsMut<[u8]> + Send + Sync {
    /// How many of the bytes stand for one block. Only the simulator keeps less than the whole: a
    /// block's start and its checksum, which lets it carry thousands of viewers.
    fn bytes_a_block(&self) -> usize {
        block::BYTES as usize
    }
}

/// The runtime's source of memory.
pub trait Allocator: Send + Sync {
    /// Memory for chunks of these lengths, with whatever its last user left in it.
    fn allocate(&self, lengths: &[usize], account: Account) -> Option<Vec<Box<dyn Memory>>>;
}

/// Lends buffers, and counts what is lent.
#[derive(Clone)]
pub struct Buffers {
    allocator: Arc<dyn Allocator>,
    /// By [`Account`].
    used_bytes: [Arc<AtomicU64>; 3],
}

impl Buffers {
    pub fn new(allocator: Arc<dyn Allocator>) -> Self {
        Self {
            allocator,
            used_bytes: Default::default(),
        }
    }

    pub fn used_bytes(&self, account: Account) -> u64 {
        self.used_bytes[account as usize].load(Ordering::Relaxed)
    }

    pub fn all_used_bytes(&self) -> u64 {
        let accounts = self.used_bytes.iter();
        accounts.map(|used| used.load(Ordering::Relaxed)).sum()
    }

    /// Tells at any later moment how much of `budget` the account leaves.
    pub fn gauge(&self, account: Account, budget: u64) -> impl Fn() -> u64 + use<> {
        let used = self.used_bytes[account as usize].clone();
        move || budget.saturating_sub(used.load(Ordering::Relaxed))
    }

    /// The error of [`Self::lend`].
    pub fn exhausted() -> io::Error {
        io::Error::new(io::ErrorKind::OutOfMemory, "the buffer pool is exhausted")
    }

    pub fn lend(&self, bytes: u64, account: Account) -> io::Result<Buffer> {
        let starts = (0..bytes).step_by(PIECE_BYTES as usize);
        let lengths: Vec<usize> = starts
            .map(|start| PIECE_BYTES.min(bytes - start) as usize)
            .collect();
        let Some(memory) = self.allocator.allocate(&lengths, account) else {
            return Err(Self::exhausted());
        };
        let used_bytes = &self.used_bytes[account as usize];
        used_bytes.fetch_add(lengths.len() as u64 * PIECE_BYTES, Ordering::Relaxed);
        let chunks = memory
            .into_iter()
            .zip(lengths)
            .map(|(memory, length)| Chunk {
                memory,
                disk_bytes: length as u64,
                used_bytes: used_bytes.clone(),
            });
        Ok(Buffer {
            chunks: chunks.collect(),
        })
    }
}

/// Up to [`PIECE_BYTES`] of a disk, in memory that is lent until it is dropped.
pub struct Chunk {
    memory: Box<dyn Memory>,
    disk_bytes: u64,
    used_bytes: Arc<AtomicU64>,
}

impl Chunk {
    pub fn disk_bytes(&self) -> u64 {
        self.disk_bytes
    }

    /// See [`Memory::bytes_a_block`].
    pub fn bytes_a_block(&self) -> usize {
        self.memory.bytes_a_block()
    }

    pub fn blocks(&self) -> impl Iterator<Item = &[u8]> {
        self.as_ref().chunks(self.bytes_a_block())
    }

    pub fn blocks_mut(&mut self) -> impl Iterator<Item = &mut [u8]> {
        let length = self.bytes_a_block();
        self.as_mut().chunks_mut(length)
    }
}

impl AsRef<[u8]> for Chunk {
    fn as_ref(&self) -> &[u8] {
        (*self.memory).as_ref()
    }
}

impl AsMut<[u8]> for Chunk {
    fn as_mut(&mut self) -> &mut [u8] {
        (*self.memory).as_mut()
    }
}

impl Drop for Chunk {
    fn drop(&mut self) {
        self.used_bytes.fetch_sub(PIECE_BYTES, Ordering::Relaxed);
    }
}

/// The memory of one request: chunks that need not be neighbours. All but the last are full.
pub struct Buffer {
    pub chunks: Vec<Chunk>,
}

impl Buffer {
    pub fn disk_bytes(&self) -> u64 {
        self.chunks.iter().map(Chunk::disk_bytes).sum()
    }

    /// Cuts it into buffers of at most `bytes`, in whole chunks.
    pub fn split(self, bytes: u64) -> Vec<Self> {
        let chunks_a_part = (bytes / PIECE_BYTES).max(1) as usize;
        let mut chunks = self.chunks.into_iter();
        let mut parts = Vec::new();
        while chunks.len() > 0 {
            parts.push(Self {
                chunks: chunks.by_ref().take(chunks_a_part).collect(),
            });
        }
        parts
    }

    pub fn block(&self, index: usize) -> &[u8] {
        let mut blocks = self.chunks[index / BLOCKS_A_CHUNK].blocks();
        blocks
            .nth(index % BLOCKS_A_CHUNK)
            .expect("a block of the buffer")
    }

    pub fn block_mut(&mut self, index: usize) -> &mut [u8] {
        let mut blocks = self.chunks[index / BLOCKS_A_CHUNK].blocks_mut();
        blocks
            .nth(index % BLOCKS_A_CHUNK)
            .expect("a block of the buffer")
    }

    /// Copies in `bytes`, which must be as long as the buffer.
    pub fn fill_from(&mut self, bytes: &[u8]) {
        let parts = bytes.chunks(PIECE_BYTES as usize);
        for (chunk, part) in self.chunks.iter_mut().zip(parts) {
            chunk.as_mut().copy_from_slice(part);
        }
    }

    /// A copy of each run of neighbouring `blocks`, with its offset in the buffer. A repair writes
    /// only those, since the blocks between may be gaps that a later track is being written to.
    pub fn copy_blocks(&self, blocks: &[usize], buffers: &Buffers) -> io::Result<Vec<(u64, Self)>> {
        let mut copies = Vec::new();
        for run in blocks.chunk_by(|before, after| before + 1 == *after) {
            let start = run[0] as u64 * block::BYTES;
            let bytes = (run.len() as u64 * block::BYTES).min(self.disk_bytes() - start);
            let mut copy = buffers.lend(bytes, Account::Jobs)?;
            for (index, block) in run.iter().enumerate() {
                copy.block_mut(index).copy_from_slice(self.block(*block));
            }
            copies.push((start, copy));
        }
        Ok(copies)
    }
}

impl fmt::Debug for Buffer {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "a buffer of {} bytes", self.disk_bytes())
    }
}

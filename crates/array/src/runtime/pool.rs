//! The one pool of aligned memory.
//!
//! Invariant: a chunk whose bit is set belongs to exactly one [`LentChunk`].
#![allow(unsafe_code)]

use std::io;
use std::sync::{Arc, Mutex};

use memmap2::{Advice, MmapOptions, MmapRaw};
use rose_scheduler::PIECE_BYTES;

use crate::base::locks::Lock;
use crate::base::tuning::{OVERDRAFT_BYTES, REGISTERED_SLABS};
use crate::engine::buffer::{Account, Allocator, Memory};

const CHUNK_BYTES: usize = PIECE_BYTES as usize;
const SLAB_CHUNKS: usize = u128::BITS as usize;
/// The unit in which memory is registered with the kernel.
pub const SLAB_BYTES: usize = SLAB_CHUNKS * CHUNK_BYTES;

/// Clones share the memory.
#[derive(Clone, Debug)]
pub struct Pool(Arc<Slabs>);

#[derive(Debug)]
struct Slabs {
    map: MmapRaw,
    /// In this many slabs buffers are kept in one piece where possible, as registered I/O needs.
    unscattered: usize,
    /// For each slab, a bit for each chunk that is lent.
    lent: Mutex<Vec<u128>>,
}

impl Pool {
    /// The lowest free chunks are lent first, so only as much is touched as was ever needed.
    pub fn new(budget_bytes: u64) -> io::Result<Self> {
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
        Ok(Self(Arc::new(Slabs {
            map,
            // Gaps between whole buffers could else make it touch far more than the budget.
            unscattered: REGISTERED_SLABS.min(budget_bytes as usize / SLAB_BYTES / 2),
            lent: Mutex::new(vec![0; slabs]),
        })))
    }

    /// The start of a slab, for registering it.
    pub fn slab_start(&self, slab: usize) -> *mut u8 {
        self.0.map.as_mut_ptr().wrapping_add(slab * SLAB_BYTES)
    }

    /// The slab that holds all of these bytes of the pool, if one does.
    pub fn slab_of(&self, start: *const u8, bytes: usize) -> Option<usize> {
        let offset = start.addr().checked_sub(self.0.map.as_ptr().addr())?;
        (offset % SLAB_BYTES + bytes <= SLAB_BYTES).then_some(offset / SLAB_BYTES)
    }
}

impl Allocator for Pool {
    fn allocate(&self, lengths: &[usize], _: Account) -> Option<Vec<Box<dyn Memory>>> {
        let mut lent = self.0.lent.locked();
        let indices = match first_free_run(&lent[..self.0.unscattered], lengths.len()) {
            Some(first) => (first..first + lengths.len()).collect(),
            None => lowest_free(&lent, lengths.len())?,
        };
        let mut chunks: Vec<Box<dyn Memory>> = Vec::with_capacity(lengths.len());
        for (index, length) in indices.into_iter().zip(lengths) {
            lent[index / SLAB_CHUNKS] |= 1 << (index % SLAB_CHUNKS);
            chunks.push(Box::new(LentChunk {
                slabs: self.0.clone(),
                index,
                length: CHUNK_BYTES.min(*length),
            }));
        }
        Some(chunks)
    }
}

/// The first of `count` free chunks that are neighbours in one slab.
fn first_free_run(slabs: &[u128], count: usize) -> Option<usize> {
    if count > SLAB_CHUNKS {
        return None;
    }
    for (slab, lent) in slabs.iter().enumerate() {
        let free = !lent;
        let starts = (1..count).fold(free, |starts, shift| starts & (free >> shift));
        if starts != 0 {
            return Some(slab * SLAB_CHUNKS + starts.trailing_zeros() as usize);
        }
    }
    None
}

fn lowest_free(slabs: &[u128], count: usize) -> Option<Vec<usize>> {
    let mut indices = Vec::with_capacity(count);
    for (slab, lent) in slabs.iter().enumerate() {
        let mut free = !lent;
        while free != 0 && indices.len() < count {
            let bit = free.trailing_zeros();
            indices.push(slab * SLAB_CHUNKS + bit as usize);
            free &= !(1 << bit);
        }
        if indices.len() == count {
            return Some(indices);
        }
    }
    None
}

struct LentChunk {
    slabs: Arc<Slabs>,
    index: usize,
    length: usize,
}

impl LentChunk {
    fn start(&self) -> *mut u8 {
        self.slabs
            .map
            .as_mut_ptr()
            .wrapping_add(self.index * CHUNK_BYTES)
    }
}

impl Memory for LentChunk {}

impl AsRef<[u8]> for LentChunk {
    fn as_ref(&self) -> &[u8] {
        // SAFETY: the range lies in the map, which `slabs` keeps alive, and belongs to this chunk
        // alone. The kernel writes to it only while the ring owns the chunk and lends it to nobody.
        unsafe { std::slice::from_raw_parts(self.start(), self.length) }
    }
}

impl AsMut<[u8]> for LentChunk {
    fn as_mut(&mut self) -> &mut [u8] {
        // SAFETY: as for `as_ref`, and `&mut self` rules out any other view.
        unsafe { std::slice::from_raw_parts_mut(self.start(), self.length) }
    }
}

impl Drop for LentChunk {
    fn drop(&mut self) {
        self.slabs.lent.locked()[self.index / SLAB_CHUNKS] &= !(1 << (self.index % SLAB_CHUNKS));
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::engine::buffer::Buffers;

    #[test]
    fn buffers_never_overlap_and_all_comes_back() {
        let pool = Pool::new(128 << 20).unwrap();
        let buffers = Buffers::new(Arc::new(pool.clone()));
        let mut random = fastrand::Rng::with_seed(1);
        let mut held = Vec::new();
        for mark in (0..2000u32).map(u32::to_le_bytes) {
            let bytes = random.u64(4..9 << 20) / 4 * 4;
            let mut buffer = buffers.lend(bytes, Account::Reading).unwrap();
            let lengths = buffer
                .chunks
                .iter()
                .map(|chunk| chunk.as_ref().len() as u64);
            assert_eq!(lengths.sum::<u64>(), bytes);
            for chunk in &mut buffer.chunks {
                chunk.as_mut()[..4].copy_from_slice(&mark);
            }
            held.push((mark, buffer));
            if held.len() > 20 {
                let (mark, buffer) = held.swap_remove(random.usize(..held.len()));
                assert!(
                    buffer
                        .chunks
                        .iter()
                        .all(|chunk| chunk.as_ref()[..4] == mark)
                );
            }
        }
        drop(held);
        assert_eq!(buffers.used_bytes(Account::Reading), 0);
        assert!(pool.0.lent.locked().iter().all(|lent| *lent == 0));
    }
}

//! The memory of a simulated engine.

use rose_layout::block;

use crate::engine::buffer::{Account, Allocator, Memory};

/// Enough content to tell any block from any other, and its checksum.
const SHORT_BLOCK_BYTES: usize = 32;
/// What memory holds when it is lent. Not zero, so that nothing can rely on that.
const LEFT_OVER: u8 = 0xa5;

/// How much of each block of a row is kept, in memory and on the disks.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Blocks {
    Whole,
    /// Its start and its checksum. They are still sealed, checked and repaired, and take a whole
    /// block's time at the disk. Titles must then come from files.
    Short,
}

struct HeapMemory {
    bytes: Vec<u8>,
    bytes_a_block: usize,
}

impl Allocator for Blocks {
    fn allocate(&self, lengths: &[usize], account: Account) -> Option<Vec<Box<dyn Memory>>> {
        let is_whole = *self == Self::Whole || account == Account::Catalog;
        let allocate = |length: &usize| -> Box<dyn Memory> {
            Box::new(if is_whole {
                HeapMemory {
                    bytes: vec![LEFT_OVER; *length],
                    bytes_a_block: block::BYTES as usize,
                }
            } else {
                HeapMemory {
                    bytes: vec![
                        LEFT_OVER;
                        length.div_ceil(block::BYTES as usize) * SHORT_BLOCK_BYTES
                    ],
                    bytes_a_block: SHORT_BLOCK_BYTES,
                }
            })
        };
        Some(lengths.iter().map(allocate).collect())
    }
}

impl Memory for HeapMemory {
    fn bytes_a_block(&self) -> usize {
        self.bytes_a_block
    }
}

impl AsRef<[u8]> for HeapMemory {
    fn as_ref(&self) -> &[u8] {
        &self.bytes
    }
}

impl AsMut<[u8]> for HeapMemory {
    fn as_mut(&mut self) -> &mut [u8] {
        &mut self.bytes
    }
}

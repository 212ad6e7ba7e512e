//! What a read has of one row of its slice.

use std::collections::VecDeque;

use rose_scheduler::RequestId;

use super::buffer::Buffer;
use crate::base::tuning::MOST_FAILED_BLOCKS_IN_A_ROW;

pub(super) enum Row {
    Unread,
    Reading(RequestId),
    Read(Blocks),
    /// Its disk gave an error, which may be about a single sector.
    Failed {
        /// Whether that took so long that the row had better be rebuilt than read again.
        is_slow: bool,
    },
    /// It failed, and is being read again a block at a time.
    Narrowing(Narrowing),
}

/// A row in memory.
pub(super) struct Blocks {
    pub buffer: Buffer,
    /// The blocks that the buffer does not hold right, in ascending order.
    pub lacking: Vec<usize>,
}

pub(super) struct Narrowing {
    pub blocks: Blocks,
    /// Never empty.
    pub untried: VecDeque<usize>,
    /// For the first of those.
    pub request: Option<RequestId>,
    pub failures_in_a_row: usize,
}

impl Blocks {
    pub fn has(&self, block: usize) -> bool {
        self.lacking.binary_search(&block).is_err()
    }
}

impl Row {
    pub fn blocks(&self) -> Option<&Blocks> {
        match self {
            Self::Read(blocks) | Self::Narrowing(Narrowing { blocks, .. }) => Some(blocks),
            Self::Unread | Self::Reading(_) | Self::Failed { .. } => None,
        }
    }

    pub fn into_blocks(self) -> Option<Blocks> {
        match self {
            Self::Read(blocks) | Self::Narrowing(Narrowing { blocks, .. }) => Some(blocks),
            Self::Unread | Self::Reading(_) | Self::Failed { .. } => None,
        }
    }

    pub fn has(&self, block: usize) -> bool {
        self.blocks().is_some_and(|blocks| blocks.has(block))
    }

    /// The request that it waits for.
    pub fn request(&self) -> Option<RequestId> {
        match self {
            Self::Reading(request) => Some(*request),
            Self::Narrowing(narrowing) => narrowing.request,
            Self::Unread | Self::Read(_) | Self::Failed { .. } => None,
        }
    }

    /// Notes that its request was taken back.
    pub fn forget_request(&mut self) {
        match self {
            Self::Narrowing(narrowing) => narrowing.request = None,
            _ => *self = Self::Unread,
        }
    }

    /// Whether it failed, and it is not yet known for all of its blocks whether they can be read.
    pub fn is_in_doubt(&self) -> bool {
        matches!(self, Self::Failed { .. } | Self::Narrowing(_))
    }

    /// Whether its blocks that are in doubt had better be rebuilt than tried.
    pub fn looks_hopeless(&self) -> bool {
        match self {
            Self::Failed { is_slow } => *is_slow,
            Self::Narrowing(narrowing) => {
                narrowing.failures_in_a_row >= MOST_FAILED_BLOCKS_IN_A_ROW
            }
            Self::Unread | Self::Reading(_) | Self::Read(_) => false,
        }
    }
}

//! Where each stretch of a file's bytes is, while the file is being changed.

use std::collections::BTreeMap;
use std::ops::Range;

use crate::constants::mount::JOINED_WRITE_BYTES;

/// The stretches that no piece covers read as zeros.
#[derive(Default)]
pub(super) struct Pieces {
    /// By their offsets in the file. None is empty, and no two overlap.
    by_start: BTreeMap<u64, Piece>,
    memory_bytes: u64,
    spilled_bytes: u64,
    stored_bytes: u64,
}

pub(super) enum Piece {
    Memory(Vec<u8>),
    /// These bytes of that place.
    At(Place, Range<u64>),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Place {
    /// The file that takes what memory cannot.
    Spill,
    /// The title that the file was.
    Base,
    /// The volume that the file will be in.
    Volume,
}

impl Piece {
    pub fn bytes(&self) -> u64 {
        match self {
            Self::Memory(bytes) => bytes.len() as u64,
            Self::At(_, range) => range.end - range.start,
        }
    }

    /// Whether it has yet to be written to the array.
    pub fn is_waiting(&self) -> bool {
        matches!(self, Self::Memory(_) | Self::At(Place::Spill, _))
    }

    /// Keeps the first `bytes`, and gives the rest.
    fn split_off(&mut self, bytes: u64) -> Self {
        match self {
            Self::Memory(all) => {
                let rest = all.split_off(bytes as usize);
                all.shrink_to_fit();
                Self::Memory(rest)
            }
            Self::At(place, range) => {
                let rest = range.start + bytes..range.end;
                range.end = rest.start;
                Self::At(*place, rest)
            }
        }
    }

    /// Takes in the piece that follows it in the file, or gives that back.
    fn join(&mut self, next: Self) -> Option<Self> {
        match (self, next) {
            (Self::Memory(bytes), Self::Memory(more))
                if bytes.len() + more.len() <= JOINED_WRITE_BYTES =>
            {
                bytes.extend_from_slice(&more);
                None
            }
            (Self::At(place, range), Self::At(next_place, next))
                if *place == next_place && range.end == next.start =>
            {
                range.end = next.end;
                None
            }
            (_, next) => Some(next),
        }
    }
}

impl Pieces {
    pub fn count(&self) -> usize {
        self.by_start.len()
    }

    pub fn memory_bytes(&self) -> u64 {
        self.memory_bytes
    }

    pub fn spilled_bytes(&self) -> u64 {
        self.spilled_bytes
    }

    pub fn waiting_bytes(&self) -> u64 {
        self.memory_bytes + self.spilled_bytes
    }

    /// Those that lie in the array.
    pub fn stored_bytes(&self) -> u64 {
        self.stored_bytes
    }

    pub fn stored_bytes_in(&self, wanted: Range<u64>) -> u64 {
        let following = self.from(wanted.start);
        following
            .take_while(|(range, _)| range.start < wanted.end)
            .filter(|(_, piece)| !piece.is_waiting())
            .map(|(range, _)| range.end.min(wanted.end) - range.start.max(wanted.start))
            .sum()
    }

    /// In order, each with its range in the file.
    pub fn iter(&self) -> impl Iterator<Item = (Range<u64>, &Piece)> {
        self.from(0)
    }

    /// The same for those that end after `offset`.
    pub fn from(&self, offset: u64) -> impl Iterator<Item = (Range<u64>, &Piece)> {
        let before = self.by_start.range(..=offset).next_back();
        let first = before.map_or(offset, |(start, _)| *start);
        let pieces = self.by_start.range(first..);
        let ranged = pieces.map(|(start, piece)| (*start..start + piece.bytes(), piece));
        ranged.skip_while(move |(range, _)| range.end <= offset)
    }

    /// Puts a piece in place of whatever was there.
    pub fn set(&mut self, start: u64, piece: Piece) {
        if piece.bytes() == 0 {
            return;
        }
        self.clear(start..start + piece.bytes());
        *self.sum_for(&piece) += piece.bytes();
        let unjoined = match self.by_start.range_mut(..start).next_back() {
            Some((at, before)) if at + before.bytes() == start => before.join(piece),
            _ => Some(piece),
        };
        if let Some(piece) = unjoined {
            self.by_start.insert(start, piece);
        }
    }

    pub fn clear(&mut self, range: Range<u64>) {
        self.split_at(range.start);
        self.split_at(range.end);
        let cleared: Vec<(u64, Piece)> = self.by_start.extract_if(range, |_, _| true).collect();
        for (_, piece) in cleared {
            *self.sum_for(&piece) -= piece.bytes();
        }
    }

    fn split_at(&mut self, offset: u64) {
        if let Some((start, piece)) = self.by_start.range_mut(..offset).next_back()
            && start + piece.bytes() > offset
        {
            let rest = piece.split_off(offset - start);
            self.by_start.insert(offset, rest);
        }
    }

    fn sum_for(&mut self, piece: &Piece) -> &mut u64 {
        match piece {
            Piece::Memory(_) => &mut self.memory_bytes,
            Piece::At(Place::Spill, _) => &mut self.spilled_bytes,
            Piece::At(Place::Base | Place::Volume, _) => &mut self.stored_bytes,
        }
    }
}

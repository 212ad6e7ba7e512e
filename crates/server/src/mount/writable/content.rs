//! The content of a file that is being changed.
//!
//! Written bytes wait in memory until they fill a group of rows, and then go to the end of a
//! volume, lowest offsets first. So a file that is written in about the right order lies in the
//! volume in order. Any other ends up in many pieces, and is copied into order when it is saved.

use std::ops::Range;
use std::sync::Arc;

use rose_array::files::{FileWriter, HeldTitle};
use rose_array::{Error, ErrorKind, Result};

use super::claim::Claim;
use super::gathered::{Gathered, Staging};
use super::pieces::{Piece, Place};
use crate::constants::mount::{
    BYTES_A_STRETCH, DEAD_SHARE, MAX_PIECES, MAX_STRETCHES, REORDER_BYTES, SAME_RATE_SHARE,
    SMALL_FILE_BYTES, SPARE_STRETCHES,
};

pub struct Content {
    /// For messages.
    pub name: String,
    bytes: u64,
    /// Since it was last saved.
    written_bytes: u64,
    gathered: Gathered,
    /// Begun when the first bytes go to the array, and ended when the file is saved.
    writer: Option<FileWriter>,
    /// With this much waiting, a group is written.
    most_waiting_bytes: u64,
    claim: Claim,
    was_emptied: bool,
    /// Whether its latest change found no room.
    was_refused: bool,
}

/// How a file will lie in its volume once all of it is there.
#[derive(Default)]
struct Layout {
    /// Of the volume, in the file's order.
    stretches: Vec<Range<u64>>,
    /// The ranges of the file that have yet to be appended.
    missing: Vec<Range<u64>>,
    volume_bytes: u64,
}

impl Layout {
    fn add_stretch(&mut self, stretch: Range<u64>) {
        push_range(&mut self.stretches, stretch);
    }

    fn add_missing(&mut self, range: Range<u64>) {
        let start = self.volume_bytes;
        self.volume_bytes += range.end - range.start;
        self.add_stretch(start..self.volume_bytes);
        push_range(&mut self.missing, range);
    }
}

/// Adds a range, as one with the last if it follows that.
fn push_range(ranges: &mut Vec<Range<u64>>, range: Range<u64>) {
    match ranges.last_mut() {
        _ if range.is_empty() => {}
        Some(last) if last.end == range.start => last.end = range.end,
        _ => ranges.push(range),
    }
}

fn sum_of(ranges: &[Range<u64>]) -> u64 {
    ranges.iter().map(|range| range.end - range.start).sum()
}

impl Content {
    pub(super) fn new(staging: Arc<Staging>, name: String, base: Option<HeldTitle>) -> Self {
        Self {
            name,
            bytes: base.as_ref().map_or(0, |base| base.info().bytes),
            written_bytes: 0,
            most_waiting_bytes: staging.array.files().usual_group_bytes() + REORDER_BYTES,
            claim: Claim::new(staging.clone()),
            was_emptied: false,
            was_refused: false,
            gathered: Gathered::new(staging, base),
            writer: None,
        }
    }

    pub fn bytes(&self) -> u64 {
        self.bytes
    }

    /// Whether it was emptied, and what was to take the place of its bytes did not fit.
    pub(super) fn is_failed_replacement(&self) -> bool {
        self.was_emptied && self.was_refused
    }

    pub(super) fn is_in_memory(&self) -> bool {
        self.gathered.pieces().memory_bytes() == self.bytes
    }

    /// Whether the next write needs no I/O.
    pub(super) fn can_write_at_once(&self) -> bool {
        !self.must_write_group() && self.gathered.staging.has_memory()
    }

    fn must_write_group(&self) -> bool {
        self.gathered.pieces().waiting_bytes() >= self.most_waiting_bytes
    }

    /// If it fails, the file is as it was.
    pub(super) fn write(&mut self, offset: u64, data: &[u8]) -> Result<()> {
        let end = offset + data.len() as u64;
        let prepared = self.prepare_write(offset..end);
        let written = prepared.and_then(|()| self.gathered.write(offset, data));
        self.was_refused = written.as_ref().is_err_and(is_lack_of_room);
        written?;
        self.written_bytes += data.len() as u64;
        self.bytes = self.bytes.max(end);
        Ok(())
    }

    /// Makes room in memory, and claims room in the array.
    fn prepare_write(&mut self, range: Range<u64>) -> Result<()> {
        if self.gathered.pieces().count() >= MAX_PIECES {
            self.save()?;
        }
        while self.must_write_group() {
            self.write_group()?;
        }
        let length = self.bytes.max(range.end);
        let overwritten_bytes = self.gathered.pieces().stored_bytes_in(range);
        (self.claim).set_if_room(self.needed_bytes(length, overwritten_bytes))
    }

    /// The space that the file has yet to get, if it has this length and so many of its stored
    /// bytes are overwritten.
    fn needed_bytes(&self, length: u64, overwritten_bytes: u64) -> u64 {
        if length <= SMALL_FILE_BYTES {
            return length;
        }
        let kept_bytes = self.gathered.pieces().stored_bytes() - overwritten_bytes;
        let taken_in_advance = self.writer.as_ref().map_or(0, FileWriter::unwritten_bytes);
        length.saturating_sub(kept_bytes + taken_in_advance)
    }

    /// If it fails, the file is as it was.
    pub(super) fn set_length(&mut self, length: u64) -> Result<()> {
        if length > self.bytes {
            let claimed = self.claim.set_if_room(self.needed_bytes(length, 0));
            self.was_refused = claimed.is_err();
            claimed?;
        } else {
            self.was_refused = false;
            self.gathered.clear(length..self.bytes);
            self.claim.set(self.needed_bytes(length, 0));
        }
        if length == 0 {
            self.was_emptied = true;
            self.start_over(None);
        }
        self.bytes = length;
        Ok(())
    }

    /// For a small file that is being saved whole, so that it needs nothing more of the array.
    pub(super) fn keep_in_memory(&mut self, all: &[u8]) {
        if self.is_in_memory() && self.writer.is_none() && self.gathered.base.is_none() {
            return self.claim.set(0);
        }
        self.start_over(None);
        self.gathered.set(0, Piece::Memory(all.to_vec()));
    }

    fn start_over(&mut self, base: Option<HeldTitle>) {
        self.writer = None;
        self.claim.set(0);
        self.written_bytes = 0;
        self.gathered = Gathered::new(self.gathered.staging.clone(), base);
    }

    /// Up to `length` bytes.
    pub fn read(&mut self, offset: u64, length: u64) -> Result<Vec<u8>> {
        let length = length.min(self.bytes.saturating_sub(offset));
        self.make_readable(offset..offset + length)?;
        let mut bytes = vec![0; length as usize];
        self.gathered.read(offset, &mut bytes)?;
        Ok(bytes)
    }

    /// That takes a flush if some of the range was appended since the last one.
    fn make_readable(&mut self, wanted: Range<u64>) -> Result<()> {
        let Some(writer) = &mut self.writer else {
            return Ok(());
        };
        let volume = self.gathered.volume.as_ref();
        let readable_bytes = volume.map_or(0, |volume| volume.info().bytes);
        let is_unreadable = |(range, piece): (Range<u64>, &Piece)| match piece {
            Piece::At(Place::Volume, there) => {
                there.start + (wanted.end.min(range.end) - range.start) > readable_bytes
            }
            _ => false,
        };
        let following = self.gathered.pieces().from(wanted.start);
        let mut pieces = following.take_while(|(range, _)| range.start < wanted.end);
        let must_flush = pieces.any(is_unreadable);
        drop(pieces);
        if must_flush {
            let whole = 0..writer.bytes();
            self.gathered.volume = Some(writer.title(&[whole], None)?);
        }
        Ok(())
    }

    /// The file's writer, which adds to the old title's volume if most of that is still wanted.
    fn take_writer(&mut self) -> Result<FileWriter> {
        if let Some(writer) = self.writer.take() {
            return Ok(writer);
        }
        let mut kept: Vec<(u64, Range<u64>)> = Vec::new();
        for (range, piece) in self.gathered.pieces().iter() {
            if let Piece::At(Place::Base, there) = piece {
                kept.push((range.start, there.clone()));
            }
        }
        let kept_bytes: u64 = kept.iter().map(|(_, there)| there.end - there.start).sum();
        let is_wanted = |base: &HeldTitle| kept_bytes >= base.info().bytes / 2;
        let base = self.gathered.base.clone().filter(is_wanted);
        let files = self.gathered.staging.array.files();
        let writer = files.writer(&self.name, base.as_ref())?;
        if let Some(base) = base.filter(|base| writer.has_volume_of(base)) {
            for (mut offset, there) in kept {
                for stretch in base.stretches(there) {
                    let length = stretch.end - stretch.start;
                    self.gathered.set(offset, Piece::At(Place::Volume, stretch));
                    offset += length;
                }
            }
        }
        Ok(writer)
    }

    /// Appends the first of the waiting bytes, as many as fill a group.
    fn write_group(&mut self) -> Result<()> {
        let writer = self.take_writer()?;
        let writer = self.writer.insert(writer);
        let mut left = writer.next_group_bytes()?;
        let mut ranges: Vec<Range<u64>> = Vec::new();
        for (range, piece) in self.gathered.pieces().iter() {
            if piece.is_waiting() && left > 0 {
                let length = left.min(piece.bytes());
                push_range(&mut ranges, range.start..range.start + length);
                left -= length;
            }
        }
        let mut next = writer.append(&mut self.gathered.reader(&ranges), sum_of(&ranges))?;
        for range in ranges {
            let stretch = next..next + (range.end - range.start);
            next = stretch.end;
            (self.gathered).set(range.start, Piece::At(Place::Volume, stretch));
        }
        self.claim.set(self.needed_bytes(self.bytes, 0));
        Ok(())
    }

    /// Makes all of it durable, as a title that has no name yet.
    pub(super) fn save(&mut self) -> Result<HeldTitle> {
        let writer = self.take_writer()?;
        let bands = writer.bands();
        let layout = self.layout(writer.bytes());
        self.writer = Some(writer);
        let title = if self.is_in_order(&layout, bands) {
            self.append_missing(&layout)?
        } else {
            match self.copy_into_order() {
                // A file in some disorder is better than none.
                Err(error)
                    if is_lack_of_room(&error) && layout.stretches.len() <= MAX_STRETCHES =>
                {
                    self.append_missing(&layout)?
                }
                copied => copied?,
            }
        };
        self.start_over(Some(title.clone()));
        Ok(title)
    }

    fn layout(&self, volume_bytes: u64) -> Layout {
        let mut layout = Layout {
            volume_bytes,
            ..Layout::default()
        };
        let mut done = 0;
        for (range, piece) in self.gathered.pieces().iter() {
            if let Piece::At(Place::Volume, stretch) = piece {
                layout.add_missing(done..range.start);
                layout.add_stretch(stretch.clone());
                done = range.end;
            }
        }
        layout.add_missing(done..self.bytes);
        layout
    }

    /// Whether it would play with hardly a seek more than usual, and waste little space.
    fn is_in_order(&self, layout: &Layout, bands: usize) -> bool {
        let most_stretches = SPARE_STRETCHES + (self.bytes / BYTES_A_STRETCH) as usize;
        let dead_bytes = layout.volume_bytes - self.bytes;
        layout.stretches.len().max(bands) <= most_stretches
            && dead_bytes as f64 <= self.bytes as f64 * DEAD_SHARE
    }

    fn append_missing(&mut self, layout: &Layout) -> Result<HeldTitle> {
        let missing_bytes = sum_of(&layout.missing);
        let same_rate = self.base_of_same_rate();
        let writer = self.writer.as_mut().expect("a layout is for a writer");
        if missing_bytes > 0 {
            writer.append(&mut self.gathered.reader(&layout.missing), missing_bytes)?;
        }
        writer.title(&layout.stretches, same_rate.as_ref())
    }

    fn copy_into_order(&mut self) -> Result<HeldTitle> {
        let whole = [Range {
            start: 0,
            end: self.bytes,
        }];
        self.make_readable(0..self.bytes)?;
        let files = self.gathered.staging.array.files();
        let mut writer = files.writer(&self.name, None)?;
        writer.append(&mut self.gathered.reader(&whole), self.bytes)?;
        writer.title(&whole, self.base_of_same_rate().as_ref())
    }

    /// The old title, if so little has changed that its rate need not be found again.
    fn base_of_same_rate(&self) -> Option<HeldTitle> {
        let base = self.gathered.base.clone()?;
        let old_bytes = base.info().bytes;
        let changed_bytes = self.written_bytes + self.bytes.abs_diff(old_bytes);
        (changed_bytes as f64 <= old_bytes as f64 * SAME_RATE_SHARE).then_some(base)
    }
}

fn is_lack_of_room(error: &Error) -> bool {
    error.kind() == ErrorKind::NoSpace
}

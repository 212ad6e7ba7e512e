//! The end of a [`SliceRead`]: computing the blocks that its wanted rows lack, and checking parity.

use std::io;
use std::ops::Range;

use rose_layout::block;
use rose_units::VolumeOffset;

use super::buffer::Buffers;
use super::row::{Blocks, Row};
use super::slice_read::SliceRead;
use super::{CheckedRow, CheckedSlice, Purpose};
use crate::catalog::losses::add_range;
use crate::format::checksum::{self, BlockAddress};
use crate::format::parity::Code;

/// Every row of the group, if it is in memory.
type Rows = [Option<Blocks>];

impl SliceRead {
    /// Takes out the wanted rows, with all that can be rebuilt of what they lack. It fails only
    /// for want of memory.
    pub fn finish(&mut self, buffers: &Buffers) -> io::Result<CheckedSlice> {
        let mut wrong_on_disk: Vec<Vec<usize>> =
            self.all_rows().map(|row| self.wrong_on_disk(row)).collect();
        let states = std::mem::take(&mut self.rows).into_iter();
        let mut rows: Vec<Option<Blocks>> = states.map(Row::into_blocks).collect();
        for row in self.wanted_rows() {
            if rows[row].is_none() {
                rows[row] = Some(self.blank_row(buffers)?);
            }
        }

        let mut lost: Vec<Range<VolumeOffset>> = Vec::new();
        let mut code: Option<Code> = None;
        let checks_parity = self.purpose == Purpose::Scrub && self.wanted_rows() == self.all_rows();
        for &block in &self.live_blocks {
            let lacks = |row: &usize| !has(&rows, *row, block);
            let lacking: Vec<usize> = self.wanted_rows().filter(lacks).collect();
            if lacking.is_empty() && !checks_parity {
                continue;
            }
            let lacking_data: Vec<usize> = (0..self.slice.data_rows).filter(lacks).collect();
            if code.is_none() {
                code = Code::new(self.slice.data_rows, rows.len() - self.slice.data_rows);
            }
            let is_whole = lacking.is_empty()
                || code
                    .as_mut()
                    .is_some_and(|code| self.rebuild_block(code, &mut rows, block, &lacking));
            if !is_whole {
                for row in lacking {
                    self.spoil_block(&mut rows, row, block);
                    wrong_on_disk[row].retain(|wrong| *wrong != block);
                }
                for row in lacking_data {
                    add_range(&mut lost, self.content_of(row, block));
                }
            // Data that was itself computed from one parity row is no proof against another.
            } else if checks_parity
                && lacking_data.is_empty()
                && let Some(code) = &code
            {
                for row in self.correct_parity(code, &mut rows, block) {
                    wrong_on_disk[row].push(block);
                    wrong_on_disk[row].sort_unstable();
                }
            }
        }

        let mut checked = Vec::new();
        for row in self.wanted_rows() {
            checked.extend(rows[row].take().map(|blocks| CheckedRow {
                buffer: blocks.buffer,
                wrong_on_disk: std::mem::take(&mut wrong_on_disk[row]),
            }));
        }
        Ok(CheckedSlice {
            rows: checked,
            lost,
        })
    }

    fn wrong_on_disk(&self, row: usize) -> Vec<usize> {
        match &self.rows[row] {
            Row::Read(blocks) => blocks.lacking.clone(),
            state @ Row::Narrowing(narrowing) if state.looks_hopeless() => {
                narrowing.blocks.lacking.clone()
            }
            Row::Narrowing(narrowing) => {
                let lacking = narrowing.blocks.lacking.iter().copied();
                lacking
                    .filter(|block| !narrowing.untried.contains(block))
                    .collect()
            }
            Row::Unread | Row::Reading(_) | Row::Failed => Vec::new(),
        }
    }

    /// The bytes of the volume in a block of a data row.
    fn content_of(&self, row: usize, block: usize) -> Range<VolumeOffset> {
        let content = self.slice.content(row);
        let start = content.start + block as u64 * block::PAYLOAD;
        start..content.end.min(start + block::PAYLOAD)
    }

    /// Tells whether there were enough other rows. The `lacking` ones must be in memory.
    fn rebuild_block(
        &self,
        code: &mut Code,
        rows: &mut Rows,
        block: usize,
        lacking: &[usize],
    ) -> bool {
        let mut present: Vec<Option<&[u8]>> = vec![None; rows.len()];
        let mut rebuilt: Vec<&mut [u8]> = Vec::new();
        for (row, blocks) in rows.iter_mut().enumerate() {
            let Some(blocks) = blocks else { continue };
            if lacking.contains(&row) {
                rebuilt.push(blocks.buffer.block_mut(block));
            } else if blocks.has(block) {
                present[row] = Some(blocks.buffer.block(block));
            }
        }
        if !code.recover(&present, lacking, &mut rebuilt) {
            return false;
        }
        for (row, bytes) in lacking.iter().zip(rebuilt) {
            self.live_address(*row, block).seal(bytes);
        }
        true
    }

    fn spoil_block(&self, rows: &mut Rows, row: usize, block: usize) {
        if let Some(blocks) = &mut rows[row] {
            self.live_address(row, block)
                .mark_as_lost(blocks.buffer.block_mut(block));
        }
    }

    /// Makes a block of each parity row agree with the data, and tells which rows did not. All
    /// rows must be in memory.
    fn correct_parity(&self, code: &Code, rows: &mut Rows, block: usize) -> Vec<usize> {
        let (data, parity) = rows.split_at_mut(self.slice.data_rows);
        let mut sums: Vec<Vec<u8>> = vec![Vec::new(); parity.len()];
        for (row, blocks) in data.iter().flatten().enumerate() {
            let bytes = blocks.buffer.block(block);
            let mut targets: Vec<&mut [u8]> = Vec::new();
            for sum in &mut sums {
                sum.resize(bytes.len(), 0);
                targets.push(sum);
            }
            code.add(row, bytes, &mut targets);
        }
        let mut corrected = Vec::new();
        let stored = parity.iter_mut().flatten().zip(self.slice.data_rows..);
        for ((blocks, row), mut sum) in stored.zip(sums) {
            let bytes = blocks.buffer.block_mut(block);
            if checksum::content_mut(bytes) != checksum::content_mut(&mut sum) {
                bytes.copy_from_slice(&sum);
                self.live_address(row, block).seal(bytes);
                corrected.push(row);
            }
        }
        corrected
    }

    fn live_address(&self, row: usize, block: usize) -> BlockAddress {
        self.address(row, block)
            .expect("a gap is the same blocks of every row")
    }
}

fn has(rows: &Rows, row: usize, block: usize) -> bool {
    rows[row].as_ref().is_some_and(|blocks| blocks.has(block))
}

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
                && let Some(code) = &mut code
            {
                for row in self.reconcile(code, &mut rows, block) {
                    wrong_on_disk[row].push(block);
                    wrong_on_disk[row].sort_unstable();
                }
            }
        }

        let mut checked = Vec::new();
        for row in self.wanted_rows() {
            let Some(Blocks { mut buffer, .. }) = rows[row].take() else {
                continue;
            };
            let doubtful_gaps = self.doubtful_gaps(row);
            for gap in &doubtful_gaps {
                buffer.block_mut(*gap).fill(0);
            }
            checked.push(CheckedRow {
                buffer,
                wrong_on_disk: std::mem::take(&mut wrong_on_disk[row]),
                doubtful_gaps,
            });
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
            Row::Failed { is_slow: true } => self.live_blocks.clone(),
            Row::Unread | Row::Reading(_) | Row::Failed { .. } => Vec::new(),
        }
    }

    fn doubtful_gaps(&self, row: usize) -> Vec<usize> {
        if !self.failed_rows.contains(&row) {
            return Vec::new();
        }
        let blocks = 0..self.slice.bytes().div_ceil(block::BYTES) as usize;
        blocks
            .filter(|block| self.address(row, *block).is_none())
            .collect()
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

    /// Makes a block's data and parity agree, and tells which rows it changed. The data is taken to
    /// be right, unless several parity rows all point to one wrong row of it. All rows must be in
    /// memory.
    fn reconcile(&self, code: &mut Code, rows: &mut Rows, block: usize) -> Vec<usize> {
        let disagreeing = self.disagreeing_parity(code, rows, block);
        let parity_rows = rows.len() - self.slice.data_rows;
        if parity_rows > 1 && disagreeing.len() == parity_rows {
            for row in 0..self.slice.data_rows {
                let stored = block_of(rows, row, block).to_vec();
                if self.rebuild_block(code, rows, block, &[row])
                    && self.disagreeing_parity(code, rows, block).is_empty()
                {
                    return vec![row];
                }
                block_of(rows, row, block).copy_from_slice(&stored);
            }
        }
        let mut corrected = Vec::new();
        for (row, sum) in disagreeing {
            let bytes = block_of(rows, row, block);
            bytes.copy_from_slice(&sum);
            self.live_address(row, block).seal(bytes);
            corrected.push(row);
        }
        corrected
    }

    /// The parity rows whose block does not follow from the data, each with the one that does.
    fn disagreeing_parity(
        &self,
        code: &Code,
        rows: &mut Rows,
        block: usize,
    ) -> Vec<(usize, Vec<u8>)> {
        let data_rows = self.slice.data_rows;
        let length = block_of(rows, 0, block).len();
        let mut sums: Vec<Vec<u8>> = vec![vec![0; length]; rows.len() - data_rows];
        let mut targets: Vec<&mut [u8]> = sums.iter_mut().map(Vec::as_mut_slice).collect();
        for row in 0..data_rows {
            code.add(row, block_of(rows, row, block), &mut targets);
        }
        let mut disagreeing = Vec::new();
        for (row, mut sum) in (data_rows..).zip(sums) {
            if checksum::content_mut(block_of(rows, row, block)) != checksum::content_mut(&mut sum)
            {
                disagreeing.push((row, sum));
            }
        }
        disagreeing
    }

    fn live_address(&self, row: usize, block: usize) -> BlockAddress {
        self.address(row, block)
            .expect("a gap is the same blocks of every row")
    }
}

fn block_of(rows: &mut Rows, row: usize, block: usize) -> &mut [u8] {
    let blocks = rows[row].as_mut().expect("a scrub has every row in memory");
    blocks.buffer.block_mut(block)
}

fn has(rows: &Rows, row: usize, block: usize) -> bool {
    rows[row].as_ref().is_some_and(|blocks| blocks.has(block))
}

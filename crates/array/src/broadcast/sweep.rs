//! Reading a matrix column after column, without end, as one admitted stream.
//!
//! In column order that is the volume from start to end, so the heads never seek; the stream's
//! read-ahead holds the volume's tail while they return. In ROSE rows it is a stretch of each row
//! in turn, long enough to be worth the seek, from one disk after another.

use std::collections::VecDeque;
use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::time::{Duration, Instant};

use bytes::Bytes;
use rose_layout::matrix::{Matrix, Order};
use rose_layout::{Run, Runs, Trail};
use rose_scheduler::PlayerId;

use super::Station;
use crate::core::Core;
use crate::format::catalog::{Broadcast, Layout, VolumeId};
use crate::snapshot::EventKind;
use crate::store::catalog::OpenTitle;
use crate::stream::feed::{Feed, Helping};
use crate::sync::block_on;
use crate::{Error, ErrorKind, Result};

/// Longer stretches of a row would save little more disk time.
const LONGEST_STRETCH: u64 = 8 << 20;
/// Over ten years at 10 GB/s.
const ENDLESS: u64 = 1 << 62;
/// After a hold-up of this long the sweep goes on from where it is, and does not catch up.
const MOST_CATCHING_UP: Duration = Duration::from_secs(1);

/// The columns that are read of one row before the next row's turn.
fn columns_together(broadcast: &Broadcast, memory_bytes: u64) -> u64 {
    let matrix = &broadcast.matrix;
    let highest = matrix.rows.iter().copied().max().unwrap_or(1);
    match broadcast.order {
        Order::Columns => 1,
        Order::Rows => {
            let most = (LONGEST_STRETCH / highest)
                .min(memory_bytes / 2 / matrix.column_bytes())
                .max(1);
            matrix.columns.div_ceil(matrix.columns.div_ceil(most))
        }
    }
}

/// Each row's turns in one sweep: the row, and its bytes that are read.
fn turns(
    matrix: &Matrix,
    together: u64,
) -> impl Iterator<Item = (usize, std::ops::Range<u64>)> + Clone + '_ {
    (0..matrix.columns)
        .step_by(together as usize)
        .flat_map(move |first| {
            let last = matrix.columns.min(first + together);
            matrix
                .rows
                .iter()
                .enumerate()
                .map(move |(row, height)| (row, first * height..last * height))
        })
}

fn trail(broadcast: &Broadcast, together: u64) -> Trail {
    let (matrix, row_bytes) = (&broadcast.matrix, broadcast.matrix.row_bytes());
    let run = |(row, part): (usize, std::ops::Range<u64>)| Run {
        start: row as u64 * row_bytes + part.start,
        bytes: part.end - part.start,
        stride: 0,
        count: 1,
    };
    let sweep = match broadcast.order {
        Order::Columns => Runs::contiguous(matrix.volume_bytes(Order::Columns)),
        Order::Rows => Runs(turns(matrix, together).map(run).collect()),
    };
    Trail::repeating(sweep, 0, ENDLESS)
}

/// Broadcasts a matrix until the array closes, or the catalog drops it and its viewers have gone.
pub fn run(core: &Core, id: VolumeId, announce: &dyn Fn(Arc<Station>)) -> Result<()> {
    let (title, volume) = {
        let catalog = core.store.catalog();
        let Some(title) = catalog.titles().find(|title| title.volume == id) else {
            return Ok(());
        };
        (title.clone(), catalog.volume_of(title).clone())
    };
    let Layout::Matrix(broadcast) = volume.record.layout.clone() else {
        return Ok(());
    };
    let (matrix, together) = (
        &broadcast.matrix,
        columns_together(&broadcast, core.options.memory_bytes),
    );
    let carrier = OpenTitle::sweep(
        &title,
        volume,
        matrix,
        &trail(&broadcast, together),
        together,
    );
    let mut feed = Feed::open(
        core.link(),
        carrier,
        0..ENDLESS,
        Some(PlayerId(id.0)),
        Helping::Many,
    );
    block_on(|context| feed.poll(context)).map_err(|error| match error.kind() {
        ErrorKind::Refused => {
            let needs = format!("its {} channels need {}", matrix.rows.len(), matrix.bandwidth());
            Error::new(ErrorKind::Refused, format!("{needs}, more than the disks and memory have left; raise --memory, lower --survive or plan fewer channels"))
        }
        _ => error,
    })?;

    let mut rows = Rows {
        feed,
        turns: turns(matrix, together).cycle(),
        turn: (0, 0),
        unsorted: VecDeque::new(),
        rows: vec![VecDeque::new(); matrix.rows.len()],
    };
    // Taken at the pace of play from the first, so that the scheduler's lead stays in hand.
    let mut due = Instant::now();
    for column in 0..together {
        rows.take(matrix.column_bytes())?;
        due = if column == 0 { Instant::now() } else { due } + matrix.portion;
        std::thread::sleep(due.saturating_duration_since(Instant::now()));
        if core.closing.load(Ordering::Relaxed) {
            return Ok(());
        }
    }
    let station = Station::new(broadcast.clone(), due);
    announce(station.clone());
    core.link().board().post(
        EventKind::Info,
        format!(
            "broadcasting {} channels, {} in all",
            matrix.rows.len(),
            matrix.bandwidth()
        ),
    );
    let mut outcome = Ok(());
    while outcome.is_ok()
        && !core.closing.load(Ordering::Relaxed)
        && (super::is_scheduled(core, id) || station.has_viewers())
    {
        due = if due.elapsed() > MOST_CATCHING_UP {
            Instant::now()
        } else {
            due
        } + matrix.portion;
        let column: Vec<Vec<Bytes>> = rows
            .rows
            .iter_mut()
            .zip(&matrix.rows)
            .map(|(row, height)| split_off(row, *height))
            .collect();
        // Viewers get a copy, so that none of them can pin the pool.
        station.air(due, |row| column[row].concat().into());
        drop(column);
        outcome = rows.take(matrix.column_bytes());
        std::thread::sleep(due.saturating_duration_since(Instant::now()));
    }
    station.close();
    outcome
}

/// The sweep's bytes, sorted into rows.
struct Rows<T> {
    feed: Feed,
    turns: T,
    /// The row whose turn it is, and the bytes left of that turn.
    turn: (usize, u64),
    unsorted: VecDeque<Bytes>,
    rows: Vec<VecDeque<Bytes>>,
}

impl<T: Iterator<Item = (usize, std::ops::Range<u64>)>> Rows<T> {
    fn take(&mut self, mut bytes: u64) -> Result<()> {
        while bytes > 0 {
            if self.unsorted.is_empty() {
                self.unsorted = block_on(|context| self.feed.poll(context))?.into();
            }
            if self.turn.1 == 0 {
                self.turn = self
                    .turns
                    .next()
                    .map_or(self.turn, |(row, part)| (row, part.end - part.start));
            }
            for part in split_off(&mut self.unsorted, bytes.min(self.turn.1)) {
                (bytes, self.turn.1) = (bytes - part.len() as u64, self.turn.1 - part.len() as u64);
                self.rows[self.turn.0].push_back(part);
            }
        }
        Ok(())
    }
}

/// Up to `bytes` from the front of `queue`.
fn split_off(queue: &mut VecDeque<Bytes>, mut bytes: u64) -> Vec<Bytes> {
    let mut taken = Vec::new();
    while let Some(first) = queue.front_mut().filter(|_| bytes > 0) {
        let length = bytes.min(first.len() as u64);
        taken.push(first.split_to(length as usize));
        bytes -= length;
        if first.is_empty() {
            queue.pop_front();
        }
    }
    taken
}

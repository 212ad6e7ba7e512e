//! Handing each column of a matrix to the viewers who wait for its portions.

use std::collections::{HashMap, VecDeque};
use std::ops::Range;
use std::sync::{Arc, Mutex, Weak};
use std::task::{Context, Poll, Waker};
use std::time::{Duration, Instant};

use bytes::Bytes;
use rose_layout::block;

use crate::format::catalog::Broadcast;
use crate::snapshot::BroadcastStatus;
use crate::stream::Hop;
use crate::sync::Guarded;

/// A viewer who falls further behind than this has paused, and leaves the showing.
const MOST_LAG: Duration = Duration::from_secs(2);

/// A matrix on the air.
pub struct Station {
    pub broadcast: Arc<Broadcast>,
    dial: Mutex<Dial>,
}

struct Dial {
    /// The column that is aired next, and when.
    column: u64,
    at: Instant,
    seats: Vec<Weak<Mutex<Seat>>>,
    closed: bool,
}

struct Seat {
    title: usize,
    /// What it is yet to be sent of the present excerpt.
    coming: Range<u64>,
    hop: Option<Hop>,
    started: bool,
    /// Absent once it has left the showing.
    portions: Option<VecDeque<Bytes>>,
    waker: Option<Waker>,
}

/// A viewer's place at a station, given up when dropped.
pub struct Subscription(Arc<Mutex<Seat>>);

impl Subscription {
    /// The next portion, or `None` once it has left the showing.
    pub fn poll(&self, context: &mut Context<'_>) -> Poll<Option<Vec<Bytes>>> {
        let mut seat = self.0.locked();
        let Some(portions) = &mut seat.portions else {
            return Poll::Ready(None);
        };
        let Some(mut portion) = portions.pop_front() else {
            seat.waker = Some(context.waker().clone());
            return Poll::Pending;
        };
        let parts = std::iter::from_fn(|| {
            (!portion.is_empty())
                .then(|| portion.split_to(portion.len().min(block::BYTES as usize)))
        });
        Poll::Ready(Some(parts.collect()))
    }
}

impl Seat {
    fn leave(&mut self) {
        self.portions = None;
        self.waker.take().into_iter().for_each(Waker::wake);
    }
}

impl Station {
    /// It airs column 0 at `first`.
    pub fn new(broadcast: Arc<Broadcast>, first: Instant) -> Arc<Self> {
        Arc::new(Self {
            broadcast,
            dial: Mutex::new(Dial {
                column: 0,
                at: first,
                seats: Vec::new(),
                closed: false,
            }),
        })
    }

    /// Joins the next showing of the start of `range`, and tells how long that is in coming.
    pub fn subscribe(
        &self,
        title: u32,
        range: Range<u64>,
        hop: Option<Hop>,
    ) -> (Subscription, Duration) {
        let (matrix, title, mut dial) =
            (&self.broadcast.matrix, title as usize, self.dial.locked());
        let columns = matrix
            .next_showing(title, range.start, dial.column)
            .map_or(0, |(_, columns)| columns);
        let portions = (!dial.closed).then(VecDeque::new);
        let seat = Arc::new(Mutex::new(Seat {
            title,
            coming: range,
            hop,
            started: false,
            portions,
            waker: None,
        }));
        dial.seats.push(Arc::downgrade(&seat));
        (
            Subscription(seat),
            dial.at.saturating_duration_since(Instant::now()) + matrix.time_of(columns),
        )
    }

    /// A scan that jumps whole rows, and so finds its next bytes in the very next column.
    pub fn hop(&self, title: u32, length: u64, speed: i64) -> Hop {
        let grain = self.broadcast.matrix.titles[title as usize].portion_bytes;
        let (length, row) = (
            length.next_multiple_of(grain),
            grain * self.broadcast.matrix.columns,
        );
        let skip = ((speed - 1).unsigned_abs() * length).next_multiple_of(row);
        Hop {
            grain,
            length,
            skip: (speed - 1).signum() * skip as i64,
        }
    }

    /// Airs the next column, of which `cell` gives a row's bytes. The one after is due at `next`.
    pub fn air(&self, next: Instant, mut cell: impl FnMut(usize) -> Bytes) {
        let matrix = &self.broadcast.matrix;
        let (column, seats) = {
            let mut dial = self.dial.locked();
            let column = dial.column;
            (dial.column, dial.at) = ((column + 1) % matrix.columns, next);
            dial.seats.retain(|seat| seat.strong_count() > 0);
            (column, dial.seats.clone())
        };
        let (most_lag, mut cells) = (
            MOST_LAG.div_duration_f64(matrix.portion).max(2.0) as usize,
            HashMap::new(),
        );
        for seat in seats.iter().filter_map(Weak::upgrade) {
            let seat = &mut *seat.locked();
            let (Some(portions), false) = (&mut seat.portions, seat.coming.is_empty()) else {
                continue;
            };
            let Some(place) = matrix
                .cells_at(seat.title, seat.coming.start)
                .find(|place| place.column == column)
            else {
                continue;
            };
            if portions.len() >= most_lag {
                seat.leave();
                continue;
            }
            let portion_bytes = matrix.titles[seat.title].portion_bytes;
            let within = seat.coming.start % portion_bytes;
            let length = (portion_bytes - within).min(seat.coming.end - seat.coming.start);
            portions.push_back(
                cells
                    .entry(place.row)
                    .or_insert_with(|| cell(place.row))
                    .slice(within as usize..(within + length) as usize),
            );
            (seat.coming.start, seat.started) = (seat.coming.start + length, true);
            if let Some((hop, start)) = seat
                .hop
                .filter(|_| seat.coming.is_empty())
                .and_then(|hop| Some((hop, seat.coming.end.checked_add_signed(hop.skip)?)))
            {
                seat.coming = start..hop.excerpt_end(start).min(matrix.titles[seat.title].bytes);
            }
            seat.waker.take().into_iter().for_each(Waker::wake);
        }
    }

    pub fn has_viewers(&self) -> bool {
        self.dial
            .locked()
            .seats
            .iter()
            .any(|seat| seat.strong_count() > 0)
    }

    /// Sends its viewers to the disks.
    pub fn close(&self) {
        let mut dial = self.dial.locked();
        dial.closed = true;
        dial.seats
            .drain(..)
            .filter_map(|seat| seat.upgrade())
            .for_each(|seat| seat.locked().leave());
    }

    pub fn status(&self) -> BroadcastStatus {
        let (matrix, dial) = (&self.broadcast.matrix, self.dial.locked());
        let started: Vec<bool> = dial
            .seats
            .iter()
            .filter_map(Weak::upgrade)
            .map(|seat| seat.locked().started)
            .collect();
        filled!(BroadcastStatus {
            layout: self.broadcast.layout_name().to_owned(),
            titles: matrix.titles.len() as u64,
            channels: matrix.rows.len() as u64,
            width_s: matrix.width().as_secs_f64(),
            rate: matrix.bandwidth(),
            viewers: started.len() as u64,
            waiting: started.iter().filter(|started| !**started).count() as u64,
        })
    }
}

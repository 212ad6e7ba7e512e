//! Between the scheduler's readers and the streams that callers hold.

use std::ops::Range;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::Duration;

use bytes::Bytes;
use rose_layout::{Patch, block};
use rose_scheduler::{Ending, Output, Piece, PlayerId, Refusal, Scarce};
use tokio::sync::mpsc::{UnboundedReceiver, UnboundedSender, unbounded_channel};

use super::link::Message;
use super::{Engine, Link, Rows};
use crate::snapshot::{self, EventKind};
use crate::store::catalog::OpenTitle;
use crate::{Error, Result};

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct StreamId(u64);

/// Checked content in order. The first delivery is empty and says that the stream is open; each
/// later one answers a want, so a mailbox never holds more than three.
pub type Delivery = Result<Vec<Bytes>>;
pub(super) type Mailbox = UnboundedSender<Delivery>;

/// A chunk of sealed blocks as it was read.
#[derive(Clone, Debug)]
pub struct Blocks {
    sealed: Bytes,
    /// The content before the start of its piece.
    skipped: u64,
}

/// The pieces of a track, from `offset` on, that the volume bytes `taken` of these rows are.
pub(super) fn pieces(
    rows: Rows,
    patch: &Patch,
    taken: Range<u64>,
    offset: u64,
) -> Vec<Piece<Blocks>> {
    let mut pieces = Vec::new();
    for ((buffer, _), row) in rows.into_iter().zip(patch.rows.clone()) {
        let mut next = patch.content(row).start;
        for chunk in buffer.into_chunks() {
            let content = next..next + block::payload_in(chunk.as_ref().len() as u64);
            let (start, end) = (content.start.max(taken.start), content.end.min(taken.end));
            next = content.end;
            if start < end {
                let bytes = Blocks {
                    sealed: Bytes::from_owner(chunk),
                    skipped: start - content.start,
                };
                pieces.push(Piece {
                    range: offset + (start - taken.start)..offset + (end - taken.start),
                    bytes,
                });
            }
        }
    }
    pieces
}

/// The part of `range` that a piece holds, without the checksums between.
fn content(piece: &Piece<Blocks>, range: &Range<u64>) -> impl Iterator<Item = Bytes> {
    let within = |offset: u64| {
        offset.clamp(piece.range.start, piece.range.end) - piece.range.start + piece.bytes.skipped
    };
    let (mut at, end) = (within(range.start), within(range.end));
    std::iter::from_fn(move || {
        let length = (block::PAYLOAD - at % block::PAYLOAD).min(end - at);
        let start = at + at / block::PAYLOAD * block::TRAILER;
        at += length;
        (length > 0).then(|| {
            piece
                .bytes
                .sealed
                .slice(start as usize..(start + length) as usize)
        })
    })
}

pub(super) fn describe_scarce(scarce: Scarce) -> snapshot::Scarce {
    match scarce {
        Scarce::DiskTime => snapshot::Scarce::DiskTime,
        Scarce::Memory => snapshot::Scarce::Memory,
        Scarce::Starts => snapshot::Scarce::Starts,
        Scarce::Window => snapshot::Scarce::Window,
    }
}

impl Link {
    /// `range` must not be empty.
    pub fn open_stream(
        &self,
        title: Arc<OpenTitle>,
        range: Range<u64>,
        player: Option<PlayerId>,
    ) -> (StreamId, UnboundedReceiver<Delivery>) {
        static LAST: AtomicU64 = AtomicU64::new(0);
        let (stream, (mailbox, deliveries)) = (
            StreamId(LAST.fetch_add(1, Ordering::Relaxed)),
            unbounded_channel(),
        );
        self.send(Message::Open {
            stream,
            title,
            range,
            player,
            mailbox,
        });
        (stream, deliveries)
    }

    pub fn want(&self, stream: StreamId, pieces: usize) {
        self.send(Message::Want {
            stream,
            pieces,
            asked: self.board().now(),
        });
    }

    pub fn close_stream(&self, stream: StreamId) {
        self.send(Message::Close(stream));
    }
}

impl Engine {
    pub(super) fn open_stream(
        &mut self,
        stream: StreamId,
        title: Arc<OpenTitle>,
        range: Range<u64>,
        player: Option<PlayerId>,
        mailbox: Mailbox,
    ) {
        let title = title.moved().unwrap_or(title);
        match self.scheduler.open(self.now, title.clone(), range, player) {
            Ok(reader) => {
                let _ = mailbox.send(Ok(Vec::new()));
                self.readers.insert(stream, reader);
                self.mailboxes.insert(reader, (stream, mailbox));
            }
            Err(Refusal {
                scarce,
                retry_after,
            }) => {
                let (name, scarce) = (&title.record.name, describe_scarce(scarce));
                self.shared.board.post(
                    EventKind::Refusal,
                    format!("refused {name} for lack of {scarce}"),
                );
                let message = format!(
                    "cannot promise smooth play of {name:?} for lack of {scarce}; try again in {:.0} s",
                    retry_after.as_secs_f64().ceil()
                );
                let _ = mailbox.send(Err(Error::refused(message, retry_after)));
            }
        }
    }

    pub(super) fn close_stream(&mut self, stream: StreamId) {
        if let Some(reader) = self.readers.remove(&stream) {
            self.mailboxes.remove(&reader);
            self.scheduler.close(self.now, reader);
        }
    }

    /// Carries out all that the scheduler asks for. Repairs get memory before new fetches do.
    pub(super) fn follow_scheduler(&mut self) {
        let free = self.free_memory();
        let mut may_fetch = self.feed_repairs();
        loop {
            if let Some(output) = self.scheduler.poll_output() {
                self.pass_on(output);
            } else if let Some(fetch) = may_fetch
                .then(|| self.scheduler.poll_fetch(self.now, &free))
                .flatten()
            {
                self.read_for_fetch(fetch);
                may_fetch = self.starved.is_empty();
            } else if let Some(output) = self.scheduler.poll_output() {
                self.pass_on(output);
            } else {
                return;
            }
        }
    }

    fn pass_on(&mut self, output: Output<OpenTitle, Blocks>) {
        match output {
            Output::Deliver {
                reader,
                range,
                pieces,
            } => {
                if let Some((_, mailbox)) = self.mailboxes.get(&reader) {
                    let _ = mailbox.send(Ok(pieces
                        .iter()
                        .flat_map(|piece| content(piece, &range))
                        .collect()));
                }
            }
            Output::Ended { reader, title, why } => {
                let name = &title.record.name;
                let (event, error) = match why {
                    Ending::Unreadable(offset) => (
                        format!("{name} cannot be read from byte {offset} on"),
                        Error::lost(name),
                    ),
                    Ending::Dropped => {
                        let message = format!(
                            "the array can no longer carry all its viewers, and let this one of {name:?} go; try again later"
                        );
                        (
                            format!("let a viewer of {name} go, so that the rest stay smooth"),
                            Error::refused(message, Duration::from_secs(5)),
                        )
                    }
                };
                self.shared.board.post(
                    if why == Ending::Dropped {
                        EventKind::Refusal
                    } else {
                        EventKind::Fault
                    },
                    event,
                );
                if let Some((stream, mailbox)) = self.mailboxes.remove(&reader) {
                    self.readers.remove(&stream);
                    let _ = mailbox.send(Err(error));
                }
            }
            Output::Stalled(title) => self.shared.board.post(
                EventKind::Stall,
                format!("a viewer of {} stalled", title.record.name),
            ),
            Output::Promised(fetch, deadline) => self.promise(fetch, deadline),
            Output::Cancelled(fetch) => self.cancel(fetch),
        }
    }
}

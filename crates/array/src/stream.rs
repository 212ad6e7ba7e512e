//! A title's bytes on their way to a caller.

use std::fmt;
use std::ops::Range;
use std::sync::Arc;
use std::task::{Context, Poll, ready};

use bytes::Bytes;
use rose_scheduler::PlayerId;
use tokio::sync::mpsc::UnboundedReceiver;

use crate::engine::{Delivery, StreamId};
use crate::store::catalog::OpenTitle;
use crate::{Array, Error, Result};

/// How many pieces a download takes at a time. A viewer takes one, as its connection pins them.
const DOWNLOAD_PIECES: usize = 8;

/// Checked bytes of a title, in order, at most 64 KiB an item.
///
/// Each item pins memory of the array's pool, so hold few. Nothing follows an error. Dropping the
/// stream frees its reservation. As an [`Iterator`] it blocks.
pub struct Stream {
    array: Array,
    /// Absent once the engine has nothing more to send.
    feed: Option<(StreamId, UnboundedReceiver<Delivery>)>,
    ready: std::vec::IntoIter<Bytes>,
    /// Bytes that have not been delivered yet.
    left: u64,
    awaiting: bool,
    pieces: usize,
}

impl Stream {
    pub(crate) fn open(
        array: Array,
        title: Arc<OpenTitle>,
        range: Range<u64>,
        player: Option<PlayerId>,
    ) -> Self {
        let left = range.end - range.start;
        let feed = (left > 0).then(|| array.core().link().open_stream(title, range, player));
        Self {
            array,
            feed,
            ready: Vec::new().into_iter(),
            left,
            awaiting: true,
            pieces: if player.is_some() { 1 } else { DOWNLOAD_PIECES },
        }
    }

    /// The next bytes, or `None` at the end of the range.
    pub fn poll_next(&mut self, context: &mut Context<'_>) -> Poll<Option<Result<Bytes>>> {
        loop {
            if let Some(bytes) = self.ready.next() {
                return Poll::Ready(Some(Ok(bytes)));
            }
            let Some((id, _)) = &self.feed else {
                return Poll::Ready(None);
            };
            if !std::mem::replace(&mut self.awaiting, true) {
                self.array.core().link().want(*id, self.pieces);
            }
            if let Err(error) = ready!(self.poll_delivery(context)) {
                return Poll::Ready(Some(Err(error)));
            }
        }
    }

    /// Takes in the delivery that is awaited. The first is admission's verdict.
    pub(crate) fn poll_delivery(&mut self, context: &mut Context<'_>) -> Poll<Result<()>> {
        let Some((_, deliveries)) = &mut self.feed else {
            return Poll::Ready(Ok(()));
        };
        let delivery =
            ready!(deliveries.poll_recv(context)).unwrap_or_else(|| Err(Error::closed()));
        self.awaiting = false;
        self.left = delivery.as_ref().map_or(0, |parts| {
            self.left - parts.iter().map(|part| part.len() as u64).sum::<u64>()
        });
        if self.left == 0 {
            self.close();
        }
        Poll::Ready(delivery.map(|parts| self.ready = parts.into_iter()))
    }

    fn close(&mut self) {
        if let Some((id, _)) = self.feed.take() {
            self.array.core().link().close_stream(id);
        }
    }
}

impl Iterator for Stream {
    type Item = Result<Bytes>;

    fn next(&mut self) -> Option<Self::Item> {
        crate::sync::block_on(|context| self.poll_next(context))
    }
}

impl Drop for Stream {
    fn drop(&mut self) {
        self.close();
    }
}

impl fmt::Debug for Stream {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Stream")
            .field("left", &self.left)
            .finish_non_exhaustive()
    }
}

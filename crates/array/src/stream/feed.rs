//! A reader in the engine, seen from outside.

use std::ops::Range;
use std::sync::Arc;
use std::task::{Context, Poll, ready};

use bytes::Bytes;
use rose_layout::Route;
use rose_scheduler::PlayerId;
use tokio::sync::mpsc::UnboundedReceiver;

use crate::engine::{Delivery, Link, StreamId};
use crate::store::catalog::OpenTitle;
use crate::{Error, Result};

/// How many pieces to take at a time. A viewer takes one, since its connection pins them.
#[derive(Clone, Copy)]
pub enum Helping {
    One = 1,
    Many = 8,
}

pub struct Feed {
    link: Link,
    id: StreamId,
    deliveries: UnboundedReceiver<Delivery>,
    awaiting: bool,
    helping: Helping,
}

impl Feed {
    /// `range` must not be empty, and nothing past it may be polled for.
    pub fn open(
        link: &Link,
        title: Arc<OpenTitle>,
        range: Range<u64>,
        player: Option<PlayerId>,
        helping: Helping,
    ) -> Self {
        let (id, deliveries) = link.open_stream(title, range, player);
        Self {
            link: link.clone(),
            id,
            deliveries,
            awaiting: true,
            helping,
        }
    }

    /// The next bytes. The first answer has none, and is admission's verdict.
    pub fn poll(&mut self, context: &mut Context<'_>) -> Poll<Result<Vec<Bytes>>> {
        if !std::mem::replace(&mut self.awaiting, true) {
            self.link.want(self.id, self.helping as usize);
        }
        let delivery = ready!(self.deliveries.poll_recv(context));
        self.awaiting = false;
        Poll::Ready(delivery.unwrap_or_else(|| Err(Error::closed())))
    }
}

impl Drop for Feed {
    fn drop(&mut self) {
        self.link.close_stream(self.id);
    }
}

/// Picks one track's bytes out of a volume that is read in order.
pub struct Sieve {
    pub route: Route,
    /// The offset in the track of the next byte to pick.
    pub wanted: u64,
    /// The offset in the volume of the next byte to come.
    pub arriving: u64,
}

impl Sieve {
    pub fn sift(&mut self, parts: Vec<Bytes>) -> Vec<Bytes> {
        let mut picked = Vec::new();
        for part in parts {
            let (start, end) = (self.arriving, self.arriving + part.len() as u64);
            while let Some(piece) = self
                .route
                .piece_at(self.wanted)
                .filter(|piece| piece.start < end)
            {
                let length = piece.end.min(end) - piece.start;
                picked.push(part.slice(
                    (piece.start - start) as usize..(piece.start - start + length) as usize,
                ));
                self.wanted += length;
            }
            self.arriving = end;
        }
        picked
    }
}

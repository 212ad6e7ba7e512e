//! Response bodies. A title's bytes go from the pool to the socket without a copy.

use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll, ready};

use hyper::body::Frame;
use rose_array::{Bytes, Stream};
use tokio::sync::{OwnedSemaphorePermit, Semaphore};

use super::scan::Scan;
use crate::archive::ArchivePlayback;
use crate::failure::Failure;

type Step = (Box<ArchivePlayback>, Result<Option<Bytes>, Failure>);

/// A title is pulled only as the socket takes it. An error aborts the connection.
pub(super) enum Body {
    Empty,
    Whole(Bytes),
    Title(Box<Stream>),
    Scan(Box<Scan>),
    Archived(Pin<Box<dyn Future<Output = Step> + Send>>),
}

impl Body {
    pub fn archived(mut playback: Box<ArchivePlayback>) -> Self {
        Self::Archived(Box::pin(async move {
            let next = playback.next().await;
            (playback, next)
        }))
    }
}

impl hyper::body::Body for Body {
    type Data = Bytes;
    type Error = Failure;

    fn poll_frame(
        self: Pin<&mut Self>,
        context: &mut Context<'_>,
    ) -> Poll<Option<Result<Frame<Bytes>, Failure>>> {
        let body = self.get_mut();
        let next = match body {
            Self::Empty => None,
            Self::Whole(bytes) => {
                let bytes = std::mem::take(bytes);
                *body = Self::Empty;
                Some(Ok(bytes))
            }
            Self::Title(stream) => ready!(stream.poll_next(context).map_err(Failure::from)),
            Self::Scan(scan) => ready!(scan.poll_next(context).map_err(Failure::from)),
            Self::Archived(step) => {
                let (playback, next) = ready!(step.as_mut().poll(context));
                *body = Self::archived(playback);
                next.transpose()
            }
        };
        Poll::Ready(next.map(|next| next.map(Frame::data)))
    }

    fn is_end_stream(&self) -> bool {
        matches!(self, Self::Empty)
    }
}

/// Bounds the memory in pages that clients have yet to read: a list of titles may be megabytes.
pub(super) struct PageBudget {
    kibibytes: u32,
    left: Arc<Semaphore>,
}

struct HeldPage {
    text: String,
    _share: OwnedSemaphorePermit,
}

impl AsRef<[u8]> for HeldPage {
    fn as_ref(&self) -> &[u8] {
        self.text.as_bytes()
    }
}

impl PageBudget {
    pub fn new(kibibytes: u32) -> Self {
        Self {
            kibibytes,
            left: Arc::new(Semaphore::new(kibibytes as usize)),
        }
    }

    /// The page, counted until its last byte is sent. One larger than the budget goes alone.
    pub fn hold(&self, text: String) -> Option<Bytes> {
        let kibibytes = (text.len() >> 10).min(self.kibibytes as usize) as u32;
        let _share = self.left.clone().try_acquire_many_owned(kibibytes).ok()?;
        Some(Bytes::from_owner(HeldPage { text, _share }))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn unread_pages_use_up_the_budget_until_they_are_dropped() {
        let budget = PageBudget::new(10);
        let page = |kibibytes: usize| budget.hold("x".repeat(kibibytes << 10));
        let held = page(6).unwrap();
        assert!(page(6).is_none() && page(4).is_some());
        drop(held);
        assert_eq!(page(99).unwrap().len(), 99 << 10);
    }
}

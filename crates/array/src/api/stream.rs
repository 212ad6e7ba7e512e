//! A title's bytes on their way to a caller.

use std::collections::VecDeque;
use std::fmt;
use std::num::NonZeroI16;
use std::ops::Range;
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll, ready};
use std::time::Duration;

use bytes::Bytes;
use rose_scheduler::PlayerId;
use rose_units::TitleOffset;
use tokio::sync::mpsc::UnboundedReceiver;

use super::Array;
use crate::base::error::{Error, Result};
use crate::base::title::TitleInfo;
use crate::catalog::records::TitleRecord;
use crate::engine::{Command, ConnectionId, Delivery, Part, StreamId, StreamRequest};

/// How a viewer wants a title played.
#[derive(Clone, Copy, Debug, Default)]
#[non_exhaustive]
pub struct PlayOptions {
    /// Whether a title that is broadcast is taken from the broadcast. By default a viewer of the
    /// whole title waits for its next start, and any other only if the disks have no time for it.
    pub broadcast: Option<bool>,
    /// Fast-forward, or if negative rewind, at about this many times the speed. The stream is then
    /// a series of short excerpts; [`Stream::position`] shows where it jumps.
    pub scan: Option<NonZeroI16>,
    /// The connection that the request came on, from [`Array::connect`]. With one, the request is
    /// part of a *session*: the viewer keeps its reservation and its window for a few seconds after
    /// the stream has gone, for its next range, segment or seek, on this connection or another.
    pub connection: Option<ConnectionId>,
    /// Whether the player's number stands for one person, as the id of a playback does. If it comes
    /// from an address, several people may share it, and the array tries to tell them apart.
    pub is_one_person: bool,
    /// Takes numbered short titles for segments only if their extension says so. A cache wants this,
    /// since the space of a segment is not freed while any of its film is played.
    #[doc(hidden)]
    pub guesses_no_segments: bool,
    /// The range is the rest of a response that began at the title's start and has so far been served
    /// from elsewhere. So it is neither a seek nor a further range of a download.
    #[doc(hidden)]
    pub goes_on_from_the_start: bool,
}

/// Checked bytes of a title, in order, at most 64 KiB an item.
///
/// Items pin memory of the array's pool, so hold few. Nothing follows an error. Dropping the stream
/// frees its reservation, unless it is part of [a session](PlayOptions::connection).
///
/// As an [`Iterator`] it blocks, and as a [`futures_core::Stream`] it does not. Where both `next`
/// methods are in scope, name the one that you mean, as in `StreamExt::next(&mut stream).await`.
pub struct Stream {
    title: Arc<TitleRecord>,
    /// Until the last delivery has come.
    feed: Option<Feed>,
    ready: VecDeque<Part>,
    position: TitleOffset,
    wait: Option<Duration>,
    array: Array,
}

/// The stream's end of its deliveries.
struct Feed {
    id: StreamId,
    deliveries: UnboundedReceiver<Delivery>,
    /// Whether the engine owes a delivery.
    has_asked: bool,
}

impl Stream {
    pub(super) fn open(
        array: &Array,
        wanted: &TitleInfo,
        range: Range<u64>,
        player: Option<PlayerId>,
        options: PlayOptions,
        lists_segments: bool,
    ) -> Result<Self> {
        let store = &array.parts().store;
        // Held until the engine has been told, so that it hears of any later move of the title.
        let catalog = store.catalog();
        let no_title = || Error::no_title(&wanted.name);
        let title = (store.find_version(&catalog, wanted)).ok_or_else(no_title)?;
        let volume = store.space.hold(title.volume).ok_or_else(no_title)?;
        check_request(&title, &range, options)?;
        if store.engine.health().has_lost_title(&title, &volume.record) {
            return Err(Error::title_lost(&wanted.name));
        }
        let mut stream = Self {
            title: title.clone(),
            feed: None,
            ready: VecDeque::new(),
            position: TitleOffset(range.start),
            wait: None,
            array: array.clone(),
        };
        if !range.is_empty() {
            let segments = if lists_segments {
                array.list_segments(&catalog, &title.name)
            } else {
                None
            };
            let (id, deliveries) = store.engine.open_stream(StreamRequest {
                _track_hold: store.space.hold_track(&title),
                title,
                volume,
                range: TitleOffset(range.start)..TitleOffset(range.end),
                player,
                connection: options.connection,
                is_one_person: options.is_one_person,
                goes_on_from_the_start: options.goes_on_from_the_start,
                segments,
                broadcast: options.broadcast,
                scan: options.scan,
            });
            stream.feed = Some(Feed {
                id,
                deliveries,
                has_asked: true,
            });
        }
        Ok(stream)
    }

    /// The offset in the title just past the last item.
    pub fn position(&self) -> u64 {
        self.position.0
    }

    /// For a viewer of a broadcast, how long it had to wait when it last joined a showing.
    pub fn wait(&self) -> Option<Duration> {
        self.wait
    }

    /// The next bytes, or `None` at the end of the range.
    pub fn poll_next(&mut self, context: &mut Context<'_>) -> Poll<Option<Result<Bytes>>> {
        ready!(self.poll_ready(context))?;
        Poll::Ready(self.take_part().map(|part| Ok(part.bytes)))
    }

    /// Waits until a part has come, or none is left to.
    pub(crate) fn poll_ready(&mut self, context: &mut Context<'_>) -> Poll<Result<()>> {
        while self.ready.is_empty() && self.feed.is_some() {
            ready!(self.poll_delivery(context))?;
        }
        Poll::Ready(Ok(()))
    }

    pub(crate) fn take_part(&mut self) -> Option<Part> {
        let part = self.ready.pop_front()?;
        self.position = part.range.end;
        Some(part)
    }

    /// Takes in the next delivery. The first has no bytes, and is admission's verdict.
    pub(super) fn poll_delivery(&mut self, context: &mut Context<'_>) -> Poll<Result<()>> {
        let Some(feed) = &mut self.feed else {
            return Poll::Ready(Ok(()));
        };
        if !feed.has_asked {
            feed.has_asked = true;
            let store = &self.array.parts().store;
            store.engine.send(Command::Want {
                stream: feed.id,
                asked_at: store.host.now(),
            });
        }
        let delivery = ready!(feed.deliveries.poll_recv(context));
        feed.has_asked = false;
        let delivery = delivery.unwrap_or_else(|| Err(Error::closed()));
        // The engine closes a stream itself after an error or the last bytes.
        let delivered = delivery.inspect_err(|_| self.feed = None)?;
        if delivered.is_last {
            self.feed = None;
        }
        self.wait = delivered.showing_wait;
        self.ready.extend(delivered.parts);
        Poll::Ready(Ok(()))
    }
}

fn check_request(title: &TitleRecord, range: &Range<u64>, options: PlayOptions) -> Result<()> {
    let name = &title.name;
    let bytes = title.bytes();
    let problem = if range.start > range.end || range.end > bytes {
        format!("bytes {range:?} are not within the {bytes} of {name:?}")
    } else if options.scan.is_some() && title.profile.is_none() {
        format!("{name:?} has no rate, so it cannot be scanned")
    } else {
        return Ok(());
    };
    Err(Error::invalid(problem).about_title(name))
}

impl Drop for Stream {
    fn drop(&mut self) {
        if let Some(feed) = &self.feed {
            self.array
                .parts()
                .store
                .engine
                .send(Command::CloseStream(feed.id));
        }
    }
}

impl Iterator for Stream {
    type Item = Result<Bytes>;

    fn next(&mut self) -> Option<Self::Item> {
        let runtime = self.array.parts().runtime.clone();
        runtime.block_on(std::future::poll_fn(|context| self.poll_next(context)))
    }
}

impl futures_core::Stream for Stream {
    type Item = Result<Bytes>;

    fn poll_next(self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<Option<Self::Item>> {
        Stream::poll_next(self.get_mut(), context)
    }
}

impl fmt::Debug for Stream {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Stream")
            .field("title", &self.title.name)
            .field("position", &self.position.0)
            .finish_non_exhaustive()
    }
}

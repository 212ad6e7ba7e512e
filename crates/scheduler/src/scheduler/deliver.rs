//! Handing bytes from windows to the readers who wait for them.

use rose_layout::Moment;

use super::Scheduler;
use crate::constants::{
    LEAST_PREFETCH_BYTES, LOOK_BACK_BYTES, MOST_MEMORY_FOR_ONE, MOST_PREFETCH_BYTES,
};
use crate::reader::Reader;
use crate::window::{Arrival, Audience, WindowId};
use crate::{BroadcastId, Content, ContentKind, Ending, FetchId, Output, Piece, ReaderId};

impl<T: AsRef<Content>, B: Clone> Scheduler<T, B> {
    /// The reader asked, at `asked`, for up to `pieces` more pieces.
    pub fn want(&mut self, now: Moment, id: ReaderId, pieces: usize, asked: Moment) {
        let Some(reader) = self.readers.get_mut(&id) else {
            self.want_from_broadcast(now, id, pieces, asked);
            return;
        };
        let window_id = reader.window;
        let window = self
            .windows
            .get_mut(&window_id)
            .expect("every reader has a window");
        reader
            .playback
            .begin_wait(reader.next_time(window.content()), now, pieces, asked);
        // A shared window's clock is set at each tick, as finding its leader takes a while.
        if window.readers.len() == 1
            && let Some(clock) = reader.playback.clock
        {
            window.follow(clock);
        }
        if self.outruns_window(now, &self.readers[&id]) {
            self.prefetch_more(now, window_id);
        }
        self.serve(now, id);
        self.consider_fetch(now, window_id);
    }

    /// A fetch has ended, with its pieces in order or in failure.
    pub fn fetched(&mut self, now: Moment, fetch: FetchId, pieces: Option<Vec<Piece<B>>>) {
        self.end_fetch(now, fetch, pieces.map_or(Arrival::Lost, Arrival::Arrived));
    }

    /// A fetch has ended with only its first pieces, since the bytes after them cannot be read.
    pub fn fetched_in_part(&mut self, now: Moment, fetch: FetchId, pieces: Vec<Piece<B>>) {
        self.end_fetch(now, fetch, Arrival::Partial(pieces));
    }

    fn end_fetch(&mut self, now: Moment, fetch: FetchId, arrival: Arrival<B>) {
        let Some(id) = self.fetches.remove(&fetch) else {
            return;
        };
        if let Some(due) = self.windows[&id].due_time_of(fetch) {
            self.outbox.totals.timed_fetches += 1;
            self.outbox.totals.late_fetches += u64::from(now > due);
        }
        let window = self.window_mut(id);
        let ready_before = window.ready;
        let is_broadcast = window.audience == Audience::Broadcast;
        window.receive(fetch, arrival);
        self.try_to_start(now, id);
        if is_broadcast {
            self.fetched_for_broadcast(now, BroadcastId::of(id), ready_before);
        } else {
            self.serve_all(now, id);
        }
        self.consider_fetch(now, id);
    }

    /// Serves all who wait on a window. It may be gone afterwards, if its bytes cannot be read.
    pub(super) fn serve_all(&mut self, now: Moment, id: WindowId) {
        let Some(window) = self.windows.get(&id) else {
            return;
        };
        if window.audience == Audience::Broadcast {
            self.run_broadcast(now, BroadcastId::of(id));
            return;
        }
        for reader in window.readers.clone() {
            self.serve(now, reader);
        }
    }

    /// Hands a waiting reader what is there for it.
    fn serve(&mut self, now: Moment, id: ReaderId) {
        let Some(reader) = self.readers.get_mut(&id) else {
            return;
        };
        if !reader.playback.is_waiting() {
            return;
        }
        let window_id = reader.window;
        let window = &self.windows[&window_id];
        let start = reader.position;
        if start >= window.ready && window.is_blocked() {
            self.end(now, id, Ending::Unreadable(start));
            return;
        }
        let is_starting = window.is_starting();
        let limit = if is_starting {
            reader.end.min(window.content().header_end())
        } else {
            reader.end
        };
        if start >= window.ready.min(limit) {
            return;
        }
        let available = window.pieces_in(start..limit);
        let pieces: Vec<Piece<B>> = available
            .take(reader.playback.wanted_pieces)
            .cloned()
            .collect();
        let end = pieces
            .last()
            .map_or(start, |piece| piece.range.end.min(limit));
        let next = reader.next_time(window.content());
        self.outbox
            .count_stall(&mut reader.playback, next, now, &window.title);
        self.outbox.count_stalled_time(&reader.playback, next, now);
        let is_playing = reader.player.is_some() && !is_starting;
        reader.playback.end_wait(next, now, is_playing);
        reader.position = end;
        reader
            .kept_from
            .take_if(|kept| end.bytes_past(*kept) > LOOK_BACK_BYTES);
        self.outbox.push(Output::Deliver {
            reader: id,
            range: start..end,
            pieces,
        });
        // A shared window is trimmed at each tick, as finding its last viewer takes a while.
        if window.readers.len() == 1 {
            self.trim(window_id);
        }
        // The wait for a start counts from the end of the header.
        if is_starting {
            self.window_mut(window_id).opened = now;
        }
    }

    /// Whether a reader has taken all that its window has, and wants more than was promised.
    fn outruns_window(&self, now: Moment, reader: &Reader) -> bool {
        let window = &self.windows[&reader.window];
        let content = window.content();
        let has_taken_all = |reader: &Reader| reader.position >= window.ready;
        if !has_taken_all(reader) {
            return false;
        }
        let is_early = !reader
            .playback
            .time_ahead(reader.next_time(content), now)
            .is_zero();
        if window.audience == Audience::Viewers && !is_early {
            return false;
        }
        // A bundle's thin tracks run ahead into their sockets, which says nothing of the rest.
        content.style.kind == ContentKind::Title || self.readers_of(window).all(has_taken_all)
    }

    fn prefetch_more(&mut self, now: Moment, id: WindowId) {
        let most = MOST_MEMORY_FOR_ONE
            .of(self.config.memory_bytes)
            .min(MOST_PREFETCH_BYTES);
        let window = self.window_mut(id);
        window.prefetch_bytes = (window.prefetch_bytes * 2)
            .max(LEAST_PREFETCH_BYTES)
            .min(most);
        window.last_wait = now;
    }
}

//! Readers coming and going.

use std::ops::Range;
use std::sync::Arc;

use rose_layout::{Moment, TitleOffset};

use super::Scheduler;
use crate::constants::{
    LEAST_DOWNLOAD_LIMIT, MOST_DEPARTURES, PIECE_BYTES, PINNED_DOWNLOAD_MEMORY, RESTART_GRACE,
    RETURN_GRACE,
};
use crate::playback::{Clock, Playback};
use crate::reader::Reader;
use crate::window::{Audience, Window, WindowId};
use crate::{Content, Ending, Output, PlayerId, ReaderId, Refusal, Scarce};

/// What the host knows of a viewer who asks for a reader.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Standing {
    /// It is a newcomer, unless its player has or just had a reader of the content.
    Unknown,
    Newcomer,
    /// It is most likely the seek of a viewer whose old connection has yet to close. The host counts
    /// it as admitted if it turns out to be somebody else.
    Seeking,
    /// It was admitted before, so neither this reader nor a refusal is counted.
    Admitted,
    /// The same, and the new reader may have this one's reservation. The host closes that next.
    Replacing(ReaderId),
}

impl<T: AsRef<Content>, B: Clone> Scheduler<T, B> {
    /// Opens a reader of a non-empty `range`: a viewer if `player` is given and the content has a
    /// rate, else a download.
    pub fn open(
        &mut self,
        now: Moment,
        title: Arc<T>,
        range: Range<TitleOffset>,
        player: Option<PlayerId>,
    ) -> Result<ReaderId, Refusal> {
        let content = (*title).as_ref();
        if let Some(player) = player
            && content.has_rate()
        {
            return self.open_viewer(now, title, range, player, Standing::Unknown);
        }
        let found = self.window_for_download(now, &title, range.clone());
        let window = found.inspect_err(|_| self.outbox.totals.refused += 1)?;
        self.downloads += 1;
        Ok(self.add_reader(now, window, content, range, None))
    }

    /// Opens a viewer of a non-empty `range` of a content that has a rate.
    pub fn open_viewer(
        &mut self,
        now: Moment,
        title: Arc<T>,
        range: Range<TitleOffset>,
        player: PlayerId,
        standing: Standing,
    ) -> Result<ReaderId, Refusal> {
        let found = self.window_for_viewer(now, &title, range.clone(), player, standing);
        match (standing, found.is_ok()) {
            (Standing::Unknown | Standing::Newcomer, true) => self.outbox.totals.admitted += 1,
            (Standing::Unknown | Standing::Newcomer | Standing::Seeking, false) => {
                self.outbox.totals.refused += 1;
            }
            _ => {}
        }
        Ok(self.add_reader(now, found?, (*title).as_ref(), range, Some(player)))
    }

    /// Opens a viewer who lives on the slack until there is room for its reservation. Its stalls are
    /// counted all the same. None if there are as many such readers as there may be downloads.
    pub fn open_unpromised_viewer(
        &mut self,
        now: Moment,
        title: Arc<T>,
        range: Range<TitleOffset>,
        player: PlayerId,
    ) -> Option<ReaderId> {
        let windows = self.windows.values();
        let unpromised = windows.filter(|window| window.reservation.is_none());
        if unpromised.count() as u64 >= self.most_downloads() {
            return None;
        }
        let content = (*title).as_ref();
        let mut window = Window::new(title.clone(), range.clone(), Audience::Viewers, now);
        window.follow(Clock::showing(content.time_at(range.start), now));
        let window = self.insert_window(window);
        Some(self.add_reader(now, window, content, range, Some(player)))
    }

    /// Whether the disks are bound to a reader's deadlines.
    pub fn has_reservation(&self, id: ReaderId) -> bool {
        let reader = self.readers.get(&id);
        reader.is_some_and(|reader| self.windows[&reader.window].reservation.is_some())
    }

    fn add_reader(
        &mut self,
        now: Moment,
        window: WindowId,
        content: &Content,
        range: Range<TitleOffset>,
        player: Option<PlayerId>,
    ) -> ReaderId {
        let id = ReaderId(self.next_id());
        let may_come_back = self.windows[&window].follows_seek;
        let reader = Reader {
            resumed_at: now,
            window,
            position: range.start,
            end: range.end,
            kept_from: may_come_back.then_some(range.start),
            kind: content.style.kind,
            player,
            playback: Playback::default(),
        };
        self.readers.insert(id, reader);
        self.window_mut(window).readers.push(id);
        self.consider_fetch(now, window);
        id
    }

    /// As [`Self::close`], but its player's next request gains nothing by it.
    pub fn close_and_forget(&mut self, now: Moment, id: ReaderId) {
        let departure = self
            .readers
            .get(&id)
            .and_then(|reader| Some((reader.player?, self.windows[&reader.window].content().key)));
        self.close(now, id);
        if let Some(departure) = departure {
            self.departures.remove(&departure);
        }
    }

    /// The reader has gone.
    pub fn close(&mut self, now: Moment, id: ReaderId) {
        let Some(reader) = self.readers.get(&id) else {
            self.close_broadcast_viewer(now, id);
            return;
        };
        let window = &self.windows[&reader.window];
        let heir = reader
            .player
            .filter(|player| self.has_stream_for(*player, window));
        let reader = self.readers.remove(&id).expect("it was just found");
        let window = self.window_mut(reader.window);
        window.readers.retain(|other| *other != id);
        let title = window.title.clone();
        let was_reserved = window.reservation.is_some();
        let content = (*title).as_ref();
        self.outbox
            .count_stalled_time(&reader.playback, reader.next_time(content), now);
        match reader.player {
            Some(player) if was_reserved => self.note_departure(now, player, content.key),
            Some(_) => {}
            None => self.downloads -= 1,
        }
        self.shrink_window(now, reader.window);
        if let Some(player) = heir {
            self.hand_over(now, player, content);
        }
        let others: Vec<WindowId> = self.windows_of(content).map(|(id, _)| id).collect();
        for other in others {
            self.reserve_if_lacking(now, other);
        }
    }

    /// Closes a reader that has not asked for it.
    pub(super) fn end(&mut self, now: Moment, id: ReaderId, why: Ending) {
        let title = self.windows[&self.readers[&id].window].title.clone();
        // It comes back as a newcomer.
        self.close_and_forget(now, id);
        if why == Ending::Dropped {
            self.outbox.totals.dropped += 1;
        }
        self.outbox.push(Output::Ended {
            reader: id,
            title,
            why,
        });
    }

    pub(super) fn note_departure(&mut self, now: Moment, player: PlayerId, content_key: u64) {
        if self.departures.len() < MOST_DEPARTURES {
            self.departures.insert((player, content_key), now);
        }
    }

    /// Whether a player who asks for `start` left so recently that it still counts as admitted.
    /// One departure is good for one return.
    pub(super) fn redeem_departure(
        &mut self,
        now: Moment,
        player: PlayerId,
        content_key: u64,
        start: TitleOffset,
    ) -> bool {
        let grace = if start == TitleOffset::ZERO {
            RESTART_GRACE
        } else {
            RETURN_GRACE
        };
        let departure = self.departures.remove(&(player, content_key));
        departure.is_some_and(|left| now <= left + grace)
    }

    fn window_for_download(
        &mut self,
        now: Moment,
        title: &Arc<T>,
        range: Range<TitleOffset>,
    ) -> Result<WindowId, Refusal> {
        if self.downloads as u64 >= self.most_downloads() {
            return Err(Scarce::Memory.into());
        }
        Ok(self.insert_window(Window::new(title.clone(), range, Audience::Download, now)))
    }

    fn most_downloads(&self) -> u64 {
        let pinnable_pieces = PINNED_DOWNLOAD_MEMORY.of(self.config.memory_bytes) / PIECE_BYTES;
        pinnable_pieces.max(LEAST_DOWNLOAD_LIMIT)
    }

    /// Gives back what a window no longer needs after a reader has left it.
    fn shrink_window(&mut self, now: Moment, id: WindowId) {
        let window = &self.windows[&id];
        if window.readers.is_empty() {
            self.remove_window(id);
        } else if let Some(old) = window.reservation {
            let mut needed = self.needed_reservation(now, window);
            needed.memory = needed.memory.min(old.memory);
            self.set_reservation(id, needed);
        }
    }
}

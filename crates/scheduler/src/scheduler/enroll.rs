//! Readers coming and going: which window a viewer rides on, and who is turned away.

use std::ops::Range;
use std::sync::Arc;
use std::time::Duration;

use super::{Ending, Output, PlayerId, Refusal, Scarce, Scheduler, Strategy};
use crate::admission::{Limit, Seat};
use crate::reader::{Clock, Reader};
use crate::window::{Window, WindowId};
use crate::{Kind, PIECE_BYTES, ReaderId, Test, Track};

/// Viewers further apart than this get a stream each, if the disks have the time.
pub(super) const WIDEST_GAP: Duration = Duration::from_secs(20);
/// What a viewer's connection holds on to.
const CONNECTION_BYTES: f64 = 1.5 * PIECE_BYTES as f64;
/// Newcomers are refused while a disk owes this many seconds of start-up reads.
const MOST_START_BACKLOG: f64 = 4.0;
/// A player that closed its connection may come back into the middle of the title for this long.
pub(super) const RETURN_GRACE: Duration = Duration::from_secs(60);
/// To the start of the title, where newcomers also come, only for this long.
const RESTART_GRACE: Duration = Duration::from_secs(1);
const MOST_DEPARTURES: usize = 100_000;

impl<T: AsRef<Track>, B: Clone> Scheduler<T, B> {
    /// Opens a reader of a non-empty `range`: a viewer if `player` is given and the track has a
    /// rate, else a download.
    pub fn open(
        &mut self,
        now: Duration,
        title: Arc<T>,
        range: Range<u64>,
        player: Option<PlayerId>,
    ) -> Result<ReaderId, Refusal> {
        let player = player.filter(|_| (*title).as_ref().pace.is_some());
        let kind = (*title).as_ref().manner.kind;
        let found = match player {
            Some(player) => self.window_for_viewer(now, title, range.clone(), player),
            None => self.window_for_download(now, title, range.clone()),
        };
        let window = found.inspect_err(|_| self.totals.refused += 1)?;
        self.totals.admitted += u64::from(player.is_some());
        let id = ReaderId(self.next_id());
        let reader = Reader {
            window,
            position: range.start,
            end: range.end,
            kind,
            player,
            clock: None,
            wants: 0,
            stalling: false,
            stalls: 0,
        };
        self.readers.insert(id, reader);
        self.window_mut(window).readers.push(id);
        self.look_again(now, window);
        Ok(id)
    }

    /// The reader has gone.
    pub fn close(&mut self, now: Duration, id: ReaderId) {
        let Some(reader) = self.readers.remove(&id) else {
            return;
        };
        let window = self.window_mut(reader.window);
        window.readers.retain(|other| *other != id);
        let (title, seat, left) = (window.title.clone(), window.seat, window.readers.len());
        let track = (*title).as_ref();
        self.totals.stalled += reader.lateness(track, now).unwrap_or_default();
        match reader.player {
            Some(player) if seat.is_some() && self.departures.len() < MOST_DEPARTURES => {
                self.departures.insert((player, track.key), now);
            }
            Some(_) => {}
            None => self.downloads -= 1,
        }
        if left == 0 {
            self.remove_window(reader.window);
        } else if let Some(seat) = seat {
            let needed = self.seat_needed(now, reader.window);
            let span_bytes = needed.span_bytes.min(seat.span_bytes);
            let _ = self.reseat(
                reader.window,
                Seat {
                    span_bytes,
                    ..needed
                },
                None,
            );
        }
        // A seek that overlapped this connection takes over its reservation.
        for waiting in self.windows_of(track.key) {
            self.try_to_seat(now, waiting);
        }
    }

    /// Closes a reader that has not asked for it.
    pub(super) fn end(&mut self, now: Duration, reader: ReaderId, why: Ending) {
        let window = &self.windows[&self.readers[&reader].window];
        let (title, player) = (window.title.clone(), self.readers[&reader].player);
        self.close(now, reader);
        if let Some(player) = player {
            self.departures.remove(&(player, (*title).as_ref().key));
        }
        self.totals.dropped += u64::from(why == Ending::Dropped);
        self.outputs.push_back(Output::Ended { reader, title, why });
    }

    pub(super) fn remove_window(&mut self, id: WindowId) {
        self.release_from(id, 0);
        let Some(window) = self.windows.remove(&id) else {
            return;
        };
        let track = (*window.title).as_ref();
        self.by_track.remove(&(track.key, id));
        self.starting.remove(&id);
        if window.seat.is_some() {
            let _ = self.rebook(track, window.seat, None, None);
        }
    }

    pub(super) fn insert_window(&mut self, window: Window<T, B>) -> WindowId {
        let id = WindowId(self.next_id());
        if window.paced {
            self.by_track.insert(((*window.title).as_ref().key, id));
            self.starting.extend(window.clock.is_none().then_some(id));
        }
        self.windows.insert(id, window);
        id
    }

    pub(super) fn windows_of(&self, track: u64) -> Vec<WindowId> {
        self.by_track
            .range((track, WindowId(0))..=(track, WindowId(u64::MAX)))
            .map(|(_, id)| *id)
            .collect()
    }

    /// The seat of a window of `track` with these readers, spread over `span_bytes`. With a
    /// `newcomer`, that is one more reader of the track.
    pub(super) fn seat_for(
        &self,
        track: &Track,
        readers: &[ReaderId],
        newcomer: bool,
        span_bytes: u64,
    ) -> Seat {
        let connections = readers.len() + usize::from(newcomer);
        let viewers = match (track.manner.kind, self.config.test) {
            (Kind::Bundle(_), Test::Probabilistic { .. }) => {
                let mut kinds: Vec<Kind> = readers
                    .iter()
                    .map(|reader| self.readers[reader].kind)
                    .chain(newcomer.then_some(track.manner.kind))
                    .collect();
                kinds.sort_unstable();
                kinds
                    .chunk_by(Kind::eq)
                    .map(<[Kind]>::len)
                    .max()
                    .unwrap_or(0)
            }
            _ => connections,
        };
        let sharers = viewers.saturating_sub(1) as f64;
        let held = span_bytes.max(track.reserved_rate().bytes_in(track.manner.read_ahead))
            + track.manner.buffer_bytes;
        let span_bytes = held as f64 + connections as f64 * CONNECTION_BYTES;
        match self.config.test {
            Test::WorstCase => Seat {
                streams: 1.0 + sharers,
                standby: 0.0,
                span_bytes,
            },
            // A few viewers may well all part ways; of a crowd, only some will at one time.
            Test::Probabilistic { risk } => Seat {
                streams: 1.0,
                standby: sharers.min(caution(risk) * (sharers.sqrt() + sharers / 60.0)),
                span_bytes,
            },
        }
    }

    /// The seat that a window needs as it stands.
    pub(super) fn seat_needed(&self, now: Duration, id: WindowId) -> Seat {
        let window = &self.windows[&id];
        self.seat_for(
            (*window.title).as_ref(),
            &window.readers,
            false,
            self.span_bytes(now, id),
        )
    }

    /// Gives a reservation to viewers who lack one, if there is room now.
    pub(super) fn try_to_seat(&mut self, now: Duration, id: WindowId) {
        if !self
            .windows
            .get(&id)
            .is_some_and(|window| window.paced && window.seat.is_none())
        {
            return;
        }
        let seat = self.seat_needed(now, id);
        if self.reseat(id, seat, Some(Limit::Admitted)).is_ok() {
            self.look_again(now, id);
        }
    }

    fn window_for_download(
        &mut self,
        now: Duration,
        title: Arc<T>,
        range: Range<u64>,
    ) -> Result<WindowId, Refusal> {
        // Each can pin a piece or two in its connection, which nothing can take back.
        if self.downloads as u64 >= (self.config.memory_bytes / 16 / PIECE_BYTES).max(32) {
            return Err(refusal(Scarce::Memory));
        }
        self.downloads += 1;
        Ok(self.insert_window(Window::new(title, range, false, now)))
    }

    fn window_for_viewer(
        &mut self,
        now: Duration,
        title: Arc<T>,
        range: Range<u64>,
        player: PlayerId,
    ) -> Result<WindowId, Refusal> {
        let track = (*title).as_ref();
        let grace = if range.start > 0 {
            RETURN_GRACE
        } else {
            RESTART_GRACE
        };
        let returns = self
            .departures
            .remove(&(player, track.key))
            .is_some_and(|left| now <= left + grace);
        let overlaps = range.start > 0 && self.is_watching(player, track.key);
        // Without parity there is no rebuild to keep time for, so a sweep may fill the disks.
        let fills = track.manner.kind == Kind::Sweep && track.footprint.parity == 0;
        let limit = if returns || overlaps || fills {
            Limit::Admitted
        } else {
            Limit::Newcomer
        };
        let mut window = Window::new(title.clone(), range.clone(), true, now);
        window.enrolling = match track.manner.kind {
            Kind::Plain => range.start == 0,
            Kind::Bundle(_) => true,
            Kind::Sweep => false,
        };

        let near = self.nearest_window(now, track, &range);
        let mut far = None;
        match (self.config.strategy, near) {
            (Strategy::Adaptive, Some((gap, id))) if gap > WIDEST_GAP => far = Some(id),
            (_, Some((_, id))) if self.join(now, id, track, range.start, limit).is_ok() => {
                return Ok(id);
            }
            (
                Strategy::Static {
                    partitions,
                    title_bytes,
                },
                _,
            ) if range.start == 0 && limit == Limit::Newcomer && window.enrolling => {
                self.check_phase(now, track, partitions)?;
                window.partition_bytes = Some(title_bytes / u64::from(partitions.max(1)));
            }
            (Strategy::Static { .. }, _) => window.enrolling = false,
            (Strategy::Adaptive, _) => {}
        }

        let seat = self.seat_for(
            track,
            &[],
            true,
            window.partition_bytes.unwrap_or(0).min(track.bytes),
        );
        let crowded = |share: &crate::track::Share| {
            self.queues
                .get(share.disk.index())
                .is_some_and(|queue| queue.start_backlog() > MOST_START_BACKLOG)
        };
        let mut booked = match limit == Limit::Newcomer && track.footprint.disks.iter().any(crowded)
        {
            true => Err(Scarce::Starts),
            false => self.rebook(track, None, Some(seat), Some(limit)),
        };
        if booked.is_ok()
            && limit == Limit::Newcomer
            && !self.fits_timetable(now, track, range.clone())
        {
            let _ = self.rebook(track, Some(seat), None, None);
            booked = Err(Scarce::Starts);
        }
        match (booked, far) {
            (Ok(()), _) => window.seat = Some(seat),
            (Err(_), Some(id)) if self.join(now, id, track, range.start, limit).is_ok() => {
                return Ok(id);
            }
            // The stream is too large for the slack share. It waits, without a seat, for its player
            // to close the old connection.
            (Err(_), _) if overlaps && self.may_wait_for_handover(track.key) => {}
            (Err(scarce), _) => return Err(refusal(scarce)),
        }
        Ok(self.insert_window(window))
    }

    fn is_watching(&self, player: PlayerId, track: u64) -> bool {
        let seated = self
            .windows_of(track)
            .into_iter()
            .map(|id| &self.windows[&id])
            .filter(|window| window.seat.is_some());
        seated
            .flat_map(|window| &window.readers)
            .any(|reader| self.readers[reader].player == Some(player))
    }

    fn may_wait_for_handover(&self, track: u64) -> bool {
        self.books.plan(Limit::Newcomer).is_ok()
            && self
                .windows_of(track)
                .iter()
                .all(|id| self.windows[id].seat.is_some())
    }

    /// The window that already has what a viewer of `range` needs, and by how much playing time the
    /// viewer would trail the last of its viewers.
    fn nearest_window(
        &self,
        now: Duration,
        track: &Track,
        range: &Range<u64>,
    ) -> Option<(Duration, WindowId)> {
        let newcomer = Clock::showing(track.time_at(range.start), now);
        let gap = |id: WindowId| {
            let window = &self.windows[&id];
            let open = self.config.strategy == Strategy::Adaptive || window.enrolling;
            if !open || window.seat.is_none() || window.end < range.end || window.is_blocked() {
                return None;
            }
            let Some(leader) = window.clock else {
                return (self.positions(id).start == range.start).then_some((Duration::ZERO, id));
            };
            let in_memory = (window.tail()..window.ready).contains(&range.start);
            let last = self
                .clocks(now, id)
                .last()
                .map_or(leader, |(clock, _)| *clock);
            (in_memory && newcomer >= leader).then(|| (newcomer.behind(last), id))
        };
        self.windows_of(track.key).into_iter().filter_map(gap).min()
    }

    fn join(
        &mut self,
        now: Duration,
        id: WindowId,
        track: &Track,
        position: u64,
        limit: Limit,
    ) -> Result<(), Scarce> {
        let window = &self.windows[&id];
        let span = self
            .span_bytes(now, id)
            .max(self.lead_position(now, id).saturating_sub(position));
        self.reseat(
            id,
            self.seat_for(track, &window.readers, true, span),
            Some(limit),
        )
    }

    /// Static partitions open at least an even share of the title apart.
    fn check_phase(&self, now: Duration, track: &Track, partitions: u32) -> Result<(), Refusal> {
        let windows = self
            .windows_of(track.key)
            .into_iter()
            .map(|id| &self.windows[&id]);
        let latest = windows
            .filter(|window| window.partition_bytes.is_some())
            .map(|window| window.opened)
            .max();
        match latest.map(|opened| opened + track.time_at(track.bytes) / partitions.max(1)) {
            Some(next) if next > now => Err(Refusal {
                scarce: Scarce::Window,
                retry_after: next - now,
            }),
            _ => Ok(()),
        }
    }
}

/// How many deviations of a crowd's leavers are kept on standby: 3 at a risk of 0.001, none at 0.5.
fn caution(risk: f64) -> f64 {
    3.0 * (0.5 / risk).log(500.0).max(0.0)
}

fn refusal(scarce: Scarce) -> Refusal {
    Refusal {
        scarce,
        retry_after: Duration::from_secs(if scarce == Scarce::Starts { 2 } else { 5 }),
    }
}

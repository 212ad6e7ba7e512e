//! A title's bytes on their way to a caller, from the disks or from a broadcast.

pub mod feed;

use std::collections::VecDeque;
use std::fmt;
use std::num::NonZeroI16;
use std::ops::Range;
use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::task::{Context, Poll, ready};
use std::time::Duration;

use bytes::Bytes;
use rose_layout::Route;
use rose_scheduler::PlayerId;

use self::feed::{Feed, Helping, Sieve};
use crate::broadcast::{Station, Subscription};
use crate::format::catalog::{Layout, TitleRecord};
use crate::store::catalog::OpenTitle;
use crate::{Array, Error, ErrorKind, Result};

/// The playing time of each excerpt of a scan: enough to hold a key frame and show it.
const EXCERPT: Duration = Duration::from_secs(3);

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
}

/// How a scan goes from one excerpt to the next.
#[derive(Clone, Copy, Debug)]
pub struct Hop {
    /// Excerpts end on multiples of this.
    pub grain: u64,
    pub length: u64,
    /// From the end of one to the start of the next.
    pub skip: i64,
}

impl Hop {
    pub fn excerpt_end(&self, start: u64) -> u64 {
        (start / self.grain * self.grain).saturating_add(self.length)
    }
}

enum Source {
    Disks(Feed, Option<Sieve>),
    Air(Subscription),
}

/// Checked bytes of a title, in order, at most 64 KiB an item.
///
/// Items pin memory of the array's pool, so hold few. Nothing follows an error. Dropping the stream
/// frees its reservation. As an [`Iterator`] it blocks.
pub struct Stream {
    title: Arc<TitleRecord>,
    player: Option<PlayerId>,
    broadcast: Option<bool>,
    hop: Option<Hop>,
    source: Option<Source>,
    /// Bytes that have come, each with its offset in the title.
    ready: VecDeque<(u64, Bytes)>,
    /// What is still to come of the present excerpt, or without a scan of the whole range.
    coming: Range<u64>,
    end: u64,
    position: u64,
    wait: Option<Duration>,
    /// Last, so that the engine outlives the source.
    array: Array,
}

impl Stream {
    pub(crate) fn open(
        array: Array,
        title: Arc<TitleRecord>,
        range: Range<u64>,
        player: Option<PlayerId>,
        options: PlayOptions,
    ) -> Result<Self> {
        let mut stream = Self {
            title,
            player,
            broadcast: options.broadcast,
            hop: None,
            source: None,
            ready: VecDeque::new(),
            coming: range.clone(),
            end: range.end,
            position: range.start,
            wait: None,
            array,
        };
        // A player that only sniffs the first bytes should not wait for a showing.
        let watches =
            range.start == 0 && Some(range.end) == stream.title.copies[0].length_within(u64::MAX);
        let on_air = stream.station().filter(|_| {
            options
                .broadcast
                .unwrap_or(watches || options.scan.is_some())
        });
        stream.hop = options
            .scan
            .map(|speed| stream.hop_for(speed.get().into(), on_air.as_deref()))
            .transpose()?;
        stream.begin_excerpt(range.start);
        match on_air {
            _ if range.is_empty() => {}
            Some(station) => stream.tune_in(&station),
            None => stream.read_disks()?,
        }
        Ok(stream)
    }

    /// The offset in the title just past the last item.
    pub fn position(&self) -> u64 {
        self.position
    }

    /// For a viewer of a broadcast, how long it had to wait when it last joined a showing.
    pub fn wait(&self) -> Option<Duration> {
        self.wait
    }

    /// The next bytes, or `None` at the end of the range.
    pub fn poll_next(&mut self, context: &mut Context<'_>) -> Poll<Option<Result<Bytes>>> {
        loop {
            if let Some((offset, bytes)) = self.ready.pop_front() {
                self.position = offset + bytes.len() as u64;
                self.array
                    .core()
                    .served_bytes
                    .fetch_add(bytes.len() as u64, Ordering::Relaxed);
                return Poll::Ready(Some(Ok(bytes)));
            }
            if self.coming.is_empty() {
                return Poll::Ready(None);
            }
            if let Err(error) = ready!(self.poll_source(context)) {
                return Poll::Ready(Some(Err(error)));
            }
        }
    }

    /// Waits for admission's verdict.
    pub(crate) fn poll_admission(&mut self, context: &mut Context<'_>) -> Poll<Result<()>> {
        if matches!(self.source, Some(Source::Disks(..))) {
            self.poll_source(context)
        } else {
            Poll::Ready(Ok(()))
        }
    }

    fn poll_source(&mut self, context: &mut Context<'_>) -> Poll<Result<()>> {
        let outcome = match &mut self.source {
            Some(Source::Disks(feed, sieve)) => {
                ready!(feed.poll(context)).map(|parts| match sieve {
                    Some(sieve) => sieve.sift(parts),
                    None => parts,
                })
            }
            Some(Source::Air(subscription)) => Ok(ready!(subscription.poll(context))
                .unwrap_or_else(|| {
                    // It stopped reading, or the broadcast ended.
                    self.source = None;
                    Vec::new()
                })),
            None => match self.station().filter(|_| self.broadcast == Some(true)) {
                Some(station) => {
                    self.tune_in(&station);
                    Ok(Vec::new())
                }
                None => self.read_disks().map(|()| Vec::new()),
            },
        };
        match outcome {
            Ok(parts) => self.take_in(parts),
            Err(error) => match self
                .station()
                .filter(|_| error.kind() == ErrorKind::Refused)
            {
                Some(station) => self.tune_in(&station),
                None => {
                    (self.source, self.coming) = (None, 0..0);
                    return Poll::Ready(Err(error));
                }
            },
        }
        Poll::Ready(Ok(()))
    }

    fn take_in(&mut self, parts: Vec<Bytes>) {
        for mut bytes in parts {
            bytes.truncate(
                (self.coming.end - self.coming.start)
                    .try_into()
                    .unwrap_or(usize::MAX),
            );
            let offset = self.coming.start;
            self.coming.start += bytes.len() as u64;
            self.ready
                .extend((!bytes.is_empty()).then_some((offset, bytes)));
        }
        if self.coming.is_empty() {
            let next = self
                .hop
                .filter(|hop| hop.skip < 0 || self.coming.end < self.end)
                .and_then(|hop| self.coming.end.checked_add_signed(hop.skip));
            self.begin_excerpt(next.unwrap_or(self.end));
            // A subscription makes the same jump by itself, so that it misses no column.
            self.source
                .take_if(|source| self.coming.is_empty() || matches!(source, Source::Disks(..)));
        }
    }

    fn begin_excerpt(&mut self, start: u64) {
        self.coming = start
            ..self
                .hop
                .map_or(self.end, |hop| hop.excerpt_end(start).min(self.end));
    }

    fn hop_for(&self, speed: i64, station: Option<&Station>) -> Result<Hop> {
        let no_rate = || {
            Error::new(
                ErrorKind::Invalid,
                format!("{:?} has no rate, so it cannot be scanned", self.title.name),
            )
        };
        let length = self
            .title
            .profile
            .as_ref()
            .ok_or_else(no_rate)?
            .mean()
            .bytes_in(EXCERPT)
            .clamp(1, 1 << 40);
        Ok(station.map_or(
            Hop {
                grain: 1,
                length,
                skip: (speed - 1) * length as i64,
            },
            |station| station.hop(self.title.part, length, speed),
        ))
    }

    fn station(&self) -> Option<Arc<Station>> {
        self.player
            .filter(|_| self.broadcast != Some(false))
            .and_then(|_| self.array.core().stations.on_air(self.title.volume))
    }

    fn tune_in(&mut self, station: &Station) {
        let (subscription, wait) =
            station.subscribe(self.title.part, self.coming.clone(), self.hop);
        (self.source, self.wait) = (Some(Source::Air(subscription)), Some(wait));
    }

    fn read_disks(&mut self) -> Result<()> {
        let (core, title) = (self.array.core(), self.title.clone());
        let volume = core
            .store
            .find_volume(title.volume)
            .ok_or_else(|| Error::no_title(&title.name))?;
        let helping = if self.player.is_some() {
            Helping::One
        } else {
            Helping::Many
        };
        let (title, range, sieve) = match &volume.record.layout {
            // The tracks of a bundle all read the whole volume, and so come to share one window.
            Layout::Merged(merged) if self.player.is_some() && title.profile.is_some() => {
                let (route, period) = (Route::new(&title.copies[0]), merged.pattern.period_bytes());
                let arriving = route
                    .piece_at(self.coming.start)
                    .map_or(0, |piece| piece.start / period * period);
                let (range, pattern) = (arriving..merged.pattern.volume_bytes(), merged.clone());
                (
                    OpenTitle::bundle(title, volume, &pattern),
                    range,
                    Some(Sieve {
                        route,
                        wanted: self.coming.start,
                        arriving,
                    }),
                )
            }
            _ => (OpenTitle::new(title, volume), self.coming.clone(), None),
        };
        self.source = Some(Source::Disks(
            Feed::open(core.link(), title, range, self.player, helping),
            sieve,
        ));
        Ok(())
    }
}

impl Iterator for Stream {
    type Item = Result<Bytes>;

    fn next(&mut self) -> Option<Self::Item> {
        crate::sync::block_on(|context| self.poll_next(context))
    }
}

impl fmt::Debug for Stream {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Stream")
            .field("title", &self.title.name)
            .field("position", &self.position)
            .finish_non_exhaustive()
    }
}

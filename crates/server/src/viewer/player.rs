//! One viewer's plays, and the reads of each.

use std::cell::RefCell;
use std::io;
use std::net::SocketAddr;
use std::time::Duration;

use tokio::time::{Instant, sleep, sleep_until, timeout};

use super::playhead::{Change, Playhead};
use super::requests::{Requests, ResponseHead};
use super::{SharedRecord, Viewer};
use crate::constants::viewer::{SHORTEST_PLAY, SOCKET_BUFFER_BYTES, TICK};

thread_local! {
    static SCRATCH: RefCell<Vec<u8>> = RefCell::new(vec![0; SOCKET_BUFFER_BYTES as usize]);
}

enum PlayEnd {
    Finished,
    Refused(Duration),
    WrongBytes,
    TimeToSeek,
}

pub(super) struct Player {
    pub server: SocketAddr,
    /// Tells this player from others at the same address.
    pub number: usize,
    pub viewer: Viewer,
    pub record: SharedRecord,
}

impl Player {
    pub async fn run(self) {
        sleep(self.viewer.delay).await;
        self.record.lock().arrived = true;
        let mut offset = self.viewer.offset;
        let mut seeks = self.viewer.seeks.iter().peekable();
        let mut is_seek = false;
        loop {
            let mut next = Instant::now() + SHORTEST_PLAY;
            let until_seek = seeks.peek().map(|seek| seek.after);
            match self.play(offset, is_seek, until_seek).await {
                Ok(PlayEnd::TimeToSeek) => {
                    offset = seeks.next().map_or(offset, |seek| seek.offset);
                    is_seek = true;
                    continue;
                }
                Ok(PlayEnd::Finished) => {
                    self.record.lock().finished += 1;
                    offset = 0;
                }
                Ok(PlayEnd::Refused(wait)) if !is_seek => {
                    self.record.lock().refusals += 1;
                    next = next.max(Instant::now() + wait);
                }
                Ok(PlayEnd::WrongBytes) => self.record.lock().wrong += 1,
                Ok(PlayEnd::Refused(_)) | Err(_) => self.record.lock().broken += 1,
            }
            if !self.viewer.repeat {
                return;
            }
            is_seek = false;
            sleep_until(next).await;
        }
    }

    async fn play(
        &self,
        offset: u64,
        is_seek: bool,
        until_seek: Option<Duration>,
    ) -> io::Result<PlayEnd> {
        let asked = Instant::now();
        let mut requests =
            Requests::connect(self.server, self.number, &self.viewer, offset).await?;
        let mut playhead = match requests.ask_for_next().await? {
            ResponseHead::Body { length } => Playhead::new(
                self.viewer.rate,
                length.saturating_add(requests.later_bytes()),
            ),
            ResponseHead::Refused(wait) => return Ok(PlayEnd::Refused(wait)),
        };
        let mut started = None;
        let mut last = Instant::now();
        loop {
            let now = Instant::now();
            playhead.pass(now - last);
            last = now;
            if !self.take_arrived(&mut requests, &mut playhead)? {
                return Ok(PlayEnd::WrongBytes);
            }
            match playhead.update_state() {
                Some(Change::Playing) if started.is_none() => {
                    started = Some(now);
                    self.note_start(asked.elapsed(), is_seek);
                }
                Some(Change::Stalled) => self.record.lock().stalls += 1,
                Some(Change::Playing) | None => {}
            }
            if started
                .zip(until_seek)
                .is_some_and(|(started, time)| now >= started + time)
            {
                return Ok(PlayEnd::TimeToSeek);
            } else if playhead.has_all() {
                if self.viewer.repeat {
                    // Starting over sooner would draw more than the title's rate.
                    sleep(playhead.buffered()).await;
                }
                return Ok(PlayEnd::Finished);
            } else if playhead.free_bytes() == 0 {
                sleep(TICK).await;
            } else if requests.present.range.is_empty() {
                if let ResponseHead::Refused(_) = requests.ask_for_next().await? {
                    return Err(io::ErrorKind::ConnectionRefused.into());
                }
            } else if let Ok(readable) = timeout(TICK, requests.stream.readable()).await {
                readable?;
            }
        }
    }

    fn note_start(&self, wait: Duration, is_seek: bool) {
        let mut record = self.record.lock();
        if is_seek {
            record.seek_waits.push(wait);
        } else {
            record.start.get_or_insert(wait);
        }
    }

    /// Reads what has arrived of the present response and fits the buffer. False if it fails the check.
    fn take_arrived(&self, requests: &mut Requests, playhead: &mut Playhead) -> io::Result<bool> {
        let part = &mut requests.present;
        SCRATCH.with_borrow_mut(|scratch| {
            while playhead.free_bytes() > 0 && !part.range.is_empty() {
                let left = part.range.end - part.range.start;
                let wanted = playhead.free_bytes().min(left).min(scratch.len() as u64) as usize;
                let bytes = match requests.stream.try_read(&mut scratch[..wanted]) {
                    Ok(0) => return Err(io::ErrorKind::UnexpectedEof.into()),
                    Ok(count) => &scratch[..count],
                    Err(error) if error.kind() == io::ErrorKind::WouldBlock => break,
                    Err(error) => return Err(error),
                };
                if let Some(check) = &self.viewer.check
                    && !check(&part.title, part.range.start, bytes)
                {
                    return Ok(false);
                }
                part.range.start += bytes.len() as u64;
                playhead.receive(bytes.len() as u64);
                self.record.lock().bytes += bytes.len() as u64;
            }
            Ok(true)
        })
    }
}

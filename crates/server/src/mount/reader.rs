//! One open file: short reads in the slack, and a viewer's stream once the reading is sustained.

use std::ops::Range;
use std::sync::Arc;
use std::sync::mpsc::{Receiver, RecvTimeoutError};
use std::thread;
use std::time::{Duration, Instant};

use fuser::{Errno, ReplyData};
use rose_array::{Error, ErrorKind, Result, TitleInfo};
use tokio::sync::{OwnedSemaphorePermit, Semaphore};

use super::MountedArray;
use super::order::ReadOrder;
use crate::batch::Batches;
use crate::constants::ADMISSION_INTERVAL;
use crate::constants::mount::{
    LEAST_FETCH_BYTES, MAX_IDLE_SEEKS, MAX_SHORT_READS, MOST_DISORDER_BYTES, MOST_FETCH_BYTES,
    NEAR_BYTES, PACED_BYTES, PACED_TIME, PAUSE_TIMEOUT, READ_TIMEOUT, RETRY_INTERVAL,
    SUSTAINED_BYTES,
};
use crate::sync::block_on;

/// A read that the kernel asks for.
pub(super) struct ReadRequest {
    pub offset: u64,
    pub length: u32,
    pub reply: ReplyData,
}

/// What all open files share.
pub(super) struct SharedByFiles {
    pub array: MountedArray,
    streams: Arc<Semaphore>,
    short_reads: Semaphore,
}

impl SharedByFiles {
    pub fn new(array: MountedArray) -> Self {
        Self {
            streams: Arc::new(Semaphore::new(array.max_streams())),
            short_reads: Semaphore::new(MAX_SHORT_READS),
            array,
        }
    }
}

/// How a file has been read, which tells a viewer from a scanner.
#[derive(Default)]
struct ReadPattern {
    /// Bytes read since the last seek.
    run_bytes: u64,
    /// Time spent between those reads.
    run_pauses: Duration,
    /// While it is a viewer: how many more seeks it may make without playing.
    seeks_left: Option<u32>,
}

impl ReadPattern {
    fn seek(&mut self) {
        let seeks_left = self.seeks_left.and_then(|left| left.checked_sub(1));
        *self = Self {
            seeks_left,
            ..Self::default()
        };
    }

    fn read(&mut self, bytes: u64, pause: Duration) {
        if self.run_bytes > 0 {
            self.run_pauses += pause;
        }
        let resumed = self.is_viewer() || self.run_pauses >= PACED_TIME;
        self.run_bytes += bytes;
        let needed = if resumed {
            PACED_BYTES
        } else {
            SUSTAINED_BYTES
        };
        if self.run_bytes >= needed {
            self.seeks_left = Some(MAX_IDLE_SEEKS);
        }
    }

    fn is_viewer(&self) -> bool {
        self.seeks_left.is_some()
    }
}

pub(super) struct FileReader {
    shared: Arc<SharedByFiles>,
    title: Arc<TitleInfo>,
    player: u64,
    pattern: ReadPattern,
    order: ReadOrder,
    /// The title's bytes from `start` on.
    held: Vec<u8>,
    start: u64,
    /// It goes on where `held` ends.
    stream: Option<(Batches<'static>, OwnedSemaphorePermit)>,
    next_admission: Instant,
}

impl FileReader {
    /// Answers reads until the file is closed.
    pub fn run(
        shared: Arc<SharedByFiles>,
        title: Arc<TitleInfo>,
        player: u64,
        requests: &Receiver<ReadRequest>,
    ) {
        let mut reader = Self {
            shared,
            title,
            player,
            pattern: ReadPattern::default(),
            order: ReadOrder::default(),
            held: Vec::new(),
            start: 0,
            stream: None,
            next_admission: Instant::now(),
        };
        reader.restart_at(0);
        loop {
            let waiting = Instant::now();
            match requests.recv_timeout(PAUSE_TIMEOUT) {
                Ok(request) => reader.answer(request, waiting.elapsed()),
                Err(RecvTimeoutError::Timeout) => reader.restart_at(reader.end()),
                Err(RecvTimeoutError::Disconnected) => return,
            }
        }
    }

    /// `pause` is the time since the last answer.
    fn answer(&mut self, request: ReadRequest, pause: Duration) {
        let reply = request.reply;
        match self.read(request.offset, request.length, pause) {
            Ok(bytes) => reply.data(bytes),
            Err(error) if error.kind() == ErrorKind::NotFound => reply.error(Errno::ESTALE),
            Err(_) => reply.error(Errno::EIO),
        }
    }

    fn end(&self) -> u64 {
        self.start + self.held.len() as u64
    }

    fn restart_at(&mut self, offset: u64) {
        self.stream = None;
        self.held = Vec::new();
        self.start = offset;
        self.order.restart_at(offset);
    }

    fn read(&mut self, offset: u64, length: u32, pause: Duration) -> Result<&[u8]> {
        let end = offset.saturating_add(length.into()).min(self.title.bytes);
        if offset >= end {
            return Ok(&[]);
        }
        if !self.is_within_reach(offset..end) {
            self.jump_to(offset..end);
        }
        self.pattern.read(end - offset, pause);
        let first_wanted = self.order.note(offset..end).min(self.end());
        let spent = first_wanted.saturating_sub(self.start + NEAR_BYTES);
        // The rest has to be moved, so that waits until it is worth it.
        if end > self.end() && spent > NEAR_BYTES.max(self.held.len() as u64 / 4) {
            self.held.drain(..spent as usize);
            self.start += spent;
        }
        // Admission is asked for while bytes are still in hand.
        self.ask_to_play();
        let mut last_progress = Instant::now();
        while self.end() < end {
            match self.extend(end) {
                Ok(()) => last_progress = Instant::now(),
                Err(error) if is_temporary(&error) && last_progress.elapsed() < READ_TIMEOUT => {
                    thread::sleep(RETRY_INTERVAL)
                }
                Err(error) => return Err(error),
            }
        }
        Ok(&self.held[(offset - self.start) as usize..(end - self.start) as usize])
    }

    fn is_within_reach(&self, read: Range<u64>) -> bool {
        let reach = self.order.reach(read.end - read.start);
        (self.start..=self.end() + reach).contains(&read.start)
    }

    fn jump_to(&mut self, read: Range<u64>) {
        if !self.order.learn_from(&read) {
            self.pattern.seek();
            if read.start.abs_diff(self.end()) > MOST_DISORDER_BYTES {
                self.order.forget_disorder();
            }
        }
        if !self.is_within_reach(read.clone()) {
            self.restart_at(read.start);
        }
    }

    fn ask_to_play(&mut self) {
        let rest = self.end()..self.title.bytes;
        if self.stream.is_some()
            || rest.is_empty()
            || !self.pattern.is_viewer()
            || Instant::now() < self.next_admission
        {
            return;
        }
        let shared = &self.shared;
        if let Ok(place) = shared.streams.clone().try_acquire_owned()
            && let Ok(stream) = shared.array.read(&self.title, rest, Some(self.player))
        {
            self.stream = Some((stream, place));
        } else {
            self.next_admission = Instant::now() + ADMISSION_INTERVAL;
        }
    }

    /// Adds some bytes to those held, on the way to `end`.
    fn extend(&mut self, end: u64) -> Result<()> {
        if let Some((stream, _)) = &mut self.stream {
            if let Some(Ok(batch)) = stream.next() {
                batch.append_to(&mut self.held);
                return Ok(());
            }
            // A viewer who was let go lives on the slack, where a lasting error shows again.
            self.stream = None;
            self.next_admission = Instant::now() + ADMISSION_INTERVAL;
        }
        let ahead = (self.pattern.run_bytes).clamp(LEAST_FETCH_BYTES, MOST_FETCH_BYTES);
        let range = self.end()..end.max(self.end() + ahead).min(self.title.bytes);
        let _turn = block_on(self.shared.short_reads.acquire());
        for batch in self.shared.array.read(&self.title, range, None)? {
            match batch {
                Ok(batch) => batch.append_to(&mut self.held),
                // Damage in what was only read ahead is not this read's.
                Err(_) if self.end() >= end => break,
                Err(error) => return Err(error),
            }
        }
        Ok(())
    }
}

fn is_temporary(error: &Error) -> bool {
    matches!(
        error.kind(),
        ErrorKind::Refused | ErrorKind::InUse | ErrorKind::Closed
    )
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_slow_listener_is_a_viewer_until_it_only_skips_about() {
        let mut pattern = ReadPattern::default();
        pattern.read(5_000_000, Duration::from_secs(60));
        assert!(!pattern.is_viewer());
        pattern.seek();
        for _ in 0..16 {
            pattern.read(16 << 10, Duration::from_secs(1));
        }
        for _ in 0..=MAX_IDLE_SEEKS {
            assert!(pattern.is_viewer());
            pattern.seek();
            pattern.read(4096, Duration::ZERO);
        }
        assert!(!pattern.is_viewer());
    }
}

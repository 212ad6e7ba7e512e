//! Viewers that play over HTTP at a title's pace and count their own stalls.
//!
//! A viewer starts on one second of data and holds at most two. It judges the server from outside,
//! so it shares no clock or figure with the scheduler.

mod player;
mod playhead;
mod requests;

use std::io;
use std::net::SocketAddr;
use std::ops::Range;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use rose_array::ByteRate;
use serde::Serialize;
use tokio::runtime::Runtime;
use tokio::task::JoinHandle;

/// Says whether these bytes are right for this title at this offset.
pub type Check = Arc<dyn Fn(&str, u64, &[u8]) -> bool + Send + Sync>;

/// What one request asks for.
#[derive(Clone)]
pub struct Part {
    pub title: String,
    pub range: Range<u64>,
}

/// A jump of a viewer, who hangs up and asks anew.
#[derive(Clone, Copy)]
pub struct Seek {
    /// How long it plays first.
    pub after: Duration,
    pub offset: u64,
}

/// What one viewer sets out to do.
#[derive(Clone)]
#[non_exhaustive]
pub struct Viewer {
    pub title: String,
    pub rate: ByteRate,
    /// If there are any, it plays these in place of the title, and asks for each in turn on one
    /// connection. Offsets then count through all of them.
    pub parts: Vec<Part>,
    /// In order.
    pub seeks: Vec<Seek>,
    /// Where its first play starts.
    pub offset: u64,
    /// How long after joining the crowd it arrives.
    pub delay: Duration,
    /// Whether it starts over at the end, and asks again when refused or cut off.
    pub repeat: bool,
    pub check: Option<Check>,
}

impl Viewer {
    /// Plays the title once from its start, at once.
    pub fn new(title: impl Into<String>, rate: ByteRate) -> Self {
        Self {
            title: title.into(),
            rate,
            parts: Vec::new(),
            seeks: Vec::new(),
            offset: 0,
            delay: Duration::ZERO,
            repeat: false,
            check: None,
        }
    }

    /// Has it fetch its title, which has `bytes`, in ranges of `range_bytes`.
    pub fn fetch_in_ranges(&mut self, bytes: u64, range_bytes: u64) {
        let part = |start: u64| Part {
            title: self.title.clone(),
            range: start..bytes.min(start + range_bytes),
        };
        self.parts = (0..bytes).step_by(range_bytes as usize).map(part).collect();
    }
}

/// What happened to a crowd, those who have left included.
#[derive(Clone, Debug, Default, PartialEq, Serialize)]
#[non_exhaustive]
pub struct Tally {
    /// Viewers who have asked for a title.
    pub offered: u64,
    /// Viewers who began to play and were never stalled, cut off or sent a wrong byte.
    pub smooth: u64,
    /// Plays that got their last byte.
    pub finished: u64,
    /// Answers of 503 to the first request of a play. Any later one breaks the play.
    pub refusals: u64,
    /// Plays that failed in any other way.
    pub broken: u64,
    /// Plays ended by bytes that failed the check.
    pub wrong: u64,
    pub stalls: u64,
    pub bytes: u64,
    /// The median time from request to picture, over each viewer's first play.
    pub start_p50_s: Option<f64>,
    pub start_p99_s: Option<f64>,
    /// From a seek to the picture.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub seek_p99_s: Option<f64>,
}

/// What happened to one viewer.
#[derive(Default)]
struct ViewerRecord {
    arrived: bool,
    start: Option<Duration>,
    seek_waits: Vec<Duration>,
    finished: u64,
    refusals: u64,
    broken: u64,
    wrong: u64,
    stalls: u64,
    bytes: u64,
}

#[derive(Clone, Default)]
struct SharedRecord(Arc<Mutex<ViewerRecord>>);

impl SharedRecord {
    fn lock(&self) -> MutexGuard<'_, ViewerRecord> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

/// Viewers of one server, on a thread of their own. They all leave when it is dropped.
pub struct Crowd {
    server: SocketAddr,
    present: Vec<JoinHandle<()>>,
    records: Vec<SharedRecord>,
    runtime: Runtime,
}

impl Crowd {
    /// An empty crowd. It loads only a server on this machine.
    pub fn new(server: SocketAddr) -> io::Result<Self> {
        if !server.ip().is_loopback() {
            let message = format!("{server} is not a loopback address");
            return Err(io::Error::new(io::ErrorKind::InvalidInput, message));
        }
        let runtime = tokio::runtime::Builder::new_multi_thread()
            .thread_name("rose-viewers")
            .worker_threads(1)
            .enable_all()
            .build()?;
        Ok(Self {
            server,
            present: Vec::new(),
            records: Vec::new(),
            runtime,
        })
    }

    pub fn add(&mut self, viewer: Viewer) {
        let record = SharedRecord::default();
        let player = player::Player {
            server: self.server,
            number: self.records.len(),
            viewer,
            record: record.clone(),
        };
        self.records.push(record);
        self.present.push(self.runtime.spawn(player.run()));
    }

    /// Makes up to `count` of the newest viewers hang up, and says how many did.
    pub fn remove(&mut self, count: usize) -> usize {
        self.present.retain(|viewer| !viewer.is_finished());
        let staying = self.present.len().saturating_sub(count);
        let leaving = self.present.split_off(staying);
        for viewer in &leaving {
            viewer.abort();
        }
        leaving.len()
    }

    /// How many viewers are playing, or waiting to.
    pub fn present(&self) -> usize {
        let present = self.present.iter().filter(|viewer| !viewer.is_finished());
        present.count()
    }

    pub fn tally(&self) -> Tally {
        let mut tally = Tally::default();
        let mut starts = Vec::new();
        let mut seek_waits = Vec::new();
        for record in &self.records {
            let record = record.lock();
            let harmed = record.stalls + record.broken + record.wrong > 0;
            tally.offered += u64::from(record.arrived);
            tally.smooth += u64::from(record.start.is_some() && !harmed);
            tally.finished += record.finished;
            tally.refusals += record.refusals;
            tally.broken += record.broken;
            tally.wrong += record.wrong;
            tally.stalls += record.stalls;
            tally.bytes += record.bytes;
            seek_waits.extend(&record.seek_waits);
            if let Some(start) = record.start {
                starts.push(start);
            }
        }
        tally.start_p50_s = percentile(&mut starts, 50);
        tally.start_p99_s = percentile(&mut starts, 99);
        tally.seek_p99_s = percentile(&mut seek_waits, 99);
        tally
    }
}

/// In seconds.
fn percentile(times: &mut [Duration], percent: usize) -> Option<f64> {
    times.sort();
    let rank = (times.len() * percent).div_ceil(100).checked_sub(1)?;
    Some(times[rank].as_secs_f64())
}

#[cfg(test)]
mod tests {
    use std::io::{BufRead, BufReader, Write};
    use std::net::TcpListener;
    use std::thread;
    use std::time::Instant;

    use super::*;

    const HEAD: &str = "HTTP/1.1 200 OK\r\nContent-Length: 12\r\n\r\n";

    /// Plays 10 bytes a second from a server that sends each part after its delay.
    fn tally_of(parts: &[(u64, &str)]) -> Tally {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let mut crowd = Crowd::new(listener.local_addr().unwrap()).unwrap();
        let mut viewer = Viewer::new("digits", ByteRate(10));
        viewer.check = Some(Arc::new(|_, offset, bytes| {
            b"0123456789ab"[offset as usize..].starts_with(bytes)
        }));
        crowd.add(viewer);
        let (mut stream, _) = listener.accept().unwrap();
        let request = BufReader::new(&stream).lines().map(Result::unwrap);
        assert!(request.take_while(|line| !line.is_empty()).count() > 1);
        for (delay_ms, part) in parts {
            thread::sleep(Duration::from_millis(*delay_ms));
            stream.write_all(part.as_bytes()).unwrap();
        }
        drop(stream);
        let began = Instant::now();
        while crowd.present() > 0 {
            assert!(began.elapsed() < Duration::from_secs(30));
            thread::sleep(Duration::from_millis(5));
        }
        crowd.tally()
    }

    #[test]
    fn timely_bytes_play_smoothly() {
        let tally = tally_of(&[(0, HEAD), (0, "0123456789ab")]);
        assert_eq!((tally.smooth, tally.finished, tally.bytes), (1, 1, 12));
    }

    #[test]
    fn late_bytes_are_a_stall() {
        let tally = tally_of(&[(0, HEAD), (0, "0123456789"), (2500, "ab")]);
        assert_eq!((tally.smooth, tally.stalls, tally.finished), (0, 1, 1));
    }

    #[test]
    fn each_way_to_fail_is_told_apart() {
        let outcome = |tally: Tally| (tally.refusals, tally.broken, tally.wrong, tally.smooth);
        let refusal = "HTTP/1.1 503 Full\r\nRetry-After: 1\r\n\r\n";
        assert_eq!(outcome(tally_of(&[(0, refusal)])), (1, 0, 0, 0));
        assert_eq!(outcome(tally_of(&[(0, HEAD), (0, "012")])), (0, 1, 0, 0));
        assert_eq!(outcome(tally_of(&[(0, HEAD), (0, "01X")])), (0, 0, 1, 0));
    }
}

//! One viewer's requests and reads.

use std::cell::RefCell;
use std::io;
use std::net::SocketAddr;
use std::time::Duration;

use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::{TcpSocket, TcpStream};
use tokio::time::{Instant, sleep, sleep_until, timeout};

use super::playhead::{Change, Playhead};
use super::{SharedRecord, Viewer};
use crate::constants::viewer::{
    LONGEST_RETRY, MAX_HEAD_BYTES, MAX_HEADERS, SHORTEST_PLAY, SOCKET_BUFFER_BYTES, TICK,
};
use crate::http::title_path;

thread_local! {
    static SCRATCH: RefCell<Vec<u8>> = RefCell::new(vec![0; SOCKET_BUFFER_BYTES as usize]);
}

enum PlayEnd {
    Finished,
    Refused(Duration),
    WrongBytes,
}

/// The head of a response.
enum ResponseHead {
    Body { length: u64 },
    Refused(Duration),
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
        loop {
            let mut next = Instant::now() + SHORTEST_PLAY;
            match self.play(offset).await {
                Ok(PlayEnd::Finished) => {
                    self.record.lock().finished += 1;
                    offset = 0;
                }
                Ok(PlayEnd::Refused(wait)) => {
                    self.record.lock().refusals += 1;
                    next = next.max(Instant::now() + wait);
                }
                Ok(PlayEnd::WrongBytes) => self.record.lock().wrong += 1,
                Err(_) => self.record.lock().broken += 1,
            }
            if !self.viewer.repeat {
                return;
            }
            sleep_until(next).await;
        }
    }

    async fn play(&self, offset: u64) -> io::Result<PlayEnd> {
        let asked = Instant::now();
        let mut stream = self.request(offset).await?;
        let mut playhead = match read_head(&mut stream).await? {
            ResponseHead::Body { length } => Playhead::new(self.viewer.rate, length),
            ResponseHead::Refused(wait) => return Ok(PlayEnd::Refused(wait)),
        };
        let mut last = Instant::now();
        loop {
            let now = Instant::now();
            playhead.pass(now - last);
            last = now;
            if !self.take_arrived(&stream, offset, &mut playhead)? {
                return Ok(PlayEnd::WrongBytes);
            }
            match playhead.update_state() {
                Some(Change::Playing) => {
                    self.record.lock().start.get_or_insert(asked.elapsed());
                }
                Some(Change::Stalled) => self.record.lock().stalls += 1,
                None => {}
            }
            if playhead.has_all() {
                if self.viewer.repeat {
                    // Starting over sooner would draw more than the title's rate.
                    sleep(playhead.buffered()).await;
                }
                return Ok(PlayEnd::Finished);
            } else if playhead.free_bytes() == 0 {
                sleep(TICK).await;
            } else if let Ok(readable) = timeout(TICK, stream.readable()).await {
                readable?;
            }
        }
    }

    async fn request(&self, offset: u64) -> io::Result<TcpStream> {
        let socket = match self.server {
            SocketAddr::V4(_) => TcpSocket::new_v4()?,
            SocketAddr::V6(_) => TcpSocket::new_v6()?,
        };
        socket.set_recv_buffer_size(SOCKET_BUFFER_BYTES)?;
        let mut stream = socket.connect(self.server).await?;
        let request = format!(
            "GET {} HTTP/1.1\r\nHost: {}\r\nUser-Agent: rose-viewer/{}\r\n\
             Range: bytes={offset}-\r\n\r\n",
            title_path(&self.viewer.title),
            self.server,
            self.number,
        );
        stream.write_all(request.as_bytes()).await?;
        Ok(stream)
    }

    /// Reads what has arrived and fits the buffer. False if it fails the check.
    fn take_arrived(
        &self,
        stream: &TcpStream,
        offset: u64,
        playhead: &mut Playhead,
    ) -> io::Result<bool> {
        SCRATCH.with_borrow_mut(|scratch| {
            while playhead.free_bytes() > 0 {
                let wanted = playhead.free_bytes().min(scratch.len() as u64) as usize;
                let bytes = match stream.try_read(&mut scratch[..wanted]) {
                    Ok(0) => return Err(io::ErrorKind::UnexpectedEof.into()),
                    Ok(count) => &scratch[..count],
                    Err(error) if error.kind() == io::ErrorKind::WouldBlock => break,
                    Err(error) => return Err(error),
                };
                if let Some(check) = &self.viewer.check
                    && !check(&self.viewer.title, offset + playhead.received(), bytes)
                {
                    return Ok(false);
                }
                playhead.receive(bytes.len() as u64);
                self.record.lock().bytes += bytes.len() as u64;
            }
            Ok(true)
        })
    }
}

/// Reads a response's head and none of its body.
async fn read_head(stream: &mut TcpStream) -> io::Result<ResponseHead> {
    let mut head = vec![0; MAX_HEAD_BYTES];
    let mut taken = 0;
    loop {
        let seen = taken + stream.peek(&mut head[taken..]).await?;
        if seen == taken {
            return Err(io::ErrorKind::UnexpectedEof.into());
        }
        let parsed = parse_head(&head[..seen])?;
        let end = parsed.as_ref().map_or(seen, |(length, _)| *length);
        taken += stream.read_exact(&mut head[taken..end]).await?;
        if let Some((_, answer)) = parsed {
            return Ok(answer);
        }
    }
}

/// The head's length and meaning, once it is whole.
fn parse_head(bytes: &[u8]) -> io::Result<Option<(usize, ResponseHead)>> {
    let mut headers = [httparse::EMPTY_HEADER; MAX_HEADERS];
    let mut response = httparse::Response::new(&mut headers);
    let httparse::Status::Complete(end) = response.parse(bytes).map_err(io::Error::other)? else {
        return Ok(None);
    };
    let number = |name: &str| {
        let mut headers = response.headers.iter();
        let header = headers.find(|header| header.name.eq_ignore_ascii_case(name))?;
        str::from_utf8(header.value).ok()?.parse::<u64>().ok()
    };
    let answer = match (response.code, number("content-length")) {
        (Some(200 | 206), Some(length)) => ResponseHead::Body { length },
        (Some(503), _) => {
            let wait = Duration::from_secs(number("retry-after").unwrap_or(0));
            ResponseHead::Refused(wait.min(LONGEST_RETRY))
        }
        _ => return Err(io::ErrorKind::InvalidData.into()),
    };
    Ok(Some((end, answer)))
}

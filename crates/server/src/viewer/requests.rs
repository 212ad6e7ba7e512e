//! The requests of one play, which follow one another on one connection.

use std::collections::VecDeque;
use std::io;
use std::net::SocketAddr;
use std::time::Duration;

use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::{TcpSocket, TcpStream};

use super::{Part, Viewer};
use crate::constants::viewer::{LONGEST_RETRY, MAX_HEAD_BYTES, MAX_HEADERS, SOCKET_BUFFER_BYTES};
use crate::http::title_path;

/// The end of a range that goes on for as long as its title does.
const OPEN_END: u64 = u64::MAX;

/// The head of a response.
pub(super) enum ResponseHead {
    Body { length: u64 },
    Refused(Duration),
}

pub(super) struct Requests {
    pub stream: TcpStream,
    /// What is still to come of the present response.
    pub present: Part,
    later: VecDeque<Part>,
    /// The lines that every request has.
    headers: String,
}

impl Requests {
    /// Connects for a play from `offset`. `number` tells the player from others at its address.
    pub async fn connect(
        server: SocketAddr,
        number: usize,
        viewer: &Viewer,
        offset: u64,
    ) -> io::Result<Self> {
        let socket = match server {
            SocketAddr::V4(_) => TcpSocket::new_v4()?,
            SocketAddr::V6(_) => TcpSocket::new_v6()?,
        };
        socket.set_recv_buffer_size(SOCKET_BUFFER_BYTES)?;
        Ok(Self {
            stream: socket.connect(server).await?,
            present: Part {
                title: String::new(),
                range: 0..0,
            },
            later: parts_from(viewer, offset),
            headers: format!("Host: {server}\r\nUser-Agent: rose-viewer/{number}\r\n"),
        })
    }

    pub async fn ask_for_next(&mut self) -> io::Result<ResponseHead> {
        self.present = self.later.pop_front().ok_or(io::ErrorKind::InvalidInput)?;
        let Part { title, range } = &mut self.present;
        let last = match range.end {
            OPEN_END => String::new(),
            end => (end - 1).to_string(),
        };
        let request = format!(
            "GET {} HTTP/1.1\r\n{}Range: bytes={}-{last}\r\n\r\n",
            title_path(title),
            self.headers,
            range.start
        );
        self.stream.write_all(request.as_bytes()).await?;
        let head = read_head(&mut self.stream).await?;
        if let ResponseHead::Body { length } = head {
            range.end = range.start.saturating_add(length);
        }
        Ok(head)
    }

    /// Of the parts that have not been asked for.
    pub fn later_bytes(&self) -> u64 {
        self.later
            .iter()
            .map(|part| part.range.end - part.range.start)
            .sum()
    }
}

fn parts_from(viewer: &Viewer, mut offset: u64) -> VecDeque<Part> {
    if viewer.parts.is_empty() {
        return [Part {
            title: viewer.title.clone(),
            range: offset..OPEN_END,
        }]
        .into();
    }
    let mut parts = VecDeque::new();
    for mut part in viewer.parts.iter().cloned() {
        let skipped = offset.min(part.range.end - part.range.start);
        offset -= skipped;
        part.range.start += skipped;
        if !part.range.is_empty() {
            parts.push_back(part);
        }
    }
    parts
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

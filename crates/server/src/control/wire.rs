//! What passes over the control socket.
//!
//! A frame is a kind byte, a little-endian 32-bit length, and that many bytes: JSON for a message,
//! or a title's own bytes. The host speaks first, with a [`Greeting`]. After that the client sends
//! a [`ClientMessage`] and gets a `Result<Reply>`:
//!
//! - `Add` is followed by data frames and an [`Ending`]. The reply may come early if it is an
//!   error, and the host then skips to the ending.
//! - `Read` is answered by a reply and, unless that is a refusal, by data frames and a last reply.
//! - `Salvage` is answered by data frames, and then a reply that lists the holes.
//! - `Perform` is answered by replies that tell the progress, and then the outcome. The client stops
//!   the work by closing its sending side.

use std::io::{self, IoSlice, Read, Write};
use std::ops::Range;
use std::os::fd::AsFd;
use std::os::unix::net::UnixStream;

use nix::poll::{PollFd, PollFlags, PollTimeout, poll};
use rose_array::{NewTitle, TitleInfo};
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use crate::batch::write_all_vectored;
use crate::handle::Request;
use crate::work::Work;

/// Changes when an older client would misread the host.
pub(super) const PROTOCOL: u32 = 1;
/// Above the longest command line that Linux allows.
pub(super) const MAX_CLIENT_MESSAGE_BYTES: usize = 16 << 20;
/// Room for a list of some millions of titles.
pub(super) const MAX_REPLY_BYTES: usize = 2 << 30;
pub(super) const MAX_DATA_BYTES: usize = 4 << 20;

const MESSAGE: u8 = b'M';
const DATA: u8 = b'D';

/// The process that has an array open.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Host {
    pub kind: HostKind,
    pub process: u32,
}

/// Why a process has an array open.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum HostKind {
    /// It serves until it is told to stop.
    Server,
    /// It shows the dashboard until the user quits.
    Dashboard,
    /// It does one job, and ends when its clients have.
    Command,
}

#[derive(Serialize, Deserialize)]
pub(super) struct Greeting {
    pub protocol: u32,
    pub welcome: rose_array::Result<Host>,
}

#[derive(Debug, Serialize, Deserialize)]
pub(super) enum ClientMessage {
    Call(Request),
    Add(NewTitle),
    Read {
        title: TitleInfo,
        range: Range<u64>,
        /// Present for a viewer.
        player: Option<u64>,
    },
    Perform(Work),
    Salvage(TitleInfo),
}

/// How the bytes of an added title end. A connection that just closes has not ended them.
#[derive(Serialize, Deserialize)]
pub(super) enum Ending {
    Whole,
    Failed(String),
}

pub(super) enum Frame<T> {
    Message(T),
    /// This many bytes follow, for the caller to read.
    Data(usize),
}

/// Whether the socket can be read or written, as `flags` ask, without waiting.
pub(super) fn is_ready(stream: &UnixStream, flags: PollFlags) -> bool {
    poll(&mut [PollFd::new(stream.as_fd(), flags)], PollTimeout::ZERO).is_ok_and(|ready| ready > 0)
}

pub(super) fn send(sink: &mut dyn Write, message: &impl Serialize) -> io::Result<()> {
    send_frame(sink, MESSAGE, &[serde_json::to_vec(message)?])
}

pub(super) fn send_data(sink: &mut dyn Write, pieces: &[impl AsRef<[u8]>]) -> io::Result<()> {
    send_frame(sink, DATA, pieces)
}

fn send_frame(sink: &mut dyn Write, kind: u8, pieces: &[impl AsRef<[u8]>]) -> io::Result<()> {
    let pieces = pieces.iter().map(AsRef::as_ref);
    let length = u32::try_from(pieces.clone().map(<[u8]>::len).sum::<usize>());
    let [a, b, c, d] = length.map_err(io::Error::other)?.to_le_bytes();
    let head = [kind, a, b, c, d];
    let mut slices = vec![IoSlice::new(&head)];
    slices.extend(pieces.map(IoSlice::new));
    write_all_vectored(sink, &mut slices)
}

/// Reads a frame whose message is at most `limit` bytes. Memory grows only as bytes arrive.
pub(super) fn receive<T: DeserializeOwned>(
    source: &mut impl Read,
    limit: usize,
) -> io::Result<Frame<T>> {
    let mut head = [0; 5];
    source.read_exact(&mut head)?;
    let [kind, length @ ..] = head;
    let length = u32::from_le_bytes(length) as usize;
    match kind {
        DATA if length <= MAX_DATA_BYTES => Ok(Frame::Data(length)),
        MESSAGE if length <= limit => {
            let json = receive_bytes(source, length)?;
            let message = serde_json::from_slice(&json).map_err(malformed)?;
            Ok(Frame::Message(message))
        }
        DATA | MESSAGE => Err(malformed(format!("a frame of {length} bytes is too long"))),
        _ => Err(malformed("a frame is of no known kind")),
    }
}

pub(super) fn receive_message<T: DeserializeOwned>(
    source: &mut impl Read,
    limit: usize,
) -> io::Result<T> {
    match receive(source, limit)? {
        Frame::Message(message) => Ok(message),
        Frame::Data(_) => Err(malformed("data came in place of a message")),
    }
}

pub(super) fn receive_bytes(source: &mut impl Read, length: usize) -> io::Result<Vec<u8>> {
    let mut bytes = Vec::with_capacity(length.min(MAX_DATA_BYTES));
    if source.take(length as u64).read_to_end(&mut bytes)? < length {
        return Err(io::ErrorKind::UnexpectedEof.into());
    }
    Ok(bytes)
}

fn malformed(problem: impl ToString) -> io::Error {
    io::Error::new(io::ErrorKind::InvalidData, problem.to_string())
}

/// Sends what is written to it as data frames.
pub(super) struct Download<W>(pub W);

impl<W: Write> Write for Download<W> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        let part = &bytes[..bytes.len().min(MAX_DATA_BYTES)];
        send_data(&mut self.0, &[part])?;
        Ok(part.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        self.0.flush()
    }
}

/// The bytes of an added title, which reach their end only at [`Ending::Whole`].
pub(super) struct Upload<R> {
    source: R,
    left_in_frame: usize,
    ending: Option<Ending>,
}

impl<R: Read> Upload<R> {
    pub fn new(source: R) -> Self {
        Self {
            source,
            left_in_frame: 0,
            ending: None,
        }
    }

    /// Skips what was not read. An error means that the connection is of no further use.
    pub fn finish(mut self) -> io::Result<Ending> {
        let skipped = io::copy(&mut self, &mut io::sink());
        self.ending
            .ok_or_else(|| skipped.err().unwrap_or(io::ErrorKind::Other.into()))
    }
}

impl<R: Read> Read for Upload<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let cut_off = || io::Error::other("the command that was sending it went away");
        while self.left_in_frame == 0 {
            match &self.ending {
                Some(Ending::Whole) => return Ok(0),
                Some(Ending::Failed(reason)) => return Err(io::Error::other(reason.clone())),
                None => match receive(&mut self.source, MAX_CLIENT_MESSAGE_BYTES)
                    .map_err(|_| cut_off())?
                {
                    Frame::Data(length) => self.left_in_frame = length,
                    Frame::Message(ending) => self.ending = Some(ending),
                },
            }
        }
        let wanted = buffer.len().min(self.left_in_frame);
        let count = self.source.read(&mut buffer[..wanted])?;
        if count == 0 && wanted > 0 {
            return Err(cut_off());
        }
        self.left_in_frame -= count;
        Ok(count)
    }
}

/// Reads `bytes` as each side of the socket would, for the fuzzer.
#[cfg(feature = "simulation")]
pub fn parse_all(bytes: &[u8]) {
    let _ = receive::<Greeting>(&mut &*bytes, MAX_REPLY_BYTES);
    let _ = receive::<rose_array::Result<crate::handle::Reply>>(&mut &*bytes, MAX_REPLY_BYTES);
    let _ = Upload::new(bytes).finish();
    let mut source = bytes;
    while let Ok(message) = receive_message(&mut source, MAX_CLIENT_MESSAGE_BYTES) {
        if let ClientMessage::Add(title) = message {
            let _ = title.check();
            let _ = Upload::new(&mut source).finish();
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn upload(ending: &Ending) -> Vec<u8> {
        let mut wire = Vec::new();
        send_data(&mut wire, &["one ", "two "]).unwrap();
        send_data(&mut wire, &[""]).unwrap();
        send_data(&mut wire, &["three"]).unwrap();
        send(&mut wire, ending).unwrap();
        wire
    }

    #[test]
    fn an_upload_cut_at_any_byte_never_reads_as_whole() {
        let wire = upload(&Ending::Whole);
        for cut in 0..wire.len() {
            assert!(io::read_to_string(Upload::new(&wire[..cut])).is_err());
            assert!(Upload::new(&wire[..cut]).finish().is_err());
        }
        let whole = io::read_to_string(Upload::new(&wire[..]));
        assert_eq!(whole.unwrap(), "one two three");
    }

    #[test]
    fn a_senders_failure_reaches_the_reader() {
        let wire = upload(&Ending::Failed("bad sector".into()));
        let error = io::read_to_string(Upload::new(&wire[..])).unwrap_err();
        assert_eq!(error.to_string(), "bad sector");
        let ending = Upload::new(&wire[..]).finish();
        assert!(matches!(ending, Ok(Ending::Failed(_))));
    }

    #[test]
    fn an_overlong_frame_is_refused_before_it_is_read() {
        for kind in [MESSAGE, DATA] {
            let mut endless = io::Cursor::new([kind, 255, 255, 255, 255]).chain(io::repeat(b' '));
            let error = receive::<ClientMessage>(&mut endless, MAX_CLIENT_MESSAGE_BYTES).err();
            assert!(error.unwrap().to_string().contains("too long"));
        }
    }
}

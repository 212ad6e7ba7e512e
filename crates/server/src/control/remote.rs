//! The client's side of the control socket.

use std::borrow::BorrowMut;
use std::io::{self, BufReader, Read, Write};
use std::net::Shutdown;
use std::ops::Range;
use std::os::unix::net::UnixStream;
use std::path::Path;
use std::time::Duration;

use nix::poll::PollFlags;
use rose_array::{Error, ErrorKind, NewTitle, Result, TitleInfo};

use super::address::Address;
use super::wire::{self, ClientMessage, Ending, Frame, Greeting, Host};
use crate::batch::{Batch, Batches};
use crate::constants::control::{GREETING_TIMEOUT, UPLOAD_FRAME_BYTES};
use crate::handle::{ArrayHandle, Reply, Request, wrong_reply};
use crate::work::{OnProgress, Outcome, Work};

/// A handle on an array that another process has open.
pub struct Remote {
    stream: BufReader<UnixStream>,
    host: Host,
    upload_buffer: Vec<u8>,
}

impl Remote {
    /// Connects to the process that has `directory` open, or returns `None` if none answers.
    pub fn connect(directory: &Path) -> Result<Option<Self>> {
        let greeted = || {
            let mut stream = Address::of(directory)?.connect(GREETING_TIMEOUT)?;
            stream.set_read_timeout(Some(GREETING_TIMEOUT))?;
            let greeting: Greeting =
                wire::receive_message(&mut stream, wire::MAX_CLIENT_MESSAGE_BYTES)?;
            stream.set_read_timeout(None)?;
            io::Result::Ok((stream, greeting))
        };
        let other_release = || {
            let message = format!(
                "another release of Rose has {directory:?} open; use that one, or restart it"
            );
            Error::new(ErrorKind::Invalid, message)
        };
        match greeted() {
            Ok((stream, greeting)) if greeting.protocol == wire::PROTOCOL => Ok(Some(Self {
                stream: BufReader::new(stream),
                host: greeting.welcome?,
                upload_buffer: Vec::new(),
            })),
            Ok(_) => Err(other_release()),
            Err(error) => match error.kind() {
                io::ErrorKind::InvalidData => Err(other_release()),
                io::ErrorKind::PermissionDenied => Err(Error::new(
                    ErrorKind::Io,
                    format!("cannot use {directory:?}: {error}; run the command as its owner"),
                )),
                _ => Ok(None),
            },
        }
    }

    pub fn host(&self) -> Host {
        self.host
    }

    /// Gives up on an answer that takes longer than `timeout`.
    pub fn set_timeout(&mut self, timeout: Duration) -> Result<()> {
        let set = self.stream.get_ref().set_read_timeout(Some(timeout));
        set.map_err(|error| self.lost(&error))
    }

    /// Gives the connection over to one read: a viewer's if there is a `player`.
    pub(crate) fn into_batches(
        self,
        title: &TitleInfo,
        range: Range<u64>,
        player: Option<u64>,
    ) -> Result<Batches<'static>> {
        RemoteRead::begin(self, title, range, player)
    }

    fn send(&mut self, message: &impl serde::Serialize) -> Result<()> {
        wire::send(self.stream.get_mut(), message).map_err(|error| self.lost(&error))
    }

    fn reply(&mut self) -> Result<Reply> {
        wire::receive_message(&mut self.stream, wire::MAX_REPLY_BYTES)
            .map_err(|error| self.lost(&error))?
    }

    /// Whether the host has spoken or gone.
    fn has_input(&self) -> bool {
        wire::is_ready(self.stream.get_ref(), PollFlags::POLLIN)
    }

    fn upload(&mut self, source: &mut dyn Read) -> io::Result<Ending> {
        self.upload_buffer.resize(UPLOAD_FRAME_BYTES, 0);
        loop {
            let count = match source.read(&mut self.upload_buffer) {
                Ok(0) => return Ok(Ending::Whole),
                Ok(count) => count,
                Err(error) if error.kind() == io::ErrorKind::Interrupted => continue,
                Err(error) => return Ok(Ending::Failed(error.to_string())),
            };
            if self.has_input() {
                return Ok(Ending::Failed("the array refused it".to_owned()));
            }
            wire::send_data(self.stream.get_mut(), &[&self.upload_buffer[..count]])?;
        }
    }

    /// After a broken exchange the two sides no longer agree on whose turn it is.
    fn hang_up(&self) {
        let _ = self.stream.get_ref().shutdown(Shutdown::Both);
    }

    fn lost(&self, error: &io::Error) -> Error {
        self.hang_up();
        let what = match error.kind() {
            io::ErrorKind::WouldBlock => "does not answer".to_owned(),
            io::ErrorKind::InvalidData => format!("gave an unreadable answer ({error})"),
            _ => "stopped".to_owned(),
        };
        let process = self.host.process;
        let message = format!(
            "the process that had the array open ({process}) {what}; run the command again"
        );
        Error::new(ErrorKind::Closed, message)
    }
}

impl ArrayHandle for Remote {
    fn call(&mut self, request: Request) -> Result<Reply> {
        self.send(&ClientMessage::Call(request))?;
        self.reply()
    }

    fn add(&mut self, title: &NewTitle, source: &mut dyn Read) -> Result<TitleInfo> {
        self.send(&ClientMessage::Add(title.clone()))?;
        let ending = self.upload(source).map_err(|error| self.lost(&error))?;
        self.send(&ending)?;
        match self.reply()? {
            Reply::Title(title) => Ok(title),
            _ => Err(wrong_reply()),
        }
    }

    fn perform(&mut self, work: Work, on_progress: OnProgress<'_>) -> Result<Outcome> {
        self.send(&ClientMessage::Perform(work))?;
        loop {
            match self.reply()? {
                Reply::Progress(job) if on_progress(&job).is_break() => {
                    let _ = self.stream.get_ref().shutdown(Shutdown::Write);
                }
                Reply::Progress(_) => {}
                Reply::Outcome(outcome) => return Ok(outcome),
                _ => return Err(wrong_reply()),
            }
        }
    }

    fn read(&mut self, title: &TitleInfo) -> Result<Batches<'_>> {
        RemoteRead::begin(self, title, 0..title.bytes, None)
    }

    fn salvage(&mut self, title: &TitleInfo, sink: &mut dyn Write) -> Result<Vec<Range<u64>>> {
        self.send(&ClientMessage::Salvage(title.clone()))?;
        loop {
            let frame = wire::receive::<Result<Reply>>(&mut self.stream, wire::MAX_REPLY_BYTES);
            let length = match frame.map_err(|error| self.lost(&error))? {
                Frame::Data(length) => length,
                Frame::Message(Ok(Reply::Holes(holes))) => return Ok(holes),
                Frame::Message(Ok(_)) => return Err(wrong_reply()),
                Frame::Message(Err(error)) => return Err(error),
            };
            let bytes = wire::receive_bytes(&mut self.stream, length);
            if let Err(error) = sink.write_all(&bytes.map_err(|error| self.lost(&error))?) {
                self.hang_up();
                let message = format!("cannot write the output: {error}");
                return Err(Error::new(ErrorKind::Io, message));
            }
        }
    }
}

struct RemoteRead<R: BorrowMut<Remote>> {
    remote: R,
    ended: bool,
}

impl<R: BorrowMut<Remote>> RemoteRead<R> {
    fn begin<'a>(
        mut remote: R,
        title: &TitleInfo,
        range: Range<u64>,
        player: Option<u64>,
    ) -> Result<Batches<'a>>
    where
        R: 'a,
    {
        let title = title.clone();
        remote.borrow_mut().send(&ClientMessage::Read {
            title,
            range,
            player,
        })?;
        remote.borrow_mut().reply()?;
        Ok(Box::new(Self {
            remote,
            ended: false,
        }))
    }

    fn receive(&mut self) -> io::Result<Option<Result<Batch>>> {
        let stream = &mut self.remote.borrow_mut().stream;
        match wire::receive::<Result<Reply>>(stream, wire::MAX_REPLY_BYTES)? {
            Frame::Data(length) => {
                let bytes = wire::receive_bytes(stream, length)?;
                Ok(Some(Ok(Batch(vec![bytes.into()]))))
            }
            Frame::Message(reply) => Ok(reply.err().map(Err)),
        }
    }
}

impl<R: BorrowMut<Remote>> Iterator for RemoteRead<R> {
    type Item = Result<Batch>;

    fn next(&mut self) -> Option<Self::Item> {
        if self.ended {
            return None;
        }
        let next = self
            .receive()
            .unwrap_or_else(|error| Some(Err(self.remote.borrow().lost(&error))));
        self.ended = !matches!(next, Some(Ok(_)));
        next
    }
}

impl<R: BorrowMut<Remote>> Drop for RemoteRead<R> {
    fn drop(&mut self) {
        if !self.ended {
            self.remote.borrow().hang_up();
        }
    }
}

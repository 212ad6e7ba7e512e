//! What a command can ask of an array, whichever process has it open.
//!
//! To add an operation, give it a [`Request`], an arm in [`Local::call`] and a method on
//! `dyn ArrayHandle`. The control socket carries it with no further change.

use std::io::{self, IoSlice, Read, Write};
use std::ops::Range;
use std::task::{Context, Poll, Waker};

use rose_array::{
    Array, Bytes, Detail, Error, ErrorKind, Fault, Loader, NewTitle, Result, Snapshot, Stream,
    TitleInfo,
};
use serde::{Deserialize, Serialize};

use crate::sync::block_on;
use crate::work::{Outcome, Watch, Work};

/// How many pieces of a title are written with one system call.
const BATCH_PIECES: usize = 16;
/// Keeps a question about long names well inside a frame of the control socket.
const NAMES_PER_REQUEST: usize = 2048;

/// An operation that moves no title's bytes.
#[derive(Debug, Serialize, Deserialize)]
#[non_exhaustive]
pub enum Request {
    Titles,
    Title(String),
    Taken(Vec<String>),
    Commit,
    Remove(Vec<String>),
    Snapshot(Detail),
    Calibrate,
    Inject { disk: usize, fault: Fault },
}

/// The answer to a [`Request`].
#[derive(Debug, Serialize, Deserialize)]
#[non_exhaustive]
pub enum Reply {
    Done,
    Titles(Vec<TitleInfo>),
    Title(TitleInfo),
    Taken(Vec<bool>),
    Snapshot(Box<Snapshot>),
    /// How some [`Work`] stands; its outcome follows.
    Progress(rose_array::snapshot::JobStatus),
    Outcome(Outcome),
}

/// A title's bytes in order. It ends after the first error.
pub type Batches<'a> = Box<dyn Iterator<Item = Result<Batch>> + 'a>;

/// One command's use of an array. Titles that it added but did not commit vanish with it.
pub trait ArrayHandle: Send {
    /// Carries out an operation. Commands use the typed methods of `dyn ArrayHandle`.
    fn call(&mut self, request: Request) -> Result<Reply>;
    /// Writes a title, which exists after the next `commit`.
    fn add(&mut self, title: &NewTitle, source: &mut dyn Read) -> Result<TitleInfo>;
    /// Reads a whole title in the slack.
    fn read(&mut self, title: &TitleInfo) -> Result<Batches<'_>>;
    /// Does long work, which stops if `watch` breaks.
    fn perform(&mut self, work: Work, watch: Watch<'_>) -> Result<Outcome>;
}

impl dyn ArrayHandle + '_ {
    /// All titles, by name.
    pub fn titles(&mut self) -> Result<Vec<TitleInfo>> {
        match self.call(Request::Titles)? {
            Reply::Titles(titles) => Ok(titles),
            _ => Err(wrong_reply()),
        }
    }

    pub fn title(&mut self, name: &str) -> Result<TitleInfo> {
        match self.call(Request::Title(name.to_owned()))? {
            Reply::Title(title) => Ok(title),
            _ => Err(wrong_reply()),
        }
    }

    /// For each name, whether a title has it.
    pub fn taken(&mut self, names: &[String]) -> Result<Vec<bool>> {
        let mut taken = Vec::with_capacity(names.len());
        for names in names.chunks(NAMES_PER_REQUEST) {
            match self.call(Request::Taken(names.to_vec()))? {
                Reply::Taken(more) if more.len() == names.len() => taken.extend(more),
                _ => return Err(wrong_reply()),
            }
        }
        Ok(taken)
    }

    /// Makes all titles added since the last commit exist, together.
    pub fn commit(&mut self) -> Result<()> {
        self.call(Request::Commit).map(drop)
    }

    /// Retires all of the titles or none.
    pub fn remove(&mut self, names: &[String]) -> Result<()> {
        self.call(Request::Remove(names.to_vec())).map(drop)
    }

    pub fn snapshot(&mut self, detail: &Detail) -> Result<Snapshot> {
        match self.call(Request::Snapshot(detail.clone()))? {
            Reply::Snapshot(snapshot) => Ok(*snapshot),
            _ => Err(wrong_reply()),
        }
    }

    pub fn calibrate(&mut self) -> Result<()> {
        self.call(Request::Calibrate).map(drop)
    }

    /// `disk` is an index into [`Snapshot::disks`].
    pub fn inject(&mut self, disk: usize, fault: Fault) -> Result<()> {
        self.call(Request::Inject { disk, fault }).map(drop)
    }
}

pub(crate) fn wrong_reply() -> Error {
    Error::new(
        ErrorKind::Invalid,
        "the process that has the array open gave an answer of the wrong kind; \
         restart it with this release of Rose",
    )
}

/// A handle on an array that this process has open.
pub struct Local {
    array: Array,
    loader: Option<Loader>,
}

impl Local {
    pub fn new(array: Array) -> Self {
        Self {
            array,
            loader: None,
        }
    }
}

impl ArrayHandle for Local {
    fn call(&mut self, request: Request) -> Result<Reply> {
        let array = &self.array;
        let done = |()| Reply::Done;
        match request {
            Request::Titles => Ok(Reply::Titles(array.titles())),
            Request::Title(name) => array.title(&name).map(Reply::Title),
            Request::Taken(names) => Ok(Reply::Taken(
                names.iter().map(|name| array.title(name).is_ok()).collect(),
            )),
            Request::Commit => self
                .loader
                .as_mut()
                .map_or(Ok(()), Loader::commit)
                .map(done),
            Request::Remove(names) => array.remove(&names).map(done),
            Request::Snapshot(detail) => Ok(Reply::Snapshot(Box::new(array.snapshot(&detail)?))),
            Request::Calibrate => array.calibrate().map(done),
            Request::Inject { disk, fault } => array.inject(disk, fault).map(done),
        }
    }

    fn add(&mut self, title: &NewTitle, source: &mut dyn Read) -> Result<TitleInfo> {
        let loader = self.loader.get_or_insert_with(|| self.array.loader());
        loader.add(title, source)
    }

    fn perform(&mut self, work: Work, watch: Watch<'_>) -> Result<Outcome> {
        work.perform(&self.array, watch)
    }

    fn read(&mut self, title: &TitleInfo) -> Result<Batches<'_>> {
        batches(&self.array, title, 0..title.bytes, None)
    }
}

/// Reads as a viewer if there is a `player`, and otherwise in the slack.
pub(crate) fn batches(
    array: &Array,
    title: &TitleInfo,
    range: Range<u64>,
    player: Option<u64>,
) -> Result<Batches<'static>> {
    let (stream, most_pieces) = match player {
        Some(player) => (block_on(array.play(title, range, player))?, 1),
        None => (array.read(title, range)?, BATCH_PIECES),
    };
    Ok(Box::new(Batching {
        stream: Some(stream),
        most_pieces,
        failure: None,
    }))
}

/// Consecutive pieces of a title.
pub struct Batch(pub(crate) Vec<Bytes>);

impl Batch {
    pub fn bytes(&self) -> usize {
        self.0.iter().map(Bytes::len).sum()
    }

    pub(crate) fn append_to(&self, bytes: &mut Vec<u8>) {
        (self.0.iter()).for_each(|piece| bytes.extend_from_slice(piece));
    }

    /// Writes all of it, without copying it together first.
    pub fn write_to(&self, sink: &mut dyn Write) -> io::Result<()> {
        let mut slices: Vec<_> = self.0.iter().map(|piece| IoSlice::new(piece)).collect();
        write_all_vectored(sink, &mut slices)
    }
}

pub(crate) fn write_all_vectored(
    sink: &mut dyn Write,
    mut slices: &mut [IoSlice<'_>],
) -> io::Result<()> {
    IoSlice::advance_slices(&mut slices, 0);
    while !slices.is_empty() {
        match sink.write_vectored(slices) {
            Ok(0) => return Err(io::ErrorKind::WriteZero.into()),
            Ok(written) => IoSlice::advance_slices(&mut slices, written),
            Err(error) if error.kind() == io::ErrorKind::Interrupted => {}
            Err(error) => return Err(error),
        }
    }
    Ok(())
}

/// Waits for one piece, then takes along those that are ready behind it.
struct Batching {
    stream: Option<Stream>,
    /// A viewer's reservation allows for little memory outside its window.
    most_pieces: usize,
    failure: Option<Error>,
}

impl Iterator for Batching {
    type Item = Result<Batch>;

    fn next(&mut self) -> Option<Self::Item> {
        let mut pieces = Vec::with_capacity(self.most_pieces);
        while pieces.len() < self.most_pieces
            && let Some(stream) = &mut self.stream
        {
            let next = if pieces.is_empty() {
                Poll::Ready(stream.next())
            } else {
                stream.poll_next(&mut Context::from_waker(Waker::noop()))
            };
            match next {
                Poll::Pending => break,
                Poll::Ready(Some(Ok(piece))) => pieces.push(piece),
                Poll::Ready(end) => {
                    self.failure = end.and_then(Result::err);
                    self.stream = None;
                }
            }
        }
        if pieces.is_empty() {
            self.failure.take().map(Err)
        } else {
            Some(Ok(Batch(pieces)))
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Takes three bytes at a time.
    struct Narrow(Vec<u8>);

    impl Write for Narrow {
        fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
            self.0.write(&bytes[..bytes.len().min(3)])
        }

        fn flush(&mut self) -> io::Result<()> {
            Ok(())
        }
    }

    #[test]
    fn a_batch_survives_short_writes_and_empty_pieces() {
        let batch = Batch(["", "abcde", "", "fg", ""].map(Bytes::from).to_vec());
        let mut sink = Narrow(Vec::new());
        batch.write_to(&mut sink).unwrap();
        assert_eq!(sink.0, b"abcdefg");
        assert_eq!(batch.bytes(), 7);
    }
}

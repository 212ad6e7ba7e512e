//! Reading a title on a thread that may block, several pieces at a time.

use std::io::{self, IoSlice, Write};
use std::ops::Range;
use std::task::{Context, Poll, Waker};

use rose_array::{Array, Bytes, Error, Result, Stream, TitleInfo};

use crate::constants::BATCH_PIECES;
use crate::sync::block_on;

/// A title's bytes in order. It ends after the first error.
pub type Batches<'a> = Box<dyn Iterator<Item = Result<Batch>> + 'a>;

/// Reads as a viewer if there is a `player`, and otherwise in the slack.
pub(crate) fn batches(
    array: &Array,
    title: &TitleInfo,
    range: Range<u64>,
    player: Option<u64>,
) -> Result<Batches<'static>> {
    let stream = match player {
        Some(player) => block_on(array.play(title, range, player))?,
        None => array.read(title, range)?,
    };
    let most_pieces = if player.is_some() { 1 } else { BATCH_PIECES };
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
        for piece in &self.0 {
            bytes.extend_from_slice(piece);
        }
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

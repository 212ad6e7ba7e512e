//! Response bodies. A title's bytes go from the pool to the socket without a copy.

use std::pin::Pin;
use std::task::{Context, Poll};

use hyper::body::Frame;
use rose_array::{Bytes, Error, Stream};

pub(super) enum Body {
    Empty,
    Whole(Bytes),
    /// Pulled only as the socket takes it. An error aborts the connection.
    Title(Stream),
}

impl hyper::body::Body for Body {
    type Data = Bytes;
    type Error = Error;

    fn poll_frame(
        self: Pin<&mut Self>,
        context: &mut Context<'_>,
    ) -> Poll<Option<Result<Frame<Bytes>, Error>>> {
        let body = self.get_mut();
        match body {
            Self::Empty => Poll::Ready(None),
            Self::Whole(bytes) => {
                let frame = Frame::data(std::mem::take(bytes));
                *body = Self::Empty;
                Poll::Ready(Some(Ok(frame)))
            }
            Self::Title(stream) => stream.poll_next(context).map_ok(Frame::data),
        }
    }

    fn is_end_stream(&self) -> bool {
        matches!(self, Self::Empty)
    }
}

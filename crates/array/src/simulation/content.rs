//! The bytes of titles, which can be worked out again from their place.

use std::io::{self, Read};
use std::sync::LazyLock;

use crate::base::title::{NewTitle, TitleInfo};
use crate::engine::Part;
use crate::store::host::ReadAt;

/// A prime, so that no two blocks of a title are alike.
const NOISE_BYTES: u64 = 1_000_003;
/// Another prime, so that no two titles start alike.
const TITLE_STRIDE: u64 = 7919;

static NOISE: LazyLock<Vec<u8>> = LazyLock::new(|| {
    let mut noise = vec![0; NOISE_BYTES as usize];
    fastrand::Rng::with_seed(1).fill(&mut noise);
    noise
});

/// The bytes of one title. Names are used again, so the number travels as the content type.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Content {
    pub number: u64,
    pub bytes: u64,
}

impl Content {
    pub fn of(title: &TitleInfo) -> Self {
        Self {
            number: title.content_type.parse().expect("a content type changed"),
            bytes: title.bytes,
        }
    }

    /// A title without a rate.
    pub fn title(self) -> NewTitle {
        let mut title = NewTitle::new(format!("title {}", self.number));
        title.content_type = self.number.to_string();
        title.bytes = Some(self.bytes);
        title
    }

    pub fn reader(self) -> impl Read {
        ContentReader {
            content: self,
            offset: 0,
        }
    }

    /// Panics unless the part is what the title has there.
    pub fn check(self, part: &Part) {
        assert!(
            part.range.end.0 <= self.bytes,
            "bytes past the end of {self:?}"
        );
        let mut offset = part.range.start.0;
        let mut rest = &part.bytes[..];
        while !rest.is_empty() {
            let expected = self.run_at(offset, rest.len());
            assert!(
                rest.starts_with(expected),
                "wrong bytes from {offset} of {self:?}"
            );
            offset += expected.len() as u64;
            rest = &rest[expected.len()..];
        }
    }

    /// The first few of the `most` bytes at `offset`.
    fn run_at(self, offset: u64, most: usize) -> &'static [u8] {
        let start = ((self.number * TITLE_STRIDE + offset) % NOISE_BYTES) as usize;
        &NOISE[start..NOISE.len().min(start + most)]
    }
}

impl ReadAt for Content {
    fn read_exact_at(&self, mut buffer: &mut [u8], mut offset: u64) -> io::Result<()> {
        if offset + buffer.len() as u64 > self.bytes {
            return Err(io::ErrorKind::UnexpectedEof.into());
        }
        while !buffer.is_empty() {
            let run = self.run_at(offset, buffer.len());
            buffer[..run.len()].copy_from_slice(run);
            buffer = &mut buffer[run.len()..];
            offset += run.len() as u64;
        }
        Ok(())
    }
}

struct ContentReader {
    content: Content,
    offset: u64,
}

impl Read for ContentReader {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let left = self.content.bytes - self.offset;
        let run = self
            .content
            .run_at(self.offset, buffer.len().min(left as usize));
        buffer[..run.len()].copy_from_slice(run);
        self.offset += run.len() as u64;
        Ok(run.len())
    }
}

//! A stream whose every byte is compared with what was stored.

use std::ops::Range;

use rose_units::{ByteRange, TitleOffset};

use crate::api::{Array, Stream};
use crate::base::error::Result;
use crate::base::title::TitleInfo;
use crate::simulation::content::Content;

pub struct Reader {
    stream: Stream,
    content: Content,
    unread: Range<TitleOffset>,
}

impl Reader {
    /// It is a viewer if it has a `player`, and else a download.
    pub fn open(
        array: &Array,
        title: &TitleInfo,
        range: Range<u64>,
        player: Option<u64>,
    ) -> Result<Self> {
        let stream = match player {
            Some(player) => {
                array
                    .parts()
                    .runtime
                    .block_on(array.play(title, range.clone(), player))?
            }
            None => array.read(title, range.clone())?,
        };
        Ok(Self {
            stream,
            content: Content::of(title),
            unread: TitleOffset(range.start)..TitleOffset(range.end),
        })
    }

    /// Reads up to `items` more.
    pub fn read(&mut self, items: usize) -> Result<()> {
        for _ in 0..items {
            let Some(bytes) = self.stream.next().transpose()? else {
                assert_eq!(self.unread.bytes(), 0, "a stream ended early");
                break;
            };
            let range = self.unread.start..self.unread.start + bytes.len() as u64;
            assert!(range.end <= self.unread.end, "a stream went past its end");
            self.unread.start = range.end;
            self.content.check(&crate::engine::Part { range, bytes });
        }
        Ok(())
    }
}

pub fn read_whole(array: &Array, title: &TitleInfo) -> Result<()> {
    Reader::open(array, title, 0..title.bytes, None)?.read(usize::MAX)
}

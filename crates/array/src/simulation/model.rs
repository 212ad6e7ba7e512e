//! What the array must hold, judged only by what it has acknowledged.

use std::collections::{BTreeMap, BTreeSet};
use std::io::{self, Read};
use std::sync::LazyLock;

use crate::{Array, Error, Stream, TitleInfo};

/// Of a prime length, so that no two blocks of a title are alike.
static NOISE: LazyLock<Vec<u8>> = LazyLock::new(|| {
    let mut noise = vec![0; 1_000_003];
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

    pub fn source(self, offset: u64) -> Source {
        Source {
            content: self,
            offset,
        }
    }
}

/// A place in a title's content.
pub struct Source {
    content: Content,
    offset: u64,
}

impl Source {
    fn advance(&mut self, most: usize) -> &'static [u8] {
        let start = ((self.content.number * 7919 + self.offset) % NOISE.len() as u64) as usize;
        let length = ((self.content.bytes - self.offset) as usize).min(most);
        let bytes = &NOISE[start..NOISE.len().min(start + length)];
        self.offset += bytes.len() as u64;
        bytes
    }
}

impl Read for Source {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let bytes = self.advance(buffer.len());
        buffer[..bytes.len()].copy_from_slice(bytes);
        Ok(bytes.len())
    }
}

/// A stream whose every byte is compared with what was stored.
pub struct Reader {
    stream: Stream,
    expected: Source,
    end: u64,
}

impl Reader {
    pub fn open(array: &Array, title: &TitleInfo, start: u64, end: u64) -> Result<Self, Error> {
        Ok(Self {
            stream: array.read(title, start..end)?,
            expected: Content::of(title).source(start),
            end,
        })
    }

    /// Reads up to `pieces` more.
    pub fn read(&mut self, pieces: usize) -> Result<(), Error> {
        for _ in 0..pieces {
            let Some(piece) = self.stream.next().transpose()? else {
                assert_eq!(self.expected.offset, self.end, "a stream of wrong length");
                break;
            };
            let mut rest = &piece[..];
            while !rest.is_empty() {
                let (at, expected) = (self.expected.offset, self.expected.advance(rest.len()));
                assert!(
                    !expected.is_empty() && rest.starts_with(expected),
                    "wrong bytes from {at} of {:?}",
                    self.expected.content
                );
                rest = &rest[expected.len()..];
            }
        }
        Ok(())
    }
}

pub fn read_whole(array: &Array, title: &TitleInfo) -> Result<(), Error> {
    Reader::open(array, title, 0, title.bytes)?.read(usize::MAX)
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Standing {
    Stored,
    /// Its addition or removal failed, and nothing has been acknowledged since. It may come and go
    /// with the disks that have that commit.
    InDoubt,
}

#[derive(Clone, Debug, Default)]
pub struct Model {
    titles: BTreeMap<Content, Standing>,
    /// Titles in doubt that one commit added or removed, so that all or none are there.
    together: Vec<Vec<Content>>,
    made: u64,
}

impl Model {
    pub fn invent(&mut self, bytes: u64) -> Content {
        self.made += 1;
        Content {
            number: self.made,
            bytes,
        }
    }

    /// Notes an acknowledged commit, which also decides all that was in doubt.
    pub fn acknowledge(&mut self, array: &Array, added: &[Content], removed: &[Content]) {
        let listed = listed(array);
        self.together.clear();
        self.titles.retain(|content, standing| {
            let was = std::mem::replace(standing, Standing::Stored);
            !removed.contains(content) && (was == Standing::Stored || listed.contains(content))
        });
        self.titles
            .extend(added.iter().map(|content| (*content, Standing::Stored)));
    }

    /// Notes that a commit to add these titles failed.
    pub fn doubt_addition(&mut self, titles: &[Content]) {
        self.titles
            .extend(titles.iter().map(|content| (*content, Standing::InDoubt)));
        self.together.push(titles.to_vec());
    }

    /// Notes that a commit to remove these titles failed.
    pub fn doubt_removal(&mut self, titles: &[Content]) {
        let mut titles = titles.to_vec();
        titles.retain(|content| self.titles.contains_key(content));
        let overlaps = |group: &Vec<Content>| group.iter().any(|other| titles.contains(other));
        let alone = !self.together.iter().any(overlaps);
        self.together.retain(|group| !overlaps(group));
        self.doubt_addition(&titles);
        if !alone {
            self.together.pop();
        }
    }

    /// Compares the array's list of titles with the model.
    pub fn check(&self, array: &Array) {
        let listed = listed(array);
        for content in &listed {
            assert!(
                self.titles.contains_key(content),
                "{content:?} is listed, but was removed or never added"
            );
        }
        for (content, standing) in &self.titles {
            assert!(
                *standing == Standing::InDoubt || listed.contains(content),
                "{content:?} was acknowledged and is gone"
            );
        }
        for group in &self.together {
            let there = group.iter().filter(|title| listed.contains(title)).count();
            assert!(
                there == 0 || there == group.len(),
                "only part of the commit of {group:?} took effect"
            );
        }
    }
}

fn listed(array: &Array) -> BTreeSet<Content> {
    array.titles().iter().map(Content::of).collect()
}

//! One reader's place in a content.

use std::time::Duration;

use rose_layout::{Moment, TitleOffset};

use crate::playback::Playback;
use crate::window::WindowId;
use crate::{Content, ContentKind};

/// Names a reader. Later readers have greater names.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct ReaderId(pub u64);

/// The same across one player's requests.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct PlayerId(pub u64);

/// A download, or a viewer on demand.
#[derive(Debug)]
pub(crate) struct Reader {
    pub window: WindowId,
    /// The next byte that it gets.
    pub position: TitleOffset,
    pub end: TitleOffset,
    /// Its window keeps the bytes from here on, while memory allows.
    pub kept_from: Option<TitleOffset>,
    /// When its present request began, if it is part of a session.
    pub resumed_at: Moment,
    /// As its own content had it, which may differ from its window's.
    pub kind: ContentKind,
    /// Present for a viewer.
    pub player: Option<PlayerId>,
    pub playback: Playback,
}

/// What admission needs to know of a reader.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Connection {
    pub player: Option<PlayerId>,
    pub kind: ContentKind,
}

impl Reader {
    pub fn connection(&self) -> Connection {
        Connection {
            player: self.player,
            kind: self.kind,
        }
    }

    /// The playing time of its next byte.
    pub fn next_time(&self, content: &Content) -> Duration {
        content.time_at(self.position)
    }
}

//! Requests that belong to sessions.

use std::fmt;
use std::time::Duration;

use super::{Array, PlayOptions};
use crate::base::error::Result;
use crate::base::title::TitleInfo;
use crate::catalog::Catalog;
use crate::catalog::segments::SegmentPattern;
use crate::engine::{Command, ConnectionId, EngineHandle, SegmentList};

/// A line over which a player sends one request after another, such as a TCP connection. Drop it
/// when that closes. See [`PlayOptions::connection`].
pub struct PlayerConnection {
    id: ConnectionId,
    engine: EngineHandle,
}

impl PlayerConnection {
    /// For [`PlayOptions::connection`].
    pub fn id(&self) -> ConnectionId {
        self.id
    }
}

impl Drop for PlayerConnection {
    fn drop(&mut self) {
        self.engine.send(Command::Disconnected(self.id));
    }
}

impl fmt::Debug for PlayerConnection {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.id.fmt(f)
    }
}

impl Array {
    /// Tells the array of a player's new connection. It reserves nothing.
    pub fn connect(&self) -> PlayerConnection {
        let engine = self.parts().store.engine.clone();
        PlayerConnection {
            id: engine.connect(),
            engine,
        }
    }

    /// The pattern of the segments that must be listed for the engine, if any must.
    pub(super) async fn unknown_segments(
        &self,
        title: &TitleInfo,
        options: PlayOptions,
    ) -> Result<Option<SegmentPattern>> {
        let time = title
            .duration_s
            .and_then(|time| Duration::try_from_secs_f64(time).ok());
        let Some((pattern, _)) = time.and_then(|time| SegmentPattern::of(&title.name, time)) else {
            return Ok(None);
        };
        let Ok(version) = u64::from_str_radix(&title.version, 16) else {
            return Ok(None);
        };
        if options.connection.is_none() || (pattern.is_guess() && options.guesses_no_segments) {
            return Ok(None);
        }
        let engine = &self.parts().store.engine;
        let is_known = engine
            .ask(|reply| Command::KnowsSegment { version, reply })
            .await?;
        Ok((!is_known).then_some(pattern))
    }

    /// None if they are not worth joining.
    pub(super) fn list_segments(
        &self,
        catalog: &Catalog,
        pattern: &SegmentPattern,
    ) -> Option<SegmentList> {
        let space = &self.parts().store.space;
        let mut titles = Vec::new();
        for title in catalog.segments(pattern) {
            titles.push((title.clone(), space.hold(title.volume)?));
        }
        let fewest = if pattern.is_guess() { 2 } else { 1 };
        (titles.len() >= fewest).then(|| SegmentList {
            pattern: pattern.id(),
            is_guess: pattern.is_guess(),
            titles,
        })
    }
}

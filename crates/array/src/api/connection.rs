//! Requests that belong to sessions.

use std::fmt;
use std::time::Duration;

use super::{Array, PlayOptions};
use crate::base::error::Result;
use crate::base::title::TitleInfo;
use crate::catalog::Catalog;
use crate::catalog::segments::{is_guess, may_be_segment};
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

    /// Whether the title may be one of some segments that must be listed for the engine.
    pub(super) async fn is_unknown_segment(
        &self,
        title: &TitleInfo,
        options: PlayOptions,
    ) -> Result<bool> {
        let time = title
            .duration_s
            .and_then(|time| Duration::try_from_secs_f64(time).ok());
        if !time.is_some_and(|time| may_be_segment(&title.name, time)) {
            return Ok(false);
        }
        let Ok(version) = u64::from_str_radix(&title.version, 16) else {
            return Ok(false);
        };
        if options.connection.is_none() || (is_guess(&title.name) && options.guesses_no_segments) {
            return Ok(false);
        }
        let engine = &self.parts().store.engine;
        let is_known = engine
            .ask(|reply| Command::KnowsSegment { version, reply })
            .await?;
        Ok(!is_known)
    }

    /// Those that the title of this name is one of. None if they are not worth joining.
    pub(super) fn list_segments(&self, catalog: &Catalog, name: &str) -> Option<SegmentList> {
        let space = &self.parts().store.space;
        let segments = catalog.segments_with(name)?;
        let mut titles = Vec::new();
        for title in segments.titles {
            titles.push((title.clone(), space.hold(title.volume)?));
        }
        let is_guess = is_guess(name);
        let fewest = if is_guess { 2 } else { 1 };
        (titles.len() >= fewest).then_some(SegmentList {
            pattern: segments.pattern,
            is_guess,
            titles,
        })
    }
}

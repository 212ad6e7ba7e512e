//! Small titles that share a volume, since each alone would take a whole sector and its parity.

use std::io::Read;
use std::sync::Arc;

use rose_layout::{Run, Runs, TitleMap};
use rose_units::VolumeOffset;

use super::plan::title_record;
use super::source_stream::{source_changed, source_failed};
use crate::base::error::Result;
use crate::base::title::{NewTitle, TitleInfo};
use crate::base::tuning::PACK_BYTES;
use crate::store::{Draft, Store};

/// A volume whose content is gathered in memory, and written when it is full or the load ends.
pub(super) struct Pack {
    /// It has room for [`PACK_BYTES`], so that no title is accepted and later finds no space.
    pub draft: Draft,
    pub content: Vec<u8>,
}

impl Pack {
    pub fn has_room_for(&self, bytes: u64) -> bool {
        let room = PACK_BYTES.min(self.draft.volume().placement.payload());
        self.content.len() as u64 + bytes <= room
    }

    pub fn add(&mut self, store: &Store, title: &NewTitle, content: &[u8]) -> TitleInfo {
        let run = Run {
            start: VolumeOffset(self.content.len() as u64),
            bytes: content.len() as u64,
            stride: 0,
            count: 1,
        };
        self.content.extend_from_slice(content);
        let volume = self.draft.volume();
        let record = title_record(
            store,
            title,
            volume.id,
            vec![TitleMap::from(Runs(vec![run]))],
        );
        let info = record.describe(volume);
        self.draft.titles.push(Arc::new(record));
        info
    }
}

/// All of a source that must have `bytes`.
pub(super) fn read_whole(title: &NewTitle, source: &mut dyn Read, bytes: u64) -> Result<Vec<u8>> {
    let mut content = Vec::with_capacity(bytes as usize + 1);
    let read = source.take(bytes + 1).read_to_end(&mut content);
    let read = read.map_err(|error| source_failed(&title.name, error))? as u64;
    if read == bytes {
        Ok(content)
    } else {
        Err(source_changed(&title.name, read < bytes))
    }
}

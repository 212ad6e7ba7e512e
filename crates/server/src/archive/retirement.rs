//! Making room for a title by retiring others.

use std::collections::HashSet;
use std::fs;
use std::io::Read;
use std::sync::atomic::Ordering::Relaxed;

use rose_array::{Detail, TitleInfo};
use tracing::{info, warn};

use super::copies::CopyRecord;
use super::origin::Object;
use super::{Cache, name_key};
use crate::constants::archive::RECENTLY_USED;
use crate::constants::{RETRY_LATER, RETRY_MUCH_LATER};
use crate::failure::Failure;
use crate::sync::LockThroughPanic;

pub(super) fn no_space() -> Failure {
    Failure::Later(
        "the array has no room for this title, and too little in it may be retired",
        RETRY_LATER,
    )
}

/// A title that is neither playing nor pinned.
struct Candidate {
    title: TitleInfo,
    record: Option<CopyRecord>,
    is_recent: bool,
    demand: f64,
}

/// A title that the archive seems to hold.
struct Retirable {
    title: TitleInfo,
    object: Object,
    /// The index of copies does not know it, so only the name and length are known to match.
    unproven: bool,
}

impl Cache {
    /// Fails if room could not be made now. It retires nothing.
    pub(super) fn check_space(&self, wanted: &Object) -> Result<(), Failure> {
        let replaced = self.array.title(&wanted.name).map_or(0, |old| old.bytes);
        let missing_bytes = self.missing_bytes(wanted)?.saturating_sub(replaced);
        self.choose(wanted, missing_bytes)?;
        Ok(())
    }

    /// Retires at least one title, and as many as `wanted` seems to need.
    pub(super) fn free_space(&self, wanted: &Object) -> Result<(), Failure> {
        let _one_at_a_time = self.retiring.locked();
        let chosen = loop {
            let chosen = self.choose(wanted, self.missing_bytes(wanted)?.max(1))?;
            let mut all_held = true;
            for Retirable { title, object, .. } in chosen.iter().filter(|it| it.unproven) {
                if self.is_copy(title, object)? {
                    self.copies.record(title, object, Default::default());
                } else {
                    self.own_versions.locked().insert(title.version.clone());
                    all_held = false;
                }
            }
            if all_held {
                break chosen;
            }
        };
        for Retirable { title, .. } in chosen {
            if !self.claims.locked().contains_key(&name_key(&title.name)) && self.retire(&title)? {
                self.counters.retired.fetch_add(1, Relaxed);
                info!(
                    event = "retired",
                    title = title.name,
                    bytes = title.bytes,
                    "retired a title to make room"
                );
            }
        }
        Ok(())
    }

    /// False if the array no longer has that version.
    pub(super) fn retire(&self, title: &TitleInfo) -> Result<bool, Failure> {
        let present = (self.array.title(&title.name)).is_ok_and(|it| it.version == title.version);
        if present {
            self.array.remove(std::slice::from_ref(&title.name))?;
        }
        self.copies.forget(title);
        Ok(present)
    }

    /// How many bytes the free space is short by.
    pub(super) fn missing_bytes(&self, wanted: &Object) -> Result<u64, Failure> {
        let snapshot = self.array.snapshot(&Detail::default())?;
        if wanted.bytes > snapshot.capacity_bytes {
            return Err(Failure::Later(
                "the title is larger than the array",
                RETRY_MUCH_LATER,
            ));
        }
        Ok(wanted.bytes.saturating_sub(snapshot.free_bytes))
    }

    /// The least wanted titles that add up to `missing_bytes` and that the archive says it holds.
    fn choose(&self, wanted: &Object, mut missing_bytes: u64) -> Result<Vec<Retirable>, Failure> {
        let mut chosen = Vec::new();
        if missing_bytes == 0 {
            return Ok(chosen);
        }
        let mut candidates = self.candidates()?;
        candidates.retain(|it| name_key(&it.title.name) != name_key(&wanted.name));
        if candidates.iter().map(|it| it.title.bytes).sum::<u64>() < missing_bytes {
            return Err(no_space());
        }
        for Candidate { title, record, .. } in candidates {
            let held = self
                .origin
                .find(&title.name)?
                .filter(|object| match &record {
                    Some(record) => record.object.is_same(object),
                    None => title.bytes == object.bytes,
                });
            let Some(object) = held else { continue };
            missing_bytes = missing_bytes.saturating_sub(title.bytes);
            chosen.push(Retirable {
                title,
                object,
                unproven: record.is_none(),
            });
            if missing_bytes == 0 {
                return Ok(chosen);
            }
        }
        Err(no_space())
    }

    /// Titles that are neither playing nor pinned, the least wanted first.
    fn candidates(&self) -> Result<Vec<Candidate>, Failure> {
        let pins = self.pins()?;
        let mut detail = Detail::default();
        detail.viewers = usize::MAX;
        let viewers = self.array.snapshot(&detail)?.viewers;
        let mut playing: HashSet<_> = viewers.iter().map(|it| name_key(&it.title)).collect();
        playing.extend(self.claims.locked().keys().cloned());
        let own = self.own_versions.locked().clone();

        let mut candidates = Vec::new();
        for title in self.array.titles() {
            let key = name_key(&title.name);
            let mut directories = key.match_indices('/').map(|(at, _)| &key[..=at]);
            let pinned = pins.contains(&key) || directories.any(|it| pins.contains(it));
            if pinned || playing.contains(&key) || own.contains(&title.version) {
                continue;
            }
            let record = self.copies.get(&title);
            let used = record.as_ref().and_then(|record| record.used);
            candidates.push(Candidate {
                is_recent: used.is_some_and(|at| at.elapsed() < RECENTLY_USED),
                demand: record.as_ref().map_or(0.0, |record| record.demand.0),
                title,
                record,
            });
        }
        candidates.sort_by(|a, b| {
            let by_use = a.is_recent.cmp(&b.is_recent);
            by_use.then(a.demand.total_cmp(&b.demand))
        });
        Ok(candidates)
    }

    /// If the file of pins cannot be read, any title may be in it.
    fn pins(&self) -> Result<HashSet<String>, Failure> {
        let mut text = String::new();
        if let Some(path) = &self.options.pin_file {
            text = fs::read_to_string(path).map_err(|error| {
                warn!(
                    event = "pins_unreadable",
                    "nothing is retired, since {path:?} is unreadable: {error}"
                );
                no_space()
            })?;
        }
        let given = self.options.pins.iter().map(String::as_str);
        let listed = text.trim_start_matches('\u{feff}').lines();
        Ok(given.chain(listed).map(name_key).collect())
    }

    /// Compares every byte. A title that cannot be read is not known to be a copy.
    fn is_copy(&self, title: &TitleInfo, object: &Object) -> Result<bool, Failure> {
        if object.bytes == 0 {
            return Ok(true);
        }
        let mut archived = self.origin.open(object, 0..object.bytes)?;
        let mut buffer = Vec::new();
        let Ok(pieces) = self.array.read(title, 0..title.bytes) else {
            return Ok(false);
        };
        for piece in pieces {
            self.check_open()?;
            let Ok(piece) = piece else { return Ok(false) };
            buffer.resize(piece.len(), 0);
            self.origin.track_outage(archived.read_exact(&mut buffer))?;
            if piece != buffer {
                return Ok(false);
            }
        }
        Ok(true)
    }
}

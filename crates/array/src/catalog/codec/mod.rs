//! Between the catalog's changes and the structs of the disk format.

mod disks;
#[cfg(test)]
mod tests;
mod titles;
mod volumes;

use std::ops::Range;
use std::sync::Arc;

use rose_layout::{DiskId, Placement};
use rose_units::{ByteRange, DiskOffset, VolumeOffset};

use self::disks::{load_disk, store_disk};
use self::titles::{load_attributes, load_title, store_attributes, store_title};
use self::volumes::{load_band, load_volume, store_band, store_volume};
use super::Nonsense;
use super::records::{Change, RebuildPlace, ScrubPlace, Settings, TrashId, VolumeId};
use crate::format::changes as stored;
use crate::format::record::Edition;

const UNREADABLE: Nonsense = "an unreadable change";

/// The body of a record with these changes.
pub fn encode(changes: &[Change]) -> Vec<u8> {
    let stored = changes
        .iter()
        .flat_map(|change| [Some(store_change(change)), supplement(change)]);
    stored::encode(stored.flatten())
}

/// The changes in a record's body.
pub fn decode(body: &[u8]) -> impl Iterator<Item = Result<Change, Nonsense>> {
    stored::decode(body).map(|change| load_change(change.map_err(|_| UNREADABLE)?))
}

/// The edition that a record makes, which is its first change if it makes one.
pub fn edition_of(body: &[u8]) -> Option<Edition> {
    match decode(body).next()? {
        Ok(Change::Edition(edition)) => Some(edition),
        _ => None,
    }
}

/// What format 2 adds to a record of format 1 follows it as a change of its own.
fn supplement(change: &Change) -> Option<stored::Change> {
    match change {
        Change::Disk(disk, Some(record)) => Some(stored::Change::DriveName {
            place: disk.0,
            name: record.drive_name.clone()?,
        }),
        Change::Title(title) => Some(stored::Change::Attributes {
            title: title.name.clone(),
            attributes: store_attributes(title.attributes.as_ref()?),
        }),
        _ => None,
    }
}

fn store_change(change: &Change) -> stored::Change {
    match change {
        Change::Settings(settings) => stored::Change::Settings {
            parity: settings.parity,
            scrubbed_unix_s: settings.scrubbed_unix_s,
            needs_scrub: settings.needs_scrub,
        },
        Change::Disk(disk, record) => stored::Change::Disk {
            place: disk.0,
            record: record.as_deref().map(store_disk),
        },
        Change::Volume(volume) => store_volume(volume),
        Change::Title(title) => stored::Change::Title(store_title(title)),
        Change::Retire(name) => stored::Change::Retire { name: name.clone() },
        Change::Damaged(volumes) => stored::Change::Damaged {
            volumes: volumes.iter().map(|id| stored::Fixed(id.0)).collect(),
        },
        Change::Edition(edition) => stored::Change::Edition {
            epoch: stored::Fixed(edition.epoch),
            number: edition.number,
        },
        Change::LostBytes(volume, lost) => stored::Change::LostBytes {
            volume: stored::Fixed(volume.0),
            stretches: lost.iter().map(store_stretch).collect(),
        },
        Change::ScrubPlace(place) => stored::Change::ScrubPlace(place.map(store_scrub_place)),
        Change::RebuildPlace(place) => {
            stored::Change::RebuildPlace(place.as_deref().map(store_rebuild_place))
        }
        Change::DriveName(disk, name) => stored::Change::DriveName {
            place: disk.0,
            name: name.clone(),
        },
        Change::Attributes(title, attributes) => stored::Change::Attributes {
            title: title.clone(),
            attributes: store_attributes(attributes),
        },
        Change::Folder(name, attributes) => stored::Change::Folder {
            name: name.clone(),
            attributes: attributes.as_deref().map(store_attributes),
        },
        Change::Rename(from, to) => stored::Change::Rename {
            from: from.clone(),
            to: to.clone(),
        },
        Change::Trash {
            name,
            id,
            removed_unix_s,
        } => stored::Change::Trash {
            name: name.clone(),
            id: id.0,
            removed_unix_s: *removed_unix_s,
        },
        Change::Restore(id, name) => stored::Change::Restore {
            id: id.0,
            name: name.clone(),
        },
        Change::Purge(id) => stored::Change::Purge { id: id.0 },
    }
}

fn load_change(change: stored::Change) -> Result<Change, Nonsense> {
    Ok(match change {
        stored::Change::Settings {
            parity,
            scrubbed_unix_s,
            needs_scrub,
        } => Change::Settings(Settings {
            parity,
            scrubbed_unix_s,
            needs_scrub,
        }),
        stored::Change::Disk { place, record } => {
            let record = record.map(load_disk).transpose()?;
            Change::Disk(DiskId(place), record.map(Box::new))
        }
        stored::Change::Volume { id, layout, bands } => load_volume(id, 0, layout, bands)?,
        stored::Change::RestripedVolume {
            id,
            salt,
            layout,
            bands,
        } => load_volume(id, salt.0, layout, bands)?,
        stored::Change::Title(title) => Change::Title(Arc::new(load_title(title))),
        stored::Change::Retire { name } => Change::Retire(name),
        stored::Change::Damaged { volumes } => {
            Change::Damaged(volumes.into_iter().map(|id| VolumeId(id.0)).collect())
        }
        stored::Change::Edition { epoch, number } => Change::Edition(Edition {
            epoch: epoch.0,
            number,
        }),
        stored::Change::LostBytes { volume, stretches } => {
            let lost = stretches.into_iter().map(load_stretch);
            Change::LostBytes(VolumeId(volume.0), lost.collect::<Result<_, _>>()?)
        }
        stored::Change::ScrubPlace(place) => Change::ScrubPlace(place.map(load_scrub_place)),
        stored::Change::RebuildPlace(place) => Change::RebuildPlace(place.map(load_rebuild_place)),
        stored::Change::DriveName { place, name } => Change::DriveName(DiskId(place), name),
        stored::Change::Attributes { title, attributes } => {
            Change::Attributes(title, load_attributes(attributes))
        }
        stored::Change::Folder { name, attributes } => {
            Change::Folder(name, attributes.map(load_attributes))
        }
        stored::Change::Rename { from, to } => Change::Rename(from, to),
        stored::Change::Trash {
            name,
            id,
            removed_unix_s,
        } => Change::Trash {
            name,
            id: TrashId(id),
            removed_unix_s,
        },
        stored::Change::Restore { id, name } => Change::Restore(TrashId(id), name),
        stored::Change::Purge { id } => Change::Purge(TrashId(id)),
    })
}

fn store_stretch(stretch: &Range<VolumeOffset>) -> stored::Stretch {
    stored::Stretch {
        start: stretch.start.0,
        bytes: stretch.bytes(),
    }
}

fn load_stretch(stretch: stored::Stretch) -> Result<Range<VolumeOffset>, Nonsense> {
    let end = stretch.start.checked_add(stretch.bytes).ok_or(UNREADABLE)?;
    Ok(VolumeOffset(stretch.start)..VolumeOffset(end))
}

fn store_scrub_place(place: ScrubPlace) -> stored::ScrubPlace {
    stored::ScrubPlace {
        disk_offset: place.disk_offset.0,
        volume: stored::Fixed(place.volume.0),
        done: place.done.0,
        repaired_blocks: place.repaired_blocks,
    }
}

fn load_scrub_place(place: stored::ScrubPlace) -> ScrubPlace {
    ScrubPlace {
        disk_offset: DiskOffset(place.disk_offset),
        volume: VolumeId(place.volume.0),
        done: VolumeOffset(place.done),
        repaired_blocks: place.repaired_blocks,
    }
}

fn store_rebuild_place(place: &RebuildPlace) -> stored::RebuildPlace {
    stored::RebuildPlace {
        volume: stored::Fixed(place.volume.0),
        bands: place.placement.bands.iter().map(store_band).collect(),
        done: place.done.0,
    }
}

fn load_rebuild_place(place: stored::RebuildPlace) -> Arc<RebuildPlace> {
    Arc::new(RebuildPlace {
        volume: VolumeId(place.volume.0),
        placement: Placement {
            bands: place.bands.into_iter().map(load_band).collect(),
        },
        done: VolumeOffset(place.done),
    })
}

//! Which changes make a new edition of the catalog, and which only format 2 can hold.

use crate::catalog::Catalog;
use crate::catalog::records::{Change, Settings};

/// Whether it is something that the array notes by itself and can do without. A disk that has only
/// such changes to itself has nothing to lose.
pub(super) fn is_incidental(change: &Change, catalog: &Catalog) -> bool {
    match change {
        Change::Settings(settings) => {
            let needs_scrub = settings.needs_scrub;
            *settings
                == Settings {
                    needs_scrub,
                    ..catalog.settings
                }
        }
        Change::ScrubPlace(_) | Change::DriveName(..) | Change::Edition(_) => true,
        _ => false,
    }
}

pub(super) fn needs_format_2(change: &Change) -> bool {
    match change {
        Change::Disk(_, Some(record)) => record.drive_name.is_some(),
        Change::Title(title) => title.attributes.is_some(),
        Change::Volume(volume) => volume.salt != 0,
        Change::Settings(_) | Change::Disk(_, None) | Change::Retire(_) | Change::Damaged(_) => {
            false
        }
        _ => true,
    }
}

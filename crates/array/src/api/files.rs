//! The array as a mount uses it.
//!
//! A file's bytes are first made a [`HeldTitle`], which is durable but has no name and would not
//! outlast a crash. [`Files::commit`] then gives many of those their names at once.

use std::collections::HashMap;
use std::io::Read;
use std::ops::Range;
use std::sync::Arc;

use rose_status::snapshot::JobKind;
use serde::{Deserialize, Serialize};

use super::Array;
use crate::base::error::{Error, Result};
use crate::base::title::{NewTitle, TitleInfo};
use crate::base::tuning::PLAINLY_FREE_BYTES;
use crate::catalog::Catalog;
use crate::catalog::records::{Attributes, Folder, TitleRecord};
use crate::jobs::Turn;
use crate::library::files::{self, Committed, FileChanges, HeldTitle};
use crate::upkeep::catalog_room;
use crate::write::{Load, VolumeWriter};

/// See [`Array::files`].
#[derive(Clone)]
pub struct Files {
    array: Array,
}

/// All titles and folders at one moment.
#[derive(Debug, Default, Serialize, Deserialize)]
pub struct Listing {
    /// See [`Files::revision`].
    pub revision: u64,
    /// By name.
    pub titles: Vec<ListedTitle>,
    /// Those with a record. A folder with titles in it may have none.
    pub folders: Vec<ListedFolder>,
}

/// A title as a file.
#[derive(Debug, Serialize, Deserialize)]
pub struct ListedTitle {
    /// The title.
    pub info: TitleInfo,
    /// Absent if none were stored.
    pub attributes: Option<Attributes>,
}

/// The record of a folder.
#[derive(Debug, Serialize, Deserialize)]
pub struct ListedFolder {
    /// Without a slash at its end. The top folder's is empty.
    pub name: String,
    /// With no mode, the folder goes when the last thing in it does.
    pub attributes: Attributes,
}

/// As in a snapshot.
pub struct SpaceReport {
    /// About how much content fits in all.
    pub capacity_bytes: u64,
    /// About how much more fits.
    pub free_bytes: u64,
    /// The same for the catalog, at the least.
    pub catalog_free_bytes: u64,
}

/// Keeps a reload from starting, so that changes which have been accepted can be committed.
pub struct ChangeTurn {
    _turn: Turn,
}

/// Files that are written whole. They share flushes, and the smallest also share volumes.
pub struct SmallFiles {
    load: Load,
    array: Array,
}

/// Appends a file's bytes to a volume.
pub struct FileWriter {
    writer: VolumeWriter,
    array: Array,
}

impl Listing {
    fn of<'a>(
        catalog: &Catalog,
        titles: impl Iterator<Item = &'a Arc<TitleRecord>>,
        folders: impl Iterator<Item = &'a Folder>,
    ) -> Self {
        let titles = titles.map(|title| ListedTitle {
            info: catalog.describe(title),
            attributes: title.attributes.as_deref().cloned(),
        });
        let folders = folders.map(|folder| ListedFolder {
            name: folder.name.clone(),
            attributes: (*folder.attributes).clone(),
        });
        Self {
            revision: catalog.names_revision(),
            titles: titles.collect(),
            folders: folders.collect(),
        }
    }
}

impl Files {
    pub(super) fn new(array: Array) -> Self {
        Self { array }
    }

    /// Grows with every change to a title or a folder.
    pub fn revision(&self) -> u64 {
        self.array.parts().store.catalog().names_revision()
    }

    /// It takes a pass over all titles.
    pub fn listing(&self) -> Listing {
        let catalog = self.array.parts().store.catalog();
        Listing::of(&catalog, catalog.titles(), catalog.folders())
    }

    /// Enough to tell what one folder holds: its record and titles, and something of each folder in
    /// it. `prefix` is its name with a slash, or empty for the top folder.
    pub fn entries_of(&self, prefix: &str) -> Listing {
        let catalog = self.array.parts().store.catalog();
        let own = prefix
            .strip_suffix('/')
            .and_then(|name| catalog.folder(name));
        let folders = catalog.folders_at(prefix).into_iter().chain(own);
        Listing::of(&catalog, catalog.titles_at(prefix).into_iter(), folders)
    }

    /// Whether a folder of that name has a record, or anything in it.
    pub fn has_folder(&self, name: &str) -> bool {
        let catalog = self.array.parts().store.catalog();
        catalog.titles_in(name).next().is_some() || catalog.folders_from(name).next().is_some()
    }

    /// Fails unless the title is listed under that name and version, or is held already.
    pub fn hold(&self, title: &TitleInfo) -> Result<HeldTitle> {
        let store = &self.array.parts().store;
        let catalog = store.catalog();
        let no_title = || Error::no_title(&title.name);
        let record = store.find_version(&catalog, title).ok_or_else(no_title)?;
        // Whoever held it may just be letting go.
        let _volume = store.space.hold(record.volume).ok_or_else(no_title)?;
        Ok(HeldTitle::new(store.space.keep_title(record)))
    }

    /// It does no I/O.
    pub fn space(&self) -> SpaceReport {
        let parts = self.array.parts();
        let catalog_bytes = parts.catalog_size.most_bytes(&parts.store);
        let catalog_capacity = catalog_room::capacity_bytes(&parts.store);
        let space = parts.store.stated_space();
        SpaceReport {
            capacity_bytes: space.capacity_bytes,
            free_bytes: space.free_bytes,
            catalog_free_bytes: catalog_capacity.saturating_sub(catalog_bytes),
        }
    }

    /// No file can be longer. It costs far less than [`Self::space`].
    pub fn longest_file_bytes(&self) -> u64 {
        self.array.parts().store.capacity_bytes()
    }

    /// Whether `bytes` more content fit. Only a nearly full array takes long to tell.
    pub fn has_room(&self, bytes: u64) -> bool {
        let store = &self.array.parts().store;
        store.free_bytes() >= bytes.saturating_add(PLAINLY_FREE_BYTES)
            || store.stated_space().free_bytes >= bytes
    }

    /// Whether the catalog has room for `bytes` more. Only a nearly full one takes long to tell.
    pub fn has_catalog_room(&self, bytes: u64) -> bool {
        let parts = self.array.parts();
        let capacity = catalog_room::capacity_bytes(&parts.store);
        let fits = || parts.catalog_size.most_bytes(&parts.store) + bytes <= capacity;
        if !fits() {
            parts.catalog_size.measure(&parts.store);
        }
        fits()
    }

    /// Fails if the array cannot take files, whatever its disks' state.
    pub fn check_writable(&self) -> Result<()> {
        let store = &self.array.parts().store;
        store.check_format_2("a writable mount")?;
        store.check_not_read_only()
    }

    /// Fails if the array has failed, or during a reload.
    pub fn take_turn(&self) -> Result<ChangeTurn> {
        let parts = self.array.parts();
        parts.store.check_not_failed()?;
        let turn = parts.jobs.take_turn(JobKind::Load)?;
        Ok(ChangeTurn { _turn: turn })
    }

    /// How many bytes a [`FileWriter`] usually takes at a time.
    pub fn usual_group_bytes(&self) -> u64 {
        VolumeWriter::usual_group_bytes(&self.array.parts().store)
    }

    /// Begins a batch.
    pub fn small_files(&self) -> Result<SmallFiles> {
        let parts = self.array.parts();
        let beginning = Load::begin(&parts.store, &parts.jobs);
        let mut load = parts.runtime.block_on(beginning)?;
        load.overlap_writes();
        Ok(SmallFiles {
            load,
            array: self.array.clone(),
        })
    }

    /// It adds to the volume of `base` if it can, and else to a new one. `name` is for messages.
    pub fn writer(&self, name: &str, base: Option<&HeldTitle>) -> Result<FileWriter> {
        let parts = self.array.parts();
        let base = base.map(|base| &*base.kept);
        let beginning = VolumeWriter::begin(&parts.store, &parts.jobs, name, base);
        Ok(FileWriter {
            writer: parts.runtime.block_on(beginning)?,
            array: self.array.clone(),
        })
    }

    /// Makes all of the changes or none.
    pub fn commit(&self, changes: &FileChanges) -> Result<Committed> {
        let _turn = self.take_turn()?;
        let parts = self.array.parts();
        parts.runtime.block_on(files::commit(&parts.store, changes))
    }
}

impl SmallFiles {
    /// Whether adding a file of this length would not wait for the disks.
    pub fn can_add_at_once(&self, bytes: u64) -> bool {
        self.load.can_pack(bytes)
    }

    /// Takes space for a file and starts writing it. Gives its version. `name` is for messages.
    pub fn add(&mut self, name: &str, mut content: &[u8]) -> Result<String> {
        let mut title = NewTitle::new(name);
        title.bytes = Some(content.len() as u64);
        let writing = self.load.write_title(&title, &mut content);
        Ok(self.array.parts().runtime.block_on(writing)?.version)
    }

    /// Makes them durable, and gives each by its version.
    pub fn finish(self) -> Result<HashMap<String, HeldTitle>> {
        let kept = self.array.parts().runtime.block_on(self.load.set_aside())?;
        let held = kept.into_iter().map(HeldTitle::new);
        Ok(held.map(|it| (it.info().version.clone(), it)).collect())
    }
}

impl FileWriter {
    /// Whether the title's bytes lie in its volume.
    pub fn has_volume_of(&self, title: &HeldTitle) -> bool {
        self.writer.volume() == title.kept.volume.id()
    }

    /// The length of its volume.
    pub fn bytes(&self) -> u64 {
        self.writer.bytes()
    }

    /// How much more it can append in space that it has taken already.
    pub fn unwritten_bytes(&self) -> u64 {
        self.writer.unwritten_bytes()
    }

    /// In how many stretches the volume lies on each disk, at the most.
    pub fn bands(&self) -> usize {
        self.writer.bands()
    }

    /// Takes space for a whole group, and tells how many bytes fill it.
    pub fn next_group_bytes(&mut self) -> Result<u64> {
        let runtime = &self.array.parts().runtime;
        runtime.block_on(self.writer.next_group_bytes())
    }

    /// Starts writing `bytes`, and tells where in the volume they begin. Any length but that of the
    /// next group makes shorter rows, and so suits only a file's end.
    pub fn append(&mut self, source: &mut dyn Read, bytes: u64) -> Result<u64> {
        let runtime = &self.array.parts().runtime;
        runtime.block_on(self.writer.append(source, bytes))
    }

    /// Makes all that was appended durable, and a title of these stretches of the volume. None may
    /// be empty, and no two may overlap. It gets the rate of `same_rate`.
    pub fn title(
        &mut self,
        stretches: &[Range<u64>],
        same_rate: Option<&HeldTitle>,
    ) -> Result<HeldTitle> {
        let profile = same_rate.and_then(|title| title.kept.record.profile.clone());
        let runtime = &self.array.parts().runtime;
        let kept = runtime.block_on(self.writer.title(stretches, profile))?;
        Ok(HeldTitle::new(kept))
    }
}

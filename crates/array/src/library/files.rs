//! Committing all that was done to a mount's files since its last commit.
//!
//! Commands may have changed the same names meanwhile. That is never an error: a title that has gone
//! stays gone, and one that is in the way goes to the trash.

use std::collections::{BTreeSet, HashSet};
use std::ops::Range;
use std::sync::Arc;

use rose_layout::{Profile, TitleIndex};
use rose_units::{ByteRange, TitleOffset};

use super::NameEdits;
use crate::base::error::Result;
use crate::base::title::{NewTitle, TitleInfo, name_key};
use crate::catalog::Catalog;
use crate::catalog::records::{Attributes, TitleRecord, TrashId, VolumeId};
use crate::store::{Edit, KeptTitle, Store};

/// A title that can be read until this is dropped, even if it has another name or none.
#[derive(Clone)]
pub struct HeldTitle {
    pub(crate) kept: Arc<KeptTitle>,
    info: Arc<TitleInfo>,
}

/// They are committed together.
#[derive(Default)]
pub struct FileChanges {
    /// The titles that lose their names.
    pub removed: Vec<RemovedFile>,
    /// No two may have one name, or one stored name.
    pub placed: Vec<PlacedFile>,
    /// The records to set or remove, in order.
    pub folders: Vec<(String, Option<Attributes>)>,
}

/// A title that was removed or replaced.
#[derive(Clone)]
pub struct RemovedFile {
    /// As the catalog has it.
    pub title: Arc<TitleInfo>,
    /// If not, it is gone for good.
    pub goes_to_trash: bool,
}

/// A title that is new, or has a new name, attributes or description.
pub struct PlacedFile {
    /// Its bytes.
    pub title: HeldTitle,
    /// The name that the catalog has for it, unless it is new.
    pub stored_name: Option<String>,
    /// Its name from now on.
    pub name: String,
    /// Its attributes from now on.
    pub attributes: Attributes,
    /// Absent if that stays as it is.
    pub description: Option<Description>,
}

/// What a title's content was found to be.
#[derive(Clone)]
pub struct Description {
    /// As in [`NewTitle`].
    pub content_type: String,
    /// If it is absent, the title keeps any that it has.
    pub profile: Option<Profile>,
}

/// What came of some [`FileChanges`].
pub struct Committed {
    /// One for each placed file.
    pub titles: Vec<TitleInfo>,
    /// The catalog's names had the first revision before the commit, and the second after it.
    pub revisions: Range<u64>,
}

impl HeldTitle {
    pub(crate) fn new(kept: KeptTitle) -> Self {
        Self {
            info: Arc::new(kept.record.describe(&kept.volume.hold().record)),
            kept: Arc::new(kept),
        }
    }

    /// What to read it by.
    pub fn info(&self) -> &Arc<TitleInfo> {
        &self.info
    }

    /// Where a range of its bytes lies in its volume, in order.
    pub fn stretches(&self, range: Range<u64>) -> Vec<Range<u64>> {
        let index = TitleIndex::new(&self.kept.record.copies[0]);
        let mut stretches = Vec::new();
        let mut offset = range.start;
        while offset < range.end
            && let Some(piece) = index.piece_at(TitleOffset(offset))
        {
            let bytes = piece.bytes().min(range.end - offset);
            stretches.push(piece.start.0..piece.start.0 + bytes);
            offset += bytes;
        }
        stretches
    }
}

impl PlacedFile {
    fn check(&self) -> Result<()> {
        let mut title = NewTitle::new(&self.name);
        if let Some(description) = &self.description {
            title.content_type = description.content_type.clone();
            title.profile = description.profile.clone();
        }
        title.check()
    }

    /// The record that the catalog has of it.
    fn stored<'a>(&self, catalog: &'a Catalog) -> Option<&'a Arc<TitleRecord>> {
        let title = catalog.title(self.stored_name.as_ref()?)?;
        (title.version == self.title.kept.record.version).then_some(title)
    }

    /// The record that it will have.
    fn record(&self, catalog: &Catalog) -> TitleRecord {
        let present = self.stored(catalog).unwrap_or(&self.title.kept.record);
        let mut record = (**present).clone();
        record.name = self.name.clone();
        record.attributes = Some(Arc::new(self.attributes.clone()));
        if let Some(description) = &self.description {
            record.content_type = description.content_type.clone();
            record.profile = description.profile.clone().or(record.profile);
        }
        record
    }
}

pub async fn commit(store: &Store, changes: &FileChanges) -> Result<Committed> {
    store.check_format_2("a writable mount")?;
    store.check_not_failed()?;
    for file in &changes.placed {
        file.check()?;
    }
    let mut transaction = store.begin().await;
    let mut titles: Vec<TitleInfo> = Vec::new();
    let revision_before = store.catalog().names_revision();
    for file in &changes.placed {
        let volume = file.title.kept.volume.hold();
        titles.push(file.record(&store.catalog()).describe(&volume.record));
    }
    let edits = edits(store, &store.catalog(), changes);
    if !edits.is_empty() {
        transaction.commit(edits).await?;
    }
    Ok(Committed {
        titles,
        revisions: revision_before..store.catalog().names_revision(),
    })
}

/// Names are freed by way of the trash, which keeps a volume until its next title has been added.
fn edits(store: &Store, catalog: &Catalog, changes: &FileChanges) -> Vec<Edit> {
    let mut edits = NameEdits::new(store, catalog);
    let mut purged: Vec<TrashId> = Vec::new();
    for removed in &changes.removed {
        if let Some(title) = edits.remaining_title(&removed.title.name)
            && title.has_version(&removed.title.version)
        {
            let id = edits.trash(title);
            if !removed.goes_to_trash {
                purged.push(id);
            }
        }
    }

    let new_names: HashSet<String> = changes.placed.iter().map(|it| name_key(&it.name)).collect();
    let mut moves: Vec<(&PlacedFile, Origin<'_>)> = Vec::new();
    let mut staying: HashSet<String> = HashSet::new();
    for file in &changes.placed {
        let stored = file.stored(catalog);
        let origin = match stored.and_then(|title| edits.remaining_title(&title.name)) {
            None if file.stored_name.is_some() => continue,
            None => Origin::New,
            Some(title) if file.description.is_some() => {
                purged.push(edits.trash(title));
                Origin::New
            }
            Some(title) if title.name == file.name => {
                staying.insert(name_key(&title.name));
                Origin::Listed(title)
            }
            Some(title) if new_names.contains(&name_key(&title.name)) => {
                Origin::Trash(edits.trash(title), title)
            }
            Some(title) => Origin::Listed(title),
        };
        moves.push((file, origin));
    }

    let mut added_volumes: BTreeSet<VolumeId> = BTreeSet::new();
    for (file, origin) in moves {
        let is_staying = matches!(origin, Origin::Listed(title) if title.name == file.name);
        if !is_staying {
            let is_shared = edits.is_given(&file.name) || staying.contains(&name_key(&file.name));
            // A commit with two titles of one name could never be read again.
            assert!(!is_shared, "two files are called {:?}", file.name);
            if let Some(in_the_way) = edits.remaining_title(&file.name) {
                edits.trash(in_the_way);
            }
        }
        let present = match origin {
            Origin::New => {
                add_volume_of(file, catalog, &mut added_volumes, &mut edits);
                edits.push(Edit::AddTitle(Arc::new(file.record(catalog))));
                edits.note_given(&file.name);
                continue;
            }
            Origin::Trash(id, title) => {
                edits.restore(id, &file.name);
                title
            }
            Origin::Listed(title) if is_staying => title,
            Origin::Listed(title) => {
                edits.rename(title, &file.name);
                title
            }
        };
        if present.attributes.as_deref() != Some(&file.attributes) {
            let attributes = Arc::new(file.attributes.clone());
            edits.push(Edit::SetAttributes(file.name.clone(), attributes));
        }
    }

    for id in purged {
        edits.push(Edit::Purge(id));
    }
    for (name, attributes) in &changes.folders {
        edits.set_folder(name, attributes.clone().map(Arc::new));
    }
    edits.without_folder_times()
}

/// Where a placed file's title is when its turn comes.
enum Origin<'a> {
    New,
    Listed(&'a TitleRecord),
    /// Another file takes its name, and it may take that file's.
    Trash(TrashId, &'a TitleRecord),
}

fn add_volume_of(
    file: &PlacedFile,
    catalog: &Catalog,
    added: &mut BTreeSet<VolumeId>,
    edits: &mut NameEdits<'_>,
) {
    let kept = &file.title.kept.volume;
    if catalog.volume(kept.id()).is_some() || !added.insert(kept.id()) {
        return;
    }
    let mut volume = (*kept.hold().record).clone();
    // A member leaves without regard to rows that the catalog does not have.
    volume.unplace_lanes(|disk| catalog.is_in_service(disk));
    edits.push(Edit::AddKeptVolume(Arc::new(volume)));
}

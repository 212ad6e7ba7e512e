//! Gathering one commit's changes to names, and the folders' times that follow from them.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;
use std::time::Duration;

use crate::base::title::name_key;
use crate::catalog::Catalog;
use crate::catalog::names::folder_prefix;
use crate::catalog::records::{Attributes, Folder, TitleRecord, TrashId};
use crate::store::{Edit, Store};

/// Its user must have the right to commit, and free each name before giving it to another title.
pub struct NameEdits<'a> {
    catalog: &'a Catalog,
    has_format_2: bool,
    now: Duration,
    next_trash_id: TrashId,
    edits: Vec<Edit>,
    // All by `name_key`.
    freed_names: BTreeSet<String>,
    given_names: BTreeSet<String>,
    /// The folders whose records are set or removed, each with whether it is set.
    edited_folders: BTreeMap<String, bool>,
    /// The folders in which something changes at any depth, each with its name.
    changed_folders: BTreeMap<String, String>,
}

impl<'a> NameEdits<'a> {
    pub fn new(store: &Store, catalog: &'a Catalog) -> Self {
        let last_trashed = catalog.trash().last_key_value();
        Self {
            catalog,
            has_format_2: store.has_format_2(),
            now: store.host.unix_time(),
            next_trash_id: TrashId(last_trashed.map_or(0, |(id, _)| id.0.wrapping_add(1))),
            edits: Vec::new(),
            freed_names: BTreeSet::new(),
            given_names: BTreeSet::new(),
            edited_folders: BTreeMap::new(),
            changed_folders: BTreeMap::new(),
        }
    }

    /// The title that has this name once the edits so far are made, if it has it now too.
    pub fn remaining_title(&self, name: &str) -> Option<&'a Arc<TitleRecord>> {
        let title = self.catalog.title(name)?;
        (!self.freed_names.contains(&name_key(name))).then_some(title)
    }

    pub fn is_given(&self, name: &str) -> bool {
        self.given_names.contains(&name_key(name))
    }

    /// Moves a title to the trash, or retires it if the array has none.
    pub fn remove(&mut self, title: &TitleRecord) {
        if self.has_format_2 {
            self.trash(title);
        } else {
            self.retire(title);
        }
    }

    pub fn retire(&mut self, title: &TitleRecord) {
        self.edits.push(Edit::Retire(title.name.clone()));
        self.note_freed(&title.name);
    }

    pub fn trash(&mut self, title: &TitleRecord) -> TrashId {
        let id = self.next_trash_id;
        self.next_trash_id = TrashId(id.0.wrapping_add(1));
        self.edits.push(Edit::Trash {
            name: title.name.clone(),
            id,
            removed_unix_s: self.now.as_secs(),
        });
        self.note_freed(&title.name);
        id
    }

    pub fn restore(&mut self, id: TrashId, name: &str) {
        self.edits.push(Edit::Restore(id, name.to_owned()));
        self.note_given(name);
    }

    pub fn rename(&mut self, title: &TitleRecord, name: &str) {
        self.edits
            .push(Edit::Rename(title.name.clone(), name.to_owned()));
        self.note_freed(&title.name);
        self.note_given(name);
    }

    pub fn set_folder(&mut self, name: &str, attributes: Option<Arc<Attributes>>) {
        self.edited_folders
            .insert(name_key(name), attributes.is_some());
        self.edits
            .push(Edit::SetFolder(name.to_owned(), attributes));
        self.note_change(name);
    }

    /// For an edit that neither frees nor gives a name.
    pub fn push(&mut self, edit: Edit) {
        self.edits.push(edit);
    }

    /// For a title that the same commit adds.
    pub fn note_given(&mut self, name: &str) {
        self.given_names.insert(name_key(name));
        self.note_change(name);
    }

    /// The edits alone, for a caller who sets the folders' times itself.
    pub fn without_folder_times(self) -> Vec<Edit> {
        self.edits
    }

    /// The edits, and the present time for every folder above a name that they change. Scanners pass
    /// over a folder whose time has not moved.
    pub fn with_folder_times(mut self) -> Vec<Edit> {
        if !self.has_format_2 {
            return self.edits;
        }
        for (key, name) in std::mem::take(&mut self.changed_folders) {
            if self.edited_folders.contains_key(&key) {
                continue;
            }
            let record = self.catalog.folder(&name);
            let name = record.map_or(name, |record| record.name.clone());
            if self.is_left(&name) {
                let mut attributes = Attributes::default();
                if let Some(record) = record {
                    attributes.clone_from(&record.attributes);
                }
                attributes.modified_unix_ns = self.now.as_nanos() as i128;
                self.edits
                    .push(Edit::SetFolder(name, Some(Arc::new(attributes))));
            } else if record.is_some() {
                self.edits.push(Edit::SetFolder(name, None));
            }
        }
        self.edits
    }

    /// Whether the folder exists after the edits.
    fn is_left(&self, folder: &str) -> bool {
        let prefix = folder_prefix(folder);
        let is_inside = |key: &String| key.starts_with(&prefix);
        let given = self.given_names.range(prefix.clone()..).next();
        let edited = self.edited_folders.range(prefix.clone()..);
        let mut edited = edited.take_while(|(key, _)| is_inside(key));
        let stays = |folder: &Folder| {
            folder.may_be_empty() && !self.edited_folders.contains_key(&name_key(&folder.name))
        };
        let mut titles = self.catalog.titles_in(folder);
        folder.is_empty()
            || given.is_some_and(is_inside)
            || titles.any(|title| !self.freed_names.contains(&name_key(&title.name)))
            || edited.any(|(_, is_set)| *is_set)
            || self.catalog.folders_from(folder).any(stays)
    }

    fn note_freed(&mut self, name: &str) {
        self.freed_names.insert(name_key(name));
        self.note_change(name);
    }

    fn note_change(&mut self, name: &str) {
        let ends = name.rmatch_indices('/').map(|(end, _)| end);
        for end in ends.chain([0]) {
            let folder = &name[..end];
            let key = name_key(folder);
            if self.changed_folders.contains_key(&key) {
                return;
            }
            self.changed_folders.insert(key, folder.to_owned());
        }
    }
}

//! The titles and the folders of a catalog, and the changes to them.

use std::collections::BTreeMap;
use std::collections::btree_map::Entry;
use std::ops::Bound;
use std::sync::Arc;

use super::records::{Attributes, Change, Folder, TitleRecord};
use super::{Catalog, Nonsense, VolumeChange};
use crate::base::title::name_key;

/// How the key of every name in a folder starts.
pub fn folder_prefix(folder: &str) -> String {
    name_key(folder) + "/"
}

/// The entries whose keys start with `prefix`.
fn with_prefix<T>(map: &BTreeMap<String, T>, prefix: String) -> impl Iterator<Item = &T> {
    let following = map.range(prefix.clone()..);
    let matching = following.take_while(move |(key, _)| key.starts_with(&prefix));
    matching.map(|(_, value)| value)
}

/// Whether a part of a name can be a folder. Paths and URLs would drop the others.
pub fn is_folder_name(part: &str) -> bool {
    !matches!(part, "" | "." | "..")
}

/// As [`with_prefix`], but of those in one deeper folder only the first. It does not visit the rest.
fn one_of_each_entry<'a, T>(map: &'a BTreeMap<String, T>, prefix: &str) -> Vec<&'a T> {
    let mut values = Vec::new();
    let mut next = Bound::Included(prefix.to_owned());
    while let Some((key, value)) = map.range((next, Bound::Unbounded)).next()
        && let Some(rest) = key.strip_prefix(prefix)
    {
        values.push(value);
        next = match rest.split_once('/') {
            // A zero is the character after the slash.
            Some((part, _)) if is_folder_name(part) => Bound::Included(format!("{prefix}{part}0")),
            _ => Bound::Excluded(key.clone()),
        };
    }
    values
}

impl Catalog {
    /// The titles whose names start with `prefix`, but only one of each deeper folder.
    pub fn titles_at(&self, prefix: &str) -> Vec<&Arc<TitleRecord>> {
        one_of_each_entry(&self.titles, &name_key(prefix))
    }

    /// The same for the records of folders.
    pub fn folders_at(&self, prefix: &str) -> Vec<&Folder> {
        one_of_each_entry(&self.folders, &name_key(prefix))
    }

    /// The titles in a folder, at any depth.
    pub fn titles_in(&self, folder: &str) -> impl Iterator<Item = &Arc<TitleRecord>> {
        with_prefix(&self.titles, folder_prefix(folder))
    }

    /// The folders that have a record.
    pub fn folders(&self) -> impl Iterator<Item = &Folder> {
        self.folders.values()
    }

    pub fn folder(&self, name: &str) -> Option<&Folder> {
        self.folders.get(&name_key(name))
    }

    /// The records of a folder and of those in it, at any depth.
    pub fn folders_from(&self, folder: &str) -> impl Iterator<Item = &Folder> {
        let inner = with_prefix(&self.folders, folder_prefix(folder));
        self.folder(folder).into_iter().chain(inner)
    }

    pub(super) fn add_title(&mut self, title: Arc<TitleRecord>) -> Result<(), Nonsense> {
        let volume = self
            .volumes
            .get(&title.volume)
            .ok_or("a title without a volume")?;
        if !title.is_valid_in(&volume.record) {
            return Err("an impossible title");
        }
        self.list(title)
    }

    pub(super) fn retire(&mut self, name: &str) -> Result<Option<VolumeChange>, Nonsense> {
        let title = self.unlist(name)?;
        self.remove_volume_if_unused(title.volume)
    }

    pub(super) fn rename(&mut self, from: &str, to: String) -> Result<(), Nonsense> {
        let title = self.unlist(from)?;
        self.list_as(title, to)
    }

    pub(super) fn set_attributes(
        &mut self,
        name: &str,
        attributes: Arc<Attributes>,
    ) -> Result<(), Nonsense> {
        let title = self
            .titles
            .get_mut(&name_key(name))
            .ok_or("a change to an unknown title")?;
        Arc::make_mut(title).attributes = Some(attributes);
        self.names_revision += 1;
        Ok(())
    }

    pub(super) fn set_folder(&mut self, name: String, attributes: Option<Arc<Attributes>>) {
        match attributes {
            Some(attributes) => self
                .folders
                .insert(name_key(&name), Folder { name, attributes }),
            None => self.folders.remove(&name_key(&name)),
        };
        self.names_revision += 1;
    }

    pub(super) fn name_changes(&self, changes: &mut Vec<Change>) {
        changes.extend(self.titles().cloned().map(Change::Title));
        for folder in self.folders.values() {
            changes.push(Change::Folder(
                folder.name.clone(),
                Some(folder.attributes.clone()),
            ));
        }
    }

    pub(super) fn list_as(
        &mut self,
        mut title: Arc<TitleRecord>,
        name: String,
    ) -> Result<(), Nonsense> {
        Arc::make_mut(&mut title).name = name;
        self.list(title)
    }

    fn list(&mut self, title: Arc<TitleRecord>) -> Result<(), Nonsense> {
        let Entry::Vacant(entry) = self.titles.entry(name_key(&title.name)) else {
            return Err("two titles of one name");
        };
        if let Some(profile) = &title.profile {
            self.sum_of_rates += u128::from(profile.mean().0);
            self.titles_with_rates += 1;
        }
        let id = title.volume;
        entry.insert(title);
        self.change_volume(id, |volume| volume.titles += 1);
        self.names_revision += 1;
        Ok(())
    }

    pub(super) fn unlist(&mut self, name: &str) -> Result<Arc<TitleRecord>, Nonsense> {
        let title = self
            .titles
            .remove(&name_key(name))
            .ok_or("the removal of an unknown title")?;
        if let Some(profile) = &title.profile {
            self.sum_of_rates -= u128::from(profile.mean().0);
            self.titles_with_rates -= 1;
        }
        self.change_volume(title.volume, |volume| volume.titles -= 1);
        self.names_revision += 1;
        Ok(title)
    }
}

#[cfg(test)]
mod tests {
    use rose_layout::{Placement, TitleMap};

    use super::*;
    use crate::catalog::codec;
    use crate::catalog::records::{Layout, TrashId, VolumeId, VolumeRecord};

    fn add(catalog: &mut Catalog, name: &str, number: u64) {
        let volume = VolumeRecord {
            id: VolumeId(number),
            salt: 0,
            layout: Layout::Rose,
            placement: Placement::default(),
        };
        let title = TitleRecord {
            name: name.to_owned(),
            version: number,
            bundle: None,
            added_unix_s: 0,
            content_type: String::new(),
            profile: None,
            volume: volume.id,
            part: 0,
            copies: vec![TitleMap::contiguous(0)],
            attributes: None,
        };
        apply(catalog, Change::Volume(Arc::new(volume)));
        apply(catalog, Change::Title(Arc::new(title)));
    }

    /// Also passes the catalog through a checkpoint, which must change nothing.
    fn apply(catalog: &mut Catalog, change: Change) {
        catalog.apply(change, 4096).unwrap();
        let mut read_back = Catalog::default();
        for change in codec::decode(&codec::encode(&catalog.to_changes())) {
            read_back.apply(change.unwrap(), 4096).unwrap();
        }
        assert_eq!(read_back.to_changes(), catalog.to_changes());
        *catalog = read_back;
    }

    #[test]
    fn a_title_keeps_its_attributes_and_volume_through_renames_and_the_trash() {
        let attributes = Arc::new(Attributes {
            modified_unix_ns: -5,
            mode: Some(0o640),
            owner: Some(1000),
            group: None,
            extended: vec![(b"user.a".to_vec(), vec![0, 255])],
        });
        let trash = |id| Change::Trash {
            name: "b".to_owned(),
            id: TrashId(id),
            removed_unix_s: 9,
        };
        let catalog = &mut Catalog::default();
        add(catalog, "a", 1);
        apply(
            catalog,
            Change::Attributes("a".to_owned(), attributes.clone()),
        );
        apply(
            catalog,
            Change::Folder("empty".to_owned(), Some(attributes.clone())),
        );
        apply(catalog, Change::Rename("a".to_owned(), "b".to_owned()));
        apply(catalog, trash(1));
        add(catalog, "b", 2);
        assert_eq!((catalog.titles().len(), catalog.volumes().count()), (1, 2));
        apply(catalog, trash(2));
        apply(catalog, Change::Purge(TrashId(2)));
        apply(catalog, Change::Restore(TrashId(1), "c".to_owned()));
        let title = catalog.title("c").unwrap();
        assert_eq!((title.version, &title.attributes), (1, &Some(attributes)));
        assert_eq!((catalog.volumes().count(), catalog.folders.len()), (1, 1));
    }
}

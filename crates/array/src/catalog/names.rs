//! The titles, the folders and the trash of a catalog, and the changes to them.

use std::collections::btree_map::Entry;
use std::sync::Arc;

use super::records::{Attributes, Change, Folder, TitleRecord, TrashId, TrashedTitle};
use super::{Catalog, Nonsense, VolumeChange};
use crate::base::title::name_key;

impl Catalog {
    pub(super) fn add_title(&mut self, title: Arc<TitleRecord>) -> Result<(), Nonsense> {
        let volume = self
            .volumes
            .get(&title.volume)
            .ok_or("a title without a volume")?;
        if !title.is_valid_in(&volume.record) {
            return Err("an impossible title");
        }
        let id = title.volume;
        self.list(title)?;
        self.volumes
            .entry(id)
            .and_modify(|volume| volume.titles += 1);
        Ok(())
    }

    pub(super) fn retire(&mut self, name: &str) -> Result<Option<VolumeChange>, Nonsense> {
        let title = self.unlist(name)?;
        self.let_go_of_volume(title.volume)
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
        Ok(())
    }

    pub(super) fn set_folder(&mut self, name: String, attributes: Option<Arc<Attributes>>) {
        match attributes {
            Some(attributes) => self
                .folders
                .insert(name_key(&name), Folder { name, attributes }),
            None => self.folders.remove(&name_key(&name)),
        };
    }

    pub(super) fn move_to_trash(
        &mut self,
        name: &str,
        id: TrashId,
        removed_unix_s: u64,
    ) -> Result<(), Nonsense> {
        let title = self.unlist(name)?;
        match self.trash.insert(
            id,
            TrashedTitle {
                title,
                removed_unix_s,
            },
        ) {
            Some(_) => Err("two titles of one number in the trash"),
            None => Ok(()),
        }
    }

    pub(super) fn restore(&mut self, id: TrashId, name: String) -> Result<(), Nonsense> {
        let title = self.take_from_trash(id)?;
        self.list_as(title, name)
    }

    pub(super) fn purge(&mut self, id: TrashId) -> Result<Option<VolumeChange>, Nonsense> {
        let title = self.take_from_trash(id)?;
        self.let_go_of_volume(title.volume)
    }

    /// The trash comes first, since a title in it may have a name that is in use again.
    pub(super) fn name_changes(&self, changes: &mut Vec<Change>) {
        for (id, trashed) in &self.trash {
            changes.push(Change::Title(trashed.title.clone()));
            changes.push(Change::Trash {
                name: trashed.title.name.clone(),
                id: *id,
                removed_unix_s: trashed.removed_unix_s,
            });
        }
        changes.extend(self.titles().cloned().map(Change::Title));
        for folder in self.folders.values() {
            changes.push(Change::Folder(
                folder.name.clone(),
                Some(folder.attributes.clone()),
            ));
        }
    }

    fn take_from_trash(&mut self, id: TrashId) -> Result<Arc<TitleRecord>, Nonsense> {
        let trashed = self
            .trash
            .remove(&id)
            .ok_or("a title that is not in the trash")?;
        Ok(trashed.title)
    }

    fn list_as(&mut self, mut title: Arc<TitleRecord>, name: String) -> Result<(), Nonsense> {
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
        entry.insert(title);
        Ok(())
    }

    fn unlist(&mut self, name: &str) -> Result<Arc<TitleRecord>, Nonsense> {
        let title = self
            .titles
            .remove(&name_key(name))
            .ok_or("the removal of an unknown title")?;
        if let Some(profile) = &title.profile {
            self.sum_of_rates -= u128::from(profile.mean().0);
            self.titles_with_rates -= 1;
        }
        Ok(title)
    }
}

#[cfg(test)]
mod tests {
    use rose_layout::{Placement, TitleMap};

    use super::*;
    use crate::catalog::codec;
    use crate::catalog::records::{Layout, VolumeId, VolumeRecord};

    fn add(catalog: &mut Catalog, name: &str, number: u64) {
        let volume = VolumeRecord {
            id: VolumeId(number),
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

//! Bringing the tree in line with the catalog, without undoing changes that wait for their commit.

use std::collections::{BTreeMap, HashSet};
use std::sync::Arc;
use std::time::Duration;

use rose_array::files::{Attributes, ListedTitle, Listing};

use super::file_names::file_name;
use super::tree::{File, Folder, Kind, Node, ROOT, Tree};

impl Tree {
    /// A folder without a record gets `now_unix_ns` if its content has changed, or else the time at
    /// which its newest title was added. False if a title is hidden behind a file that will replace it.
    pub fn follow(&mut self, listing: Listing, now_unix_ns: Option<i128>) -> bool {
        let titles = listing.titles.into_iter();
        let mut titles = titles.map(|it| (it.info.name.clone(), it)).collect();
        let folders = listing.folders.into_iter();
        let mut records = folders.map(|it| (it.name, it.attributes)).collect();
        for inode in self.update_known(&mut titles, &mut records) {
            if let Some(parent) = self.nodes[&inode].parent {
                self.note_time(parent, now_unix_ns.unwrap_or_default());
            }
            self.tidy(inode);
        }

        for (name, attributes) in records {
            self.add_record(name, attributes);
        }
        // Folders come first, so that it is always the file that gives way.
        let mut parents: Vec<u64> = Vec::new();
        for name in titles.keys() {
            let mut parts = name.split('/');
            parts.next_back();
            parents.push(self.make_folders(parts));
        }
        self.remove_empty_folders(ROOT, &parents.iter().copied().collect());
        let mut shows_all = true;
        for (title, parent) in titles.into_values().zip(parents) {
            self.note_time(parent, now_unix_ns.unwrap_or(added_unix_ns(&title)));
            shows_all &= self.add_title(parent, title);
        }
        shows_all
    }

    /// Takes the titles and records that have a node out of the maps. Gives the files whose titles
    /// have gone.
    fn update_known(
        &mut self,
        titles: &mut BTreeMap<String, ListedTitle>,
        records: &mut BTreeMap<String, Attributes>,
    ) -> Vec<u64> {
        let mut gone = Vec::new();
        for (inode, node) in &mut self.nodes {
            let is_changed = self.changed.contains(inode);
            match &mut node.kind {
                Kind::Folder(folder) => {
                    let Some(name) = &folder.stored_name else {
                        continue;
                    };
                    let record = records.remove(name);
                    if record.is_none() {
                        folder.stored_name = None;
                    }
                    if !is_changed {
                        node.attributes = record.unwrap_or_default();
                    }
                }
                Kind::File(file) => {
                    let Some(stored) = file.stored.take() else {
                        continue;
                    };
                    let listed = titles.get(&stored.name);
                    if listed.is_some_and(|listed| listed.info.version == stored.version)
                        && let Some(listed) = titles.remove(&stored.name)
                    {
                        if !is_changed && file.editing.is_none() {
                            node.attributes = attributes_of(&listed);
                        }
                        file.stored = Some(Arc::new(listed.info));
                    } else {
                        // One that is being changed stays, and becomes a new title.
                        file.was_taken_by_command = file.editing.is_none();
                        gone.push(*inode);
                    }
                }
            }
        }
        gone
    }

    fn add_record(&mut self, name: String, attributes: Attributes) {
        let inode = if name.is_empty() {
            ROOT
        } else {
            self.make_folders(name.split('/'))
        };
        let is_changed = self.changed.contains(&inode);
        if let Ok(node) = self.node_mut(inode)
            && let Kind::Folder(folder) = &mut node.kind
            && folder.stored_name.is_none()
        {
            folder.stored_name = Some(name);
            if !is_changed {
                node.attributes = attributes;
            }
        }
    }

    /// Gives the last of them.
    fn make_folders<'a>(&mut self, parts: impl Iterator<Item = &'a str>) -> u64 {
        let mut parent = ROOT;
        for name in parts.map(file_name) {
            match self.child(parent, &name) {
                Some(inode) if self.nodes[&inode].folder().is_some() => {
                    parent = inode;
                    continue;
                }
                Some(file) => {
                    let other_name = self.free_name(parent, name.clone());
                    self.detach(file);
                    self.attach(file, parent, other_name);
                }
                None => {}
            }
            let folder = Node::new(Kind::Folder(Folder::default()), Attributes::default());
            parent = self.insert(parent, name, None, folder);
        }
        parent
    }

    fn remove_empty_folders(&mut self, parent: u64, needed: &HashSet<u64>) {
        let is_folder = |inode: &u64| self.nodes[inode].folder().is_some();
        let folders: Vec<u64> = self.children(parent).filter(is_folder).collect();
        for inode in folders {
            self.remove_empty_folders(inode, needed);
            let stays = self.children(inode).next().is_some()
                || self.nodes[&inode].attributes.mode.is_some()
                || self.changed.contains(&inode)
                || needed.contains(&inode);
            if !stays {
                self.detach(inode);
                self.tidy(inode);
            }
        }
    }

    /// False if its place is taken by a file that will replace it.
    fn add_title(&mut self, parent: u64, title: ListedTitle) -> bool {
        let name = file_name(title.info.name.rsplit('/').next().unwrap_or_default());
        if let Some(other) = self.child(parent, &name)
            && let Some(file) = self.nodes[&other].file()
            && (file.editing.is_some() || self.changed.contains(&other))
        {
            return false;
        }
        let attributes = attributes_of(&title);
        let info = Arc::new(title.info);
        let file = File {
            bytes: info.bytes,
            stored: Some(info.clone()),
            ..File::default()
        };
        let node = Node::new(Kind::File(file), attributes);
        let name = self.free_name(parent, name);
        self.insert(parent, name, Some(&info.version), node);
        true
    }

    /// Moves the time of a folder and of those above it, unless the catalog keeps that.
    fn note_time(&mut self, mut inode: u64, unix_ns: i128) {
        while let Ok(node) = self.node_mut(inode) {
            if node.folder().is_some_and(|it| it.stored_name.is_none()) {
                let time = &mut node.attributes.modified_unix_ns;
                *time = unix_ns.max(*time);
            }
            match node.parent {
                Some(parent) if parent != inode => inode = parent,
                _ => return,
            }
        }
    }
}

fn attributes_of(title: &ListedTitle) -> Attributes {
    title.attributes.clone().unwrap_or(Attributes {
        modified_unix_ns: added_unix_ns(title),
        ..Attributes::default()
    })
}

fn added_unix_ns(title: &ListedTitle) -> i128 {
    Duration::from_secs(title.info.added_unix_s).as_nanos() as i128
}

#[cfg(test)]
mod tests {
    use rose_array::TitleInfo;

    use super::*;
    use crate::mount::file_names::LONGEST_FILE_NAME_BYTES;

    fn listing_of(names: &[&str]) -> Listing {
        let titles = names.iter().map(|name| {
            let mut info = TitleInfo::default();
            info.name = (*name).to_owned();
            let attributes = None;
            ListedTitle { info, attributes }
        });
        Listing {
            titles: titles.collect(),
            ..Listing::default()
        }
    }

    fn tree_of(names: &[&str]) -> Tree {
        let mut tree = Tree::new();
        assert!(tree.follow(listing_of(names), None));
        tree
    }

    fn inode_at(tree: &Tree, path: &str) -> Option<u64> {
        (path.split('/')).try_fold(ROOT, |at, name| tree.child(at, name))
    }

    fn title_at<'a>(tree: &'a Tree, path: &str) -> Option<&'a str> {
        let file = tree.nodes[&inode_at(tree, path)?].file()?;
        Some(&file.stored.as_ref()?.name)
    }

    #[test]
    fn a_name_that_no_file_can_have_still_gets_a_path() {
        let paths = [
            ("a", "_a"),
            ("a/b", "a/b"),
            ("/x", "_/x"),
            ("../y", "_../y"),
            ("z/", "z/_"),
            ("z/_", "z/__"),
            ("é", "e\u{301}"),
        ];
        let tree = tree_of(&paths.map(|(name, _)| name));
        for (name, path) in paths {
            assert_eq!(title_at(&tree, path), Some(name));
        }
    }

    #[test]
    fn long_names_are_shortened_apart_and_keep_their_extension() {
        let names = ["1", "2"].map(|middle| format!("{0}{middle}{0}.mp4", "映".repeat(99)));
        let tree = tree_of(&[&names[0], &names[1]]);
        for name in &names {
            let short = file_name(name);
            assert!(short.len() <= LONGEST_FILE_NAME_BYTES && short.ends_with("映.mp4"));
            assert_eq!(title_at(&tree, &short), Some(name.as_str()));
        }
    }

    #[test]
    fn a_new_listing_keeps_what_waits_for_its_commit() {
        let mut tree = tree_of(&["a", "gone/x", "kept/x", "kept/y", "moved", "removed"]);
        let [moved, removed] = ["moved", "removed"].map(|path| inode_at(&tree, path).unwrap());
        tree.changed.extend([moved, removed]);
        tree.detach(removed);
        tree.detach(moved);
        tree.attach(moved, ROOT, "there".to_owned());

        let names = ["a", "a/b", "gone", "kept/x", "moved", "removed", "there"];
        assert!(!tree.follow(listing_of(&names), Some(7)));
        let paths = ["_a", "a/b", "gone", "kept/y", "moved", "removed", "there"];
        let titles = paths.map(|path| title_at(&tree, path).unwrap_or("-"));
        assert_eq!(titles, ["a", "a/b", "gone", "-", "-", "-", "moved"]);
        let kept = &tree.nodes[&inode_at(&tree, "kept").unwrap()];
        assert_eq!(kept.attributes.modified_unix_ns, 7);
    }
}

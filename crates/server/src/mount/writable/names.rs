//! Making, removing and renaming files and folders, and changing their attributes.

use std::ffi::{OsStr, OsString};
use std::path::Path;
use std::sync::atomic::Ordering;

use fuser::{Errno, FileAttr, Owner};
use nix::libc;
use rose_array::files::{Attributes, LONGEST_NAME_BYTES};

use super::{Writable, check_path};
use crate::archive::name_key;
use crate::constants::mount::{CATALOG_BYTES_A_FILE, MAX_EXTENDED_BYTES};
use crate::mount::attributes::{PERMISSION_BITS, now_unix_ns};
use crate::mount::file_names::LONGEST_FILE_NAME_BYTES;
use crate::mount::tree::{Folder, Kind, Node, Tree};

/// A file or folder that is to be made.
pub struct NewNode {
    parent: u64,
    name: OsString,
    mode: u32,
    owner: Owner,
}

/// What is absent stays as it is.
#[derive(Clone, Copy, Default, PartialEq)]
pub struct AttributeChange {
    pub mode: Option<u32>,
    pub owner: Option<u32>,
    pub group: Option<u32>,
    pub modified_unix_ns: Option<i128>,
}

/// A folder's inode and a name in it.
type Place<'a> = (u64, &'a OsStr);

impl NewNode {
    pub fn new(parent: u64, name: &OsStr, mode: u32, owner: Owner) -> Self {
        Self {
            parent,
            name: name.to_owned(),
            mode,
            owner,
        }
    }
}

/// About what a file or folder with a path of this length takes of the catalog, which has that twice.
pub(super) fn catalog_bytes(path_bytes: usize) -> u64 {
    CATALOG_BYTES_A_FILE + 2 * path_bytes as u64
}

/// What a node's next commit adds to the catalog, if that has no attributes of it yet.
fn first_attributes_bytes(node: &Node, path_bytes: usize) -> u64 {
    let lacks_them = match &node.kind {
        Kind::Folder(folder) => folder.stored_name.is_none(),
        Kind::File(file) => (file.stored.as_ref()).is_some_and(|it| it.modified_unix_ns.is_none()),
    };
    if lacks_them {
        catalog_bytes(path_bytes)
    } else {
        0
    }
}

/// Gives the name as text, and the path that it makes.
fn check_new_name<'a>(tree: &Tree, (parent, name): Place<'a>) -> Result<(&'a str, String), Errno> {
    let name = name.to_str().ok_or(Errno::EILSEQ)?;
    if name.chars().any(char::is_control) {
        return Err(Errno::EINVAL);
    }
    let mut path = tree.path(parent).ok_or(Errno::ENOENT)?;
    if !path.is_empty() {
        path.push('/');
    }
    path.push_str(name);
    if name.len() > LONGEST_FILE_NAME_BYTES || path.len() > LONGEST_NAME_BYTES {
        return Err(Errno::ENAMETOOLONG);
    }
    Ok((name, path))
}

fn find(tree: &Tree, (parent, name): Place<'_>) -> Option<u64> {
    tree.child(parent, name.to_str()?)
}

/// A node and all that is in it, each with the length of its path if the node's has `path_bytes`.
fn with_descendants(tree: &Tree, inode: u64, path_bytes: usize) -> Vec<(u64, usize)> {
    let mut found = vec![(inode, path_bytes)];
    let mut next = 0;
    while let Some(&(parent, path_bytes)) = found.get(next) {
        for child in tree.children(parent) {
            found.push((child, path_bytes + 1 + tree.nodes[&child].name.len()));
        }
        next += 1;
    }
    found
}

impl Writable {
    pub fn make_folder(&self, new: &NewNode) -> Result<FileAttr, Errno> {
        let mut tree = self.file_system.tree();
        let inode = self.insert(&mut tree, new, Kind::Folder(Folder::default()))?;
        self.file_system.describe(&tree, inode)
    }

    pub(super) fn insert(&self, tree: &mut Tree, new: &NewNode, kind: Kind) -> Result<u64, Errno> {
        let (name, path) = check_new_name(tree, (new.parent, &new.name))?;
        if tree.child(new.parent, name).is_some() {
            return Err(Errno::EEXIST);
        }
        self.allow_growth(catalog_bytes(path.len()))?;
        let mut mode = new.mode & PERMISSION_BITS;
        let mut group = new.owner.gid;
        let parent = self.file_system.describe(tree, new.parent)?;
        if u32::from(parent.perm) & libc::S_ISGID != 0 {
            group = parent.gid;
            if matches!(kind, Kind::Folder(_)) {
                mode |= libc::S_ISGID;
            }
        }
        let attributes = Attributes {
            modified_unix_ns: now_unix_ns(),
            mode: Some(mode),
            owner: Some(new.owner.uid),
            group: Some(group),
            extended: Vec::new(),
        };
        let serial = self.nodes_made.fetch_add(1, Ordering::Relaxed).to_string();
        let node = Node::new(kind, attributes);
        let inode = tree.insert(new.parent, name.to_owned(), Some(&serial), node);
        self.note_changed(tree, inode);
        self.touch_folder(tree, new.parent);
        Ok(inode)
    }

    /// Removes a file or an empty folder. The kernel has checked which of them it should be.
    pub fn remove(&self, parent: u64, name: &OsStr) -> Result<(), Errno> {
        let mut tree = self.file_system.tree();
        let inode = find(&tree, (parent, name)).ok_or(Errno::ENOENT)?;
        if tree.children(inode).next().is_some() {
            return Err(Errno::ENOTEMPTY);
        }
        self.allow_change()?;
        self.take_out(&mut tree, inode);
        Ok(())
    }

    pub fn rename(&self, old: Place<'_>, new: Place<'_>, may_replace: bool) -> Result<(), Errno> {
        let replacing = {
            let tree = self.file_system.tree();
            find(&tree, old).filter(|_| may_replace && find(&tree, new).is_some())
        };
        // So that the commit which removes the other file also has this one's content.
        if let Some(inode) = replacing {
            self.save(inode)?;
        }

        let mut tree = self.file_system.tree();
        let inode = find(&tree, old).ok_or(Errno::ENOENT)?;
        let (name, path) = check_new_name(&tree, new)?;
        let replaced = find(&tree, new).filter(|other| *other != inode);
        if let Some(replaced) = replaced {
            check_replaceable(&tree, inode, replaced, may_replace)?;
        }
        let moved = with_descendants(&tree, inode, path.len());
        if moved.iter().any(|(other, _)| *other == new.0) {
            return Err(Errno::EINVAL);
        }
        if moved.iter().any(|(_, bytes)| *bytes > LONGEST_NAME_BYTES) {
            return Err(Errno::ENAMETOOLONG);
        }
        let old_path = tree.path(inode).unwrap_or_default();
        let added_bytes = path.len().saturating_sub(old_path.len());
        let mut growth_bytes = (2 * added_bytes * moved.len()) as u64;
        for (inode, path_bytes) in &moved {
            growth_bytes += first_attributes_bytes(&tree.nodes[inode], *path_bytes);
        }
        self.allow_growth(growth_bytes)?;

        if let Some(replaced) = replaced {
            self.take_out(&mut tree, replaced);
            self.complete_saved(&mut tree, [inode]);
        }
        self.take_out(&mut tree, inode);
        tree.attach(inode, new.0, name.to_owned());
        tree.changed.extend(moved.iter().map(|(inode, _)| inode));
        self.touch_folder(&mut tree, new.0);
        // Some content types are told by the name alone.
        let is_stored = tree.file_mut(inode).is_ok_and(|it| it.stored.is_some());
        if is_stored && Path::new(&path).extension() != Path::new(&old_path).extension() {
            self.find_rate_of(inode);
        }
        Ok(())
    }

    fn take_out(&self, tree: &mut Tree, inode: u64) {
        let path = tree.path(inode).unwrap_or_default();
        let Some(parent) = tree.detach(inode) else {
            return;
        };
        self.note_changed(tree, inode);
        self.touch_folder(tree, parent);
        // A title that had to give way to this folder must leave its name too, as that is free now.
        let other = tree.child(parent, &format!("_{}", tree.nodes[&inode].name));
        if let Some(other) = other
            && let Some(title) = tree.nodes[&other].file().and_then(|it| it.stored.as_ref())
            && name_key(&title.name) == name_key(&path)
            && check_path(tree, other).is_ok()
        {
            self.note_changed(tree, other);
        }
    }

    /// Scanners pass over a folder whose time has not moved.
    pub(super) fn touch_folder(&self, tree: &mut Tree, inode: u64) {
        if check_path(tree, inode).is_ok()
            && let Ok(folder) = tree.node_mut(inode)
        {
            folder.attributes.modified_unix_ns = now_unix_ns();
            self.note_changed(tree, inode);
        }
    }

    pub fn set_attributes(&self, inode: u64, change: AttributeChange) -> Result<FileAttr, Errno> {
        let mut tree = self.file_system.tree();
        if change != AttributeChange::default() {
            self.allow_new_attributes(&tree, inode, 0)?;
            let attributes = &mut tree.node_mut(inode)?.attributes;
            let mode = change.mode.map(|mode| mode & PERMISSION_BITS);
            attributes.mode = mode.or(attributes.mode);
            attributes.owner = change.owner.or(attributes.owner);
            attributes.group = change.group.or(attributes.group);
            if let Some(time) = change.modified_unix_ns {
                attributes.modified_unix_ns = time;
            }
            self.note_changed(&mut tree, inode);
        }
        self.file_system.describe(&tree, inode)
    }

    /// Sets an extended attribute, or without a `value` removes it. `flags` are those of `setxattr`.
    pub fn set_extended(
        &self,
        inode: u64,
        name: &[u8],
        value: Option<&[u8]>,
        flags: i32,
    ) -> Result<(), Errno> {
        // Access lists would be kept and not enforced. Programs then set the mode instead.
        if name.starts_with(b"system.") {
            return Err(Errno::EOPNOTSUPP);
        }
        let mut tree = self.file_system.tree();
        let mut extended = tree.node(inode)?.attributes.extended.clone();
        match extended.iter().position(|(other, _)| other == name) {
            Some(_) if flags & libc::XATTR_CREATE != 0 => return Err(Errno::EEXIST),
            None if flags & libc::XATTR_REPLACE != 0 => return Err(Errno::ENODATA),
            Some(index) => drop(extended.remove(index)),
            None => {}
        }
        extended.extend(value.map(|value| (name.to_vec(), value.to_vec())));
        if extended_bytes(&extended) > MAX_EXTENDED_BYTES {
            return Err(Errno::ENOSPC);
        }
        let added_bytes = value.map_or(0, |value| name.len() + value.len());
        self.allow_new_attributes(&tree, inode, added_bytes as u64)?;
        tree.node_mut(inode)?.attributes.extended = extended;
        self.note_changed(&mut tree, inode);
        Ok(())
    }

    fn allow_new_attributes(&self, tree: &Tree, inode: u64, added_bytes: u64) -> Result<(), Errno> {
        check_path(tree, inode)?;
        let path_bytes = tree.path(inode).unwrap_or_default().len();
        self.allow_growth(added_bytes + first_attributes_bytes(tree.node(inode)?, path_bytes))
    }
}

/// As a list of the names and the values, each with a byte after it.
pub(super) fn extended_bytes(extended: &[(Vec<u8>, Vec<u8>)]) -> u64 {
    let each = extended.iter();
    each.map(|(name, value)| (name.len() + value.len() + 2) as u64)
        .sum()
}

/// The kernel has checked this too, but commands may have changed the tree since.
fn check_replaceable(tree: &Tree, inode: u64, other: u64, may_replace: bool) -> Result<(), Errno> {
    match (tree.node(inode)?.folder(), tree.node(other)?.folder()) {
        _ if !may_replace => Err(Errno::EEXIST),
        (None, Some(_)) => Err(Errno::EISDIR),
        (Some(_), None) => Err(Errno::ENOTDIR),
        (Some(_), Some(folder)) if !folder.children.is_empty() => Err(Errno::ENOTEMPTY),
        _ => Ok(()),
    }
}

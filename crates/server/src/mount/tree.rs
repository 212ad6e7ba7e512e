//! The mount's folders and files, by inode number.

use std::collections::{BTreeMap, BTreeSet, HashMap};
use std::sync::Arc;

use fuser::Errno;
use rose_array::TitleInfo;
use rose_array::files::{Attributes, HeldTitle};

use super::file_names::{file_name, hash};
use super::writable::Editing;
use crate::archive::name_key;

pub(super) const ROOT: u64 = 1;

pub(super) struct Tree {
    pub nodes: HashMap<u64, Node>,
    /// The nodes that differ from what the catalog has of them.
    pub changed: BTreeSet<u64>,
}

pub(super) struct Node {
    pub name: String,
    /// Absent once it is removed. It stays until that is committed and nobody has it open.
    pub parent: Option<u64>,
    pub attributes: Attributes,
    pub kind: Kind,
}

pub(super) enum Kind {
    Folder(Folder),
    File(File),
}

#[derive(Default)]
pub(super) struct Folder {
    /// By [`name_key`].
    pub children: BTreeMap<String, u64>,
    /// The name of its record in the catalog, if it has one.
    pub stored_name: Option<String>,
}

#[derive(Default)]
pub(super) struct File {
    pub bytes: u64,
    /// Its title in the catalog.
    pub stored: Option<Arc<TitleInfo>>,
    /// The same, while it is open in a process that has the array open too.
    pub held: Option<HeldTitle>,
    /// How often it is open.
    pub handles: usize,
    /// How many of those may write.
    pub writers: usize,
    /// Whether a command has renamed, replaced or removed its title.
    pub was_taken_by_command: bool,
    /// From its first change until that is committed and the last writer has gone.
    pub editing: Option<Box<Editing>>,
}

impl Node {
    pub fn new(kind: Kind, attributes: Attributes) -> Self {
        Self {
            name: String::new(),
            parent: None,
            attributes,
            kind,
        }
    }

    pub fn file(&self) -> Option<&File> {
        match &self.kind {
            Kind::File(file) => Some(file),
            Kind::Folder(_) => None,
        }
    }

    pub fn folder(&self) -> Option<&Folder> {
        match &self.kind {
            Kind::Folder(folder) => Some(folder),
            Kind::File(_) => None,
        }
    }
}

impl Tree {
    pub fn new() -> Self {
        let mut root = Node::new(Kind::Folder(Folder::default()), Attributes::default());
        root.parent = Some(ROOT);
        Self {
            nodes: HashMap::from([(ROOT, root)]),
            changed: BTreeSet::new(),
        }
    }

    /// After `ESTALE` the kernel looks the name up again.
    pub fn node(&self, inode: u64) -> Result<&Node, Errno> {
        self.nodes.get(&inode).ok_or(Errno::ESTALE)
    }

    pub fn node_mut(&mut self, inode: u64) -> Result<&mut Node, Errno> {
        self.nodes.get_mut(&inode).ok_or(Errno::ESTALE)
    }

    pub fn file_mut(&mut self, inode: u64) -> Result<&mut File, Errno> {
        match &mut self.node_mut(inode)?.kind {
            Kind::File(file) => Ok(file),
            Kind::Folder(_) => Err(Errno::EISDIR),
        }
    }

    pub fn folder_mut(&mut self, inode: u64) -> Result<&mut Folder, Errno> {
        match &mut self.node_mut(inode)?.kind {
            Kind::Folder(folder) => Ok(folder),
            Kind::File(_) => Err(Errno::ENOTDIR),
        }
    }

    pub fn child(&self, parent: u64, name: &str) -> Option<u64> {
        let folder = self.nodes.get(&parent)?.folder()?;
        folder.children.get(&name_key(name)).copied()
    }

    pub fn children(&self, parent: u64) -> impl Iterator<Item = u64> {
        let folder = self.nodes.get(&parent).and_then(Node::folder);
        let children = folder.into_iter().flat_map(|it| it.children.values());
        children.copied()
    }

    /// The name that it has as a title. None if it was removed.
    pub fn path(&self, mut inode: u64) -> Option<String> {
        let mut parts: Vec<&str> = Vec::new();
        while inode != ROOT {
            let node = self.nodes.get(&inode)?;
            parts.push(&node.name);
            inode = node.parent?;
        }
        parts.reverse();
        Some(parts.join("/"))
    }

    /// Adds a node under a free name. Its number follows from its place and from `version`, so that
    /// of a title holds across mounts, and a title that a command replaces is a new file.
    pub fn insert(&mut self, parent: u64, name: String, version: Option<&str>, node: Node) -> u64 {
        let mut inode = hash((parent, name_key(&name), version));
        while inode == 0 || self.nodes.contains_key(&inode) {
            inode = hash(inode);
        }
        self.nodes.insert(inode, node);
        self.attach(inode, parent, name);
        inode
    }

    /// `name`, with as many underscores before it as make it free.
    pub fn free_name(&self, parent: u64, mut name: String) -> String {
        while self.child(parent, &name).is_some() {
            name = file_name(&format!("_{name}"));
        }
        name
    }

    pub fn attach(&mut self, inode: u64, parent: u64, name: String) {
        if let Ok(folder) = self.folder_mut(parent) {
            folder.children.insert(name_key(&name), inode);
        }
        if let Ok(node) = self.node_mut(inode) {
            node.parent = Some(parent);
            node.name = name;
        }
    }

    /// Takes a node out of its folder, and tells which that was.
    pub fn detach(&mut self, inode: u64) -> Option<u64> {
        let node = self.nodes.get_mut(&inode)?;
        let parent = node.parent.take()?;
        let key = name_key(&node.name);
        self.folder_mut(parent).ok()?.children.remove(&key);
        Some(parent)
    }

    /// Drops what is no longer needed of a node, or all of it.
    pub fn tidy(&mut self, inode: u64) {
        let Some(node) = self.nodes.get_mut(&inode) else {
            return;
        };
        let mut is_open = false;
        if let Kind::File(file) = &mut node.kind {
            is_open = file.handles > 0;
            if !is_open {
                file.held = None;
            }
            if file.writers == 0 {
                file.editing.take_if(|editing| editing.is_committed());
            }
            if file.stored.is_none() && file.editing.is_none() {
                self.detach(inode);
            }
        }
        if self.nodes[&inode].parent.is_none() && !is_open && !self.changed.contains(&inode) {
            self.nodes.remove(&inode);
        }
    }
}

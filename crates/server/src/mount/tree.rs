//! Titles' names as a tree of directories.

use std::collections::HashMap;
use std::hash::{DefaultHasher, Hash, Hasher};
use std::sync::Arc;

use rose_array::TitleInfo;

use crate::archive::name_key;

pub(super) const ROOT: u64 = 1;
pub(super) const MAX_SEGMENT_BYTES: usize = 255;
/// How much is kept of each end of a segment that is too long.
const KEPT_BYTES: usize = 110;

pub(super) struct Node {
    pub name: String,
    pub parent: u64,
    /// When the title was added, or the newest below the directory.
    pub modified_unix_s: u64,
    /// Absent for a directory.
    pub title: Option<Arc<TitleInfo>>,
    pub children: Vec<u64>,
}

/// Nodes by inode number. A number follows from the path and the title's version, so it holds
/// across listings and mounts, and a title that is replaced is a new file.
pub(super) struct Tree {
    nodes: HashMap<u64, Node>,
    by_name: HashMap<(u64, String), u64>,
}

impl Tree {
    pub fn new(titles: Vec<TitleInfo>) -> Self {
        let mut tree = Self {
            nodes: HashMap::from([(ROOT, Node::new(ROOT, String::new()))]),
            by_name: HashMap::new(),
        };
        // Directories come first, so that it is always the file that gives way.
        let parents: Vec<_> = titles.iter().map(|it| tree.directory_of(it)).collect();
        for (title, parent) in titles.into_iter().zip(parents) {
            let mut name = file_name(title.name.rsplit('/').next().unwrap_or_default());
            while tree.child(parent, &name).is_some() {
                name = file_name(&format!("_{name}"));
            }
            tree.insert(parent, name, Some(title));
        }
        tree
    }

    pub fn node(&self, inode: u64) -> Option<&Node> {
        self.nodes.get(&inode)
    }

    pub fn child(&self, parent: u64, name: &str) -> Option<u64> {
        self.by_name.get(&(parent, name_key(name))).copied()
    }

    pub fn titles(&self) -> impl Iterator<Item = &TitleInfo> {
        self.nodes.values().filter_map(|it| it.title.as_deref())
    }

    fn directory_of(&mut self, title: &TitleInfo) -> u64 {
        let mut segments = title.name.split('/');
        segments.next_back();
        let mut directory = ROOT;
        loop {
            self.nodes.entry(directory).and_modify(|node| {
                node.modified_unix_s = node.modified_unix_s.max(title.added_unix_s);
            });
            let Some(name) = segments.next().map(file_name) else {
                return directory;
            };
            let existing = self.child(directory, &name);
            directory = existing.unwrap_or_else(|| self.insert(directory, name, None));
        }
    }

    fn insert(&mut self, parent: u64, name: String, title: Option<TitleInfo>) -> u64 {
        let key = name_key(&name);
        let mut inode = hash((parent, &key, title.as_ref().map(|it| &it.version)));
        while inode == 0 || self.nodes.contains_key(&inode) {
            inode = hash(inode);
        }
        let mut node = Node::new(parent, name);
        node.modified_unix_s = title.as_ref().map_or(0, |title| title.added_unix_s);
        node.title = title.map(Arc::new);
        self.nodes.insert(inode, node);
        (self.nodes.entry(parent)).and_modify(|parent| parent.children.push(inode));
        self.by_name.insert((parent, key), inode);
        inode
    }
}

impl Node {
    fn new(parent: u64, name: String) -> Self {
        Self {
            name,
            parent,
            modified_unix_s: 0,
            title: None,
            children: Vec::new(),
        }
    }
}

/// 63 bits, since some programs keep an inode number signed.
fn hash(value: impl Hash) -> u64 {
    let mut hasher = DefaultHasher::new();
    value.hash(&mut hasher);
    hasher.finish() >> 1
}

/// The segment itself, if a file can have that name.
fn file_name(segment: &str) -> String {
    if matches!(segment, "" | "." | "..") {
        return format!("_{segment}");
    }
    if segment.len() <= MAX_SEGMENT_BYTES {
        return segment.to_owned();
    }
    let boundary = |at| {
        (at..)
            .find(|&at| segment.is_char_boundary(at))
            .unwrap_or(at)
    };
    let head = &segment[..boundary(KEPT_BYTES)];
    let tail = &segment[boundary(segment.len() - KEPT_BYTES)..];
    format!("{head}~{:016x}~{tail}", hash(segment))
}

#[cfg(test)]
mod tests {
    use super::*;

    fn tree_of(names: &[&str]) -> Tree {
        let titles = names.iter().map(|name| {
            let mut title = TitleInfo::default();
            title.name = (*name).to_owned();
            title
        });
        Tree::new(titles.collect())
    }

    fn title_at<'a>(tree: &'a Tree, path: &str) -> Option<&'a str> {
        let inode = (path.split('/')).try_fold(ROOT, |at, name| tree.child(at, name))?;
        Some(&tree.node(inode)?.title.as_ref()?.name)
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
            assert!(short.len() <= MAX_SEGMENT_BYTES && short.ends_with("映.mp4"));
            assert_eq!(title_at(&tree, &short), Some(name.as_str()));
        }
    }
}

//! Opening, writing and closing files.

use std::sync::atomic::Ordering;
use std::sync::{Arc, Mutex, MutexGuard};

use fuser::{Errno, FileAttr, FileHandle};
use nix::libc;

use super::commit::Saved;
use super::names::{catalog_bytes, extended_bytes};
use super::{AttributeChange, Content, NewNode, Writable, check_path};
use crate::constants::mount::SMALL_FILE_BYTES;
use crate::mount::attributes::now_unix_ns;
use crate::mount::file_system::Access;
use crate::mount::tree::{File, Kind, Tree};
use crate::sync::LockThroughPanic;

/// A file whose content differs from its title's, or did a moment ago.
pub struct Editing {
    pub content: Arc<Mutex<Content>>,
    progress: Progress,
    /// What the next commit stores.
    pub(super) complete: Option<Arc<Saved>>,
    /// While it has changes that are not complete, its time before them.
    pub(super) earlier_time: Option<i128>,
    /// Whether this editing has committed a version. The next need not send that one to the trash.
    pub(super) has_committed: bool,
}

/// How far the latest write has come.
enum Progress {
    Modified,
    Saved(Arc<Saved>),
    Complete,
}

impl Editing {
    fn new(content: Content) -> Box<Self> {
        Box::new(Self {
            content: Arc::new(Mutex::new(content)),
            progress: Progress::Complete,
            complete: None,
            earlier_time: None,
            has_committed: false,
        })
    }

    /// All that the file holds, if that waits for its commit.
    pub fn uncommitted(&self) -> Option<&Arc<Saved>> {
        let is_complete = matches!(self.progress, Progress::Complete);
        self.complete.as_ref().filter(|_| is_complete)
    }

    pub fn is_committed(&self) -> bool {
        matches!(self.progress, Progress::Complete) && self.complete.is_none()
    }
}

fn editing(tree: &mut Tree, inode: u64) -> Option<&mut Editing> {
    tree.file_mut(inode).ok()?.editing.as_deref_mut()
}

/// The content of a file that has a name and must be saved.
fn modified_content(tree: &mut Tree, inode: u64) -> Option<Arc<Mutex<Content>>> {
    tree.node(inode).ok()?.parent?;
    let editing = editing(tree, inode)?;
    matches!(editing.progress, Progress::Modified).then(|| editing.content.clone())
}

/// A program that has been changed must not keep the rights of its owner or group.
fn without_set_ids(mode: u32) -> u32 {
    if mode & libc::S_IXGRP == 0 {
        return mode & !libc::S_ISUID;
    }
    mode & !(libc::S_ISUID | libc::S_ISGID)
}

impl Writable {
    pub fn open(&self, inode: u64) -> Result<FileHandle, Errno> {
        let mut tree = self.file_system.fresh_tree();
        // The kernel may still know a removed file by its name, and what is written to it is dropped.
        tree.node(inode)?.parent.ok_or(Errno::ESTALE)?;
        self.open_in(&mut tree, inode)
    }

    fn open_in(&self, tree: &mut Tree, inode: u64) -> Result<FileHandle, Errno> {
        check_path(tree, inode)?;
        self.allow_change()?;
        self.add_writer(tree, inode)
    }

    pub fn open_emptied(&self, inode: u64) -> Result<FileHandle, Errno> {
        let handle = self.open(inode)?;
        let emptied = self.empty(inode);
        emptied.inspect_err(|_| self.close(inode, handle))?;
        Ok(handle)
    }

    /// The time moves even if the file was empty already.
    fn empty(&self, inode: u64) -> Result<(), Errno> {
        if self.file_system.tree().file_mut(inode)?.bytes > 0 {
            return self.set_length(inode, 0);
        }
        let change = AttributeChange {
            modified_unix_ns: Some(now_unix_ns()),
            ..AttributeChange::default()
        };
        self.set_attributes(inode, change).map(drop)
    }

    pub fn create(&self, new: &NewNode) -> Result<(FileAttr, FileHandle), Errno> {
        let mut tree = self.file_system.tree();
        self.file_system.check_can_open()?;
        let mut editing = Editing::new(Content::new(self.staging.clone(), String::new(), None));
        editing.progress = Progress::Modified;
        let content = editing.content.clone();
        let file = File {
            editing: Some(editing),
            ..File::default()
        };
        let inode = self.insert(&mut tree, new, Kind::File(file))?;
        // Nobody else can have this lock yet.
        content.locked().name = tree.path(inode).unwrap_or_default();
        let handle = self.add_writer(&mut tree, inode)?;
        Ok((self.file_system.describe(&tree, inode)?, handle))
    }

    pub fn create_closed(&self, new: &NewNode) -> Result<FileAttr, Errno> {
        let (attributes, handle) = self.create(new)?;
        let saved = self.save(attributes.ino.0);
        self.close(attributes.ino.0, handle);
        saved.map(|()| attributes)
    }

    fn add_writer(&self, tree: &mut Tree, inode: u64) -> Result<FileHandle, Errno> {
        let handle = self.file_system.open(tree, inode, Access::Write)?;
        self.pending.locked().writers += 1;
        Ok(handle)
    }

    /// None if the write would have to wait, if only for a commit that frees space.
    pub fn write_at_once(&self, inode: u64, offset: u64, data: &[u8]) -> Result<Option<()>, Errno> {
        let content = self.content(inode)?;
        match content.try_lock() {
            Ok(content) if content.can_write_at_once() => {
                match self.write_to(content, inode, offset, data) {
                    Err(Errno::ENOSPC) => Ok(None),
                    written => written.map(Some),
                }
            }
            _ => Ok(None),
        }
    }

    pub fn write(&self, inode: u64, offset: u64, data: &[u8]) -> Result<(), Errno> {
        self.write_to(self.content(inode)?.locked(), inode, offset, data)
    }

    fn write_to(
        &self,
        mut content: MutexGuard<'_, Content>,
        inode: u64,
        offset: u64,
        data: &[u8],
    ) -> Result<(), Errno> {
        if offset > content.bytes() {
            self.check_length(offset)?;
        }
        let written = content.write(offset, data);
        self.note_outcome(inode, &content, written)
    }

    /// Whether or not the file is open.
    pub fn truncate(&self, inode: u64, length: u64) -> Result<(), Errno> {
        let handle = self.open_in(&mut self.file_system.fresh_tree(), inode)?;
        let mut outcome = self.set_length(inode, length);
        let is_alone = self.file_system.tree().file_mut(inode)?.writers == 1;
        if outcome.is_ok() && is_alone {
            outcome = self.save(inode);
        }
        self.close(inode, handle);
        outcome
    }

    fn set_length(&self, inode: u64, length: u64) -> Result<(), Errno> {
        self.check_length(length)?;
        let content = self.content(inode)?;
        let mut content = content.locked();
        if length == content.bytes() {
            return Ok(());
        }
        let resized = content.set_length(length);
        self.note_outcome(inode, &content, resized)
    }

    fn note_outcome(
        &self,
        inode: u64,
        content: &Content,
        change: rose_array::Result<()>,
    ) -> Result<(), Errno> {
        // What was saved of a failed replacement must not become the file either.
        if change.is_ok() || content.is_failed_replacement() {
            self.note_modified(inode, content.bytes())?;
        }
        change.map_err(|error| self.errno(&error))
    }

    /// A gap in a file takes as much space as any other bytes.
    fn check_length(&self, length: u64) -> Result<(), Errno> {
        if length > SMALL_FILE_BYTES && length > self.files.longest_file_bytes() {
            return Err(Errno::EFBIG);
        }
        Ok(())
    }

    /// The content of a file that is open for writing, to be changed.
    fn content(&self, inode: u64) -> Result<Arc<Mutex<Content>>, Errno> {
        self.check_not_finished()?;
        let mut tree = self.file_system.tree();
        if let Some(editing) = editing(&mut tree, inode) {
            return Ok(editing.content.clone());
        }
        let name = tree.path(inode).unwrap_or_default();
        let file = tree.file_mut(inode)?;
        // A command may have given the title another name, under which this change would not show.
        let base = file.held.clone().filter(|_| !file.was_taken_by_command);
        let base = base.ok_or(Errno::ESTALE)?;
        let content = Content::new(self.staging.clone(), name, Some(base));
        Ok(file.editing.insert(Editing::new(content)).content.clone())
    }

    fn note_modified(&self, inode: u64, length: u64) -> Result<(), Errno> {
        let mut tree = self.file_system.tree();
        let attributes = &mut tree.node_mut(inode)?.attributes;
        let mode = attributes.mode.map(without_set_ids);
        let has_new_mode = std::mem::replace(&mut attributes.mode, mode) != mode;
        let earlier_time = std::mem::replace(&mut attributes.modified_unix_ns, now_unix_ns());
        tree.file_mut(inode)?.bytes = length;
        let editing = editing(&mut tree, inode).ok_or(Errno::EIO)?;
        editing.progress = Progress::Modified;
        editing.earlier_time.get_or_insert(earlier_time);
        drop(tree);
        if has_new_mode {
            self.tell_kernel_of_change(inode);
        }
        Ok(())
    }

    /// Gives all of a modified file space in the array, and starts writing it there.
    pub fn save(&self, inode: u64) -> Result<(), Errno> {
        self.check_not_finished()?;
        let Some(content) = modified_content(&mut self.file_system.tree(), inode) else {
            return Ok(());
        };
        self.save_by(inode, &mut content.locked(), |content| self.store(content))
    }

    /// The same if it needs no I/O. None if it is left to [`Self::save`].
    pub fn save_at_once(&self, inode: u64) -> Option<()> {
        let _working = self.working.try_read().ok()?;
        self.check_not_finished().ok()?;
        let Some(content) = modified_content(&mut self.file_system.tree(), inode) else {
            return Some(());
        };
        let mut content = content.try_lock().ok()?;
        let mut batch = self.batch.try_lock().ok()?;
        let batch = batch.as_mut().filter(|it| it.can_add_at_once(&content))?;
        let store = |content: &mut Content| {
            let all = content.read(0, content.bytes())?;
            self.store_in(batch, content, all)
        };
        self.save_by(inode, &mut content, store).ok()
    }

    fn save_by(
        &self,
        inode: u64,
        content: &mut Content,
        store: impl FnOnce(&mut Content) -> rose_array::Result<Arc<Saved>>,
    ) -> Result<(), Errno> {
        {
            let mut tree = self.file_system.tree();
            if modified_content(&mut tree, inode).is_none() {
                return Ok(());
            }
            // The old version is worth more than the start of a new one.
            if content.is_failed_replacement() {
                return Err(Errno::ENOSPC);
            }
            content.name = tree.path(inode).unwrap_or_default();
            let extended = &tree.node(inode)?.attributes.extended;
            self.allow_growth(catalog_bytes(content.name.len()) + extended_bytes(extended))?;
        }
        let saved = store(content).map_err(|error| self.errno(&error))?;
        let mut tree = self.file_system.tree();
        let editing = editing(&mut tree, inode).ok_or(Errno::EIO)?;
        editing.progress = Progress::Saved(saved);
        let has_earlier_version = editing.complete.is_some();
        // The batch that it may be in ends with the next commit.
        self.note_changed(&mut tree, inode);
        let is_replacing = has_earlier_version || tree.file_mut(inode)?.stored.is_some();
        if is_replacing && let Some(parent) = tree.node(inode)?.parent {
            self.touch_folder(&mut tree, parent);
            drop(tree);
            self.tell_kernel_of_change(parent);
        }
        Ok(())
    }

    /// Has the next commit store those of the files that are saved.
    pub(super) fn complete_saved(&self, tree: &mut Tree, inodes: impl IntoIterator<Item = u64>) {
        for inode in inodes {
            if let Some(editing) = editing(tree, inode)
                && let Progress::Saved(saved) = &editing.progress
            {
                editing.complete = Some(saved.clone());
                editing.progress = Progress::Complete;
                editing.earlier_time = None;
                self.note_changed(tree, inode);
            }
        }
    }

    pub fn make_durable(&self, inode: u64) -> Result<(), Errno> {
        loop {
            self.save(inode)?;
            let mut tree = self.file_system.tree();
            self.complete_saved(&mut tree, [inode]);
            // Another writer may have come in between.
            if modified_content(&mut tree, inode).is_none() {
                break;
            }
        }
        self.commit().map_err(|error| self.errno(&error))
    }

    pub fn make_folder_durable(&self, inode: u64) -> Result<(), Errno> {
        {
            let mut tree = self.file_system.tree();
            // The kernel may not have said yet that their last writers have gone.
            let children: Vec<u64> = tree.children(inode).collect();
            self.complete_saved(&mut tree, children);
        }
        self.commit().map_err(|error| self.errno(&error))
    }

    /// Ends a writer's use of a file. That may still be modified: through a mapping, or because
    /// `close` failed.
    pub fn release(self: &Arc<Self>, inode: u64, handle: FileHandle) {
        if modified_content(&mut self.file_system.tree(), inode).is_none() {
            return self.close(inode, handle);
        }
        let writable = self.clone();
        let close = move |saved: Result<(), Errno>| {
            if saved.is_err() {
                // What was complete before must be stored for the file to fall back on.
                let _ = writable.commit();
            }
            writable.close(inode, handle);
        };
        self.in_background(move |writable| writable.save(inode), close);
    }

    fn close(&self, inode: u64, handle: FileHandle) {
        let mut tree = self.file_system.tree();
        if tree.file_mut(inode).is_ok_and(|file| file.writers == 1) {
            self.complete_saved(&mut tree, [inode]);
            if modified_content(&mut tree, inode).is_some() {
                self.drop_modifications(&mut tree, inode);
            }
            if let Some(saved) = editing(&mut tree, inode).and_then(|it| it.complete.as_ref()) {
                saved.is_closed.store(true, Ordering::Relaxed);
            }
        }
        self.file_system.close(&mut tree, handle);
        let mut pending = self.pending.locked();
        pending.writers -= 1;
        // The commit gives the turn back.
        self.ask_for_commit(&mut pending);
    }

    /// Takes a file that could not be saved back to its title. A new one vanishes.
    fn drop_modifications(&self, tree: &mut Tree, inode: u64) {
        let path = tree.path(inode).unwrap_or_default();
        if let Ok(node) = tree.node_mut(inode)
            && let Kind::File(file) = &mut node.kind
            && let Some(editing) = file.editing.take_if(|editing| editing.complete.is_none())
        {
            file.bytes = file.stored.as_ref().map_or(0, |title| title.bytes);
            if let Some(time) = editing.earlier_time {
                node.attributes.modified_unix_ns = time;
            }
            (self.options.warn)(&format!("what was written to {path:?} could not be stored"));
        }
    }
}

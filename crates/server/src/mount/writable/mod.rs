//! What a writable mount adds. A change is made in the tree at once, and committed a moment later.
//!
//! A file's content passes through these states:
//!
//! 1. *Modified*, by a write. Whole groups of rows go to the disks as they gather.
//! 2. *Saved*, by `close`. All of it has space in the array, so a lack of room has been reported.
//! 3. *Complete*, once its last writer has gone or called `fsync`. A shell closes a copy of the
//!    descriptor before it writes anything, so being saved does not show that a file is whole.
//! 4. *Committed*, as a new version of its title.

mod claim;
mod commit;
mod content;
mod files;
mod gathered;
mod names;
mod pieces;
mod rates;

use std::collections::VecDeque;
use std::io;
use std::path::PathBuf;
use std::process::Command;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};
use std::sync::{Arc, Condvar, Mutex, MutexGuard, OnceLock, PoisonError, RwLock};
use std::thread;

use fuser::{Errno, INodeNo, Notifier};
use rose_array::files::{ChangeTurn, Description, Files, LONGEST_NAME_BYTES};
use rose_array::{Error, ErrorKind};

use self::commit::Batch;
pub(super) use self::commit::Saved;
pub(super) use self::content::Content;
pub(super) use self::files::Editing;
use self::gathered::Staging;
pub(super) use self::names::{AttributeChange, NewNode};
pub use self::rates::print_probe;
use super::explained;
use super::file_system::FileSystem;
use super::requests::Space;
use super::tree::Tree;
use crate::constants::mount::{CATALOG_BYTES_A_FILE, CATALOG_MARGIN_BYTES};
use crate::explain;
use crate::sync::LockThroughPanic;

pub struct WritingOptions {
    /// Where written bytes wait if memory is short.
    pub spill_directory: PathBuf,
    /// A command that calls [`print_probe`] with the argument that is added to it.
    pub prober: fn() -> Command,
    /// Is told of trouble that no program's call can report in words.
    pub warn: fn(&str),
}

pub(super) struct Writable {
    /// Set before the first request.
    pub notifier: OnceLock<Notifier>,
    file_system: Arc<FileSystem>,
    files: Files,
    staging: Arc<Staging>,
    options: WritingOptions,
    batch: Mutex<Option<Batch>>,
    pending: Mutex<Pending>,
    /// Of any change to `pending`.
    news: Condvar,
    /// Shared by the work in the background, so that the last commit can wait for all of it.
    working: RwLock<()>,
    is_finished: AtomicBool,
    /// Makes each new node's number differ from those of nodes that had its name before.
    nodes_made: AtomicU64,
}

#[derive(Default)]
struct Pending {
    /// Held while any file is open for writing, or any change waits.
    turn: Option<ChangeTurn>,
    writers: usize,
    has_changes: bool,
    /// Whether the next commit should not wait, since writers soon would have to.
    is_urgent: bool,
    has_ended: bool,
    /// About what those changes will add to the catalog.
    catalog_bytes: u64,
    /// Why the last commit failed, if it did. Nothing is added until one succeeds.
    failure: Option<Error>,
    /// The files whose rates are still to be found. The first is being probed.
    unrated: VecDeque<u64>,
    /// What was found, each with its file and version.
    descriptions: Vec<(u64, String, Description)>,
}

impl Writable {
    pub fn start(file_system: &Arc<FileSystem>, options: WritingOptions) -> io::Result<Arc<Self>> {
        let array = file_system.array().ok_or(io::ErrorKind::Unsupported)?;
        array.files().check_writable().map_err(explained)?;
        let writable = Arc::new(Self {
            notifier: OnceLock::new(),
            file_system: file_system.clone(),
            files: array.files(),
            staging: Arc::new(Staging::new(array.clone(), options.spill_directory.clone())),
            options,
            batch: Mutex::default(),
            pending: Mutex::default(),
            news: Condvar::new(),
            working: RwLock::default(),
            is_finished: AtomicBool::new(false),
            nodes_made: AtomicU64::new(0),
        });
        let committer = writable.clone();
        let thread = thread::Builder::new().name("rose-commit".into());
        thread.spawn(move || committer.commit_regularly())?;
        writable.start_finding_rates()?;
        Ok(writable)
    }

    /// Makes a change that needs no I/O, and hands its outcome to `answer`.
    pub fn at_once<T>(
        self: &Arc<Self>,
        change: impl Fn(&Self) -> Result<T, Errno> + Send + 'static,
        answer: impl FnOnce(Result<T, Errno>) + Send + 'static,
    ) {
        match change(self) {
            Err(Errno::ENOSPC) => self.in_background(change, answer),
            outcome => answer(outcome),
        }
    }

    /// The same for a change that may wait for the disks.
    pub fn in_background<T>(
        self: &Arc<Self>,
        change: impl Fn(&Self) -> Result<T, Errno> + Send + 'static,
        answer: impl FnOnce(Result<T, Errno>) + Send + 'static,
    ) {
        let writable = self.clone();
        self.file_system.workers.run(move || {
            let working = writable.working.read();
            let _working = working.unwrap_or_else(PoisonError::into_inner);
            let mut outcome = change(&writable);
            // The space of what was just removed is free only after a commit.
            if matches!(outcome, Err(Errno::ENOSPC)) && writable.commit().is_ok() {
                outcome = change(&writable);
            }
            answer(outcome);
        });
    }

    pub fn space(&self) -> Space {
        let space = self.files.space();
        let catalog_bytes = space.catalog_free_bytes;
        let claimed_bytes = self.staging.claimed_bytes.load(Ordering::Relaxed);
        Space {
            bytes: space.capacity_bytes,
            free_bytes: space.free_bytes.saturating_sub(claimed_bytes),
            free_files: catalog_bytes.saturating_sub(CATALOG_MARGIN_BYTES) / CATALOG_BYTES_A_FILE,
        }
    }

    /// The kernel may unmount without saying that the files' last writers have gone.
    pub fn note_unmounted(&self) {
        let mut tree = self.file_system.tree();
        let inodes: Vec<u64> = tree.nodes.keys().copied().collect();
        self.complete_saved(&mut tree, inodes);
        drop(tree);
        // If it fails, the last commit tries again.
        let _ = self.commit();
    }

    /// What was written to a file that is still open is dropped, and its writer gets errors.
    pub fn finish(&self) -> rose_array::Result<()> {
        {
            let _no_work = self.working.write();
            let _no_change = self.file_system.tree();
            self.is_finished.store(true, Ordering::SeqCst);
        }
        self.commit()?;
        self.wait_for_rates();
        self.pending.locked().has_ended = true;
        self.news.notify_all();
        self.commit()
    }

    /// Waits until there is work for a thread. None once the mount has ended.
    fn wait_for(&self, has_work: impl Fn(&Pending) -> bool) -> Option<MutexGuard<'_, Pending>> {
        let is_idle = |pending: &mut Pending| !has_work(pending) && !pending.has_ended;
        let waited = self.news.wait_while(self.pending.locked(), is_idle);
        let pending = waited.unwrap_or_else(PoisonError::into_inner);
        (!pending.has_ended).then_some(pending)
    }

    /// Must come before a change to the tree that adds nothing to the catalog.
    fn allow_change(&self) -> Result<(), Errno> {
        self.check_not_finished()?;
        let mut pending = self.pending.locked();
        if pending.turn.is_none() {
            let turn = self.files.take_turn();
            pending.turn = Some(turn.map_err(|error| self.errno(&error))?);
        }
        // The commit gives the turn back, even if the change is refused after all.
        self.ask_for_commit(&mut pending);
        Ok(())
    }

    /// The same for one that adds about `bytes`. It is refused now if its commit might be.
    fn allow_growth(&self, bytes: u64) -> Result<(), Errno> {
        self.allow_change()?;
        let mut pending = self.pending.locked();
        if let Some(failure) = &pending.failure {
            return Err(errno_of(failure));
        }
        let all_bytes = pending.catalog_bytes + bytes;
        let needed_bytes = all_bytes + CATALOG_MARGIN_BYTES;
        if bytes > 0 && !self.files.has_catalog_room(needed_bytes) {
            return Err(Errno::ENOSPC);
        }
        pending.catalog_bytes = all_bytes;
        Ok(())
    }

    fn check_not_finished(&self) -> Result<(), Errno> {
        if self.is_finished.load(Ordering::SeqCst) {
            return Err(Errno::EROFS);
        }
        Ok(())
    }

    fn note_changed(&self, tree: &mut Tree, inode: u64) {
        tree.changed.insert(inode);
        self.ask_for_commit(&mut self.pending.locked());
    }

    fn ask_for_commit(&self, pending: &mut Pending) {
        if !pending.has_changes {
            pending.has_changes = true;
            self.news.notify_all();
        }
    }

    /// For a change to a node's attributes that the kernel has not asked for.
    fn tell_kernel_of_change(&self, inode: u64) {
        const NO_CONTENT: i64 = -1;
        if let Some(notifier) = self.notifier.get() {
            // It fails only if the kernel has forgotten the node.
            let _ = notifier.inval_inode(INodeNo(inode), NO_CONTENT, 0);
        }
    }

    /// A program is told only a number, so the words go to the owner.
    fn errno(&self, error: &Error) -> Errno {
        if error.kind() != ErrorKind::NoSpace {
            (self.options.warn)(&format!("a write to the mount failed: {}", explain(error)));
        }
        errno_of(error)
    }
}

fn errno_of(error: &Error) -> Errno {
    match error.kind() {
        ErrorKind::NoSpace => Errno::ENOSPC,
        ErrorKind::InUse => Errno::EBUSY,
        _ => Errno::EIO,
    }
}

/// Refuses a node whose path could not be a title's name. That of a name that was changed to make a
/// file of it may be too long.
fn check_path(tree: &Tree, inode: u64) -> Result<(), Errno> {
    let length = tree.path(inode).map_or(0, |path| path.len());
    if length > LONGEST_NAME_BYTES {
        return Err(Errno::ENAMETOOLONG);
    }
    Ok(())
}

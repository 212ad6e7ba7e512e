//! What every mount has: the tree, and the files and folders that are open.
//!
//! Locks are taken in this order: a file's content, `following`, the batch of small files, the
//! tree, and then any one of the rest. The tree is never held across I/O.

use std::collections::HashMap;
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::mpsc::{self, Sender};
use std::sync::{Arc, Mutex, MutexGuard};
use std::thread;
use std::time::Instant;

use fuser::{Errno, FileAttr, FileHandle, FileType};
use rose_array::files::HeldTitle;
use rose_array::{Array, TitleInfo};

use super::MountedArray;
use super::attributes::{Defaults, file_type, now_unix_ns};
use super::reader::{FileReader, ReadRequest, SharedByFiles};
use super::slack_reader::SlackReader;
use super::tree::{File, Tree};
use super::workers::Workers;
use super::writable::{Content, Saved};
use crate::constants::mount::{LISTING_LIFE, LISTING_SHARE, MAX_OPEN_FILES};
use crate::sync::LockThroughPanic;

pub(super) struct FileSystem {
    pub defaults: Defaults,
    pub workers: Workers,
    /// Held by whoever lists the titles or commits, since each makes the other's view stale.
    pub following: Mutex<Following>,
    tree: Mutex<Tree>,
    readers: Arc<SharedByFiles>,
    last_handle: AtomicU64,
    open_files: Mutex<HashMap<FileHandle, OpenFile>>,
    /// An open folder is read as it was when its reading began.
    open_folders: Mutex<HashMap<FileHandle, Arc<Vec<FolderEntry>>>>,
}

pub(super) struct Following {
    /// The revision of the catalog's names that the tree shows, if it shows all of one.
    pub revision: Option<u64>,
    next_listing: Instant,
}

pub(super) struct FolderEntry {
    pub inode: u64,
    pub kind: FileType,
    pub name: String,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Access {
    Read,
    Write,
    /// To find its rate, for which no disk time is reserved.
    Probe,
}

struct OpenFile {
    inode: u64,
    access: Access,
    /// The version that it keeps to. Absent for a writer, and for a reader that came during a change.
    kept: Option<Source>,
    /// The file's title when it was last read for its present bytes.
    present: Option<Source>,
}

/// Which version of a file a read is for.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Wanted {
    Opened,
    Present,
}

/// Where an open file's reads go.
#[derive(Clone)]
pub(super) enum Source {
    Title {
        version: String,
        requests: Sender<ReadRequest>,
        _held: Option<HeldTitle>,
    },
    Slack(HeldTitle, Arc<Mutex<SlackReader>>),
    Content(Arc<Mutex<Content>>),
    /// A small file that has no title yet.
    Saved(Arc<Saved>),
}

impl FileSystem {
    pub fn new(array: MountedArray, is_writable: bool) -> rose_array::Result<Self> {
        let listing = array.listing()?;
        let following = Following {
            revision: Some(listing.revision),
            next_listing: Instant::now(),
        };
        let mut tree = Tree::new();
        tree.follow(listing, None);
        Ok(Self {
            defaults: Defaults::new(is_writable),
            workers: Workers::default(),
            following: Mutex::new(following),
            tree: Mutex::new(tree),
            readers: Arc::new(SharedByFiles::new(array)),
            last_handle: AtomicU64::new(0),
            open_files: Mutex::default(),
            open_folders: Mutex::default(),
        })
    }

    /// None if a server has it open.
    pub fn array(&self) -> Option<&Array> {
        match &self.readers.array {
            MountedArray::Here(array) => Some(array),
            MountedArray::Served(_) => None,
        }
    }

    pub fn tree(&self) -> MutexGuard<'_, Tree> {
        self.tree.locked()
    }

    /// The tree, with what commands have done until a moment ago.
    pub fn fresh_tree(&self) -> MutexGuard<'_, Tree> {
        if let Ok(mut following) = self.following.try_lock()
            && following.next_listing <= Instant::now()
        {
            self.follow(&mut following);
        }
        self.tree()
    }

    /// While the server is away the last listing stands, so that no scanner takes titles for deleted.
    fn follow(&self, following: &mut Following) {
        let revision = self.array().map(|array| array.files().revision());
        if revision.is_some() && revision == following.revision {
            return;
        }
        let began = Instant::now();
        if let Ok(listing) = self.readers.array.listing() {
            let revision = listing.revision;
            let shows_all = self.tree().follow(listing, Some(now_unix_ns()));
            following.revision = shows_all.then_some(revision);
        }
        let pause = LISTING_LIFE.max(began.elapsed().div_f64(LISTING_SHARE));
        following.next_listing = Instant::now() + pause;
    }

    pub fn describe(&self, tree: &Tree, inode: u64) -> Result<FileAttr, Errno> {
        Ok(self.defaults.describe(inode, tree.node(inode)?))
    }

    pub fn look_up(&self, parent: u64, name: &str) -> Result<FileAttr, Errno> {
        let tree = self.fresh_tree();
        self.describe(&tree, tree.child(parent, name).ok_or(Errno::ENOENT)?)
    }

    pub fn new_handle(&self) -> FileHandle {
        FileHandle(self.last_handle.fetch_add(1, Ordering::Relaxed) + 1)
    }

    /// Has the next look-up list the titles, since one of the tree's has gone.
    pub fn note_stale(&self) {
        if let Ok(mut following) = self.following.try_lock() {
            following.next_listing = Instant::now();
        }
    }

    pub fn check_can_open(&self) -> Result<(), Errno> {
        if self.open_files.locked().len() >= MAX_OPEN_FILES {
            return Err(Errno::ENFILE);
        }
        Ok(())
    }

    pub fn open(&self, tree: &mut Tree, inode: u64, access: Access) -> Result<FileHandle, Errno> {
        self.check_can_open()?;
        let file = tree.file_mut(inode)?;
        if let (None, Some(stored), Some(array)) = (&file.held, &file.stored, self.array()) {
            match array.files().hold(stored) {
                Ok(held) => file.held = Some(held),
                // A commit may be replacing it with the content that the file has already.
                Err(_) if file.editing.is_some() => {}
                Err(_) => {
                    self.note_stale();
                    return Err(Errno::ESTALE);
                }
            }
        }
        let handle = self.new_handle();
        let mut kept = None;
        if access != Access::Write && file.editing.is_none() {
            kept = Some(self.present_source(file, handle, access)?);
        }
        if access == Access::Write && file.writers == 0 && file.handles > 0 {
            self.keep_readers_to_present(inode, file)?;
        }
        file.handles += 1;
        file.writers += usize::from(access == Access::Write);
        let open_file = OpenFile {
            inode,
            access,
            present: kept.clone(),
            kept,
        };
        self.open_files.locked().insert(handle, open_file);
        Ok(handle)
    }

    /// Readers who came during the last change, or just after it, must not see the next.
    fn keep_readers_to_present(&self, inode: u64, file: &File) -> Result<(), Errno> {
        for (handle, reader) in self.open_files.locked().iter_mut() {
            if reader.inode != inode || reader.kept.is_some() {
                continue;
            }
            let Some(editing) = &file.editing else {
                reader.kept = Some(self.refresh_present(reader, file, *handle)?);
                continue;
            };
            let Some(saved) = editing.uncommitted() else {
                continue;
            };
            reader.kept = Some(match saved.title.get() {
                Some(held) => self.title_source(held.info(), Some(held), *handle, reader.access)?,
                None => Source::Saved(saved.clone()),
            });
        }
        Ok(())
    }

    fn refresh_present(
        &self,
        open_file: &mut OpenFile,
        file: &File,
        handle: FileHandle,
    ) -> Result<Source, Errno> {
        if let Some(source @ Source::Title { version, .. }) = &open_file.present
            && present_title(file).is_some_and(|title| title.version == *version)
        {
            return Ok(source.clone());
        }
        let source = self.present_source(file, handle, open_file.access)?;
        open_file.present = Some(source.clone());
        Ok(source)
    }

    fn present_source(
        &self,
        file: &File,
        handle: FileHandle,
        access: Access,
    ) -> Result<Source, Errno> {
        let title = present_title(file).ok_or(Errno::ESTALE)?;
        self.title_source(title, file.held.as_ref(), handle, access)
    }

    /// Each has a thread, so that one that waits for the slack holds no viewer up.
    fn title_source(
        &self,
        title: &Arc<TitleInfo>,
        held: Option<&HeldTitle>,
        handle: FileHandle,
        access: Access,
    ) -> Result<Source, Errno> {
        if let (Access::Probe, Some(held)) = (access, held) {
            return Ok(Source::Slack(held.clone(), Arc::default()));
        }
        let title = title.clone();
        let version = title.version.clone();
        let shared = self.readers.clone();
        let player = u64::from(std::process::id()) << 32 ^ handle.0;
        let (requests, received) = mpsc::channel();
        thread::Builder::new()
            .name("rose-file".into())
            .spawn(move || FileReader::run(shared, title, player, &received))
            .map_err(|_| Errno::ENFILE)?;
        Ok(Source::Title {
            version,
            requests,
            _held: held.cloned(),
        })
    }

    /// A viewer's reads do not wait for the tree.
    pub fn source(&self, handle: FileHandle, wanted: Wanted) -> Result<Source, Errno> {
        let inode = match self.open_files.locked().get(&handle) {
            Some(OpenFile {
                kept: Some(source), ..
            }) if wanted == Wanted::Opened => return Ok(source.clone()),
            Some(open_file) => open_file.inode,
            None => return Err(Errno::EBADF),
        };
        let mut tree = self.tree();
        let file = tree.file_mut(inode)?;
        if let Some(editing) = &file.editing {
            return Ok(Source::Content(editing.content.clone()));
        }
        let mut open_files = self.open_files.locked();
        let open_file = open_files.get_mut(&handle).ok_or(Errno::EBADF)?;
        self.refresh_present(open_file, file, handle)
    }

    pub fn access(&self, handle: FileHandle) -> Option<Access> {
        Some(self.open_files.locked().get(&handle)?.access)
    }

    pub fn close(&self, tree: &mut Tree, handle: FileHandle) {
        let Some(open_file) = self.open_files.locked().remove(&handle) else {
            return;
        };
        if let Ok(file) = tree.file_mut(open_file.inode) {
            file.handles -= 1;
            file.writers -= usize::from(open_file.access == Access::Write);
        }
        tree.tidy(open_file.inode);
    }

    /// The entries of an open folder, which are taken anew when it is read from its start.
    pub fn entries(
        &self,
        handle: FileHandle,
        inode: u64,
        offset: u64,
    ) -> Result<Arc<Vec<FolderEntry>>, Errno> {
        if offset > 0
            && let Some(entries) = self.open_folders.locked().get(&handle)
        {
            return Ok(entries.clone());
        }
        let tree = self.fresh_tree();
        let parent = tree.node(inode).ok().and_then(|node| node.parent);
        let mut entries = Vec::new();
        for (inode, name) in [(inode, "."), (parent.ok_or(Errno::ENOENT)?, "..")] {
            entries.push(FolderEntry {
                inode,
                kind: FileType::Directory,
                name: name.to_owned(),
            });
        }
        for inode in tree.children(inode) {
            let node = tree.node(inode)?;
            entries.push(FolderEntry {
                inode,
                kind: file_type(node),
                name: node.name.clone(),
            });
        }
        let entries = Arc::new(entries);
        self.open_folders.locked().insert(handle, entries.clone());
        Ok(entries)
    }

    pub fn close_folder(&self, handle: FileHandle) {
        self.open_folders.locked().remove(&handle);
    }
}

/// A file that was removed while it was open has only the title that it holds.
fn present_title(file: &File) -> Option<&Arc<TitleInfo>> {
    let held = file.held.as_ref().map(HeldTitle::info);
    file.stored.as_ref().or(held)
}

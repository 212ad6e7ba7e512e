//! The answers to the kernel's requests.

use std::collections::HashMap;
use std::ffi::OsStr;
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::mpsc::{self, Sender};
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant, UNIX_EPOCH};
use std::{io, thread};

use fuser::{
    Errno, FileAttr, FileHandle, FileType, Filesystem, FopenFlags, Generation, INodeNo, InitFlags,
    KernelConfig, LockOwner, OpenFlags, ReplyAttr, ReplyData, ReplyDirectory, ReplyEmpty,
    ReplyEntry, ReplyOpen, ReplyStatfs, Request,
};
use nix::unistd::{getegid, geteuid};
use rose_array::TitleInfo;

use super::MountedArray;
use super::reader::{FileReader, ReadRequest, SharedByFiles};
use super::tree::{MAX_SEGMENT_BYTES, Node, Tree};
use crate::constants::mount::{BLOCK_BYTES, LISTING_LIFE, LISTING_SHARE, MAX_OPEN_FILES};
use crate::sync::LockThroughPanic;

pub(super) struct Files {
    shared: Arc<SharedByFiles>,
    tree: Mutex<Arc<Tree>>,
    /// Held by whoever lists the titles anew.
    stale_at: Mutex<Instant>,
    last_handle: AtomicU64,
    files: Mutex<HashMap<FileHandle, OpenFile>>,
    /// An open directory is read as it was when it was opened.
    directories: Mutex<HashMap<FileHandle, Arc<Tree>>>,
}

struct OpenFile {
    /// It outlives a title that is retired.
    attributes: FileAttr,
    requests: Sender<ReadRequest>,
}

impl Files {
    pub fn new(array: MountedArray) -> rose_array::Result<Self> {
        Ok(Self {
            tree: Mutex::new(Arc::new(Tree::new(array.titles()?))),
            shared: Arc::new(SharedByFiles::new(array)),
            stale_at: Mutex::new(Instant::now() + LISTING_LIFE),
            last_handle: AtomicU64::new(0),
            files: Mutex::default(),
            directories: Mutex::default(),
        })
    }

    /// While the server is away the last listing stands, so that no scanner takes titles for deleted.
    fn tree(&self) -> Arc<Tree> {
        let began = Instant::now();
        if let Ok(mut stale_at) = self.stale_at.try_lock()
            && *stale_at <= began
        {
            if let Ok(titles) = self.shared.array.titles() {
                let tree = Arc::new(Tree::new(titles));
                *self.tree.locked() = tree;
            }
            *stale_at = Instant::now() + LISTING_LIFE.max(began.elapsed().div_f64(LISTING_SHARE));
        }
        self.tree.locked().clone()
    }

    fn new_handle(&self) -> FileHandle {
        FileHandle(self.last_handle.fetch_add(1, Ordering::Relaxed) + 1)
    }

    /// Each open file has a thread, so that one that waits for the slack holds no viewer up.
    fn open_file(&self, inode: INodeNo) -> Result<FileHandle, Errno> {
        let tree = self.tree();
        // The kernel then looks the name up again.
        let node = tree.node(inode.0).ok_or(Errno::ESTALE)?;
        let title: Arc<TitleInfo> = node.title.clone().ok_or(Errno::EISDIR)?;
        if self.files.locked().len() >= MAX_OPEN_FILES {
            return Err(Errno::ENFILE);
        }
        let handle = self.new_handle();
        let shared = self.shared.clone();
        let player = u64::from(std::process::id()) << 32 ^ handle.0;
        let (requests, received) = mpsc::channel();
        thread::Builder::new()
            .name("rose-file".into())
            .spawn(move || FileReader::run(shared, title, player, &received))
            .map_err(|_| Errno::ENFILE)?;
        let attributes = attributes(inode.0, node);
        (self.files.locked()).insert(
            handle,
            OpenFile {
                attributes,
                requests,
            },
        );
        Ok(handle)
    }
}

fn kind(node: &Node) -> FileType {
    match node.title {
        Some(_) => FileType::RegularFile,
        None => FileType::Directory,
    }
}

fn attributes(inode: u64, node: &Node) -> FileAttr {
    let size = node.title.as_ref().map_or(0, |title| title.bytes);
    let time = UNIX_EPOCH.checked_add(Duration::from_secs(node.modified_unix_s));
    let time = time.unwrap_or(UNIX_EPOCH);
    FileAttr {
        ino: INodeNo(inode),
        size,
        blocks: size.div_ceil(512),
        atime: time,
        mtime: time,
        ctime: time,
        crtime: time,
        kind: kind(node),
        perm: if node.title.is_some() { 0o444 } else { 0o555 },
        // For a directory, 1 tells `find` that subdirectories are not counted.
        nlink: 1,
        uid: geteuid().as_raw(),
        gid: getegid().as_raw(),
        rdev: 0,
        blksize: BLOCK_BYTES,
        flags: 0,
    }
}

impl Filesystem for Files {
    fn init(&mut self, _: &Request, config: &mut KernelConfig) -> io::Result<()> {
        // Kernels before 6.6 lack it, and allow only private mappings.
        let _ = config.add_capabilities(InitFlags::FUSE_DIRECT_IO_ALLOW_MMAP);
        Ok(())
    }

    fn lookup(&self, _: &Request, parent: INodeNo, name: &OsStr, reply: ReplyEntry) {
        let tree = self.tree();
        let inode = name.to_str().and_then(|name| tree.child(parent.0, name));
        match inode.and_then(|inode| Some(attributes(inode, tree.node(inode)?))) {
            Some(found) => reply.entry(&LISTING_LIFE, &found, Generation(0)),
            None => reply.error(Errno::ENOENT),
        }
    }

    fn getattr(&self, _: &Request, inode: INodeNo, _: Option<FileHandle>, reply: ReplyAttr) {
        let listed = (self.tree().node(inode.0)).map(|node| attributes(inode.0, node));
        let open =
            || (self.files.locked().values().map(|it| it.attributes)).find(|it| it.ino == inode);
        match listed.or_else(open) {
            Some(found) => reply.attr(&LISTING_LIFE, &found),
            None => reply.error(Errno::ESTALE),
        }
    }

    fn open(&self, _: &Request, inode: INodeNo, _: OpenFlags, _: bool, reply: ReplyOpen) {
        match self.open_file(inode) {
            // Through the page cache, one reader's progress would show as another's.
            Ok(handle) => reply.opened(
                handle,
                FopenFlags::FOPEN_DIRECT_IO | FopenFlags::FOPEN_NOFLUSH,
            ),
            Err(errno) => reply.error(errno),
        }
    }

    fn read(
        &self,
        _: &Request,
        _: INodeNo,
        handle: FileHandle,
        offset: u64,
        length: u32,
        _: OpenFlags,
        _: Option<LockOwner>,
        reply: ReplyData,
    ) {
        let files = self.files.locked();
        let Some(file) = files.get(&handle) else {
            return reply.error(Errno::EBADF);
        };
        // A reply that is dropped is sent as EIO.
        let _ = file.requests.send(ReadRequest {
            offset,
            length,
            reply,
        });
    }

    fn release(
        &self,
        _: &Request,
        _: INodeNo,
        handle: FileHandle,
        _: OpenFlags,
        _: Option<LockOwner>,
        _: bool,
        reply: ReplyEmpty,
    ) {
        self.files.locked().remove(&handle);
        reply.ok();
    }

    fn opendir(&self, _: &Request, _: INodeNo, _: OpenFlags, reply: ReplyOpen) {
        let handle = self.new_handle();
        let tree = self.tree();
        self.directories.locked().insert(handle, tree);
        reply.opened(handle, FopenFlags::empty());
    }

    fn readdir(
        &self,
        _: &Request,
        inode: INodeNo,
        handle: FileHandle,
        offset: u64,
        mut reply: ReplyDirectory,
    ) {
        let tree = self.directories.locked().get(&handle).cloned();
        let Some((tree, directory)) = tree.as_ref().and_then(|it| Some((it, it.node(inode.0)?)))
        else {
            return reply.error(Errno::ENOENT);
        };
        let entry = |index: u64| match index {
            0 => Some((inode.0, FileType::Directory, ".")),
            1 => Some((directory.parent, FileType::Directory, "..")),
            _ => {
                let child = *directory.children.get(index as usize - 2)?;
                let node = tree.node(child)?;
                Some((child, kind(node), node.name.as_str()))
            }
        };
        let mut index = offset;
        while let Some((inode, kind, name)) = entry(index) {
            index += 1;
            if reply.add(INodeNo(inode), index, kind, name) {
                break;
            }
        }
        reply.ok();
    }

    fn releasedir(
        &self,
        _: &Request,
        _: INodeNo,
        handle: FileHandle,
        _: OpenFlags,
        reply: ReplyEmpty,
    ) {
        self.directories.locked().remove(&handle);
        reply.ok();
    }

    /// As large as its titles, and full.
    fn statfs(&self, _: &Request, _: INodeNo, reply: ReplyStatfs) {
        let tree = self.tree();
        let bytes: u64 = tree.titles().map(|title| title.bytes).sum();
        let blocks = bytes.div_ceil(BLOCK_BYTES.into());
        let files = tree.titles().count();
        let longest = MAX_SEGMENT_BYTES as u32;
        reply.statfs(
            blocks,
            0,
            0,
            files as u64,
            0,
            BLOCK_BYTES,
            longest,
            BLOCK_BYTES,
        );
    }
}

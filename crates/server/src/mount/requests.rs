//! The kernel's requests. Each is handed on, and its outcome made into a reply.

use std::ffi::OsStr;
use std::io;
use std::os::unix::ffi::OsStrExt;
use std::path::Path;
use std::sync::Arc;
use std::time::{Duration, SystemTime};

use fuser::{
    BsdFileFlags, Errno, FileAttr, FileHandle, Filesystem, FopenFlags, Generation, INodeNo,
    InitFlags, KernelConfig, LockOwner, OpenAccMode, OpenFlags, Owner, RenameFlags, ReplyAttr,
    ReplyCreate, ReplyData, ReplyDirectory, ReplyEmpty, ReplyEntry, ReplyOpen, ReplyStatfs,
    ReplyWrite, ReplyXattr, Request, TimeOrNow, WriteFlags,
};
use nix::libc;

use super::attributes::{now_unix_ns, unix_ns};
use super::file_names::LONGEST_FILE_NAME_BYTES;
use super::file_system::{Access, FileSystem, Source, Wanted};
use super::reader::ReadRequest;
use super::replies::{
    answer_attributes, answer_data, answer_empty, answer_entry, answer_extended, answer_open,
    open_flags,
};
use super::writable::{AttributeChange, NewNode, Writable};
use crate::constants::mount::{LISTING_LIFE, SPACE_UNIT_BYTES};
use crate::sync::LockThroughPanic;

pub(super) struct Requests {
    pub file_system: Arc<FileSystem>,
    pub writable: Option<Arc<Writable>>,
    pub audience: Audience,
}

/// Whom a connection to the kernel is for.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Audience {
    Programs,
    /// The process that finds rates.
    Prober,
}

impl Requests {
    /// How long the kernel may believe an answer.
    fn life(&self) -> Duration {
        match self.audience {
            Audience::Programs => LISTING_LIFE,
            Audience::Prober => Duration::ZERO,
        }
    }

    /// The kernel refuses changes to a read-only mount itself, unless root has remounted it.
    fn writable(&self) -> Result<&Arc<Writable>, Errno> {
        self.writable.as_ref().ok_or(Errno::EROFS)
    }

    /// See [`Writable::at_once`].
    fn at_once<T>(
        &self,
        change: impl Fn(&Writable) -> Result<T, Errno> + Send + 'static,
        answer: impl FnOnce(Result<T, Errno>) + Send + 'static,
    ) {
        match self.writable() {
            Ok(writable) => writable.at_once(change, answer),
            Err(errno) => answer(Err(errno)),
        }
    }

    /// See [`Writable::in_background`].
    fn in_background<T>(
        &self,
        change: impl Fn(&Writable) -> Result<T, Errno> + Send + 'static,
        answer: impl FnOnce(Result<T, Errno>) + Send + 'static,
    ) {
        match self.writable() {
            Ok(writable) => writable.in_background(change, answer),
            Err(errno) => answer(Err(errno)),
        }
    }

    fn extended_value(&self, inode: INodeNo, name: &OsStr) -> Result<Vec<u8>, Errno> {
        let tree = self.file_system.tree();
        let mut all = tree.node(inode.0)?.attributes.extended.iter();
        let found = all.find(|(other, _)| other == name.as_bytes());
        found.map(|(_, value)| value.clone()).ok_or(Errno::ENODATA)
    }

    /// Each ends in a zero.
    fn extended_names(&self, inode: INodeNo) -> Result<Vec<u8>, Errno> {
        let mut names = Vec::new();
        for (name, _) in &self.file_system.tree().node(inode.0)?.attributes.extended {
            names.extend_from_slice(name);
            names.push(0);
        }
        Ok(names)
    }
}

impl Filesystem for Requests {
    fn init(&mut self, _: &Request, config: &mut KernelConfig) -> io::Result<()> {
        // Kernels before 6.6 lack it, and allow only private mappings.
        let _ = config.add_capabilities(InitFlags::FUSE_DIRECT_IO_ALLOW_MMAP);
        // Else emptying a file would be a change of its own, and a crash could leave it empty.
        let _ = config.add_capabilities(InitFlags::FUSE_ATOMIC_O_TRUNC);
        Ok(())
    }

    fn destroy(&mut self) {
        if let Some(writable) = &self.writable {
            writable.note_unmounted();
        }
    }

    fn lookup(&self, _: &Request, parent: INodeNo, name: &OsStr, reply: ReplyEntry) {
        let name = name.to_str().ok_or(Errno::ENOENT);
        let found = name.and_then(|name| self.file_system.look_up(parent.0, name));
        answer_entry(reply, self.life())(found);
    }

    fn getattr(&self, _: &Request, inode: INodeNo, _: Option<FileHandle>, reply: ReplyAttr) {
        let found = (self.file_system).describe(&self.file_system.fresh_tree(), inode.0);
        answer_attributes(reply, self.life())(found);
    }

    fn setattr(
        &self,
        _: &Request,
        inode: INodeNo,
        mode: Option<u32>,
        owner: Option<u32>,
        group: Option<u32>,
        length: Option<u64>,
        _: Option<TimeOrNow>,
        modified: Option<TimeOrNow>,
        _: Option<SystemTime>,
        _: Option<FileHandle>,
        _: Option<SystemTime>,
        _: Option<SystemTime>,
        _: Option<SystemTime>,
        _: Option<BsdFileFlags>,
        _: bool,
        reply: ReplyAttr,
    ) {
        let modified_unix_ns = modified.map(|time| match time {
            TimeOrNow::SpecificTime(time) => unix_ns(time),
            TimeOrNow::Now => now_unix_ns(),
        });
        let change = AttributeChange {
            mode,
            owner,
            group,
            modified_unix_ns,
        };
        let answer = answer_attributes(reply, self.life());
        let Some(length) = length else {
            return self.at_once(move |it| it.set_attributes(inode.0, change), answer);
        };
        let truncate = move |writable: &Writable| {
            writable.truncate(inode.0, length)?;
            writable.set_attributes(inode.0, change)
        };
        self.in_background(truncate, answer);
    }

    fn open(&self, _: &Request, inode: INodeNo, flags: OpenFlags, _: bool, reply: ReplyOpen) {
        if flags.0 & libc::O_TRUNC != 0 {
            let answer = answer_open(reply, Access::Write);
            return self.in_background(move |it| it.open_emptied(inode.0), answer);
        }
        if flags.acc_mode() != OpenAccMode::O_RDONLY {
            let answer = answer_open(reply, Access::Write);
            return self.at_once(move |it| it.open(inode.0), answer);
        }
        let access = match self.audience {
            Audience::Programs => Access::Read,
            Audience::Prober => Access::Probe,
        };
        let opened = (self.file_system).open(&mut self.file_system.fresh_tree(), inode.0, access);
        answer_open(reply, access)(opened);
    }

    fn create(
        &self,
        _: &Request,
        parent: INodeNo,
        name: &OsStr,
        mode: u32,
        _: u32,
        _: i32,
        _: bool,
        owner: Owner,
        reply: ReplyCreate,
    ) {
        let node = NewNode::new(parent.0, name, mode, owner);
        let life = self.life();
        let flags = open_flags(Access::Write);
        let answer = move |outcome: Result<(FileAttr, FileHandle), Errno>| match outcome {
            Ok((made, handle)) => reply.created(&life, &made, Generation(0), handle, flags),
            Err(errno) => reply.error(errno),
        };
        self.at_once(move |it| it.create(&node), answer);
    }

    fn mknod(
        &self,
        _: &Request,
        parent: INodeNo,
        name: &OsStr,
        mode: u32,
        _: u32,
        _: u32,
        owner: Owner,
        reply: ReplyEntry,
    ) {
        if mode & libc::S_IFMT != libc::S_IFREG {
            return reply.error(Errno::EPERM);
        }
        let node = NewNode::new(parent.0, name, mode, owner);
        let answer = answer_entry(reply, self.life());
        self.in_background(move |it| it.create_closed(&node), answer);
    }

    fn mkdir(
        &self,
        _: &Request,
        parent: INodeNo,
        name: &OsStr,
        mode: u32,
        _: u32,
        owner: Owner,
        reply: ReplyEntry,
    ) {
        let node = NewNode::new(parent.0, name, mode, owner);
        let answer = answer_entry(reply, self.life());
        self.at_once(move |it| it.make_folder(&node), answer);
    }

    /// As on FAT, where programs know to copy instead.
    fn link(&self, _: &Request, _: INodeNo, _: INodeNo, _: &OsStr, reply: ReplyEntry) {
        reply.error(Errno::EPERM);
    }

    fn symlink(&self, _: &Request, _: INodeNo, _: &OsStr, _: &Path, _: Owner, reply: ReplyEntry) {
        reply.error(Errno::EPERM);
    }

    fn unlink(&self, _: &Request, parent: INodeNo, name: &OsStr, reply: ReplyEmpty) {
        let name = name.to_owned();
        self.at_once(move |it| it.remove(parent.0, &name), answer_empty(reply));
    }

    fn rmdir(&self, request: &Request, parent: INodeNo, name: &OsStr, reply: ReplyEmpty) {
        self.unlink(request, parent, name, reply);
    }

    fn rename(
        &self,
        _: &Request,
        parent: INodeNo,
        name: &OsStr,
        new_parent: INodeNo,
        new_name: &OsStr,
        flags: RenameFlags,
        _: Option<Owner>,
        reply: ReplyEmpty,
    ) {
        if !RenameFlags::RENAME_NOREPLACE.contains(flags) {
            return reply.error(Errno::EINVAL);
        }
        let old = (parent.0, name.to_owned());
        let new = (new_parent.0, new_name.to_owned());
        let may_replace = flags.is_empty();
        let rename = move |it: &Writable| it.rename((old.0, &old.1), (new.0, &new.1), may_replace);
        self.in_background(rename, answer_empty(reply));
    }

    fn read(
        &self,
        _: &Request,
        _: INodeNo,
        handle: FileHandle,
        offset: u64,
        length: u32,
        _: OpenFlags,
        owner: Option<LockOwner>,
        reply: ReplyData,
    ) {
        // `mmap` and `sendfile` read into the page cache, which all who have the file open share.
        // Only such reads have no owner.
        let wanted = if owner.is_none() && self.writable.is_some() {
            Wanted::Present
        } else {
            Wanted::Opened
        };
        let file_system = self.file_system.clone();
        match file_system.source(handle, wanted) {
            Ok(Source::Title { requests, .. }) => {
                // A reply that is dropped is sent as EIO.
                let _ = requests.send(ReadRequest {
                    offset,
                    length,
                    reply,
                });
            }
            Ok(Source::Slack(title, reader)) => self.file_system.workers.run(move || {
                let end = title.info().bytes;
                let mut bytes = vec![0; end.saturating_sub(offset).min(length.into()) as usize];
                let array = file_system.array().expect("a held title has an array");
                let read = reader.locked().read(array, &title, offset, &mut bytes, end);
                answer_data(reply, read.map(|()| bytes).map_err(|_| Errno::EIO));
            }),
            Ok(Source::Content(content)) => self.file_system.workers.run(move || {
                let read = content.locked().read(offset, length.into());
                answer_data(reply, read.map_err(|_| Errno::EIO));
            }),
            Ok(Source::Saved(saved)) => {
                let rest = saved.head.get(offset as usize..).unwrap_or_default();
                reply.data(&rest[..rest.len().min(length as usize)]);
            }
            Err(errno) => reply.error(errno),
        }
    }

    fn write(
        &self,
        _: &Request,
        inode: INodeNo,
        _: FileHandle,
        offset: u64,
        data: &[u8],
        _: WriteFlags,
        flags: OpenFlags,
        _: Option<LockOwner>,
        reply: ReplyWrite,
    ) {
        let length = data.len() as u32;
        let answer = move |outcome: Result<(), Errno>| match outcome {
            Ok(()) => reply.written(length),
            Err(errno) => reply.error(errno),
        };
        let must_be_durable = flags.0 & libc::O_DSYNC != 0;
        if let Ok(writable) = self.writable()
            && !must_be_durable
            && let Some(outcome) = writable.write_at_once(inode.0, offset, data).transpose()
        {
            return answer(outcome);
        }
        let data = data.to_vec();
        let write = move |writable: &Writable| {
            writable.write(inode.0, offset, &data)?;
            if must_be_durable {
                writable.make_durable(inode.0)?;
            }
            Ok(())
        };
        self.in_background(write, answer);
    }

    /// It comes with every `close`, and is the last chance to report an error.
    fn flush(
        &self,
        _: &Request,
        inode: INodeNo,
        handle: FileHandle,
        _: LockOwner,
        reply: ReplyEmpty,
    ) {
        if self.file_system.access(handle) != Some(Access::Write) {
            return reply.ok();
        }
        if let Some(writable) = &self.writable
            && writable.save_at_once(inode.0).is_some()
        {
            return reply.ok();
        }
        self.in_background(move |it| it.save(inode.0), answer_empty(reply));
    }

    fn fsync(&self, _: &Request, inode: INodeNo, _: FileHandle, _: bool, reply: ReplyEmpty) {
        if self.writable.is_none() {
            return reply.ok();
        }
        self.in_background(move |it| it.make_durable(inode.0), answer_empty(reply));
    }

    fn fsyncdir(&self, _: &Request, inode: INodeNo, _: FileHandle, _: bool, reply: ReplyEmpty) {
        if self.writable.is_none() {
            return reply.ok();
        }
        let sync = move |it: &Writable| it.make_folder_durable(inode.0);
        self.in_background(sync, answer_empty(reply));
    }

    fn release(
        &self,
        _: &Request,
        inode: INodeNo,
        handle: FileHandle,
        _: OpenFlags,
        _: Option<LockOwner>,
        _: bool,
        reply: ReplyEmpty,
    ) {
        match (&self.writable, self.file_system.access(handle)) {
            (Some(writable), Some(Access::Write)) => writable.release(inode.0, handle),
            _ => self.file_system.close(&mut self.file_system.tree(), handle),
        }
        reply.ok();
    }

    fn opendir(&self, _: &Request, _: INodeNo, _: OpenFlags, reply: ReplyOpen) {
        reply.opened(self.file_system.new_handle(), FopenFlags::empty());
    }

    fn readdir(
        &self,
        _: &Request,
        inode: INodeNo,
        handle: FileHandle,
        offset: u64,
        mut reply: ReplyDirectory,
    ) {
        let entries = match self.file_system.entries(handle, inode.0, offset) {
            Ok(entries) => entries,
            Err(errno) => return reply.error(errno),
        };
        for (index, entry) in entries.iter().enumerate().skip(offset as usize) {
            let next_offset = index as u64 + 1;
            if reply.add(INodeNo(entry.inode), next_offset, entry.kind, &entry.name) {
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
        self.file_system.close_folder(handle);
        reply.ok();
    }

    fn getxattr(&self, _: &Request, inode: INodeNo, name: &OsStr, room: u32, reply: ReplyXattr) {
        answer_extended(reply, room, self.extended_value(inode, name));
    }

    fn listxattr(&self, _: &Request, inode: INodeNo, room: u32, reply: ReplyXattr) {
        answer_extended(reply, room, self.extended_names(inode));
    }

    fn setxattr(
        &self,
        _: &Request,
        inode: INodeNo,
        name: &OsStr,
        value: &[u8],
        flags: i32,
        _: u32,
        reply: ReplyEmpty,
    ) {
        let name = name.as_bytes().to_vec();
        let value = value.to_vec();
        let set = move |it: &Writable| it.set_extended(inode.0, &name, Some(&value), flags);
        self.at_once(set, answer_empty(reply));
    }

    fn removexattr(&self, _: &Request, inode: INodeNo, name: &OsStr, reply: ReplyEmpty) {
        let name = name.as_bytes().to_vec();
        let remove =
            move |it: &Writable| it.set_extended(inode.0, &name, None, libc::XATTR_REPLACE);
        self.at_once(remove, answer_empty(reply));
    }

    /// A read-only mount is as large as its titles, and full.
    fn statfs(&self, _: &Request, _: INodeNo, reply: ReplyStatfs) {
        let tree = self.file_system.fresh_tree();
        let nodes = tree.nodes.len() as u64;
        let space = match &self.writable {
            Some(writable) => writable.space(),
            None => {
                let files = tree.nodes.values().filter_map(|node| node.file());
                Space {
                    bytes: files.map(|file| file.bytes).sum(),
                    ..Space::default()
                }
            }
        };
        let free_units = space.free_bytes / u64::from(SPACE_UNIT_BYTES);
        reply.statfs(
            space.bytes.div_ceil(SPACE_UNIT_BYTES.into()),
            free_units,
            free_units,
            nodes + space.free_files,
            space.free_files,
            SPACE_UNIT_BYTES,
            LONGEST_FILE_NAME_BYTES as u32,
            SPACE_UNIT_BYTES,
        );
    }
}

/// What `df` shows.
#[derive(Default)]
pub(super) struct Space {
    pub bytes: u64,
    pub free_bytes: u64,
    pub free_files: u64,
}

//! Making outcomes into replies to the kernel. Some are made first, and sent from another thread.

use std::time::Duration;

use fuser::{
    Errno, FileAttr, FileHandle, FopenFlags, Generation, ReplyAttr, ReplyData, ReplyEmpty,
    ReplyEntry, ReplyOpen, ReplyXattr,
};

use super::file_system::Access;

pub(super) fn answer_empty(reply: ReplyEmpty) -> impl FnOnce(Result<(), Errno>) {
    move |outcome| match outcome {
        Ok(()) => reply.ok(),
        Err(errno) => reply.error(errno),
    }
}

pub(super) fn answer_entry(
    reply: ReplyEntry,
    life: Duration,
) -> impl FnOnce(Result<FileAttr, Errno>) {
    move |outcome| match outcome {
        Ok(found) => reply.entry(&life, &found, Generation(0)),
        Err(errno) => reply.error(errno),
    }
}

pub(super) fn answer_attributes(
    reply: ReplyAttr,
    life: Duration,
) -> impl FnOnce(Result<FileAttr, Errno>) {
    move |outcome| match outcome {
        Ok(found) => reply.attr(&life, &found),
        Err(errno) => reply.error(errno),
    }
}

pub(super) fn answer_open(
    reply: ReplyOpen,
    access: Access,
) -> impl FnOnce(Result<FileHandle, Errno>) {
    move |outcome| match outcome {
        Ok(handle) => reply.opened(handle, open_flags(access)),
        Err(errno) => reply.error(errno),
    }
}

pub(super) fn answer_data(reply: ReplyData, outcome: Result<Vec<u8>, Errno>) {
    match outcome {
        Ok(bytes) => reply.data(&bytes),
        Err(errno) => reply.error(errno),
    }
}

/// With no `room`, the caller asks only for the length.
pub(super) fn answer_extended(reply: ReplyXattr, room: u32, outcome: Result<Vec<u8>, Errno>) {
    match outcome {
        Ok(bytes) if room == 0 => reply.size(bytes.len() as u32),
        Ok(bytes) if bytes.len() > room as usize => reply.error(Errno::ERANGE),
        Ok(bytes) => reply.data(&bytes),
        Err(errno) => reply.error(errno),
    }
}

/// Through the page cache, one reader's progress would show as another's.
pub(super) fn open_flags(access: Access) -> FopenFlags {
    match access {
        Access::Write => FopenFlags::FOPEN_DIRECT_IO,
        Access::Read | Access::Probe => FopenFlags::FOPEN_DIRECT_IO | FopenFlags::FOPEN_NOFLUSH,
    }
}

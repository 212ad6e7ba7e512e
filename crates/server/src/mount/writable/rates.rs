//! Finding the rates of files that were written through the mount, just as `add` finds them.
//!
//! That needs each as a real file, so there is a second mount, which has no place in any folder and
//! so never keeps the first from being unmounted. Only a child process reads from it: a process
//! that is killed while it waits for its own file system can never end.

use std::fs::File;
use std::io::{self, Write};
use std::os::unix::fs::OpenOptionsExt;
use std::os::unix::process::CommandExt;
use std::path::Path;
use std::process::Stdio;
use std::sync::Arc;
use std::thread;

use fuser::MountOption;
use nix::libc;
use rose_array::files::Description;
use rose_array::{NewTitle, TitleInfo};

use super::Writable;
use crate::constants::mount::{LARGEST_PROFILE_BYTES, RATES_TIMEOUT, UNTYPED_MEDIA_BYTES};
use crate::mount::requests::{Audience, Requests};
use crate::mount::tree::Tree;
use crate::mount::{Session, configuration};
use crate::sync::LockThroughPanic;

/// For the child process: prints what it finds of the file with that name in the folder that is its
/// standard input.
pub fn print_probe(name: &str) -> io::Result<()> {
    let probe = rose_media::probe(&Path::new("/proc/self/fd/0").join(name));
    let mut title = NewTitle::new(name);
    title.content_type = probe.content_type;
    title.profile = probe.profile;
    io::stdout().write_all(&serde_json::to_vec(&title)?)
}

pub(super) fn may_have_rate(title: &TitleInfo) -> bool {
    let is_untyped = title.content_type.starts_with("application/");
    is_media(title) || (is_untyped && title.bytes >= UNTYPED_MEDIA_BYTES)
}

fn is_media(title: &TitleInfo) -> bool {
    let kind = title.content_type.split('/').next();
    title.bytes > 0 && matches!(kind, Some("video" | "audio"))
}

/// The path and version of a file whose title is all that it holds.
fn settled_title(tree: &Tree, inode: u64) -> Option<(String, String)> {
    let file = tree.node(inode).ok()?.file()?;
    let editing = file.editing.as_ref();
    if editing.is_some_and(|editing| !editing.is_committed()) {
        return None;
    }
    Some((tree.path(inode)?, file.stored.as_ref()?.version.clone()))
}

impl Writable {
    pub(super) fn start_finding_rates(self: &Arc<Self>) -> io::Result<()> {
        let top_folder = self.mount_for_prober()?;
        for (inode, node) in &self.file_system.tree().nodes {
            // Only a mount stores a mode, and that one may have ended before it found the rate.
            if node.attributes.mode.is_some()
                && let Some(title) = node.file().and_then(|file| file.stored.as_ref())
                && title.rate.is_none()
                && is_media(title)
            {
                self.find_rate_of(*inode);
            }
        }
        let writable = self.clone();
        let thread = thread::Builder::new().name("rose-rates".into());
        thread.spawn(move || writable.find_rates(&top_folder))?;
        Ok(())
    }

    /// The mount lasts for as long as its top folder is open.
    fn mount_for_prober(&self) -> io::Result<File> {
        let directory = tempfile::Builder::new().prefix("rose-").tempdir()?.keep();
        let requests = Requests {
            file_system: self.file_system.clone(),
            writable: None,
            audience: Audience::Prober,
        };
        let mut config = configuration();
        config.mount_options.push(MountOption::RO);
        let mounted = Session::start(requests, &directory, &config).and_then(|mut session| {
            // Opened as a path alone, it asks nothing of the file system.
            let mut options = File::options();
            let opened = options
                .read(true)
                .custom_flags(libc::O_PATH)
                .open(&directory);
            session.unmounter.unmount().and(opened)
        });
        // At worst an empty folder is left.
        let _ = std::fs::remove_dir(&directory);
        mounted
    }

    pub(super) fn find_rate_of(&self, inode: u64) {
        let mut pending = self.pending.locked();
        // The first may be half probed already, and so is asked for again.
        if pending.unrated.len() < 2 || pending.unrated.back() != Some(&inode) {
            pending.unrated.push_back(inode);
        }
        self.news.notify_all();
    }

    /// Those that are not found by then are taken up by the next writable mount.
    pub(super) fn wait_for_rates(&self) {
        let pending = self.pending.locked();
        let is_busy = |pending: &mut super::Pending| !pending.unrated.is_empty();
        drop(
            self.news
                .wait_timeout_while(pending, RATES_TIMEOUT, is_busy),
        );
    }

    fn find_rates(&self, top_folder: &File) {
        while let Some(pending) = self.wait_for(|pending| !pending.unrated.is_empty()) {
            let inode = pending.unrated[0];
            drop(pending);
            self.find_rate(top_folder, inode);
            self.pending.locked().unrated.pop_front();
            self.news.notify_all();
        }
    }

    /// A file that is being changed is passed over, since its next commit asks again.
    fn find_rate(&self, top_folder: &File, inode: u64) {
        let Some((path, version)) = settled_title(&self.file_system.tree(), inode) else {
            return;
        };
        let mut description = match self.probe(top_folder, &path) {
            Ok(description) => description,
            Err(error) => {
                return (self.options.warn)(&format!("cannot find the rate of {path:?}: {error}"));
            }
        };
        let mut tree = self.file_system.tree();
        match settled_title(&tree, inode) {
            Some((now_path, _)) if now_path != path => return self.find_rate_of(inode),
            Some((_, now_version)) if now_version == version => {}
            _ => return,
        }
        let stored = tree.file_mut(inode).ok().and_then(|it| it.stored.as_ref());
        // A file that was only renamed keeps its rate, which its owner may have chosen.
        if stored.is_some_and(|it| it.rate.is_some()) {
            description.profile = None;
        }
        let has_same_type = stored.is_some_and(|it| it.content_type == description.content_type);
        if has_same_type && description.profile.is_none() {
            return;
        }
        let mut pending = self.pending.locked();
        let catalog_bytes = pending.catalog_bytes + LARGEST_PROFILE_BYTES;
        if self.files.has_catalog_room(catalog_bytes) {
            pending.catalog_bytes = catalog_bytes;
            pending.descriptions.push((inode, version, description));
            drop(pending);
            self.note_changed(&mut tree, inode);
        }
    }

    fn probe(&self, top_folder: &File, path: &str) -> io::Result<Description> {
        let mut prober = (self.options.prober)();
        prober.arg(path).stdin(top_folder.try_clone()?);
        // So that Ctrl-C does not end it before the mount has waited for it.
        prober.process_group(0);
        let output = prober.stderr(Stdio::null()).output()?;
        if !output.status.success() {
            return Err(io::Error::other(output.status.to_string()));
        }
        let title: NewTitle = serde_json::from_slice(&output.stdout)?;
        title.check().map_err(io::Error::other)?;
        Ok(Description {
            content_type: title.content_type,
            profile: title.profile,
        })
    }
}

//! Storing saved files, and committing all that has changed in the tree.

use std::collections::{BTreeSet, HashMap};
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, OnceLock, Weak};
use std::time::Duration;

use rose_array::files::{
    Attributes, Committed, Description, FileChanges, HeldTitle, PlacedFile, RemovedFile, SmallFiles,
};
use rose_array::{Result, TitleInfo};

use super::rates::may_have_rate;
use super::{Content, Pending, Writable};
use crate::constants::mount::{
    BATCH_BYTES, COMMIT_DELAY, COMMIT_INTERVAL, SMALL_FILE_BYTES, TYPE_HEAD_BYTES,
    URGENT_BATCH_BYTES,
};
use crate::explain;
use crate::mount::tree::{Kind, Tree};
use crate::sync::LockThroughPanic;

/// A file's content at one moment.
pub struct Saved {
    /// All of a small file, in case its batch fails, and else enough to tell its type.
    pub head: Vec<u8>,
    /// For a small file, set when its batch has been flushed.
    pub title: OnceLock<HeldTitle>,
    /// Whether the file's last writer left it so. Then the trash gets it when it is replaced.
    pub(super) is_closed: AtomicBool,
}

/// The small files that were saved since the last commit.
pub(super) struct Batch {
    files: SmallFiles,
    /// Each with its version. One that is saved again is not needed any more.
    saved: Vec<(String, Weak<Saved>)>,
    bytes: u64,
}

/// What one commit is to do, as the tree stood when it began.
#[derive(Default)]
struct Plan {
    inodes: BTreeSet<u64>,
    removed: Vec<RemovedFile>,
    removed_folders: Vec<String>,
    folders: Vec<(u64, String, Attributes)>,
    files: Vec<PlannedFile>,
    /// The files and folders that have no name any more.
    gone: Vec<u64>,
}

struct PlannedFile {
    inode: u64,
    name: String,
    attributes: Attributes,
    origin: Origin,
}

enum Origin {
    Saved(Arc<Saved>),
    Stored {
        title: HeldTitle,
        description: Option<Description>,
        name: String,
    },
}

impl Saved {
    fn new(head: Vec<u8>, title: OnceLock<HeldTitle>) -> Arc<Self> {
        Arc::new(Self {
            head,
            title,
            is_closed: AtomicBool::new(false),
        })
    }
}

impl Batch {
    pub fn can_add_at_once(&self, content: &Content) -> bool {
        !self.is_full() && content.is_in_memory() && self.files.can_add_at_once(content.bytes())
    }

    fn is_full(&self) -> bool {
        self.bytes >= BATCH_BYTES
    }

    fn add(&mut self, name: &str, saved: &Arc<Saved>) -> Result<()> {
        let version = self.files.add(name, &saved.head)?;
        self.saved.push((version, Arc::downgrade(saved)));
        self.bytes += saved.head.len() as u64;
        Ok(())
    }

    fn finish(self) -> Result<()> {
        let mut titles = self.files.finish()?;
        for (version, saved) in self.saved {
            if let (Some(saved), Some(title)) = (saved.upgrade(), titles.remove(&version)) {
                saved.title.get_or_init(|| title);
            }
        }
        Ok(())
    }
}

impl Writable {
    pub(super) fn store(&self, content: &mut Content) -> Result<Arc<Saved>> {
        if content.bytes() > SMALL_FILE_BYTES {
            let head = content.read(0, TYPE_HEAD_BYTES)?;
            let title = OnceLock::from(content.save()?);
            return Ok(Saved::new(head, title));
        }
        if self.batch.locked().as_ref().is_some_and(Batch::is_full) {
            self.commit()?;
        }
        let all = content.read(0, content.bytes())?;
        let mut open_batch = self.batch.locked();
        let batch = match open_batch.take() {
            Some(batch) => batch,
            None => self.new_batch()?,
        };
        self.store_in(open_batch.insert(batch), content, all)
    }

    /// `all` is what `content` holds.
    pub(super) fn store_in(
        &self,
        batch: &mut Batch,
        content: &mut Content,
        all: Vec<u8>,
    ) -> Result<Arc<Saved>> {
        let saved = Saved::new(all, OnceLock::new());
        content.keep_in_memory(&saved.head);
        batch.add(&content.name, &saved)?;
        if batch.bytes >= URGENT_BATCH_BYTES {
            self.pending.locked().is_urgent = true;
            self.news.notify_all();
        }
        Ok(saved)
    }

    fn new_batch(&self) -> Result<Batch> {
        Ok(Batch {
            files: self.files.small_files()?,
            saved: Vec::new(),
            bytes: 0,
        })
    }

    /// A lone change is committed almost at once, and a stream of them now and then.
    pub(super) fn commit_regularly(&self) {
        while self.wait_for(|pending| pending.has_changes).is_some() {
            self.pause(COMMIT_DELAY);
            // It tells of its own failure, and leaves the changes for the next try.
            let _ = self.commit();
            self.pause(COMMIT_INTERVAL - COMMIT_DELAY);
        }
    }

    fn pause(&self, time: Duration) {
        let can_wait = |pending: &mut Pending| !pending.is_urgent;
        drop((self.news).wait_timeout_while(self.pending.locked(), time, can_wait));
    }

    /// Makes durable all that is complete.
    pub(super) fn commit(&self) -> Result<()> {
        let mut following = self.file_system.following.locked();
        let mut open_batch = self.batch.locked();
        let mut tree = self.file_system.tree();
        let batch = open_batch.take();
        let mut pending = self.pending.locked();
        pending.has_changes = false;
        pending.is_urgent = false;
        let catalog_bytes = pending.catalog_bytes;
        let descriptions = std::mem::take(&mut pending.descriptions);
        drop(pending);
        let plan = self.plan(&mut tree, &descriptions);
        drop(tree);
        drop(open_batch);

        let outcome = self.carry_out(&plan, batch);

        let mut tree = self.file_system.tree();
        let mut unrated = Vec::new();
        match &outcome {
            Ok(Some(committed)) => {
                if following.revision == Some(committed.revisions.start) {
                    following.revision = Some(committed.revisions.end);
                }
                unrated = note_committed(&mut tree, plan, &committed.titles);
            }
            Ok(None) => drop(note_committed(&mut tree, plan, &[])),
            Err(_) => tree.changed.extend(plan.inodes),
        }
        for inode in unrated {
            self.find_rate_of(inode);
        }
        let mut pending = self.pending.locked();
        if let Err(error) = outcome {
            if pending.failure.replace(error.clone()).as_ref() != Some(&error) {
                let cause = explain(&error);
                (self.options.warn)(&format!("the mount's changes are not stored yet: {cause}"));
            }
            pending.descriptions.extend(descriptions);
            self.ask_for_commit(&mut pending);
            return Err(error);
        }
        pending.failure = None;
        pending.catalog_bytes -= catalog_bytes;
        if !pending.has_changes && pending.writers == 0 {
            pending.turn = None;
        }
        Ok(())
    }

    fn plan(&self, tree: &mut Tree, descriptions: &[(u64, String, Description)]) -> Plan {
        let described: HashMap<(u64, &str), &Description> = descriptions
            .iter()
            .map(|(inode, version, description)| ((*inode, version.as_str()), description))
            .collect();
        let mut plan = Plan {
            inodes: std::mem::take(&mut tree.changed),
            ..Plan::default()
        };
        for inode in plan.inodes.clone() {
            let Ok(node) = tree.node(inode) else { continue };
            let path = tree.path(inode);
            let mut attributes = node.attributes.clone();
            // A folder with a mode stays when it is empty.
            attributes.mode = Some(self.file_system.defaults.mode_of(node));
            if path.is_none() {
                plan.gone.push(inode);
            }
            let file = match &node.kind {
                Kind::File(file) => file,
                Kind::Folder(folder) => {
                    if folder.stored_name != path {
                        plan.removed_folders.extend(folder.stored_name.clone());
                    }
                    plan.folders
                        .extend(path.map(|path| (inode, path, attributes)));
                    continue;
                }
            };
            let editing = file.editing.as_deref();
            let complete = editing.and_then(|editing| editing.complete.clone());
            if let Some(title) = &file.stored
                && (path.is_none() || complete.is_some())
            {
                let is_interim = path.is_some() && editing.is_some_and(|it| it.has_committed);
                plan.removed.push(RemovedFile {
                    title: title.clone(),
                    goes_to_trash: title.bytes > 0 && !is_interim,
                });
            }
            let Some(name) = path else { continue };
            // Old content must not get the time of new content, or rsync would pass it over.
            if let Some(time) = editing.and_then(|editing| editing.earlier_time) {
                attributes.modified_unix_ns = time;
            }
            let origin = match (complete, &file.stored) {
                (Some(saved), _) => Origin::Saved(saved),
                (None, Some(stored)) => {
                    // If a command has removed it, the next listing shows that.
                    let Ok(title) = self.files.hold(stored) else {
                        continue;
                    };
                    let description = described.get(&(inode, stored.version.as_str()));
                    Origin::Stored {
                        title,
                        description: description.copied().cloned(),
                        name: stored.name.clone(),
                    }
                }
                (None, None) => continue,
            };
            plan.files.push(PlannedFile {
                inode,
                name,
                attributes,
                origin,
            });
        }
        plan
    }

    /// None if there was nothing to commit.
    fn carry_out(&self, plan: &Plan, batch: Option<Batch>) -> Result<Option<Committed>> {
        if let Some(batch) = batch {
            batch.finish()?;
        }
        self.write_again(plan)?;
        let mut changes = FileChanges {
            removed: plan.removed.clone(),
            placed: plan.files.iter().map(PlannedFile::placed).collect(),
            folders: Vec::new(),
        };
        for name in &plan.removed_folders {
            changes.folders.push((name.clone(), None));
        }
        for (_, name, attributes) in &plan.folders {
            let record = (name.clone(), Some(attributes.clone()));
            changes.folders.push(record);
        }
        if changes.removed.is_empty() && changes.placed.is_empty() && changes.folders.is_empty() {
            return Ok(None);
        }
        self.files.commit(&changes).map(Some)
    }

    /// Writes the small files whose batch has failed.
    fn write_again(&self, plan: &Plan) -> Result<()> {
        let mut unwritten = Vec::new();
        for file in &plan.files {
            if let Origin::Saved(saved) = &file.origin
                && saved.title.get().is_none()
            {
                unwritten.push((&file.name, saved));
            }
        }
        if unwritten.is_empty() {
            return Ok(());
        }
        let mut batch = self.new_batch()?;
        for (name, saved) in unwritten {
            batch.add(name, saved)?;
        }
        batch.finish()
    }
}

impl PlannedFile {
    fn placed(&self) -> PlacedFile {
        let name = self.name.clone();
        let attributes = self.attributes.clone();
        match &self.origin {
            Origin::Saved(saved) => {
                let head = &saved.head[..saved.head.len().min(TYPE_HEAD_BYTES as usize)];
                let description = Description {
                    content_type: rose_media::probe_head(&name, head).content_type,
                    profile: None,
                };
                PlacedFile {
                    title: saved.title.get().expect("its batch has ended").clone(),
                    stored_name: None,
                    name,
                    attributes,
                    description: Some(description),
                }
            }
            Origin::Stored {
                title,
                description,
                name: stored_name,
            } => PlacedFile {
                title: title.clone(),
                stored_name: Some(stored_name.clone()),
                name,
                attributes,
                description: description.clone(),
            },
        }
    }
}

/// Notes what the catalog has now. Gives the new titles that may have a rate, and have none yet.
fn note_committed(tree: &mut Tree, plan: Plan, titles: &[TitleInfo]) -> Vec<u64> {
    for inode in plan.gone {
        match tree.node_mut(inode).map(|node| &mut node.kind) {
            Ok(Kind::File(file)) => file.stored = None,
            Ok(Kind::Folder(folder)) => folder.stored_name = None,
            Err(_) => {}
        }
    }
    for (inode, name, attributes) in plan.folders {
        if let Ok(node) = tree.node_mut(inode)
            && let Kind::Folder(folder) = &mut node.kind
        {
            folder.stored_name = Some(name);
            node.attributes.mode = node.attributes.mode.or(attributes.mode);
        }
    }
    let mut unrated = Vec::new();
    for (planned, title) in plan.files.into_iter().zip(titles) {
        let Ok(file) = tree.file_mut(planned.inode) else {
            continue;
        };
        file.stored = Some(Arc::new(title.clone()));
        if let Origin::Saved(saved) = &planned.origin {
            file.held = saved.title.get().cloned();
            if let Some(editing) = &mut file.editing {
                editing.complete.take_if(|it| Arc::ptr_eq(it, saved));
                let is_closed = saved.is_closed.load(Ordering::Relaxed);
                editing.has_committed = file.writers > 0 && !is_closed;
            }
            if title.rate.is_none() && may_have_rate(title) {
                unrated.push(planned.inode);
            }
        }
    }
    for inode in plan.inodes {
        tree.tidy(inode);
    }
    unrated
}

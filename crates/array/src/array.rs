//! The handle through which programs use an array.

use std::collections::BTreeSet;
use std::fmt;
use std::ops::{ControlFlow, Range};
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::thread::JoinHandle;

use rose_scheduler::PlayerId;

use crate::compose::Composition;
use crate::core::Core;
use crate::format::catalog::{Change, Duty, Layout};
use crate::jobs::{keeper, membership, reload, scrub};
use crate::snapshot::{ArrayState, JobStatus};
use crate::store::catalog::describe;
use crate::store::condition::is_lost;
use crate::sync::Guarded;
use crate::{
    CreateOptions, Detail, Error, ErrorKind, Fault, Loader, OpenOptions, PlayOptions, Reload,
    Result, ScrubReport, Snapshot, Stream, TitleInfo,
};

/// An open array. Clones share it, and it closes when the last clone, loader and stream is dropped.
///
/// Methods that take a `watch` call it often with the job's progress, and stop with
/// [`ErrorKind::Cancelled`] when it breaks.
#[derive(Clone)]
pub struct Array(Arc<Handle>);

struct Handle {
    core: Arc<Core>,
    keeper: Option<JoinHandle<()>>,
}

impl Drop for Handle {
    fn drop(&mut self) {
        self.core.closing.store(true, Ordering::Relaxed);
        if let Some(keeper) = self.keeper.take() {
            keeper.thread().unpark();
            let _ = keeper.join();
        }
    }
}

impl Array {
    /// Makes a new array in `directory` and measures its disks. If that fails, the directory and
    /// images that it made are removed again.
    pub fn create(directory: &Path, options: &CreateOptions) -> Result<()> {
        crate::create::create(directory, options)
    }

    /// Makes `directory` anew from an array's disks, given in any order. No disk is written to.
    pub fn assemble(directory: &Path, disks: &[PathBuf]) -> Result<()> {
        crate::create::assemble(directory, disks)
    }

    /// Opens an array, also one that is degraded or has failed: see [`Snapshot::warnings`].
    ///
    /// Fails at once with [`ErrorKind::Locked`] while another process has the directory open.
    pub fn open(directory: &Path, options: &OpenOptions) -> Result<Self> {
        Self::around(Core::open(directory, options)?)
    }

    pub(crate) fn around(core: Core) -> Result<Self> {
        let core = Arc::new(core);
        let keep = |core: Arc<Core>| {
            std::thread::Builder::new()
                .name("rose-keeper".into())
                .spawn(move || keeper::run(&core))
        };
        let keeper = core
            .options
            .maintain
            .then(|| keep(core.clone()))
            .transpose();
        let keeper = keeper.map_err(|error| {
            Error::new(ErrorKind::Io, format!("cannot start a thread: {error}"))
        })?;
        Ok(Self(Arc::new(Handle { core, keeper })))
    }

    pub(crate) fn core(&self) -> &Core {
        &self.0.core
    }

    /// All titles, by name.
    pub fn titles(&self) -> Vec<TitleInfo> {
        let catalog = self.core().store.catalog();
        catalog
            .titles()
            .map(|title| describe(title, &catalog.volume_of(title).record))
            .collect()
    }

    /// One title. It does no I/O.
    pub fn title(&self, name: &str) -> Result<TitleInfo> {
        let catalog = self.core().store.catalog();
        catalog
            .title(name)
            .map(|title| describe(title, &catalog.volume_of(title).record))
            .ok_or_else(|| Error::no_title(name))
    }

    /// Starts a batch of loads.
    pub fn loader(&self) -> Loader {
        Loader::new(self.clone())
    }

    /// Retires all of the titles or none. Those who are reading one finish it.
    pub fn remove(&self, names: &[String]) -> Result<()> {
        let store = &self.core().store;
        let mut transaction = store.begin();
        let stored = |name: &String| {
            store
                .catalog()
                .title(name)
                .map(|title| title.name.clone())
                .ok_or_else(|| Error::no_title(name))
        };
        let names: BTreeSet<String> = names.iter().map(stored).collect::<Result<_>>()?;
        transaction.commit(names.into_iter().map(Change::Retire).collect())
    }

    /// Reads part of a title as fast as the viewers leave time for. It does not block.
    pub fn read(&self, title: &TitleInfo, range: Range<u64>) -> Result<Stream> {
        self.stream(title, range, None, PlayOptions::default())
    }

    /// Admits a viewer, or fails with [`ErrorKind::Refused`]. A title without a rate is read as by
    /// [`Self::read`]. The future needs no particular runtime.
    ///
    /// `player` is any number that stays the same across one player's requests. It lets that player
    /// seek on a full array.
    pub async fn play(&self, title: &TitleInfo, range: Range<u64>, player: u64) -> Result<Stream> {
        self.play_with(title, range, player, PlayOptions::default())
            .await
    }

    /// As [`Self::play`], with a say in how.
    pub async fn play_with(
        &self,
        title: &TitleInfo,
        range: Range<u64>,
        player: u64,
        options: PlayOptions,
    ) -> Result<Stream> {
        let mut stream = self.stream(title, range, Some(PlayerId(player)), options)?;
        std::future::poll_fn(|context| stream.poll_admission(context)).await?;
        Ok(stream)
    }

    fn stream(
        &self,
        wanted: &TitleInfo,
        range: Range<u64>,
        player: Option<PlayerId>,
        options: PlayOptions,
    ) -> Result<Stream> {
        let (core, catalog) = (self.core(), self.core().store.catalog());
        let title = catalog
            .title(&wanted.name)
            .filter(|title| u64::from_str_radix(&wanted.version, 16) == Ok(title.version));
        let title = title
            .cloned()
            .ok_or_else(|| Error::no_title(&wanted.name))?;
        let volume = catalog.volume_of(&title).clone();
        if matches!(volume.record.layout, Layout::Merged(_)) {
            let mut readers = core.merged_readers.locked();
            readers.retain(|reader| {
                reader.strong_count() > 0 && reader.as_ptr() != Arc::as_ptr(&title)
            });
            readers.push(Arc::downgrade(&title));
        }
        drop(catalog);
        let bytes = title.copies[0].length_within(u64::MAX).unwrap_or(0);
        if range.start > range.end || range.end > bytes {
            return Err(Error::new(
                ErrorKind::Invalid,
                format!(
                    "bytes {range:?} are not within the {bytes} of {:?}",
                    wanted.name
                ),
            ));
        }
        if is_lost(volume.placement(), &core.link().health()) {
            return Err(Error::lost(&wanted.name));
        }
        Stream::open(self.clone(), title, range, player, options)
    }

    /// Loads titles in another layout than plain ROSE rows.
    #[doc(hidden)]
    pub fn compose(
        &self,
        composition: &Composition,
        mut watch: impl FnMut(&JobStatus) -> ControlFlow<()>,
    ) -> Result<()> {
        crate::compose::run(self.core(), composition, &mut watch)
    }

    /// The array's state and counters now.
    pub fn snapshot(&self, detail: &Detail) -> Result<Snapshot> {
        crate::status::snapshot(self.core(), detail)
    }

    /// Whether the array is running and has not failed.
    pub fn can_serve(&self) -> bool {
        self.core().engine.is_alive() && self.core().store.condition().state != ArrayState::Failed
    }

    /// Measures the disks again, only reading them, and stores the result for admission.
    pub fn calibrate(&self) -> Result<()> {
        membership::calibrate(self.core())
    }

    /// Checks every block and repairs what parity can.
    pub fn scrub(
        &self,
        mut watch: impl FnMut(&JobStatus) -> ControlFlow<()>,
    ) -> Result<ScrubReport> {
        scrub::run(self.core(), &mut watch)
    }

    /// Adds a spare. `force` is as in [`CreateOptions`], and a path that ends in `.img` and does not
    /// exist is made as an image like the largest disk.
    pub fn add_spare(&self, path: &Path, force: bool) -> Result<()> {
        membership::add(self.core(), &[path.to_owned()], Duty::Spare, force)
    }

    /// Adds members, as [`Self::add_spare`] adds a spare. Titles loaded from then on use them.
    pub fn grow(&self, paths: &[PathBuf], force: bool) -> Result<()> {
        membership::add(self.core(), paths, Duty::Member, force)
    }

    /// Moves the rows of the disk `old`, working or not, to `new`, and takes `old` out of the array.
    /// `new` is a spare, or a disk as for [`Self::add_spare`]. A rebuild that is stopped goes on
    /// when the array is next maintained.
    pub fn replace(
        &self,
        old: &Path,
        new: &Path,
        force: bool,
        mut watch: impl FnMut(&JobStatus) -> ControlFlow<()>,
    ) -> Result<()> {
        membership::replace(self.core(), old, new, force, &mut watch)
    }

    /// Adds and retires titles through the spare, so that no serving disk takes a write of rows.
    /// If it fails, no title was added.
    pub fn reload(
        &self,
        reload: &Reload,
        mut watch: impl FnMut(&JobStatus) -> ControlFlow<()>,
    ) -> Result<()> {
        reload::run(self.core(), reload, &mut watch)
    }

    /// Makes a disk misbehave. `disk` is an index into [`Snapshot::disks`]. Refused unless the array
    /// was opened for rehearsal.
    pub fn inject(&self, disk: usize, fault: Fault) -> Result<()> {
        match fault {
            _ if !self.core().options.rehearsal => Err(Error::new(
                ErrorKind::Invalid,
                "faults are injected only into an array that is served with --rehearsal",
            )),
            Fault::Slow(factor) if !(1.0..=1000.0).contains(&factor) => Err(Error::new(
                ErrorKind::Invalid,
                format!("a disk is slowed by 1 to 1000 times, not {factor}"),
            )),
            _ => self.core().link().inject(disk, fault),
        }
    }
}

impl fmt::Debug for Array {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Array")
            .field(&self.core().store.array)
            .finish()
    }
}

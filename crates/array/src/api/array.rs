//! The handle through which programs use an array.

use std::fmt;
use std::io::Write;
use std::ops::{ControlFlow, Range};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use rose_scheduler::PlayerId;
use rose_status::snapshot::{ArrayState, JobStatus};
use rose_status::{Detail, Fault, Snapshot};
use uuid::Uuid;

use super::files::Files;
use super::open::{self, OpenArray};
use super::{Loader, PlayOptions, Stream, create, salvage, snapshot};
use crate::base::drive_name::NamedDisk;
use crate::base::error::{Error, Reason, Result};
use crate::base::options::{CreateOptions, OpenOptions};
use crate::base::title::TitleInfo;
use crate::base::tuning::REHEARSED_SLOWDOWNS;
use crate::catalog::records::Duty;
use crate::engine::Command;
use crate::library::commands;
use crate::runtime::directory::{Directory, Note};
use crate::runtime::{Runtime, System, descriptors, device, signature};
use crate::store::locate;
use crate::upkeep::{
    Reload, ScrubReport, Upgrade, calibration, membership, reload, reshape, scrub,
};
use crate::write::{self, Composition};

/// An open array. Clones share it, and it closes when the last clone, loader and stream is dropped.
///
/// Methods that take a `watch` call it often with the job's progress, and stop with
/// [`ErrorKind::Cancelled`](crate::ErrorKind::Cancelled) when it breaks.
#[derive(Clone)]
pub struct Array(Arc<OpenArray>);

impl Array {
    /// Makes a new array in `directory` and measures its disks. If that fails, the directory and
    /// images that it made are removed again.
    pub fn create(directory: &Path, options: &CreateOptions) -> Result<()> {
        create::create(directory, options)
    }

    /// Makes `directory` anew from an array's disks, given in any order. No disk is written to.
    pub fn assemble(directory: &Path, disks: &[PathBuf]) -> Result<()> {
        create::assemble(directory, disks)
    }

    /// Opens an array, also one that is degraded or has failed: see [`Snapshot::warnings`].
    ///
    /// Fails at once with [`ErrorKind::Locked`](crate::ErrorKind::Locked) while another process has the directory open.
    pub fn open(directory: &Path, options: &OpenOptions) -> Result<Self> {
        let directory = Directory::lock(directory)?;
        let note = directory.read_own()?;
        if !options.read_only {
            directory.note_own_path(&note);
        }
        descriptors::check_room_for(note.disks.len())?;
        Self::open_on(
            System::start(Some(directory)),
            &note.disks,
            Some(note.array),
            options,
        )
    }

    /// Takes an array that is not open to the newest format, in place and safe against a crash.
    /// Earlier releases cannot open it afterwards. Nothing else changes an array's format.
    pub fn upgrade(directory: &Path) -> Result<Upgrade> {
        let directory = Directory::lock(directory)?;
        let note = directory.read_own()?;
        descriptors::check_room_for(note.disks.len())?;
        open::upgrade(
            &System::start(Some(directory)),
            &note.disks,
            Some(note.array),
        )
    }

    /// The disks of `directory` that are not attached, or that this process may not read. It opens
    /// none of them.
    #[doc(hidden)]
    pub fn absent_disks(directory: &Path) -> Result<Vec<PathBuf>> {
        let note = Note::read(directory)?;
        let runtime = System::start(None);
        let mut disks = runtime.block_on(locate::locate_all(&*runtime, &note.disks));
        disks.retain(|disk| disk.absence.is_some() || !device::may_read(&disk.path));
        Ok(disks.into_iter().map(|disk| disk.path).collect())
    }

    /// Whether a file or device has the label of some array.
    #[doc(hidden)]
    pub fn has_label(path: &Path) -> bool {
        signature::has_label(path)
    }

    pub(crate) fn open_on(
        runtime: Arc<dyn Runtime>,
        disks: &[NamedDisk],
        expected: Option<Uuid>,
        options: &OpenOptions,
    ) -> Result<Self> {
        Ok(Self(Arc::new(OpenArray::start(
            runtime, disks, expected, options,
        )?)))
    }

    pub(crate) fn parts(&self) -> &OpenArray {
        &self.0
    }

    /// All titles, by name.
    pub fn titles(&self) -> Vec<TitleInfo> {
        let catalog = self.0.store.catalog();
        catalog
            .titles()
            .map(|title| catalog.describe(title))
            .collect()
    }

    /// One title. It does no I/O.
    pub fn title(&self, name: &str) -> Result<TitleInfo> {
        let catalog = self.0.store.catalog();
        Ok(catalog.describe(catalog.existing_title(name)?))
    }

    /// Starts a batch of loads.
    pub fn loader(&self) -> Loader {
        Loader::new(self.clone())
    }

    /// Retires all of the titles or none, for good. Those who are reading one finish it.
    pub fn remove(&self, names: &[String]) -> Result<()> {
        let retiring = commands::retire(&self.0.store, names);
        self.0.runtime.block_on(retiring).map(drop)
    }

    /// Removes all of the titles or none, and tells how many there were. With `takes_folders`, a
    /// name also stands for the folder of that name and all that is in it.
    ///
    /// They stay in the trash until their space is needed, and count as free space meanwhile. An
    /// array of format 1 has no trash, so there they are gone at once.
    pub fn move_to_trash(&self, names: &[String], takes_folders: bool) -> Result<usize> {
        let removing = commands::move_to_trash(&self.0.store, names, takes_folders);
        self.0.runtime.block_on(removing)
    }

    /// The titles in the trash, oldest first. They cannot be read there.
    pub fn trash(&self) -> Vec<TitleInfo> {
        let catalog = self.0.store.catalog();
        let mut titles = Vec::new();
        for trashed in catalog.trash().values() {
            let mut title = catalog.describe(&trashed.title);
            title.removed_unix_s = Some(trashed.removed_unix_s);
            titles.push(title);
        }
        titles
    }

    /// Brings back the titles that last had these names, or those of this `version`, and tells how
    /// many there were. A title that has such a name now goes to the trash in exchange. The name of
    /// a folder brings back all of its titles whose names are free.
    pub fn undelete(&self, names: &[String], version: Option<&str>) -> Result<usize> {
        let restoring = commands::undelete(&self.0.store, &self.0.jobs, names, version);
        self.0.runtime.block_on(restoring)
    }

    /// Renames a title, or a folder with all that is in it, and tells how many titles that was. If
    /// only `new` ends in a slash, `old` moves into that folder. No title is overwritten.
    pub fn rename(&self, old: &str, new: &str) -> Result<usize> {
        let renaming = commands::rename(&self.0.store, &self.0.jobs, old, new);
        self.0.runtime.block_on(renaming)
    }

    /// The array as a mount uses it.
    #[doc(hidden)]
    pub fn files(&self) -> Files {
        Files::new(self.clone())
    }

    /// Reads part of a title as fast as the viewers leave time for. It does not block.
    pub fn read(&self, title: &TitleInfo, range: Range<u64>) -> Result<Stream> {
        Stream::open(self, title, range, None, PlayOptions::default(), false)
    }

    /// Writes all that is left of a title to `sink`, at full length, with zeros for the blocks that
    /// are beyond repair. Gives those ranges of the title in ascending order. It works on a failed
    /// array too, and reads as [`Self::read`] does.
    pub fn salvage(&self, title: &TitleInfo, sink: &mut dyn Write) -> Result<Vec<Range<u64>>> {
        salvage::salvage(self, title, sink)
    }

    /// Admits a viewer, or fails with [`ErrorKind::Refused`](crate::ErrorKind::Refused). A title without a rate is read as by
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
        let lists_segments = self.is_unknown_segment(title, options).await?;
        let player = Some(PlayerId(player));
        let mut stream = Stream::open(self, title, range, player, options, lists_segments)?;
        std::future::poll_fn(|context| stream.poll_delivery(context)).await?;
        Ok(stream)
    }

    /// Loads titles in another layout than plain ROSE rows.
    #[doc(hidden)]
    pub fn compose(
        &self,
        composition: &Composition,
        mut watch: impl FnMut(&JobStatus) -> ControlFlow<()>,
    ) -> Result<()> {
        let OpenArray {
            runtime,
            store,
            jobs,
            ..
        } = self.parts();
        runtime.block_on(write::compose(store, jobs, composition, &mut watch))
    }

    /// The array's state and counters now.
    pub fn snapshot(&self, detail: &Detail) -> Result<Snapshot> {
        self.0.runtime.block_on(snapshot::snapshot(&self.0, detail))
    }

    /// Whether the array is running and has not failed.
    pub fn can_serve(&self) -> bool {
        let store = &self.0.store;
        store.engine.is_running() && store.condition().state != ArrayState::Failed
    }

    /// Measures the disks again, only reading them, and stores the result for admission.
    pub fn calibrate(&self) -> Result<()> {
        self.0.runtime.block_on(calibration::run(&self.0.store))
    }

    /// Checks every block and repairs what parity can.
    pub fn scrub(
        &self,
        mut watch: impl FnMut(&JobStatus) -> ControlFlow<()>,
    ) -> Result<ScrubReport> {
        let OpenArray {
            runtime,
            store,
            jobs,
            ..
        } = self.parts();
        runtime.block_on(scrub::run(store, jobs, &mut watch))
    }

    /// Adds a spare. `force` is as in [`CreateOptions`], and a path that ends in `.img` and does not
    /// exist is made as an image like the largest disk.
    pub fn add_spare(&self, path: &Path, force: bool) -> Result<()> {
        let OpenArray {
            runtime,
            store,
            jobs,
            ..
        } = self.parts();
        runtime.block_on(membership::add(
            store,
            jobs,
            &[path.to_owned()],
            Duty::Spare,
            force,
        ))
    }

    /// Adds members, as [`Self::add_spare`] adds a spare. Titles loaded from then on use them,
    /// and [`Self::rebalance`] spreads the others over them.
    pub fn grow(&self, paths: &[PathBuf], force: bool) -> Result<()> {
        let OpenArray {
            runtime,
            store,
            jobs,
            ..
        } = self.parts();
        runtime.block_on(membership::add(store, jobs, paths, Duty::Member, force))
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
        let OpenArray {
            runtime,
            store,
            jobs,
            ..
        } = self.parts();
        runtime.block_on(membership::replace(
            store, jobs, old, new, force, &mut watch,
        ))
    }

    /// Moves the rows of `disk`, working or not, to the other members, and takes it out of the
    /// array. Nothing changes if they lack the room. If it is stopped, the disk stays a member and
    /// what was moved stays moved. A member can leave only an array of format 2.
    pub fn shrink(
        &self,
        disk: &Path,
        mut watch: impl FnMut(&JobStatus) -> ControlFlow<()>,
    ) -> Result<()> {
        let parts = self.parts();
        let shrinking = reshape::shrink(&parts.store, &parts.jobs, disk, &mut watch);
        parts.runtime.block_on(shrinking)
    }

    /// Spreads the titles over all members and joins the free space. If it is stopped, what was
    /// moved stays moved. It needs format 2.
    pub fn rebalance(&self, mut watch: impl FnMut(&JobStatus) -> ControlFlow<()>) -> Result<()> {
        let parts = self.parts();
        let rebalancing = reshape::rebalance(&parts.store, &parts.jobs, &mut watch);
        parts.runtime.block_on(rebalancing)
    }

    /// Adds and retires titles through the spare, so that no serving disk takes a write of rows.
    /// If it fails, no title was added.
    pub fn reload(
        &self,
        reload: &Reload,
        mut watch: impl FnMut(&JobStatus) -> ControlFlow<()>,
    ) -> Result<()> {
        let OpenArray {
            runtime,
            store,
            jobs,
            ..
        } = self.parts();
        runtime.block_on(reload::run(store, jobs, reload, &mut watch))
    }

    /// Makes a disk misbehave. `disk` is an index into [`Snapshot::disks`]. Refused unless the array
    /// was opened for rehearsal.
    pub fn inject(&self, disk: usize, fault: Fault) -> Result<()> {
        if !self.0.is_rehearsal {
            let message = "faults are injected only into an array that is open for rehearsal";
            return Err(Error::because(Reason::NotRehearsing, message));
        }
        if let Fault::Slow(factor) = fault
            && !REHEARSED_SLOWDOWNS.contains(&factor)
        {
            return Err(Error::invalid(format!(
                "a disk is slowed by {} to {} times, not {factor}",
                REHEARSED_SLOWDOWNS.start(),
                REHEARSED_SLOWDOWNS.end()
            )));
        }
        let reply = self.0.store.engine.ask(|reply| Command::Inject {
            index: disk,
            fault,
            reply,
        });
        self.0.runtime.block_on(reply)?
    }
}

impl fmt::Debug for Array {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Array").field(&self.0.store.array).finish()
    }
}

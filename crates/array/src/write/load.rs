//! The loader: titles are written, in any layout, and then one commit makes them all exist.

use std::collections::HashSet;
use std::io::Read;
use std::sync::Arc;

use rose_layout::{Profile, TitleMap, block};
use rose_status::snapshot::JobKind;
use rose_units::{Size, VolumeOffset};

use super::pack::{self, Pack, PackKind};
use super::plan::{Selection, VolumePlan, title_record};
use super::rows::SealedRows;
use super::source_stream::{SourceStream, source_changed};
use crate::base::error::{Error, ErrorKind, Reason, Result};
use crate::base::title::{NewTitle, TitleInfo, name_key};
use crate::base::tuning::{FIRST_GUESS_BYTES, SMALLEST_UNPACKED_BYTES};
use crate::catalog::Catalog;
use crate::catalog::placer::{Placer, RowShape};
use crate::catalog::records::{Layout, TitleRecord, VolumeId};
use crate::engine::Purpose;
use crate::jobs::{JobEntry, Jobs, Progress, Turn, Watcher, unwatched};
use crate::library::{NameEdits, trash};
use crate::store::{Draft, Edit, IfDiskFailed, KeptTitle, StagedCommit, Store};

/// Dropping it gives the titles' space back, and so does a crash.
pub struct Load {
    store: Arc<Store>,
    jobs: Arc<Jobs>,
    staged: StagedCommit,
    drafts: Vec<Draft>,
    pack: Option<Pack>,
    /// New names for titles that exist.
    shared_titles: Vec<Arc<TitleRecord>>,
    /// Of the titles from streams, by [`name_key`].
    names: HashSet<String>,
    /// Those of them that may be taken.
    replacing: HashSet<String>,
    /// If not, a write that fails is seen only at the end, and fails all the titles.
    waits_for_each_title: bool,
    entry: JobEntry,
    _turn: Turn,
}

/// The rows of the first group that a source did not fill.
struct ShortGroup {
    /// Its number in its band.
    index: u64,
    rows: SealedRows,
}

impl Load {
    pub async fn begin(store: &Arc<Store>, jobs: &Arc<Jobs>) -> Result<Self> {
        Self::begin_in(store, jobs, jobs.take_turn(JobKind::Load)?).await
    }

    pub(super) async fn begin_in(store: &Arc<Store>, jobs: &Arc<Jobs>, turn: Turn) -> Result<Self> {
        Ok(Self {
            store: store.clone(),
            jobs: jobs.clone(),
            staged: StagedCommit::begin(store, Purpose::Loading).await?,
            drafts: Vec::new(),
            pack: None,
            shared_titles: Vec::new(),
            names: HashSet::new(),
            replacing: HashSet::new(),
            waits_for_each_title: true,
            entry: JobEntry::new(jobs, JobKind::Load),
            _turn: turn,
        })
    }

    /// For a caller who can write all the titles again. A hard drive then takes many small ones in
    /// one turn of its platters.
    pub fn overlap_writes(&mut self) {
        self.waits_for_each_title = false;
    }

    pub fn names(&self) -> impl Iterator<Item = &str> {
        let drafts = self
            .drafts
            .iter()
            .chain(self.pack.iter().map(|pack| &pack.draft));
        drafts
            .flat_map(|draft| &draft.titles)
            .chain(&self.shared_titles)
            .map(|title| title.name.as_str())
    }

    /// Whether a title of this length needs no I/O yet, since the open pack takes it.
    pub fn can_pack(&self, bytes: u64) -> bool {
        let has_room = |pack: &Pack| pack.kind == PackKind::SmallTitles && pack.has_room_for(bytes);
        (1..SMALLEST_UNPACKED_BYTES).contains(&bytes) && self.pack.as_ref().is_some_and(has_room)
    }

    pub(super) fn entry(&self) -> &JobEntry {
        &self.entry
    }

    /// Writes one title in ROSE rows. After an error the titles before it can still be committed.
    pub async fn add_stream(
        &mut self,
        title: &NewTitle,
        source: &mut dyn Read,
    ) -> Result<TitleInfo> {
        let key = name_key(&title.name);
        if self.names.contains(&key) {
            return Err(Error::name_taken(&title.name));
        }
        let info = self.write_title(title, source).await?;
        if title.replaces {
            self.replacing.insert(key.clone());
        }
        self.names.insert(key);
        Ok(info)
    }

    /// As [`Self::add_stream`], whatever its name is. Such a load can only be set aside.
    pub async fn write_title(
        &mut self,
        title: &NewTitle,
        source: &mut dyn Read,
    ) -> Result<TitleInfo> {
        self.entry.start(&title.name, title.bytes);
        if let Some(bytes @ 1..) = title.bytes
            && self.store.has_format_2()
            && self.make_room_in_pack(title, bytes).await?
            && let Some(pack) = &mut self.pack
        {
            let content = pack::read_whole(title, source, bytes)?;
            Progress::new(&self.entry, &mut unwatched).advance(bytes)?;
            return Ok(pack.add(&self.store, title, &content));
        }
        // This title could take the room that the segments need.
        if (self.pack.as_ref()).is_some_and(|pack| pack.kind == PackKind::Segments) {
            self.write_pack().await?;
        }
        let mut draft = self.new_draft(Layout::Rose);
        let written = self.write_stream(&mut draft, title, source).await;
        let bytes = match written {
            Ok(bytes) => bytes,
            Err(error) => {
                self.discard_title().await;
                return Err(error);
            }
        };
        let copies = vec![TitleMap::contiguous(bytes)];
        let record = title_record(&self.store, title, draft.volume().id, copies);
        let info = record.describe(draft.volume());
        draft.titles.push(Arc::new(record));
        self.drafts.push(draft);
        Ok(info)
    }

    /// Writes new volumes. All are placed first, so that a lack of room shows at once.
    pub async fn add_volumes(&mut self, plans: &[VolumePlan], watcher: Watcher<'_>) -> Result<()> {
        let mut drafts: Vec<Draft> = Vec::new();
        for plan in plans {
            drafts.push(self.place(plan).await?);
        }
        let total_bytes = drafts.iter().map(Draft::bytes_to_write).sum();
        self.entry.start("", Some(total_bytes));
        let mut progress = Progress::new(&self.entry, watcher);
        for (plan, draft) in plans.iter().zip(&drafts) {
            progress.describe(
                plan.bundle
                    .as_deref()
                    .unwrap_or(plan.first_name())
                    .to_owned(),
            );
            let memory = &self.jobs.loading_memory;
            plan.write(
                &mut self.staged,
                memory,
                draft,
                Selection::All,
                &mut progress,
            )
            .await?;
        }
        self.drafts.append(&mut drafts);
        Ok(())
    }

    /// Writes the planned track into the `blocks` of every row of a bundle, which must be gaps.
    pub(super) async fn fill_gaps(
        &mut self,
        mut bundle: Draft,
        plan: &VolumePlan,
        blocks: &[usize],
        watcher: Watcher<'_>,
    ) -> Result<()> {
        bundle.set_layout(plan.layout.clone());
        bundle.titles = plan.records(&self.store, bundle.volume().id);
        let groups = bundle.volume().placement.groups();
        let rows: usize = groups.map(|group| group.band.width()).sum();
        let total_bytes = (rows * blocks.len()) as u64 * block::BYTES;
        self.entry.start(plan.first_name(), Some(total_bytes));
        let mut progress = Progress::new(&self.entry, watcher);
        let memory = &self.jobs.loading_memory;
        plan.write(
            &mut self.staged,
            memory,
            &bundle,
            Selection::Blocks(blocks),
            &mut progress,
        )
        .await?;
        self.drafts.push(bundle);
        Ok(())
    }

    pub(super) fn add_shared_titles(&mut self, titles: Vec<Arc<TitleRecord>>) {
        self.shared_titles.extend(titles);
    }

    /// Makes all the titles exist, together. If it fails none does, unless every disk failed during
    /// it: then all or none do.
    pub async fn commit(mut self) -> Result<()> {
        self.write_pack().await?;
        if self.drafts.is_empty() && self.shared_titles.is_empty() {
            return Ok(());
        }
        // Parity cannot stand in for a few blocks of a lane that is otherwise in use.
        let if_disk_failed = if self.drafts.iter().any(|draft| draft.before().is_some()) {
            IfDiskFailed::Refuse
        } else {
            IfDiskFailed::LeaveToParity
        };
        let flushed = self.staged.flush().await?;
        check_volumes(&self.store.catalog(), &self.drafts, &self.shared_titles)?;
        let drafted = self.drafts.iter().flat_map(|draft| &draft.titles);
        let titles = drafted.chain(&self.shared_titles);
        let name_edits = name_edits(&self.store, titles, &self.replacing)?;
        let mut edits: Vec<Edit> = self.shared_titles.into_iter().map(Edit::AddTitle).collect();
        edits.extend(name_edits);
        flushed.commit(self.drafts, edits, if_disk_failed).await
    }

    /// Makes the rows of titles from streams durable, and leaves it to a later commit to name them.
    pub async fn set_aside(mut self) -> Result<Vec<KeptTitle>> {
        self.write_pack().await?;
        let space = &self.store.space;
        let mut titles: Vec<KeptTitle> = Vec::new();
        for draft in &self.drafts {
            let _volume = space.new_volume(draft.volume().id);
            let records = draft.titles.iter().cloned();
            titles.extend(records.map(|record| space.keep_title(record)));
        }
        self.staged.flush().await?.add_bands(self.drafts).await?;
        Ok(titles)
    }

    fn new_draft(&self, layout: Layout) -> Draft {
        Draft::new(
            &self.store.space,
            VolumeId(self.store.host.random_id()),
            layout,
        )
    }

    fn placer(&self, rows: RowShape) -> Placer {
        placer(&self.staged, self.drafts.len(), rows)
    }

    /// Sees that there is a pack that takes a title of `bytes`. False if it belongs in none, or the
    /// array has no room for one.
    async fn make_room_in_pack(&mut self, title: &NewTitle, bytes: u64) -> Result<bool> {
        if (self.pack.as_ref()).is_some_and(|pack| pack.takes(title, bytes)) {
            return Ok(true);
        }
        let Some(kind) = PackKind::for_title(title, bytes) else {
            return Ok(false);
        };
        self.write_pack().await?;
        let mut draft = self.new_draft(Layout::Rose);
        let placer = self.placer(RowShape::ForRate(None));
        let most_bytes = kind.most_bytes();
        let has_room = match kind {
            PackKind::SmallTitles => {
                trash::extend(&self.store, &mut draft, &placer, most_bytes).await?
            }
            // They are placed anew once their length is known, which takes as much room again.
            PackKind::Segments => {
                let mut second = self.new_draft(Layout::Rose);
                draft.extend_to(&placer, most_bytes) && second.extend_to(&placer, most_bytes)
            }
        };
        if has_room {
            self.pack = Some(Pack {
                kind,
                draft,
                content: Vec::with_capacity(most_bytes as usize),
            });
        }
        Ok(has_room)
    }

    /// If it fails the pack is kept, for the commit to try again.
    async fn write_pack(&mut self) -> Result<()> {
        let Some(mut pack) = self.pack.take().filter(|pack| !pack.content.is_empty()) else {
            return Ok(());
        };
        let mut exact = Draft::new(&self.store.space, pack.draft.volume().id, Layout::Rose);
        if exact.extend_to(&self.placer(pack.rows()), pack.content.len() as u64) {
            exact.titles = std::mem::take(&mut pack.draft.titles);
            pack.draft = exact;
        }
        // Every row that it has must be written.
        pack.content
            .resize(pack.draft.volume().placement.payload() as usize, 0);
        let mut content = pack.content.as_slice();
        let mut source = SourceStream::new("", &mut content, None);
        let mut outcome = self
            .write_full_groups(&pack.draft, &mut 0, &mut source)
            .await
            .map(drop);
        if outcome.is_ok() {
            outcome = self.finish_title().await;
        }
        if outcome.is_ok() {
            self.drafts.push(pack.draft);
        } else {
            self.discard_title().await;
            self.pack = Some(pack);
        }
        outcome
    }

    async fn place(&self, plan: &VolumePlan) -> Result<Draft> {
        let mut draft = self.new_draft(plan.layout.clone());
        let placer = self.placer(plan.rows.clone());
        if trash::extend(&self.store, &mut draft, &placer, plan.bytes).await? {
            draft.titles = plan.records(&self.store, draft.volume().id);
            return Ok(draft);
        }
        drop(draft);
        let name = plan.first_name();
        let message = format!(
            "the array has no space for the {} of {name:?} in this layout, with {} free",
            Size(plan.bytes),
            Size(self.store.stated_space().free_bytes)
        );
        Err(Error::because(Reason::NoRoomForLayout, message).about_title(name))
    }

    /// Gives the title's length.
    async fn write_stream(
        &mut self,
        draft: &mut Draft,
        title: &NewTitle,
        reader: &mut dyn Read,
    ) -> Result<u64> {
        let placer = self.placer(RowShape::ForRate(title.profile.as_ref().map(Profile::mean)));
        let mut source = SourceStream::new(&title.name, reader, title.bytes);
        let bytes = match title.bytes {
            Some(bytes) => {
                self.write_known_length(draft, &placer, title, bytes, &mut source)
                    .await?;
                bytes
            }
            None => {
                self.write_unknown_length(draft, &placer, title, &mut source)
                    .await?
            }
        };
        self.finish_title().await?;
        Ok(bytes)
    }

    /// So that it holds no memory, and no unseen failure, while the caller does other things.
    async fn finish_title(&mut self) -> Result<()> {
        if self.waits_for_each_title {
            self.staged.finish_writes().await?;
        }
        Ok(())
    }

    /// Forgets the failures of the last title's writes, if they can be told from the others'.
    async fn discard_title(&mut self) {
        if self.waits_for_each_title {
            self.staged.discard_writes().await;
        }
    }

    /// Places and writes the rest of a title of `bytes`.
    async fn write_known_length(
        &mut self,
        draft: &mut Draft,
        placer: &Placer,
        title: &NewTitle,
        bytes: u64,
        source: &mut SourceStream<'_>,
    ) -> Result<()> {
        let mut written = draft.volume().placement.payload();
        if !trash::extend(&self.store, draft, placer, bytes).await? {
            return Err(array_full(&self.store, &title.name, title.bytes));
        }
        if let Some(last) = self.write_full_groups(draft, &mut written, source).await? {
            written += last.rows.source_bytes;
            self.write_rows(draft, last.rows).await?;
        }
        if written < bytes || source.has_more()? {
            return Err(source_changed(&title.name, written < bytes));
        }
        Ok(())
    }

    /// Writes whole groups until the source ends, then cuts what is left into shorter rows.
    async fn write_unknown_length(
        &mut self,
        draft: &mut Draft,
        placer: &Placer,
        title: &NewTitle,
        source: &mut SourceStream<'_>,
    ) -> Result<u64> {
        let mut written: u64 = 0;
        while source.has_more()? {
            let guess = written.max(FIRST_GUESS_BYTES);
            let likely_bytes = written.min(FIRST_GUESS_BYTES);
            if !trash::add_band(&self.store, draft, placer, guess, likely_bytes).await? {
                return Err(array_full(&self.store, &title.name, None));
            }
            let Some(last) = self.write_full_groups(draft, &mut written, source).await? else {
                continue;
            };
            let rest = last.rows.content();
            drop(last.rows);
            draft.cut_last_band(last.index);
            written += rest.len() as u64;
            let mut rest = rest.as_slice();
            let mut rest = SourceStream::new(&title.name, &mut rest, None);
            self.write_known_length(draft, placer, title, written, &mut rest)
                .await?;
        }
        Ok(written)
    }

    /// Goes on from `written` bytes, until the draft's bands end or the source does.
    async fn write_full_groups(
        &mut self,
        draft: &Draft,
        written: &mut u64,
        source: &mut SourceStream<'_>,
    ) -> Result<Option<ShortGroup>> {
        let volume = draft.volume();
        while let Some(group) = volume.placement.group_at(VolumeOffset(*written)) {
            let slice = group.slice(0..group.band.width(), 0..group.band.row_bytes);
            let memory = &self.jobs.loading_memory;
            let rows = SealedRows::make(&self.staged, memory, volume, slice, source).await?;
            if rows.source_bytes < group.band.group_payload() {
                let index = group.index;
                return Ok(Some(ShortGroup { index, rows }));
            }
            *written += rows.source_bytes;
            self.write_rows(draft, rows).await?;
        }
        Ok(None)
    }

    async fn write_rows(&mut self, draft: &Draft, rows: SealedRows) -> Result<()> {
        let source_bytes = rows.source_bytes;
        rows.write(&mut self.staged, draft).await?;
        Progress::new(&self.entry, &mut unwatched).advance(source_bytes)
    }
}

/// For a new volume that follows `earlier_volumes` of the same commit.
pub(super) fn placer(staged: &StagedCommit, earlier_volumes: usize, rows: RowShape) -> Placer {
    let store = staged.store();
    let catalog = store.catalog();
    let mut placer = Placer::new(
        store.disks_for_new_rows(&catalog, |disk| staged.is_steady(disk)),
        catalog.titles().len() + earlier_volumes,
        catalog.settings.parity,
        store.geometry.sector,
        rows,
    );
    if store.has_format_2() {
        placer.spread_small_titles();
    }
    placer
}

pub(super) fn array_full(store: &Store, name: &str, bytes: Option<u64>) -> Error {
    let mut message = format!("the array is full: there is no space for {name:?}");
    if let Some(bytes) = bytes {
        let free = Size(store.stated_space().free_bytes);
        message += &format!(", which has {} where {free} is free", Size(bytes));
    }
    message += "; remove titles or add disks";
    Error::because(Reason::ArrayFull, message).about_title(name)
}

/// Frees the names that the titles may take. Refuses any other that was taken while they were written.
fn name_edits<'a>(
    store: &Store,
    titles: impl Iterator<Item = &'a Arc<TitleRecord>>,
    replacing: &HashSet<String>,
) -> Result<Vec<Edit>> {
    let catalog = store.catalog();
    let mut edits = NameEdits::new(store, &catalog);
    for title in titles {
        let present = catalog.title(&title.name);
        let may_replace = replacing.contains(&name_key(&title.name));
        if edits.is_given(&title.name) || (present.is_some() && !may_replace) {
            return Err(Error::name_taken(&title.name));
        }
        if let Some(present) = present {
            edits.remove(present);
        }
        edits.note_given(&title.name);
    }
    Ok(edits.with_folder_times())
}

/// Refuses titles whose volumes have been removed while they were written.
fn check_volumes(catalog: &Catalog, drafts: &[Draft], shared: &[Arc<TitleRecord>]) -> Result<()> {
    let is_orphan = |title: &&Arc<TitleRecord>| catalog.volume(title.volume).is_none();
    if let Some(title) = shared.iter().find(is_orphan) {
        let message = format!(
            "the title that {:?} shares was removed meanwhile",
            title.name
        );
        return Err(Error::new(ErrorKind::NotFound, message).about_title(&title.name));
    }
    let bundles = drafts.iter().filter(|draft| draft.before().is_some());
    if let Some(track) = bundles.flat_map(|draft| &draft.titles).find(is_orphan) {
        let message = format!(
            "the bundle was removed while {:?} was merged, so it was not added",
            track.name
        );
        return Err(Error::new(ErrorKind::Damaged, message).about_title(&track.name));
    }
    Ok(())
}

//! Adding bytes to the end of a volume as they come, for a file that is being written.
//!
//! Bytes that are written are never changed. A file's title is any choice of the volume's bytes, so
//! a patch goes to the end like all else, and the title's map points there.

use std::io::Read;
use std::ops::Range;
use std::sync::Arc;

use rose_layout::{Profile, Run, Runs, TitleMap, block, rose};
use rose_status::snapshot::JobKind;
use rose_units::VolumeOffset;

use super::load::{array_full, placer};
use super::plan::title_record;
use super::rows::SealedRows;
use super::source_stream::{SourceStream, source_changed};
use crate::base::error::{Error, Result};
use crate::base::title::NewTitle;
use crate::base::tuning::FREE_SPACE_PARTS;
use crate::catalog::placer::{Placer, RowShape};
use crate::catalog::records::{Layout, VolumeId};
use crate::engine::Purpose;
use crate::jobs::{JobEntry, Jobs, Progress, Turn, unwatched};
use crate::library::trash;
use crate::store::{Draft, GrowthClaim, KeptTitle, StagedCommit, Store};

/// After a lack of room it can go on. Any other failure may have cost bytes, and so is final.
pub struct VolumeWriter {
    store: Arc<Store>,
    jobs: Arc<Jobs>,
    name: String,
    staged: StagedCommit,
    /// The bands that are not part of the volume yet.
    draft: Draft,
    /// The volume's length without them.
    settled_bytes: u64,
    /// How much of them has been written.
    drafted_bytes: u64,
    failure: Option<Error>,
    claim: GrowthClaim,
    entry: JobEntry,
    _turn: Turn,
}

impl VolumeWriter {
    /// The content of a group of usual rows on the disks that answer.
    pub fn usual_group_bytes(store: &Store) -> u64 {
        let catalog = store.catalog();
        let health = store.engine.health();
        let disks = store.disks_for_new_rows(&catalog, |disk| health.answers(disk));
        let parity = catalog.settings.parity;
        let data = rose::group_data(disks.len(), parity);
        block::payload_in(rose::row_bytes(None, usize::from(data + parity))) * u64::from(data)
    }

    /// Adds to the volume of `base` if that can be done, and else begins a new one. `name` is only
    /// for messages.
    pub async fn begin(
        store: &Arc<Store>,
        jobs: &Arc<Jobs>,
        name: &str,
        base: Option<&KeptTitle>,
    ) -> Result<Self> {
        store.check_format_2("a writable mount")?;
        let turn = jobs.take_turn(JobKind::Load)?;
        let staged = StagedCommit::begin(store, Purpose::Loading).await?;
        let plain_base = base.filter(|base| base.volume.hold().record.layout == Layout::Rose);
        let claim = plain_base.and_then(|base| base.volume.claim_growth());
        let claim = claim.unwrap_or_else(|| {
            let volume = store.space.new_volume(VolumeId(store.host.random_id()));
            volume.claim_growth().expect("nobody knows of it yet")
        });
        let entry = JobEntry::new(jobs, JobKind::Load);
        entry.start(name, None);
        Ok(Self {
            store: store.clone(),
            jobs: jobs.clone(),
            name: name.to_owned(),
            staged,
            draft: Draft::following(&store.space, &claim.volume.hold().record),
            settled_bytes: claim.volume.hold().record.placement.payload(),
            drafted_bytes: 0,
            failure: None,
            claim,
            entry,
            _turn: turn,
        })
    }

    pub fn volume(&self) -> VolumeId {
        self.claim.volume.id()
    }

    /// The length of the volume, with all that has been appended.
    pub fn bytes(&self) -> u64 {
        self.settled_bytes + self.drafted_bytes
    }

    /// The space that it has taken in advance.
    pub fn unwritten_bytes(&self) -> u64 {
        let payload = self.draft.volume().placement.payload();
        payload.saturating_sub(self.drafted_bytes)
    }

    pub fn bands(&self) -> usize {
        let settled = self.claim.volume.hold().record.placement.bands.len();
        settled + self.draft.volume().placement.bands.len()
    }

    /// Takes space for a whole group, and tells how many bytes fill it.
    pub async fn next_group_bytes(&mut self) -> Result<u64> {
        self.check_not_failed()?;
        if let Some(bytes) = self.unwritten_group_bytes() {
            return Ok(bytes);
        }
        let group_bytes = Self::usual_group_bytes(&self.store);
        // The bands double in length, so that the longest film has few.
        let guess = self.bytes().min(self.store.free_bytes() / FREE_SPACE_PARTS);
        let payload = guess.max(group_bytes);
        let placer = self.placer();
        trash::add_band(&self.store, &mut self.draft, &placer, payload, group_bytes).await?;
        self.unwritten_group_bytes()
            .ok_or_else(|| array_full(&self.store, &self.name, None))
    }

    /// Starts writing `bytes`, and tells where in the volume they begin. Any length but that of the
    /// next group ends the band, and is followed by padding.
    pub async fn append(&mut self, source: &mut dyn Read, bytes: u64) -> Result<u64> {
        self.check_not_failed()?;
        if self.unwritten_group_bytes() != Some(bytes) {
            self.give_back_unwritten();
            let placer = self.placer();
            let end = self.drafted_bytes + bytes;
            if !trash::extend(&self.store, &mut self.draft, &placer, end).await? {
                return Err(array_full(&self.store, &self.name, None));
            }
        }
        let start = self.bytes();
        let outcome = self.write_groups(source, bytes).await;
        self.failure = outcome.clone().err();
        outcome.map(|()| start)
    }

    /// Makes all that was appended durable and readable, and a title of these stretches of the volume.
    pub async fn title(
        &mut self,
        stretches: &[Range<u64>],
        profile: Option<Profile>,
    ) -> Result<KeptTitle> {
        self.check_not_failed()?;
        let is_inside = |stretch: &Range<u64>| !stretch.is_empty() && stretch.end <= self.bytes();
        assert!(stretches.iter().all(is_inside), "bytes outside a volume");
        if self.drafted_bytes > 0 {
            let outcome = self.settle().await;
            self.failure = outcome.clone().err();
            outcome?;
        }
        let runs = stretches
            .iter()
            .map(|stretch| Run::single(VolumeOffset(stretch.start), stretch.end - stretch.start));
        let copies = vec![TitleMap::from(Runs(runs.collect()))];
        let mut title = NewTitle::new(&self.name);
        title.profile = profile;
        let record = title_record(&self.store, &title, self.volume(), copies);
        Ok(self.store.space.keep_title(Arc::new(record)))
    }

    fn check_not_failed(&self) -> Result<()> {
        self.failure.clone().map_or(Ok(()), Err)
    }

    fn placer(&self) -> Placer {
        placer(&self.staged, 0, RowShape::ForRate(None))
    }

    fn unwritten_group_bytes(&self) -> Option<u64> {
        let placement = &self.draft.volume().placement;
        let group = placement.group_at(VolumeOffset(self.drafted_bytes))?;
        Some(group.band.group_payload())
    }

    /// Only the last band can have groups that are not written.
    fn give_back_unwritten(&mut self) {
        let placement = &self.draft.volume().placement;
        if let Some(group) = placement.group_at(VolumeOffset(self.drafted_bytes)) {
            self.draft.cut_last_band(group.index);
        }
    }

    async fn write_groups(&mut self, reader: &mut dyn Read, bytes: u64) -> Result<()> {
        let mut source = SourceStream::new(&self.name, reader, Some(bytes));
        let volume = self.draft.volume();
        let mut left = bytes;
        while left > 0
            && let Some(group) = volume.placement.group_at(VolumeOffset(self.drafted_bytes))
        {
            let mut slice = group.slice(0..group.band.width(), 0..group.band.row_bytes);
            // The checksums depend on where the group will be in the whole volume.
            slice.group_start += self.settled_bytes;
            let memory = &self.jobs.loading_memory;
            let rows = SealedRows::make(&self.staged, memory, volume, slice, &mut source).await?;
            let source_bytes = rows.source_bytes;
            if source_bytes < left.min(group.band.group_payload()) {
                return Err(source_changed(&self.name, true));
            }
            rows.write(&mut self.staged, &self.draft).await?;
            left -= source_bytes;
            self.drafted_bytes += group.band.group_payload();
            Progress::new(&self.entry, &mut unwatched).advance(source_bytes)?;
        }
        Ok(())
    }

    async fn settle(&mut self) -> Result<()> {
        self.give_back_unwritten();
        let next = Draft::following(&self.store.space, self.draft.volume());
        let draft = std::mem::replace(&mut self.draft, next);
        self.staged.flush().await?.add_bands(vec![draft]).await?;
        self.settled_bytes += std::mem::take(&mut self.drafted_bytes);
        // Disks that have come back meanwhile may take the next bands.
        self.staged = StagedCommit::begin(&self.store, Purpose::Loading).await?;
        Ok(())
    }
}

//! Loads that are under way, and the commit that ends them.

use std::collections::BTreeSet;
use std::sync::Arc;

use rose_layout::DiskId;

use super::check_names;
use super::placer::Draft;
use super::writer::RowWriter;
use crate::board::Job;
use crate::core::Core;
use crate::engine::{Health, Purpose};
use crate::format::catalog::{Change, Duty, TitleRecord};
use crate::jobs::Turn;
use crate::snapshot::JobKind;
use crate::{Error, ErrorKind, Result};

/// What lasts from the first title after a commit until the next commit.
pub struct OpenBatch {
    pub writer: RowWriter,
    /// From before the first write.
    health: Arc<Health>,
    pub job: Job,
    _turn: Turn,
}

impl OpenBatch {
    pub fn begin(core: &Core) -> Result<Self> {
        let turn = core.turns.take(JobKind::Load)?;
        core.store.check_not_remnant()?;
        let health = core.link().health();
        core.store.begin().note_absences()?;
        let members = core
            .store
            .catalog()
            .on_duty(Duty::Member)
            .filter(|disk| health.answers(*disk))
            .collect();
        let writer = RowWriter::new(core.link(), Purpose::Loading, members)?;
        Ok(Self {
            writer,
            health,
            job: core
                .link()
                .board()
                .begin(JobKind::Load, String::new(), None),
            _turn: turn,
        })
    }

    /// The parity and the disks for a new volume, and a number that counts up with each title.
    pub fn disks(&self, core: &Core) -> (u8, Vec<DiskId>, usize) {
        let (health, catalog) = (core.link().health(), core.store.catalog());
        let members = catalog
            .on_duty(Duty::Member)
            .filter(|disk| health.steady_since(&self.health, *disk));
        (
            catalog.settings.parity,
            members.collect(),
            catalog.titles().len(),
        )
    }

    /// Flushes the drafts' rows and commits them, with `further` titles of volumes that exist.
    pub fn commit(
        mut self,
        core: &Core,
        mut drafts: Vec<Draft>,
        further: Vec<Arc<TitleRecord>>,
    ) -> Result<()> {
        self.writer.flush().inspect_err(|_| self.writer.abandon())?;
        let (mut transaction, health) = (core.store.begin(), core.link().health());
        {
            let catalog = core.store.catalog();
            check_names(
                &catalog,
                drafts
                    .iter()
                    .flat_map(|draft| &draft.titles)
                    .chain(&further)
                    .map(|title| &title.name),
            )?;
            if let Some(title) = further
                .iter()
                .find(|title| catalog.volume(title.volume).is_none())
            {
                return Err(Error::new(
                    ErrorKind::NotFound,
                    format!(
                        "the title that {:?} shares was removed meanwhile",
                        title.name
                    ),
                ));
            }
            let holds = |disk: DiskId| {
                health.steady_since(&self.health, disk)
                    && catalog
                        .disks
                        .get(&disk)
                        .is_some_and(|record| record.duty != Duty::Spare)
            };
            drafts
                .iter_mut()
                .try_for_each(|draft| disown_lanes(draft, holds))?;
        }
        let outcome = transaction.commit(
            drafts
                .iter()
                .flat_map(Draft::changes)
                .chain(further.into_iter().map(Change::Title))
                .collect(),
        );
        if transaction.took_effect() {
            drafts.into_iter().for_each(|draft| draft.lease.keep());
        }
        outcome
    }
}

/// Takes a draft's lanes off the disks that failed or left while it was written. Parity stands in
/// for those lanes until a rebuild gives them a disk.
fn disown_lanes(draft: &mut Draft, holds: impl Fn(DiskId) -> bool) -> Result<()> {
    let disks: BTreeSet<DiskId> = draft
        .volume
        .placement
        .extents()
        .map(|(disk, _)| disk)
        .collect();
    if disks.iter().all(|disk| disk.is_nowhere() || holds(*disk)) {
        return Ok(());
    }
    for band in &mut draft.volume.placement.bands {
        let unwritten = band.lanes.iter_mut().filter(|lane| !holds(lane.disk));
        unwritten
            .zip(0..=u8::MAX)
            .for_each(|(lane, number)| (lane.disk, lane.offset) = (DiskId::nowhere(number), 0));
        if band.most_lost(DiskId::is_nowhere) > band.parity.into() {
            let name = &draft.titles[0].name;
            return Err(Error::new(
                ErrorKind::Damaged,
                format!(
                    "more disks failed while {name:?} was loading than parity covers; see `rose status`, then add it again"
                ),
            ));
        }
    }
    draft.lease.shrink_to(draft.volume.placement.extents());
    Ok(())
}

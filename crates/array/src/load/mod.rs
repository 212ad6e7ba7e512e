//! Loading titles: rows and parity are written and flushed, then one commit makes them exist.

pub mod group;
pub mod placer;
pub mod writer;

use std::collections::{BTreeSet, HashSet};
use std::fmt;
use std::io::{self, Read};
use std::sync::Arc;

use rose_layout::{Band, DiskId, Size};
use rose_scheduler::PIECE_BYTES;

use self::group::{GroupRows, Limited};
use self::placer::{Draft, Placer};
use self::writer::RowWriter;
use crate::board::Job;
use crate::core::Core;
use crate::engine::{Health, Purpose};
use crate::format::catalog::Duty;
use crate::jobs::Turn;
use crate::snapshot::JobKind;
use crate::store::catalog::describe;
use crate::sync::Permit;
use crate::title::name_key;
use crate::{Array, Error, ErrorKind, NewTitle, Result, TitleInfo};

/// Space for a source of unknown length is taken in steps that double from this.
const FIRST_GUESS: u64 = 1 << 30;

/// Titles that are written but do not exist until [`Loader::commit`].
///
/// Dropping it gives their space back, and so does a crash.
pub struct Loader {
    /// First, so that its writes have ended before the drafts' space is freed.
    batch: Option<OpenBatch>,
    drafts: Vec<Draft>,
    names: HashSet<String>,
    array: Array,
}

/// What lasts from the first title after a commit until the next commit.
struct OpenBatch {
    writer: RowWriter,
    /// From before the first write.
    health: Arc<Health>,
    job: Job,
    _turn: Turn,
}

impl Loader {
    pub(crate) fn new(array: Array) -> Self {
        Self {
            batch: None,
            drafts: Vec::new(),
            names: HashSet::new(),
            array,
        }
    }

    /// Writes one title. After an error the titles before it can still be committed.
    ///
    /// The source is read with `read_vectored`, so a wrapper round a file should forward that.
    pub fn add(&mut self, title: &NewTitle, source: &mut dyn Read) -> Result<TitleInfo> {
        title.check()?;
        let core = self.array.core();
        if self.names.contains(&name_key(&title.name))
            || core.store.catalog().title(&title.name).is_some()
        {
            return Err(name_taken(&title.name));
        }
        let batch = match &mut self.batch {
            Some(batch) => batch,
            none => none.insert(OpenBatch::begin(core)?),
        };
        batch.job.update(|job| {
            (job.subject, job.done_bytes, job.total_bytes) = (title.name.clone(), 0, title.bytes)
        });
        let health = core.link().health();
        let placer = {
            let catalog = core.store.catalog();
            let members = catalog
                .on_duty(Duty::Member)
                .filter(|disk| health.steady_since(&batch.health, *disk));
            Placer::new(
                &core.store.space,
                catalog.settings.parity,
                members.collect(),
                catalog.titles().len() + self.drafts.len(),
                title,
            )
        };
        let mut load = Load {
            core,
            title,
            placer,
            batch,
            read: 0,
        };
        // Its writes are waited for, so that it holds no memory while the caller does other things.
        if let Err(error) = load.run(source).and_then(|()| load.batch.writer.drain()) {
            load.batch.writer.abandon();
            return Err(error);
        }
        let draft = Draft::new(title, load.read, load.placer.volume, load.placer.lease);
        let info = describe(&draft.title, &draft.volume);
        self.names.insert(name_key(&title.name));
        self.drafts.push(draft);
        Ok(info)
    }

    /// Makes all titles added since the last commit exist, together. If it fails, none does,
    /// unless every disk failed during it: then all or none do.
    pub fn commit(&mut self) -> Result<()> {
        let mut drafts = std::mem::take(&mut self.drafts);
        self.names.clear();
        let Some(mut batch) = self.batch.take().filter(|_| !drafts.is_empty()) else {
            return Ok(());
        };
        let core = self.array.core();
        batch.writer.flush()?;
        let mut transaction = core.store.begin();
        let health = core.link().health();
        for draft in &mut drafts {
            if core.store.catalog().title(&draft.title.name).is_some() {
                return Err(name_taken(&draft.title.name));
            }
            let holds = |disk: DiskId| {
                health.steady_since(&batch.health, disk)
                    && core
                        .store
                        .catalog()
                        .disks
                        .get(&disk)
                        .is_some_and(|record| record.duty != Duty::Spare)
            };
            disown_lanes(draft, holds)?;
        }
        let outcome = transaction.commit(drafts.iter().flat_map(Draft::changes).collect());
        if transaction.took_effect() {
            drafts.into_iter().for_each(|draft| draft.lease.keep());
        }
        outcome
    }
}

impl fmt::Debug for Loader {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Loader")
            .field("titles", &self.names)
            .finish_non_exhaustive()
    }
}

impl OpenBatch {
    fn begin(core: &Core) -> Result<Self> {
        let turn = core.turns.take(JobKind::Load)?;
        if core.store.condition().out.len() > core.store.catalog().settings.parity.into() {
            return Err(Error::new(
                ErrorKind::Damaged,
                "the array has failed, so it takes no titles; bring back or replace the disks that `rose status` names",
            ));
        }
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
            let name = &draft.title.name;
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

pub fn name_taken(name: &str) -> Error {
    Error::new(
        ErrorKind::Exists,
        format!("a title {name:?} already exists; remove it first, or choose another name"),
    )
}

pub fn source_failed(name: &str, error: &io::Error) -> Error {
    Error::new(
        ErrorKind::Io,
        format!("cannot read the source of {name:?}: {error}"),
    )
}

/// The writing of one title.
struct Load<'a> {
    core: &'a Core,
    title: &'a NewTitle,
    placer: Placer,
    batch: &'a mut OpenBatch,
    /// Bytes of the source that are in rows.
    read: u64,
}

impl Load<'_> {
    fn run(&mut self, source: &mut dyn Read) -> Result<()> {
        let Some(bytes) = self.title.bytes else {
            return self.write_unknown_length(source);
        };
        self.write_up_to(
            bytes,
            &mut Limited {
                source,
                left: bytes,
            },
        )?;
        let change = if self.read < bytes {
            "ended early"
        } else if self.peek(source)?.is_some() {
            "grew"
        } else {
            return Ok(());
        };
        Err(Error::new(
            ErrorKind::Io,
            format!(
                "the source of {:?} {change} while it was read; add it again once it is complete",
                self.title.name
            ),
        ))
    }

    fn peek(&self, source: &mut dyn Read) -> Result<Option<u8>> {
        let mut byte = Vec::new();
        source
            .take(1)
            .read_to_end(&mut byte)
            .map_err(|error| source_failed(&self.title.name, &error))?;
        Ok(byte.pop())
    }

    fn full(&mut self) -> Error {
        let mut message = format!(
            "the array is full: there is no space for {:?}",
            self.title.name
        );
        if let Some(bytes) = self.title.bytes {
            self.placer.lease.shrink_to(std::iter::empty());
            message += &format!(
                ", which has {} where {} is free",
                Size(bytes),
                Size(crate::status::free_bytes(self.core))
            );
        }
        Error::new(ErrorKind::NoSpace, message + "; remove titles or add disks")
    }

    /// Places and writes the title up to `bytes`, or less if the source ends.
    fn write_up_to(&mut self, bytes: u64, source: &mut dyn Read) -> Result<()> {
        let first = self.placer.volume.placement.bands.len();
        self.placer.extend_to(bytes).ok_or_else(|| self.full())?;
        let bands = self.placer.volume.placement.bands[first..].to_vec();
        for band in bands {
            for group in 0..band.groups {
                let (rows, permit, read) = self.fill(&band, source)?;
                self.write(&band, group, rows, &permit, read);
                if read < band.group_payload() {
                    return Ok(());
                }
            }
        }
        Ok(())
    }

    /// Writes whole groups until the source ends, then cuts what is left into shorter rows.
    fn write_unknown_length(&mut self, source: &mut dyn Read) -> Result<()> {
        while let Some(byte) = self.peek(source)? {
            let first = [byte];
            let mut source = first.chain(&mut *source);
            self.placer
                .add_band(self.read.max(FIRST_GUESS))
                .ok_or_else(|| self.full())?;
            let band = self
                .placer
                .volume
                .placement
                .bands
                .last()
                .cloned()
                .expect("a band was just added");
            for group in 0..band.groups {
                let (rows, permit, read) = self.fill(&band, &mut source)?;
                if read < band.group_payload() {
                    let rest = rows.content(read);
                    drop((rows, permit));
                    self.placer.cut_last_band(group);
                    return self.write_up_to(self.read + read, &mut &rest[..]);
                }
                self.write(&band, group, rows, &permit, read);
            }
        }
        Ok(())
    }

    fn fill(
        &mut self,
        band: &Band,
        source: &mut dyn Read,
    ) -> Result<(GroupRows, Arc<Permit>, u64)> {
        let permit = self.batch.writer.permit(
            &self.core.loading_memory,
            band.row_bytes.next_multiple_of(PIECE_BYTES) * band.width() as u64,
        )?;
        let mut rows = GroupRows::new(
            self.core.link(),
            band,
            self.placer.volume.id,
            self.read,
            0..band.row_bytes,
        )?;
        let read = rows
            .fill(source)
            .map_err(|error| source_failed(&self.title.name, &error))?;
        Ok((rows, permit, read))
    }

    fn write(&mut self, band: &Band, group: u64, rows: GroupRows, permit: &Arc<Permit>, read: u64) {
        for (row, buffer) in rows.rows.into_iter().enumerate() {
            self.batch
                .writer
                .write(band.row_start(group, row), buffer, permit);
        }
        self.read += read;
        self.batch.job.update(|job| job.done_bytes = self.read);
    }
}

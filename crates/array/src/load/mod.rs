//! Loading titles: rows and parity are written and flushed, then one commit makes them exist.

mod batch;
pub mod blueprint;
pub mod group;
pub mod placer;
pub mod writer;

use std::collections::HashSet;
use std::fmt;
use std::io::{self, Read};
use std::sync::Arc;

use rose_layout::{Band, Profile, Size, Trail};
use rose_scheduler::PIECE_BYTES;

pub use self::batch::OpenBatch;
use self::group::{GroupRows, Limited};
use self::placer::{Draft, Placer, title_record};
use crate::core::Core;
use crate::store::catalog::{Catalog, describe};
use crate::store::space::Rows;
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
        let ((parity, disks, turn), rows) = (
            batch.disks(core),
            Rows::Paced(title.profile.as_ref().map(Profile::mean)),
        );
        let placer = Placer::new(
            &core.store.space,
            parity,
            disks,
            turn + self.drafts.len(),
            rows,
        );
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
        let Placer { volume, lease, .. } = load.placer;
        let record = title_record(title, volume.id, vec![Trail::contiguous(load.read)]);
        let info = describe(&record, &volume);
        let draft = Draft {
            titles: vec![Arc::new(record)],
            volume,
            lease,
        };
        self.names.insert(name_key(&title.name));
        self.drafts.push(draft);
        Ok(info)
    }

    /// Makes all titles added since the last commit exist, together. If it fails, none does,
    /// unless every disk failed during it: then all or none do.
    pub fn commit(&mut self) -> Result<()> {
        let drafts = std::mem::take(&mut self.drafts);
        self.names.clear();
        let batch = self.batch.take().filter(|_| !drafts.is_empty());
        batch.map_or(Ok(()), |batch| {
            batch.commit(self.array.core(), drafts, Vec::new())
        })
    }
}

impl fmt::Debug for Loader {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Loader")
            .field("titles", &self.names)
            .finish_non_exhaustive()
    }
}

/// Refuses a name that the catalog has, or that comes twice.
pub fn check_names<'a>(
    catalog: &Catalog,
    mut names: impl Iterator<Item = &'a String>,
) -> Result<()> {
    let mut seen = HashSet::new();
    names
        .find(|name| catalog.title(name).is_some() || !seen.insert(name_key(name)))
        .map_or(Ok(()), |name| Err(name_taken(name)))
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

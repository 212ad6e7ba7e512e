//! What a volume that is made from files will hold, in any layout.

use std::ops::Range;
use std::sync::Arc;

use rose_layout::{DiskId, Group, GroupSlice, TitleIndex, TitleMap, block};
use rose_scheduler::PIECE_BYTES;

use super::rows::SealedRows;
use super::source_file::{Gatherer, SourceFile};
use crate::base::error::Result;
use crate::base::title::NewTitle;
use crate::base::tuning::MOST_GATHERED_BYTES;
use crate::catalog::placer::RowShape;
use crate::catalog::records::{Attributes, Layout, TitleRecord, VolumeId};
use crate::jobs::{MemoryQuota, Progress};
use crate::store::{Draft, StagedCommit, Store};

#[derive(Debug)]
pub struct VolumePlan {
    pub layout: Layout,
    pub bundle: Option<String>,
    pub bytes: u64,
    pub rows: RowShape,
    pub titles: Vec<PlannedTitle>,
}

#[derive(Debug)]
pub struct PlannedTitle {
    pub source: SourceFile,
    /// Its number in the volume's matrix or pattern.
    pub part: u32,
    pub copies: Vec<TitleMap>,
}

/// Which of a volume's blocks are to be written.
#[derive(Clone, Copy)]
pub enum Selection<'a> {
    All,
    OnDisk(DiskId),
    /// These blocks of every row, in ascending order.
    Blocks(&'a [usize]),
}

pub fn title_record(
    store: &Store,
    title: &NewTitle,
    volume: VolumeId,
    copies: Vec<TitleMap>,
) -> TitleRecord {
    let host = &store.host;
    let kept_time = title.modified_unix_ns.filter(|_| store.has_format_2());
    let attributes = kept_time.map(|modified_unix_ns| Attributes {
        modified_unix_ns,
        ..Attributes::default()
    });
    TitleRecord {
        name: title.name.clone(),
        version: host.random_id(),
        bundle: None,
        added_unix_s: host.unix_time().as_secs(),
        content_type: title.content_type.clone(),
        profile: title.profile.clone(),
        volume,
        part: 0,
        copies,
        attributes: attributes.map(Arc::new),
    }
}

impl VolumePlan {
    /// One title in ROSE rows.
    pub fn single(source: SourceFile) -> Self {
        Self {
            layout: Layout::Rose,
            bundle: None,
            bytes: source.bytes(),
            rows: RowShape::ForRate(source.rate()),
            titles: vec![PlannedTitle {
                copies: vec![TitleMap::contiguous(source.bytes())],
                part: 0,
                source,
            }],
        }
    }

    pub fn names(&self) -> impl Iterator<Item = &str> {
        self.titles
            .iter()
            .map(|title| title.source.title.name.as_str())
    }

    pub fn first_name(&self) -> &str {
        self.names().next().unwrap_or_default()
    }

    pub fn records(&self, store: &Store, volume: VolumeId) -> Vec<Arc<TitleRecord>> {
        let mut records = Vec::new();
        for title in &self.titles {
            let mut record = title_record(store, &title.source.title, volume, title.copies.clone());
            record.bundle = self.bundle.clone();
            record.part = title.part;
            records.push(Arc::new(record));
        }
        records
    }

    /// Starts writing the selected blocks of the draft that was made for it.
    pub async fn write(
        &self,
        staged: &mut StagedCommit,
        memory: &MemoryQuota,
        draft: &Draft,
        selection: Selection<'_>,
        progress: &mut Progress<'_>,
    ) -> Result<()> {
        let host = staged.store().host.clone();
        let files = self.titles.iter().map(|title| {
            let copies: Vec<TitleIndex> = title.copies.iter().map(TitleIndex::new).collect();
            (&title.source, copies)
        });
        let mut gatherer = Gatherer::new(&*host, files.collect());
        for group in draft.volume().placement.groups() {
            for slice in selection.slices(group) {
                let rows =
                    SealedRows::make(staged, memory, draft.volume(), slice, &mut gatherer).await?;
                progress.advance(rows.write(staged, draft).await?)?;
            }
        }
        for title in &self.titles {
            title.source.check_unchanged(&*host)?;
        }
        Ok(())
    }
}

impl Selection<'_> {
    /// The stretches in which a group is written.
    pub fn slices(self, group: Group<'_>) -> Vec<GroupSlice> {
        let band = group.band;
        let mut rows = 0..band.width();
        if let Self::OnDisk(disk) = self {
            let Some(row) = rows.find(|row| band.row_start(group.index, *row).disk == disk) else {
                return Vec::new();
            };
            rows = row..row + 1;
        }
        let longest = MOST_GATHERED_BYTES / band.width() as u64 / PIECE_BYTES * PIECE_BYTES;
        let mut slices = Vec::new();
        for span in self.spans(band.row_bytes) {
            for start in span.clone().step_by(longest as usize) {
                slices.push(group.slice(rows.clone(), start..span.end.min(start + longest)));
            }
        }
        slices
    }

    /// The selected stretches of a row.
    fn spans(self, row_bytes: u64) -> Vec<Range<u64>> {
        let Self::Blocks(blocks) = self else {
            return std::iter::once(0..row_bytes).collect();
        };
        let runs = blocks.chunk_by(|before, after| before + 1 == *after);
        runs.map(|run| run[0] as u64 * block::BYTES..(run[0] + run.len()) as u64 * block::BYTES)
            .collect()
    }
}

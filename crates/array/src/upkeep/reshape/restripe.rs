//! Writing a volume's content into groups of another shape.

use rose_layout::Group;
use rose_units::VolumeOffset;

use crate::base::error::Result;
use crate::engine::buffer::Chunk;
use crate::format::checksum::content_mut;
use crate::jobs::{Jobs, Progress};
use crate::store::Draft;
use crate::upkeep::content_reader::{ContentReader, Excerpt};
use crate::upkeep::copier::RowCopier;
use crate::write::{ContentSource, SealedRows, Selection};

/// What the data rows of one slice are to hold, in order.
struct SliceContent(Vec<Excerpt>);

/// Starts writing one of the draft's groups, from the volume as it lies now. What is beyond repair
/// is added to the copier's losses, and the draft must then be given up.
pub(super) async fn write_group(
    copier: &mut RowCopier<'_>,
    jobs: &Jobs,
    draft: &Draft,
    group: Group<'_>,
    progress: &mut Progress<'_>,
) -> Result<()> {
    let Some(before) = draft.before() else {
        return Ok(());
    };
    let staged = &mut copier.staged;
    for slice in Selection::All.slices(group) {
        let mut reader =
            ContentReader::new(staged, &jobs.upkeep_memory, before, &mut copier.losses);
        for row in 0..slice.data_rows {
            reader.start(slice.content(row)).await?;
        }
        let mut content = SliceContent(reader.finish().await?);
        let memory = &jobs.loading_memory;
        let rows = SealedRows::make(staged, memory, draft.volume(), slice, &mut content).await?;
        progress.advance(rows.write(staged, draft).await?)?;
    }
    Ok(())
}

impl ContentSource for SliceContent {
    fn fill(&mut self, start: VolumeOffset, chunks: &mut [Chunk]) -> Result<u64> {
        let excerpt = self.0.iter().rfind(|excerpt| excerpt.start <= start);
        let excerpt = excerpt.expect("every data row has an excerpt");
        let bytes = &excerpt.bytes[(start - excerpt.start) as usize..];
        let mut filled = 0;
        for block in chunks.iter_mut().flat_map(Chunk::blocks_mut) {
            let content = content_mut(block);
            content.copy_from_slice(&bytes[filled..filled + content.len()]);
            filled += content.len();
        }
        Ok(filled as u64)
    }

    fn chunks_at_once(&self) -> usize {
        1
    }
}

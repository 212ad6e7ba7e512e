//! Getting back blocks that a rebuild lost while a disk was away, now that the disk has returned.
//!
//! Its own catalog says where they lay on it, and their checksums prove that they are still there.

use std::collections::BTreeSet;
use std::ops::Range;
use std::sync::Arc;

use bytes::Bytes;
use rose_layout::{DiskAddress, DiskId, Placement, block};
use rose_status::snapshot::EventKind;
use rose_units::VolumeOffset;

use super::Store;
use super::found_disk::FoundDisk;
use super::samples::{row_on, sample};
use crate::base::error::Result;
use crate::base::tuning::{LONG_LOOK_TIME, MOST_RESCUED_BLOCKS};
use crate::catalog::Catalog;
use crate::catalog::records::VolumeRecord;
use crate::engine::buffer::Account;
use crate::engine::io::Action;
use crate::engine::{HeldVolume, Purpose};

/// A sound block from the disk that has returned.
pub struct RescuedBlock {
    /// Keeps `place` from being used for anything else.
    volume: HeldVolume,
    /// Where the block belongs now.
    place: DiskAddress,
    bytes: Bytes,
}

impl Store {
    /// Reads from a disk that was away its blocks of the groups that have lost some. It must be
    /// done before the disk is used again, since their old places count as free. `own` is the catalog
    /// on the disk.
    pub(super) async fn find_lost_blocks(
        &self,
        disk: DiskId,
        found: &FoundDisk,
        own: &Catalog,
    ) -> Vec<RescuedBlock> {
        let mut rescued: Vec<RescuedBlock> = Vec::new();
        let lost_bytes = self.catalog().lost_bytes.clone();
        if lost_bytes.is_empty() {
            return rescued;
        }
        let host = &*self.host;
        let search = async {
            for (id, ranges) in &lost_bytes {
                let (Some(old), Some(volume)) = (own.volume(*id), self.space.hold(*id)) else {
                    continue;
                };
                let room = MOST_RESCUED_BLOCKS - rescued.len();
                for (group_start, block) in columns_of(&old.placement, ranges, room) {
                    let Some(group) = old.placement.group_at(group_start) else {
                        continue;
                    };
                    if let Some(row) = row_on(disk, group)
                        && let Some(place) = present_place(old, &volume, group_start, row)
                        && let Some(sample) = sample(old, group, row, block)
                        && let Some(bytes) = sample.read_from(host, &found.device).await
                    {
                        rescued.push(RescuedBlock {
                            volume: volume.clone(),
                            place: place + block * block::BYTES,
                            bytes,
                        });
                    }
                }
            }
        };
        // What was found before the disk hung is still of use.
        let _ = host.within(LONG_LOOK_TIME, search).await;
        rescued
    }

    /// Writes them where they belong. A scrub must follow, to mend the rest of their groups.
    pub async fn put_back(&self, blocks: Vec<RescuedBlock>) -> Result<()> {
        let mut written: BTreeSet<DiskId> = BTreeSet::new();
        let count = blocks.len();
        for block in blocks {
            let mut buffer = self
                .engine
                .buffer(block.bytes.len() as u64, Account::Jobs)?;
            buffer.fill_from(&block.bytes);
            let write = Action::Write(Arc::new(buffer));
            let holds = vec![block.volume.hold];
            self.engine
                .request_holding(block.place, write, Purpose::Scrub, holds)
                .await?;
            written.insert(block.place.disk);
        }
        for disk in written {
            self.engine.flush(disk, Purpose::Scrub).await?;
        }
        if count > 0 {
            let text = format!("{count} lost blocks were found on a disk that is back");
            self.engine.log(EventKind::Info, text);
        }
        Ok(())
    }
}

/// The start of each group that has some of `ranges`, with the number of each such block in its row.
fn columns_of(
    placement: &Placement,
    ranges: &[Range<VolumeOffset>],
    most: usize,
) -> BTreeSet<(VolumeOffset, u64)> {
    let mut columns = BTreeSet::new();
    for range in ranges {
        let mut offset = range.start;
        while offset < range.end
            && columns.len() < most
            && let Some(group) = placement.group_at(offset)
        {
            let row_payload = group.band.row_payload();
            let within_row = (offset - group.start) % row_payload;
            let block = within_row / block::PAYLOAD;
            columns.insert((group.start, block));
            offset += row_payload.min((block + 1) * block::PAYLOAD) - within_row;
        }
    }
    columns
}

/// Where a row of `old` begins now. None if the volume has been cut into other groups since.
fn present_place(
    old: &VolumeRecord,
    present: &HeldVolume,
    group_start: VolumeOffset,
    row: usize,
) -> Option<DiskAddress> {
    let before = old.placement.group_at(group_start)?;
    let group = present.record.placement.group_at(group_start)?;
    let is_same_group = old.salt == present.record.salt
        && group.start == group_start
        && group.band.row_bytes == before.band.row_bytes
        && group.band.data == before.band.data
        && group.band.parity == before.band.parity;
    if !is_same_group {
        return None;
    }
    let place = group.band.row_start(group.index, row);
    (!place.disk.is_unplaced()).then_some(place)
}

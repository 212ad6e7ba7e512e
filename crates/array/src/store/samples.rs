//! Single blocks that show whether a disk has the rows that a catalog places on it.

use bytes::Bytes;
use rose_layout::{DiskId, Group, block};
use rose_units::DiskOffset;

use super::host::Host;
use crate::base::tuning::MOST_SAMPLED_LANES;
use crate::catalog::Catalog;
use crate::catalog::records::VolumeRecord;
use crate::engine::io::Device;
use crate::format::checksum::BlockAddress;

/// A block, and the address that it should be sealed with.
pub(super) struct Sample {
    offset: DiskOffset,
    bytes: u64,
    address: BlockAddress,
}

impl Sample {
    pub async fn is_on(&self, host: &dyn Host, device: &Device) -> bool {
        self.read_from(host, device).await.is_some()
    }

    /// None unless it is there and sound.
    pub async fn read_from(&self, host: &dyn Host, device: &Device) -> Option<Bytes> {
        let block = host.read(device, self.offset, self.bytes).await.ok()?;
        self.address.matches(&block).then_some(block)
    }
}

/// The first and last blocks on `disk` of volumes that its `own` catalog does not know. If it is an
/// old copy, or has lost writes, it lacks them.
pub(super) fn samples(disk: DiskId, own: &Catalog, catalog: &Catalog) -> Vec<Sample> {
    let is_unknown =
        |volume: &VolumeRecord| own.volume(volume.id).is_none_or(|known| **known != *volume);
    let on_disk = catalog
        .volumes()
        .filter(|volume| volume.has_lane_on(|other| other == disk));
    let mut samples = Vec::new();
    for volume in on_disk
        .filter(|volume| is_unknown(volume))
        .take(MOST_SAMPLED_LANES)
    {
        // What is beyond repair is on no disk.
        if catalog.lost_bytes.contains_key(&volume.id) || catalog.damaged.contains(&volume.id) {
            continue;
        }
        let mut rows = volume
            .placement
            .groups()
            .filter_map(|group| Some((group, row_on(disk, group)?)));
        let Some(first) = rows.next() else { continue };
        let last = rows.last().unwrap_or(first);
        let last_block = last.0.band.row_bytes.div_ceil(block::BYTES) - 1;
        samples.extend(sample(volume, first.0, first.1, 0));
        samples.extend(sample(volume, last.0, last.1, last_block));
    }
    samples
}

pub(super) fn row_on(disk: DiskId, group: Group<'_>) -> Option<usize> {
    (0..group.band.width()).find(|row| group.band.row_start(group.index, *row).disk == disk)
}

/// None for a gap.
pub(super) fn sample(
    volume: &VolumeRecord,
    group: Group<'_>,
    row: usize,
    block: u64,
) -> Option<Sample> {
    let within_row = block * block::BYTES;
    Some(Sample {
        offset: group.band.row_start(group.index, row).offset + within_row,
        bytes: block::BYTES.min(group.band.row_bytes - within_row),
        address: volume.address(group.start, row, block)?,
    })
}

//! How a content's reads fall on the disks, summed up for admission.

use std::collections::BTreeMap;

use rose_layout::{
    Band, ByteAmount, DiskId, DiskOffset, Placement, Share, TitleIndex, TitleMap, block,
};

use super::{Content, ContentKind};
use crate::constants::{BUNDLE_READ_FACTOR, PIECE_BYTES};

#[derive(Clone, Debug)]
pub(crate) struct Footprint {
    pub disks: Vec<DiskPart>,
    /// The mean stretch that one seek reaches, where the content's pieces are shortest.
    pub row: ByteAmount,
    /// The row that a viewer is in at a random time. Short rows at the end hardly lower it.
    pub usual_row: ByteAmount,
    /// What is read beyond such a stretch, since pieces begin and end within blocks.
    pub excess: ByteAmount,
    /// The shape of its largest groups.
    pub data_rows: u8,
    pub parity_rows: u8,
    /// Whether its pieces are long enough to be read a group at a time.
    pub spans_groups: bool,
    /// The memory that a byte takes, since even the shortest read takes a whole piece.
    pub memory_factor: f64,
    /// How many times longer its reads are than a title's.
    pub read_factor: f64,
    /// Whether each disk's reads follow one another, but for the parity between.
    pub sequential: bool,
}

/// What one disk holds of a content.
#[derive(Clone, Copy, Debug)]
pub(crate) struct DiskPart {
    pub disk: DiskId,
    /// Of the content's bytes.
    pub share: Share,
    /// Whether that is parity alone, which is read only after a loss.
    pub only_parity: bool,
    /// About where on the disk it lies.
    pub offset: DiskOffset,
}

/// The shortest pieces that a reader goes through for a long time. A title of a matrix may lie
/// unbroken in one channel, and a portion at a time in the next. A broadcast takes all in turn.
pub(super) fn short_piece_bytes(map: &TitleMap, index: &TitleIndex, kind: ContentKind) -> u64 {
    let repeated = map.runs.0.iter().filter(|run| run.count > 1);
    match repeated.map(|run| run.bytes).min() {
        Some(bytes) if kind != ContentKind::Broadcast => bytes.max(1),
        _ => index.longest_piece().max(1),
    }
}

impl Footprint {
    pub(super) fn of(
        placement: &Placement,
        index: &TitleIndex,
        short_piece: u64,
        kind: ContentKind,
    ) -> Self {
        let rows: u64 = placement
            .bands
            .iter()
            .map(|band| band.groups * u64::from(band.data))
            .sum();
        let longest_piece = index.longest_piece().max(1);
        let is_one_piece = longest_piece >= index.bytes();
        let largest_band = placement.bands.iter().max_by_key(|band| band.payload());
        // A segment that is read by itself holds too few of its group's rows to repair one cheaply.
        let is_small_part = index.bytes() <= placement.payload() / 2;
        let memory_factor = if is_one_piece {
            1.0
        } else {
            let memory_of_piece = (short_piece + block::BYTES).next_multiple_of(PIECE_BYTES);
            memory_of_piece as f64 / short_piece as f64
        };
        let excess = if is_one_piece || kind == ContentKind::Broadcast {
            ByteAmount::ZERO
        } else {
            block::BYTES.into()
        };
        Self {
            disks: disk_parts(placement),
            row: (placement.payload() / rows.max(1))
                .clamp(1, short_piece)
                .into(),
            usual_row: usual_row_bytes(placement).clamp(1, longest_piece).into(),
            excess,
            data_rows: largest_band.map_or(1, |band| band.data),
            parity_rows: largest_band.map_or(0, |band| band.parity),
            spans_groups: (is_one_piece && !is_small_part)
                || largest_band.is_some_and(|band| short_piece >= band.group_payload()),
            memory_factor,
            read_factor: match kind {
                ContentKind::Bundle(_) => BUNDLE_READ_FACTOR,
                ContentKind::Title | ContentKind::Broadcast => 1.0,
            },
            // In column order one piece is the whole volume, less its padding.
            sequential: kind == ContentKind::Broadcast && longest_piece >= placement.payload() / 2,
        }
    }

    /// Of `stretches` that are read in turn. There must be at least one.
    pub(super) fn of_sequence(stretches: &[Content]) -> Self {
        let total_bytes: u64 = stretches.iter().map(Content::bytes).sum();
        let mut rows = 0.0;
        let mut usual_row = ByteAmount::ZERO;
        let mut memory_bytes = 0.0;
        for stretch in stretches {
            let footprint = &stretch.footprint;
            let own_rows = (ByteAmount::from(stretch.bytes()) / footprint.row).max(1.0);
            rows += own_rows;
            usual_row += footprint.usual_row * (stretch.bytes() as f64 / total_bytes as f64);
            memory_bytes += own_rows * footprint.row.whole().next_multiple_of(PIECE_BYTES) as f64;
        }
        let largest = stretches.iter().max_by_key(|stretch| stretch.bytes());
        Self {
            disks: disk_parts_of_sequence(stretches, total_bytes),
            row: ByteAmount::from(total_bytes) / rows,
            usual_row,
            memory_factor: memory_bytes / total_bytes as f64,
            ..largest.expect("a sequence has a stretch").footprint.clone()
        }
    }

    /// The content of a parity group.
    pub fn group(&self) -> ByteAmount {
        self.usual_row * f64::from(self.data_rows)
    }
}

fn usual_row_bytes(placement: &Placement) -> u64 {
    let weighted = |band: &Band| u128::from(band.row_payload()) * u128::from(band.payload());
    let sum: u128 = placement.bands.iter().map(weighted).sum();
    (sum / u128::from(placement.payload().max(1))) as u64
}

/// The extents of a volume on one disk.
#[derive(Default)]
struct Extents {
    bytes: f64,
    /// The sum of the offsets of all those bytes.
    offsets: f64,
}

fn disk_parts(placement: &Placement) -> Vec<DiskPart> {
    let mut by_disk: BTreeMap<DiskId, Extents> = BTreeMap::new();
    for extent in placement.extents() {
        let middle = extent.range.start.0.midpoint(extent.range.end.0);
        let sums = by_disk.entry(extent.disk).or_default();
        sums.bytes += extent.bytes() as f64;
        sums.offsets += extent.bytes() as f64 * middle as f64;
    }
    // In a lone group the parity never moves on to other disks.
    let parity_lanes = match &placement.bands[..] {
        [band] if band.groups == 1 => &band.lanes[band.data.into()..],
        _ => &[],
    };
    let only_parity = |disk: DiskId| parity_lanes.iter().any(|lane| lane.disk == disk);
    let total: f64 = by_disk
        .iter()
        .filter(|(disk, _)| !only_parity(**disk))
        .map(|(_, sums)| sums.bytes)
        .sum();
    by_disk
        .into_iter()
        .map(|(disk, sums)| DiskPart {
            disk,
            share: Share(sums.bytes / total),
            only_parity: only_parity(disk),
            offset: DiskOffset((sums.offsets / sums.bytes) as u64),
        })
        .collect()
}

/// A disk counts for its data, and for its parity only if it has nothing else.
fn disk_parts_of_sequence(stretches: &[Content], total_bytes: u64) -> Vec<DiskPart> {
    let mut sums: BTreeMap<(DiskId, bool), Extents> = BTreeMap::new();
    for stretch in stretches {
        for part in &stretch.footprint.disks {
            let bytes = part.share.0 * stretch.bytes() as f64;
            let sum = sums.entry((part.disk, part.only_parity)).or_default();
            sum.bytes += bytes;
            sum.offsets += bytes * part.offset.0 as f64;
        }
    }
    let mut parts: Vec<DiskPart> = sums
        .into_iter()
        .map(|((disk, only_parity), sum)| DiskPart {
            disk,
            share: Share(sum.bytes / total_bytes as f64),
            only_parity,
            offset: DiskOffset((sum.offsets / sum.bytes) as u64),
        })
        .collect();
    parts.dedup_by_key(|part| part.disk);
    parts
}

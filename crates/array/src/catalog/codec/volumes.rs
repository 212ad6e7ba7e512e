//! The records of volumes.

use std::sync::Arc;
use std::time::Duration;

use rose_layout::matrix::{Entry, Matrix, Order};
use rose_layout::merged::{Pattern, Strand};
use rose_layout::{Band, DiskId, Lane, Placement};
use rose_units::DiskOffset;

use super::UNREADABLE;
use crate::catalog::Nonsense;
use crate::catalog::records::{Change, Layout, MatrixLayout, MergedLayout, VolumeId, VolumeRecord};
use crate::format::changes as stored;

pub(super) fn store_volume(volume: &VolumeRecord) -> stored::Change {
    let id = stored::Fixed(volume.id.0);
    let layout = store_layout(&volume.layout);
    let bands = volume.placement.bands.iter().map(store_band).collect();
    if volume.salt == 0 {
        return stored::Change::Volume { id, layout, bands };
    }
    stored::Change::RestripedVolume {
        id,
        salt: stored::Fixed(volume.salt),
        layout,
        bands,
    }
}

pub(super) fn load_volume(
    id: stored::Fixed,
    salt: u64,
    layout: stored::Layout,
    bands: Vec<stored::Band>,
) -> Result<Change, Nonsense> {
    Ok(Change::Volume(Arc::new(VolumeRecord {
        id: VolumeId(id.0),
        salt,
        layout: load_layout(layout)?,
        placement: Placement {
            bands: bands.into_iter().map(load_band).collect(),
        },
    })))
}

pub(super) fn store_band(band: &Band) -> stored::Band {
    let lanes = band.lanes.iter().map(|lane| stored::Lane {
        disk: lane.disk.0,
        offset: lane.offset.0,
    });
    stored::Band {
        data: band.data,
        parity: band.parity,
        row_bytes: band.row_bytes,
        groups: band.groups,
        lanes: lanes.collect(),
    }
}

pub(super) fn load_band(band: stored::Band) -> Band {
    let lanes = band.lanes.into_iter().map(|lane| Lane {
        disk: DiskId(lane.disk),
        offset: DiskOffset(lane.offset),
    });
    Band {
        data: band.data,
        parity: band.parity,
        row_bytes: band.row_bytes,
        groups: band.groups,
        lanes: lanes.collect(),
    }
}

fn store_layout(layout: &Layout) -> stored::Layout {
    match layout {
        Layout::Rose => stored::Layout::Rose,
        Layout::Matrix(layout) => stored::Layout::Matrix(store_matrix(layout)),
        Layout::Merged(layout) => stored::Layout::Merged(store_merged(layout)),
        Layout::Balanced {
            frequency_per_million,
        } => stored::Layout::Balanced {
            frequency_per_million: *frequency_per_million,
        },
    }
}

fn load_layout(layout: stored::Layout) -> Result<Layout, Nonsense> {
    Ok(match layout {
        stored::Layout::Rose => Layout::Rose,
        stored::Layout::Matrix(matrix) => Layout::Matrix(Arc::new(load_matrix(matrix)?)),
        stored::Layout::Merged(merged) => Layout::Merged(Arc::new(load_merged(merged)?)),
        stored::Layout::Balanced {
            frequency_per_million,
        } => Layout::Balanced {
            frequency_per_million,
        },
    })
}

fn store_matrix(layout: &MatrixLayout) -> stored::Matrix {
    let matrix = &layout.matrix;
    let titles = matrix.titles.iter().map(|title| stored::MatrixTitle {
        bytes: title.bytes,
        portion_bytes: title.portion_bytes,
        first_cells: title.starts.clone(),
    });
    stored::Matrix {
        portion: store_time(matrix.portion),
        columns: matrix.columns,
        row_heights: matrix.rows.clone(),
        titles: titles.collect(),
        order: match layout.order {
            Order::Rows => stored::Order::Rows,
            Order::Columns => stored::Order::Columns,
        },
        on_air: layout.on_air,
    }
}

fn load_matrix(stored: stored::Matrix) -> Result<MatrixLayout, Nonsense> {
    let titles = stored.titles.into_iter().map(|title| Entry {
        bytes: title.bytes,
        portion_bytes: title.portion_bytes,
        starts: title.first_cells,
    });
    Ok(MatrixLayout {
        matrix: Matrix {
            portion: load_time(&stored.portion)?,
            columns: stored.columns,
            rows: stored.row_heights,
            titles: titles.collect(),
        },
        order: match stored.order {
            stored::Order::Rows => Order::Rows,
            stored::Order::Columns => Order::Columns,
        },
        on_air: stored.on_air,
    })
}

fn store_merged(layout: &MergedLayout) -> stored::Merged {
    let pattern = &layout.pattern;
    let store_strand = |strand: Strand| stored::Strand {
        bytes: strand.bytes,
        bytes_a_period: strand.share_bytes,
    };
    let strands = pattern
        .strands
        .iter()
        .map(|strand| strand.map(store_strand));
    stored::Merged {
        sector_bytes: pattern.sector_bytes,
        period: store_time(pattern.period_time),
        periods: pattern.periods,
        owners: pattern.owners.clone(),
        strands: strands.collect(),
        salts: layout.salts.clone(),
    }
}

fn load_merged(stored: stored::Merged) -> Result<MergedLayout, Nonsense> {
    let load_strand = |strand: stored::Strand| Strand {
        bytes: strand.bytes,
        share_bytes: strand.bytes_a_period,
    };
    let strands = stored
        .strands
        .into_iter()
        .map(|strand| strand.map(load_strand));
    Ok(MergedLayout {
        pattern: Pattern {
            sector_bytes: stored.sector_bytes,
            period_time: load_time(&stored.period)?,
            periods: stored.periods,
            owners: stored.owners,
            strands: strands.collect(),
        },
        salts: stored.salts,
    })
}

fn store_time(time: Duration) -> stored::Time {
    stored::Time {
        seconds: time.as_secs(),
        nanoseconds: time.subsec_nanos(),
    }
}

fn load_time(time: &stored::Time) -> Result<Duration, Nonsense> {
    Duration::from_secs(time.seconds)
        .checked_add(Duration::from_nanos(time.nanoseconds.into()))
        .ok_or(UNREADABLE)
}

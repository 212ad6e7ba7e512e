//! A matrix of titles, to be broadcast.

use std::sync::Arc;

use rose_layout::matrix::{Matrix, Order};
use rose_layout::{TitleMap, block};
use serde::{Deserialize, Serialize};

use super::TitleFile;
use super::plan::{PlannedTitle, VolumePlan};
use super::source_file::SourceFile;
use crate::base::error::{Error, Reason, Result};
use crate::catalog::placer::RowShape;
use crate::catalog::records::{Layout, MatrixLayout};
use crate::store::host::Host;

/// A matrix to broadcast, with the files of its titles in order.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Programme {
    /// Which title plays on which channel, and when.
    pub matrix: Matrix,
    /// How its cells lie on the disks.
    pub order: Order,
    /// One for each title of the matrix.
    pub titles: Vec<TitleFile>,
}

pub fn plan(host: &dyn Host, programme: &Programme) -> Result<VolumePlan> {
    let sources = SourceFile::all(host, &programme.titles)?;
    if !programme.matrix.is_valid() {
        return Err(Error::invalid("the matrix is damaged; make the plan again"));
    }
    for source in &sources {
        if source.bytes() == 0 || source.rate().is_none() {
            let name = &source.title.name;
            let message = format!("{name:?} is empty or has no rate, so it cannot be broadcast");
            return Err(Error::because(Reason::NoRate, message).about_title(name));
        }
    }
    let lengths: Vec<u64> = sources.iter().map(SourceFile::bytes).collect();
    let matrix = programme
        .matrix
        .clone()
        .resized(&lengths)
        .map_err(Error::invalid)?;
    let order = programme.order;
    let mut titles: Vec<PlannedTitle> = Vec::new();
    for (source, copies) in sources.into_iter().zip(matrix.runs(order)) {
        titles.push(PlannedTitle {
            source,
            part: titles.len() as u32,
            copies: copies.into_iter().map(TitleMap::from).collect(),
        });
    }
    Ok(VolumePlan {
        bundle: None,
        bytes: matrix.volume_bytes(order),
        rows: match order {
            Order::Columns => RowShape::ForRate(Some(matrix.bandwidth())),
            Order::Rows => RowShape::Fixed(matrix.row_bytes() / block::PAYLOAD * block::BYTES),
        },
        titles,
        layout: Layout::Matrix(Arc::new(MatrixLayout {
            matrix,
            order,
            on_air: true,
        })),
    })
}

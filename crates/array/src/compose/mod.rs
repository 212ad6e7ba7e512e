//! Loading in the layouts other than plain ROSE rows.
//!
//! This is how the `rose` command asks for them. It is not part of the stable interface.

mod balanced;
mod merged;

use std::path::PathBuf;
use std::sync::Arc;

use rose_layout::matrix::{Matrix, Order};
use rose_layout::{Size, Trail, block};
use serde::{Deserialize, Serialize};

pub use self::balanced::{Content, Element};
use crate::core::Core;
use crate::format::catalog::{Broadcast, Layout, TitleRecord};
use crate::jobs::{Watcher, consult};
use crate::load::blueprint::{Blueprint, Part, Source};
use crate::load::{OpenBatch, check_names};
use crate::store::space::Rows;
use crate::{Error, ErrorKind, NewTitle, Result};

/// A new title and the regular file that holds it.
pub type TitleFile = (NewTitle, PathBuf);

/// A matrix to broadcast, with the files of its titles in order.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Programme {
    pub matrix: Matrix,
    pub order: Order,
    pub titles: Vec<TitleFile>,
}

/// Titles that are loaded together.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub enum Composition {
    Matrix(Programme),
    /// Tracks interleaved in one volume, of which `gap_share` is kept for later ones.
    Merged {
        bundle: String,
        tracks: Vec<TitleFile>,
        gap_share: f64,
    },
    /// A later track for the bundle of this name, or the one that has a track of this name.
    MergedInto {
        bundle: String,
        track: TitleFile,
        greedy: bool,
    },
    Balanced {
        bundle: String,
        elements: Vec<Element>,
    },
}

pub(crate) fn run(core: &Core, composition: &Composition, watcher: Watcher<'_>) -> Result<()> {
    match composition {
        Composition::Matrix(programme) => {
            load(core, &[programme.blueprint()?], Vec::new(), watcher)
        }
        Composition::Merged {
            bundle,
            tracks,
            gap_share,
        } => load(
            core,
            &[merged::blueprint(bundle, tracks, *gap_share)?],
            Vec::new(),
            watcher,
        ),
        Composition::MergedInto {
            bundle,
            track,
            greedy,
        } => merged::merge_into(core, bundle, track, *greedy, watcher),
        Composition::Balanced { bundle, elements } => {
            let (blueprints, shared) = balanced::blueprints(core, bundle, elements)?;
            load(core, &blueprints, shared, watcher)
        }
    }
}

/// Writes the volumes, and commits them together with `further` titles.
fn load(
    core: &Core,
    blueprints: &[Blueprint],
    further: Vec<Arc<TitleRecord>>,
    watcher: Watcher<'_>,
) -> Result<()> {
    check_names(
        &core.store.catalog(),
        blueprints.iter().flat_map(Blueprint::names),
    )?;
    // Declared first, so that the space outlasts the batch's writes.
    let mut drafts = Vec::new();
    let mut batch = OpenBatch::begin(core)?;
    for blueprint in blueprints {
        let (parity, disks, turn) = batch.disks(core);
        let full = || {
            let (name, free) = (
                blueprint.names().next().map_or("", String::as_str),
                Size(crate::status::free_bytes(core)),
            );
            let cause = format!(
                "the array has no space for the {} of {name:?} in this layout, with {free} free",
                Size(blueprint.bytes)
            );
            Error::new(
                ErrorKind::NoSpace,
                cause + "; remove titles, add disks, or join the free space up with `rose reload`",
            )
        };
        drafts.push(
            blueprint
                .place(&core.store.space, parity, disks, turn)
                .ok_or_else(full)?,
        );
    }
    let total = drafts
        .iter()
        .flat_map(|draft| draft.volume.placement.extents())
        .map(|(_, extent)| extent.end - extent.start)
        .sum();
    for (blueprint, draft) in blueprints.iter().zip(&drafts) {
        let subject = blueprint
            .bundle
            .as_ref()
            .or(blueprint.names().next())
            .cloned()
            .unwrap_or_default();
        batch
            .job
            .update(|job| (job.subject, job.total_bytes) = (subject, Some(total)));
        let mut advance = |bytes| {
            consult(
                core,
                &batch.job.update(|job| job.done_bytes += bytes),
                watcher,
            )
        };
        blueprint.write(core, draft, None, &mut batch.writer, &mut advance)?;
    }
    batch.commit(core, drafts, further)
}

fn invalid(problem: impl std::fmt::Display) -> Error {
    Error::new(ErrorKind::Invalid, problem.to_string())
}

impl Programme {
    pub(crate) fn blueprint(&self) -> Result<Blueprint> {
        let sources: Vec<Source> = self.titles.iter().map(Source::new).collect::<Result<_>>()?;
        if !self.matrix.is_valid() {
            return Err(invalid("the matrix is damaged; make the plan again"));
        }
        if let Some(source) = sources
            .iter()
            .find(|source| source.bytes == 0 || source.rate().is_none())
        {
            return Err(invalid(format!(
                "{:?} is empty or has no rate, so it cannot be broadcast; give --rate",
                source.title.name
            )));
        }
        let matrix = self
            .matrix
            .clone()
            .resized(&Vec::from_iter(sources.iter().map(|source| source.bytes)))
            .map_err(invalid)?;
        let part = |((source, copies), number): ((Source, Vec<_>), u32)| Part {
            source,
            number,
            copies: copies.into_iter().map(Trail::from).collect(),
        };
        Ok(Blueprint {
            bundle: None,
            bytes: matrix.volume_bytes(self.order),
            rows: match self.order {
                Order::Columns => Rows::Paced(Some(matrix.bandwidth())),
                Order::Rows => Rows::Fixed(matrix.row_bytes() / block::PAYLOAD * block::BYTES),
            },
            parts: sources
                .into_iter()
                .zip(matrix.runs(self.order))
                .zip(0..)
                .map(part)
                .collect(),
            layout: Layout::Matrix(Arc::new(Broadcast {
                matrix,
                order: self.order,
                on_air: true,
            })),
        })
    }
}

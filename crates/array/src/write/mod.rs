//! Adding titles. Each layout is a plan for a volume, and one loader writes and commits them all.

mod balanced;
mod load;
mod matrix;
mod merged;
mod pack;
mod plan;
mod rows;
mod source_file;
mod source_stream;
mod volume_writer;

use std::path::PathBuf;
use std::sync::Arc;

use serde::{Deserialize, Serialize};

pub use self::balanced::{Content, Element};
pub use self::load::Load;
pub use self::matrix::{Programme, plan as plan_matrix};
pub use self::plan::{Selection, VolumePlan};
pub use self::rows::{ContentSource, SealedRows};
pub use self::source_file::SourceFile;
pub use self::volume_writer::VolumeWriter;
use crate::base::error::Result;
use crate::base::title::NewTitle;
use crate::jobs::{Jobs, Watcher};
use crate::store::Store;

/// A new title and the regular file that holds it.
pub type TitleFile = (NewTitle, PathBuf);

/// Titles that are loaded together from files.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub enum Composition {
    /// Titles to be broadcast.
    Matrix(Programme),
    /// Tracks interleaved in one volume.
    Merged {
        /// The name that they share.
        bundle: String,
        /// At least one must have a rate.
        tracks: Vec<TitleFile>,
        /// How much of the volume is kept for later tracks.
        gap_share: f64,
    },
    /// A later track for a bundle.
    MergedInto {
        /// The name of the bundle, or of one of its tracks.
        bundle: String,
        /// What goes into the gaps.
        track: TitleFile,
        /// Whether it takes the first gaps, rather than evenly spread ones.
        greedy: bool,
    },
    /// A composite object.
    Balanced {
        /// The name that its elements share.
        bundle: String,
        /// Each becomes a title.
        elements: Vec<Element>,
    },
}

pub async fn compose(
    store: &Arc<Store>,
    jobs: &Arc<Jobs>,
    composition: &Composition,
    watcher: Watcher<'_>,
) -> Result<()> {
    let host = &*store.host;
    let (plans, shared_titles) = match composition {
        Composition::Matrix(programme) => (vec![matrix::plan(host, programme)?], Vec::new()),
        Composition::Merged {
            bundle,
            tracks,
            gap_share,
        } => (
            vec![merged::plan(host, bundle, tracks, *gap_share)?],
            Vec::new(),
        ),
        Composition::Balanced { bundle, elements } => balanced::plan(store, bundle, elements)?,
        Composition::MergedInto {
            bundle,
            track,
            greedy,
        } => return merged::merge_into(store, jobs, bundle, track, *greedy, watcher).await,
    };
    store
        .catalog()
        .check_new_names(plans.iter().flat_map(VolumePlan::names))?;
    let mut load = Load::begin(store, jobs).await?;
    load.add_volumes(&plans, watcher).await?;
    load.add_shared_titles(shared_titles);
    load.commit().await
}

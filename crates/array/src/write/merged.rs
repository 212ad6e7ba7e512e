//! Tracks that play together, interleaved in one volume.
//!
//! A period of the pattern is a row, and a sector is a block. So a gap is the same blocks of every
//! row and of the parity, and a later track is written into it without touching a live byte.

use std::sync::Arc;
use std::time::Duration;

use rose_layout::merged::{Pattern, Policy, Shape, Track};
use rose_layout::{TitleMap, block};
use rose_status::snapshot::JobKind;

use super::plan::{PlannedTitle, VolumePlan};
use super::source_file::SourceFile;
use super::{Load, TitleFile};
use crate::base::error::{Error, ErrorKind, Reason, Result};
use crate::base::tuning::{GAP_SHARES, MERGED_PERIOD, MERGED_PERIOD_BLOCKS};
use crate::catalog::Catalog;
use crate::catalog::placer::RowShape;
use crate::catalog::records::{Layout, MergedLayout, TitleRecord, VolumeRecord};
use crate::jobs::{Jobs, Progress, Watcher};
use crate::store::host::Host;
use crate::store::{Draft, Edit, Store};

pub fn plan(
    host: &dyn Host,
    bundle: &str,
    tracks: &[TitleFile],
    gap_share: f64,
) -> Result<VolumePlan> {
    if !GAP_SHARES.contains(&gap_share) {
        let most = GAP_SHARES.end() * 100.0;
        return Err(Error::invalid(format!(
            "gaps take from 0 to {most:.0}% of a bundle"
        )));
    }
    let sources = SourceFile::all(host, tracks)?;
    let mut longest: Option<Duration> = None;
    let mut period_bytes: u64 = 0;
    for source in &sources {
        if let Some(rate) = source.rate() {
            longest = longest.max(Some(rate.time_for(source.bytes())));
            period_bytes = period_bytes.saturating_add(rate.bytes_in(MERGED_PERIOD));
        }
    }
    let Some(longest) = longest else {
        let message = "none of the tracks has a rate, so there is nothing to merge by";
        return Err(Error::because(Reason::NoRate, message));
    };
    let blocks = ((period_bytes / block::PAYLOAD) as f64 / (1.0 - gap_share)) as u64;
    let blocks = blocks.clamp(*MERGED_PERIOD_BLOCKS.start(), *MERGED_PERIOD_BLOCKS.end());
    let shape = Shape {
        sector_bytes: block::PAYLOAD,
        longest_period: blocks as usize,
        gap_share,
    };
    let tracks: Vec<Track> = sources
        .iter()
        .map(|source| track(source, longest))
        .collect();
    let pattern = Pattern::new(&tracks, shape).map_err(Error::invalid)?;
    let mut layout = MergedLayout {
        salts: vec![None; pattern.period()],
        pattern,
    };
    let mut titles: Vec<PlannedTitle> = Vec::new();
    for (number, source) in sources.into_iter().enumerate() {
        set_salt(&mut layout, number, Some(0));
        titles.push(planned_title(&layout.pattern, number, source));
    }
    Ok(volume_plan(layout, Some(bundle.to_owned()), titles))
}

/// Writes a track into a bundle's gaps.
pub async fn merge_into(
    store: &Arc<Store>,
    jobs: &Arc<Jobs>,
    bundle: &str,
    file: &TitleFile,
    greedy: bool,
    watcher: Watcher<'_>,
) -> Result<()> {
    let source = SourceFile::new(&*store.host, file)?;
    let name = source.title.name.clone();
    // The volume must not move meanwhile, and every disk must get its blocks.
    let turn = jobs.take_turn(JobKind::Reload)?;
    store.check_healthy("merging into a bundle")?;
    store.catalog().check_new_names([name.as_str()])?;
    let mut load = Load::begin_in(store, jobs, turn).await?;
    load.entry().start(&name, Some(0));

    let (sibling, mut layout) = reclaim_gaps(store, bundle).await?;
    // A repair that is under way may still take the new gaps for a track's blocks.
    while store.space.has_older_version(sibling.volume) {
        Progress::new(load.entry(), watcher).wait().await?;
    }
    let volume = store
        .space
        .hold(sibling.volume)
        .ok_or_else(|| Error::no_title(bundle))?;

    let length = layout
        .pattern
        .period_time
        .mul_f64(layout.pattern.periods as f64);
    let policy = if greedy {
        Policy::Greedy
    } else {
        Policy::Uniform
    };
    let number = layout
        .pattern
        .merge(track(&source, length), policy)
        .map_err(|refusal| {
            let message = format!("cannot merge {name:?}: {refusal}");
            Error::new(ErrorKind::NoSpace, message).about_title(&name)
        })?;
    // A fresh salt keeps what an earlier track or attempt left in the gaps from passing for this one.
    set_salt(&mut layout, number, Some(store.host.random_id()));
    let blocks: Vec<usize> = layout.pattern.positions(number).collect();
    let titles = vec![planned_title(&layout.pattern, number, source)];
    let plan = volume_plan(layout, sibling.bundle.clone(), titles);
    load.fill_gaps(
        Draft::changing(&store.space, volume),
        &plan,
        &blocks,
        watcher,
    )
    .await?;
    load.commit().await
}

/// Turns into gaps the blocks of removed tracks that nobody reads any more, and so purges the
/// bundle's tracks from the trash. Gives a track of the bundle, and its layout.
async fn reclaim_gaps(store: &Store, bundle: &str) -> Result<(Arc<TitleRecord>, MergedLayout)> {
    let mut transaction = store.begin().await;
    let (sibling, volume) = find_bundle(&store.catalog(), bundle)?;
    let Layout::Merged(layout) = &volume.layout else {
        let message = format!("{bundle:?} is not a merged bundle, so it has no gaps");
        return Err(Error::because(Reason::NotABundle, message).about_title(bundle));
    };
    let mut in_use: Vec<u32> = store.space.parts_being_read(volume.id);
    for title in store.catalog().titles() {
        if title.volume == volume.id {
            in_use.push(title.part);
        }
    }
    let mut layout = (**layout).clone();
    for track in 0..layout.pattern.period() {
        if !in_use.contains(&(track as u32)) {
            set_salt(&mut layout, track, None);
            layout.pattern.remove(track);
        }
    }
    let mut edits: Vec<Edit> = Vec::new();
    for (id, trashed) in store.catalog().trash() {
        if trashed.title.volume == volume.id {
            edits.push(Edit::Purge(*id));
        }
    }
    let with_gaps = Layout::Merged(Arc::new(layout.clone()));
    edits.push(Edit::SetLayout(volume, with_gaps));
    transaction.commit(edits).await?;
    Ok((sibling, layout))
}

/// `name` is the bundle's or one of its tracks'.
fn find_bundle(catalog: &Catalog, name: &str) -> Result<(Arc<TitleRecord>, Arc<VolumeRecord>)> {
    let by_bundle = || {
        catalog
            .titles()
            .find(|title| title.bundle.as_deref() == Some(name))
    };
    let title = catalog.title(name).or_else(by_bundle);
    let title = title.ok_or_else(|| Error::no_title(name))?;
    Ok((title.clone(), catalog.volume_of(title).clone()))
}

/// A track without a rate, such as subtitles, is spread over `length`.
fn track(source: &SourceFile, length: Duration) -> Track {
    let bytes = source.bytes();
    match source.rate() {
        Some(rate) => Track::at_rate(bytes, rate),
        None => Track { bytes, length },
    }
}

fn set_salt(layout: &mut MergedLayout, track: usize, salt: Option<u64>) {
    for position in layout.pattern.positions(track) {
        layout.salts[position] = salt;
    }
}

fn planned_title(pattern: &Pattern, number: usize, source: SourceFile) -> PlannedTitle {
    let runs = pattern.period_runs(number);
    PlannedTitle {
        copies: vec![TitleMap::repeating(
            runs,
            pattern.period_bytes(),
            source.bytes(),
        )],
        part: number as u32,
        source,
    }
}

fn volume_plan(
    layout: MergedLayout,
    bundle: Option<String>,
    titles: Vec<PlannedTitle>,
) -> VolumePlan {
    VolumePlan {
        bundle,
        bytes: layout.pattern.volume_bytes(),
        rows: RowShape::Fixed(layout.pattern.period() as u64 * block::BYTES),
        titles,
        layout: Layout::Merged(Arc::new(layout)),
    }
}

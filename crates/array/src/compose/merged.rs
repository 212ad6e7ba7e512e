//! Tracks that play together, interleaved in one volume.
//!
//! A period of the pattern is a row, and a sector is a block. So a gap is the same blocks of every
//! row and of the parity, and a later track is written into it without touching a live byte.

use std::sync::{Arc, Weak};
use std::time::Duration;

use rose_layout::merged::{Pattern, Policy, Shape, Track};
use rose_layout::{Trail, block};

use super::{TitleFile, invalid};
use crate::core::Core;
use crate::engine::Purpose;
use crate::format::catalog::{Change, Layout, Merged, VolumeId, VolumeRecord};
use crate::jobs::{POLL, Progress, Watcher};
use crate::load::blueprint::{Blueprint, Gatherer, Part, Source};
use crate::load::check_names;
use crate::load::writer::RowWriter;
use crate::snapshot::{ArrayState, JobKind};
use crate::store::catalog::Volume;
use crate::store::space::Rows;
use crate::sync::Guarded;
use crate::{Error, ErrorKind, Result};

/// A period is a row of the usual length, within these bounds in blocks.
const PERIOD: Duration = Duration::from_secs(8);
const PERIOD_BLOCKS: (u64, u64) = (96, 256);
const MOST_GAP_SHARE: f64 = 0.9;

/// A track without a rate, such as subtitles, is spread over `length`.
fn strand(source: &Source, length: Duration) -> Track {
    source.rate().map_or(
        Track {
            bytes: source.bytes,
            length,
        },
        |rate| Track::at_rate(source.bytes, rate),
    )
}

fn part(pattern: &Pattern, number: usize, source: Source) -> Part {
    let trail = Trail::repeating(
        pattern.period_runs(number),
        pattern.period_bytes(),
        source.bytes,
    );
    Part {
        source,
        number: number as u32,
        copies: vec![trail],
    }
}

pub fn blueprint(bundle: &str, tracks: &[TitleFile], gap_share: f64) -> Result<Blueprint> {
    if !(0.0..=MOST_GAP_SHARE).contains(&gap_share) {
        return Err(invalid("gaps take from 0 to 90% of a bundle"));
    }
    let sources: Vec<Source> = tracks.iter().map(Source::new).collect::<Result<_>>()?;
    let lengths = sources
        .iter()
        .filter_map(|source| Some(source.rate()?.time_for(source.bytes)));
    let longest = lengths.max().ok_or_else(|| {
        invalid("none of the tracks has a rate, so there is nothing to merge by; give --rate")
    })?;
    let period_bytes = sources
        .iter()
        .filter_map(|source| Some(source.rate()?.bytes_in(PERIOD)))
        .fold(0, u64::saturating_add);
    let blocks = ((period_bytes / block::PAYLOAD) as f64 / (1.0 - gap_share)) as u64;
    let shape = Shape {
        sector_bytes: block::PAYLOAD,
        longest_period: blocks.clamp(PERIOD_BLOCKS.0, PERIOD_BLOCKS.1) as usize,
        gap_share,
    };
    let pattern = Pattern::new(
        &Vec::from_iter(sources.iter().map(|source| strand(source, longest))),
        shape,
    )
    .map_err(invalid)?;
    let mut salts = vec![None; pattern.period()];
    (0..sources.len())
        .flat_map(|track| pattern.positions(track))
        .for_each(|position| salts[position] = Some(0));
    Ok(Blueprint {
        bundle: Some(bundle.to_owned()),
        bytes: pattern.volume_bytes(),
        rows: Rows::Fixed(pattern.period() as u64 * block::BYTES),
        parts: sources
            .into_iter()
            .enumerate()
            .map(|(number, source)| part(&pattern, number, source))
            .collect(),
        layout: Layout::Merged(Arc::new(Merged { pattern, salts })),
    })
}

/// Writes a track into a bundle's gaps.
pub fn merge_into(
    core: &Core,
    bundle: &str,
    track: &TitleFile,
    greedy: bool,
    watcher: Watcher<'_>,
) -> Result<()> {
    let source = Source::new(track)?;
    let name = source.title.name.clone();
    // The volume must not move meanwhile, and every disk must get its blocks.
    let _turn = core.turns.take(JobKind::Reload)?;
    let (health, state) = (core.link().health(), core.store.condition().state);
    if state != ArrayState::Healthy {
        return Err(Error::new(
            ErrorKind::Damaged,
            format!(
                "the array is {state}, and merging into a bundle needs every member; see `rose status`"
            ),
        ));
    }
    check_names(&core.store.catalog(), std::iter::once(&name))?;
    let mut progress = Progress::begin(core, JobKind::Load, name.clone(), 0, watcher);
    let (volume, mut merged, bundle) = reclaim_gaps(core, bundle, &mut progress)?;

    let length = merged
        .pattern
        .period_time
        .mul_f64(merged.pattern.periods as f64);
    let number = merged.pattern.merge(
        strand(&source, length),
        if greedy {
            Policy::Greedy
        } else {
            Policy::Uniform
        },
    );
    let number = number.map_err(|refusal| {
        Error::new(
            ErrorKind::NoSpace,
            format!("cannot merge {name:?}: {refusal}"),
        )
    })?;
    // A fresh salt keeps what an earlier track or attempt left in the gaps from passing for this one.
    let (salt, positions) = (
        crate::random_id(),
        Vec::from_iter(merged.pattern.positions(number)),
    );
    positions
        .iter()
        .for_each(|position| merged.salts[*position] = Some(salt));
    let parts = vec![part(&merged.pattern, number, source)];
    let blueprint = Blueprint {
        layout: Layout::Merged(Arc::new(merged)),
        bundle,
        bytes: 0,
        rows: Rows::Paced(None),
        parts,
    };

    let (id, placement) = (volume.record.id, volume.placement());
    let disks: Vec<_> = placement.extents().map(|(disk, _)| disk).collect();
    progress.expect(
        placement
            .groups()
            .map(|group| (group.band.width() * positions.len()) as u64 * block::BYTES)
            .sum(),
    );
    let mut writer = RowWriter::new(core.link(), Purpose::Loading, disks.clone())?;
    let mut gatherer = Gatherer::new(core, &blueprint, VolumeId(id.0 ^ salt));
    for group in placement.groups() {
        for run in positions.chunk_by(|a, b| a + 1 == *b) {
            let span = run[0] as u64 * block::BYTES..(run[0] + run.len()) as u64 * block::BYTES;
            progress.advance(gatherer.write(group, span, None, &mut writer)?)?;
        }
    }
    gatherer.finish()?;
    writer.flush()?;

    let mut transaction = core.store.begin();
    if !disks
        .iter()
        .all(|disk| core.link().health().steady_since(&health, *disk))
        || core.store.catalog().volume(id).is_none()
    {
        return Err(Error::new(
            ErrorKind::Damaged,
            format!(
                "a disk failed or the bundle was removed while {name:?} was merged, so it was not added"
            ),
        ));
    }
    let record = VolumeRecord {
        layout: blueprint.layout.clone(),
        ..(*volume.record).clone()
    };
    transaction.commit(
        [Change::Volume(Arc::new(record))]
            .into_iter()
            .chain(blueprint.records(id).into_iter().map(Change::Title))
            .collect(),
    )
}

/// Turns the sectors of removed tracks that nobody reads any more into gaps. Gives the volume, its
/// layout and the bundle's name, once no read or repair is under way that takes them for a track's.
fn reclaim_gaps(
    core: &Core,
    bundle: &str,
    progress: &mut Progress<'_>,
) -> Result<(Arc<Volume>, Merged, Option<String>)> {
    let mut transaction = core.store.begin();
    let catalog = core.store.catalog();
    let title = catalog.title(bundle).or_else(|| {
        catalog
            .titles()
            .find(|title| title.bundle.as_deref() == Some(bundle))
    });
    let title = title.ok_or_else(|| Error::no_title(bundle))?.clone();
    let old = catalog.volume_of(&title).clone();
    let Layout::Merged(merged) = &old.record.layout else {
        return Err(invalid(format!(
            "{bundle:?} was not added with --layout merged, so it has no gaps"
        )));
    };
    let still_read: Vec<_> = core
        .merged_readers
        .locked()
        .iter()
        .filter_map(Weak::upgrade)
        .collect();
    let in_use: Vec<u32> = catalog
        .titles()
        .chain(&still_read)
        .filter(|other| other.volume == title.volume)
        .map(|other| other.part)
        .collect();
    drop(catalog);
    let mut merged = (**merged).clone();
    for track in (0..merged.pattern.period()).filter(|track| !in_use.contains(&(*track as u32))) {
        merged
            .pattern
            .positions(track)
            .for_each(|position| merged.salts[position] = None);
        merged.pattern.remove(track);
    }
    let record = VolumeRecord {
        layout: Layout::Merged(Arc::new(merged.clone())),
        ..(*old.record).clone()
    };
    transaction.commit(vec![Change::Volume(Arc::new(record))])?;
    drop(transaction);
    let (latest, earlier) = (old.latest(), Arc::downgrade(&old));
    drop(old);
    while earlier.strong_count() > 0 {
        progress.advance(0)?;
        std::thread::sleep(POLL);
    }
    Ok((latest, merged, title.bundle.clone()))
}

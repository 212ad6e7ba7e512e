//! Composite objects, whose elements go to the disks where they add least to the traffic.
//!
//! An element is a volume of one parity group, with a data row on each of its disks, over which
//! its bytes are dealt in turn. Parity lies on other disks, which are read only for repair.

use std::collections::BTreeMap;
use std::sync::Arc;

use rose_layout::balanced::{self, Class, Disk};
use rose_layout::{Band, DiskId, Run, Runs, Trail, block, rose};
use serde::{Deserialize, Serialize};

use super::{TitleFile, invalid};
use crate::core::Core;
use crate::format::catalog::{Duty, Layout, TitleRecord};
use crate::load::blueprint::{Blueprint, Part, Source};
use crate::store::catalog::{Catalog, Volume};
use crate::store::space::Rows;
use crate::{Error, ErrorKind, NewTitle, Result};

/// How often titles of other layouts are taken to be asked for.
const USUAL_FREQUENCY: f64 = 0.1;
/// The share of a disk's transfer rate that one element can count on.
const USABLE_RATE: f64 = 0.7;

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Element {
    /// The chance that it is asked for, from 0 to 1.
    pub frequency: f64,
    pub content: Content,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub enum Content {
    /// On as many disks as its rate needs.
    Paced(TitleFile),
    Whole(TitleFile),
    Parallel(TitleFile, u16),
    /// A title that exists, under one more name.
    Shared {
        name: String,
        title: String,
    },
}

/// The disks that a volume's content lies on, each with its bytes.
fn content_of(volume: &Volume) -> Vec<(DiskId, u64)> {
    let lanes = volume
        .placement()
        .extents()
        .map(|(disk, extent)| (disk, extent.end - extent.start));
    match &volume.placement().bands[..] {
        [band] if band.groups == 1 => lanes.take(band.data.into()).collect(),
        _ => lanes.collect(),
    }
}

fn disks(core: &Core, catalog: &Catalog) -> Vec<Disk> {
    let mut traffic: BTreeMap<DiskId, f64> = BTreeMap::new();
    for volume in catalog.volumes() {
        let frequency = if let Layout::Balanced { per_million } = volume.record.layout {
            f64::from(per_million) / 1e6
        } else {
            USUAL_FREQUENCY
        };
        content_of(volume).into_iter().for_each(|(disk, bytes)| {
            *traffic.entry(disk).or_default() += balanced::traffic(frequency, bytes)
        });
    }
    let health = core.link().health();
    let describe = |id: DiskId| {
        let (record, free_bytes) = (&catalog.disks[&id], core.store.space.free_bytes(id));
        let area = core.store.rows_area(record);
        let rate =
            rose_layout::ByteRate((record.measured.rate_at(1.0).0 as f64 * USABLE_RATE) as u64);
        Disk {
            id,
            free_bytes,
            allocated_bytes: area.end - area.start - free_bytes,
            traffic: traffic.get(&id).copied().unwrap_or(0.0),
            rate,
        }
    };
    catalog
        .on_duty(Duty::Member)
        .filter(|disk| health.answers(*disk))
        .map(describe)
        .collect()
}

/// The volumes of the new elements, and the titles that name the shared ones.
pub fn blueprints(
    core: &Core,
    bundle: &str,
    elements: &[Element],
) -> Result<(Vec<Blueprint>, Vec<Arc<TitleRecord>>)> {
    let catalog = core.store.catalog().clone();
    let (mut wishes, mut sources, mut shared) = (Vec::new(), Vec::new(), Vec::new());
    for Element { frequency, content } in elements {
        let (file, class) = match content {
            Content::Paced(file) => {
                let no_rate = || {
                    invalid(format!(
                        "{:?} is of class one and has no rate; give it one in the manifest",
                        file.0.name
                    ))
                };
                (
                    Some(file),
                    Class::Rate(
                        file.0
                            .profile
                            .as_ref()
                            .ok_or_else(no_rate)?
                            .peak(rose_scheduler::Track::PEAK_SPAN),
                    ),
                )
            }
            Content::Whole(file) => (Some(file), Class::Whole),
            Content::Parallel(file, disks) => (Some(file), Class::Parallel(*disks)),
            Content::Shared { name, title } => {
                NewTitle::new(name).check()?;
                let original = catalog.title(title).ok_or_else(|| Error::no_title(title))?;
                let record = TitleRecord {
                    name: name.clone(),
                    bundle: Some(bundle.to_owned()),
                    ..(**original).clone()
                };
                shared.push(Arc::new(record));
                (
                    None,
                    Class::Shared(
                        content_of(catalog.volume_of(original))
                            .into_iter()
                            .map(|(disk, _)| disk)
                            .collect(),
                    ),
                )
            }
        };
        let source = file.map(Source::new).transpose()?;
        wishes.push(balanced::Element {
            bytes: source.as_ref().map_or(0, |source| source.bytes),
            class,
            frequency: *frequency,
        });
        sources.push(source);
    }
    let disks = disks(core, &catalog);
    let allocation = balanced::allocate(&wishes, &disks).map_err(|refusal| {
        Error::new(
            ErrorKind::NoSpace,
            format!("cannot place {bundle:?}: {refusal}"),
        )
    })?;
    let widest = disks
        .len()
        .saturating_sub(catalog.settings.parity.into())
        .min(Band::MAX_DATA.into());
    let blueprint = |((source, chosen), element): ((Option<Source>, Vec<DiskId>), &Element)| {
        let mut blueprint = Blueprint::single(source?);
        // With no disk left for its parity, it goes over all of them in ROSE rows.
        if (1..=widest).contains(&chosen.len()) && blueprint.bytes > 0 {
            deal(&mut blueprint, chosen, core.store.geometry.sector);
        }
        blueprint.layout = Layout::Balanced {
            per_million: (element.frequency.clamp(0.0, 1.0) * 1e6) as u32,
        };
        blueprint.bundle = Some(bundle.to_owned());
        Some(blueprint)
    };
    Ok((
        sources
            .into_iter()
            .zip(allocation.disks)
            .zip(elements)
            .filter_map(blueprint)
            .collect(),
        shared,
    ))
}

/// Deals a title's bytes in turn to a row on each of `disks`.
fn deal(blueprint: &mut Blueprint, disks: Vec<DiskId>, sector: u64) {
    let (Part { source, copies, .. }, count) = (&mut blueprint.parts[0], disks.len() as u64);
    let share = source.bytes.div_ceil(count);
    let rounds = if count == 1 {
        1
    } else {
        share.div_ceil(rose::row_bytes(source.rate(), disks.len()))
    };
    let piece = if rounds == 1 {
        share
    } else {
        share.div_ceil(rounds).next_multiple_of(block::PAYLOAD)
    };
    let row_bytes = block::row_for(piece * rounds, sector);
    let run = |row: u64| Run {
        start: row * block::payload_in(row_bytes),
        bytes: piece,
        stride: 0,
        count: 1,
    };
    *copies = vec![Trail::repeating(
        Runs((0..count).map(run).collect()),
        piece,
        source.bytes,
    )];
    (blueprint.bytes, blueprint.rows) = (
        count * block::payload_in(row_bytes),
        Rows::Pinned { disks, row_bytes },
    );
}

//! Composite objects, whose elements go to the disks where they add least to the traffic.
//!
//! An element is a volume of one parity group, with a data row on each of its disks, over which
//! its bytes are dealt in turn. Parity lies on other disks, which are read only for repair.

use std::collections::BTreeMap;
use std::sync::Arc;

use rose_layout::balanced::{self, Class};
use rose_layout::{Band, DiskId, Extent, Run, Runs, TitleMap, block, rose};
use rose_scheduler::PEAK_SPAN;
use rose_units::{ByteRate, VolumeOffset};
use serde::{Deserialize, Serialize};

use super::TitleFile;
use super::plan::VolumePlan;
use super::source_file::SourceFile;
use crate::base::error::{Error, ErrorKind, Result};
use crate::base::title::NewTitle;
use crate::base::tuning::{USABLE_RATE, USUAL_FREQUENCY};
use crate::catalog::Catalog;
use crate::catalog::placer::RowShape;
use crate::catalog::records::{Layout, TitleRecord, VolumeRecord};
use crate::store::Store;

const MILLION: f64 = 1e6;

/// One part of a composite object.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Element {
    /// The chance that it is asked for, from 0 to 1.
    pub frequency: f64,
    /// Its bytes, and how they are to be read.
    pub content: Content,
}

/// What an element holds.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub enum Content {
    /// On as many disks as its rate needs.
    Paced(TitleFile),
    /// On one disk.
    Whole(TitleFile),
    /// On this many disks.
    Parallel(TitleFile, u16),
    /// A title that exists, under one more name.
    Shared {
        /// The new name.
        name: String,
        /// The name that it has.
        title: String,
    },
}

/// The volumes of the new elements, and the titles that name the shared ones.
pub fn plan(
    store: &Store,
    bundle: &str,
    elements: &[Element],
) -> Result<(Vec<VolumePlan>, Vec<Arc<TitleRecord>>)> {
    let catalog = store.catalog().clone();
    let mut needs: Vec<balanced::Element> = Vec::new();
    let mut sources: Vec<Option<SourceFile>> = Vec::new();
    let mut shared_titles: Vec<Arc<TitleRecord>> = Vec::new();
    for Element { frequency, content } in elements {
        let (file, class) = match content {
            Content::Paced(file) => (Some(file), Class::Rate(peak_rate(&file.0)?)),
            Content::Whole(file) => (Some(file), Class::Whole),
            Content::Parallel(file, disks) => (Some(file), Class::Parallel(*disks)),
            Content::Shared { name, title } => {
                NewTitle::new(name).check()?;
                let original = catalog.existing_title(title)?;
                shared_titles.push(Arc::new(TitleRecord {
                    name: name.clone(),
                    bundle: Some(bundle.to_owned()),
                    ..(**original).clone()
                }));
                let extents = content_extents(catalog.volume_of(original));
                (
                    None,
                    Class::Shared(extents.iter().map(|it| it.disk).collect()),
                )
            }
        };
        let source = file
            .map(|file| SourceFile::new(&*store.host, file))
            .transpose()?;
        needs.push(balanced::Element {
            bytes: source.as_ref().map_or(0, SourceFile::bytes),
            class,
            frequency: *frequency,
        });
        sources.push(source);
    }
    let disks = describe_disks(store, &catalog);
    let allocation = balanced::allocate(&needs, &disks).map_err(|refusal| {
        Error::new(
            ErrorKind::NoSpace,
            format!("cannot place {bundle:?}: {refusal}"),
        )
    })?;
    let for_data = disks.len().saturating_sub(catalog.settings.parity.into());
    let widest = for_data.min(Band::MAX_DATA.into());
    let mut plans: Vec<VolumePlan> = Vec::new();
    for ((source, chosen), element) in sources.into_iter().zip(allocation.disks).zip(elements) {
        let Some(source) = source else { continue };
        let mut plan = VolumePlan::single(source);
        // With no disk left for its parity, it goes over all of them in ROSE rows.
        if (1..=widest).contains(&chosen.len()) && plan.bytes > 0 {
            spread_over(&mut plan, chosen, store.geometry.sector);
        }
        plan.layout = Layout::Balanced {
            frequency_per_million: (element.frequency.clamp(0.0, 1.0) * MILLION) as u32,
        };
        plan.bundle = Some(bundle.to_owned());
        plans.push(plan);
    }
    Ok((plans, shared_titles))
}

fn peak_rate(title: &NewTitle) -> Result<ByteRate> {
    let Some(profile) = &title.profile else {
        let name = &title.name;
        let problem =
            format!("{name:?} is of class one and has no rate; give it one in the manifest");
        return Err(Error::invalid(problem).about_title(name));
    };
    Ok(profile.peak(PEAK_SPAN))
}

/// Where a volume's content lies. In a lone group the parity has disks of its own.
fn content_extents(volume: &VolumeRecord) -> Vec<Extent> {
    let mut extents: Vec<Extent> = volume.placement.extents().collect();
    if let [band] = &volume.placement.bands[..]
        && band.groups == 1
    {
        extents.truncate(band.data.into());
    }
    extents
}

fn describe_disks(store: &Store, catalog: &Catalog) -> Vec<balanced::Disk> {
    let mut traffic: BTreeMap<DiskId, f64> = BTreeMap::new();
    for volume in catalog.volumes_in_use() {
        let frequency = match volume.layout {
            Layout::Balanced {
                frequency_per_million,
            } => f64::from(frequency_per_million) / MILLION,
            _ => USUAL_FREQUENCY,
        };
        for extent in content_extents(volume) {
            *traffic.entry(extent.disk).or_default() +=
                balanced::traffic(frequency, extent.bytes());
        }
    }
    let mut disks = Vec::new();
    let health = store.engine.health();
    for id in store.disks_for_new_rows(catalog, |disk| health.answers(disk)) {
        let record = &catalog.disks[&id];
        let free_bytes = store.space.free_bytes(id) + catalog.trash_bytes(id);
        let innermost_rate = record.measured.rate_at(1.0);
        disks.push(balanced::Disk {
            id,
            free_bytes,
            allocated_bytes: store.room_for_rows(record).saturating_sub(free_bytes),
            traffic: traffic.get(&id).copied().unwrap_or(0.0),
            rate: ByteRate((innermost_rate.0 as f64 * USABLE_RATE.0) as u64),
        });
    }
    disks
}

/// Deals the plan's one title in turn to a row on each of `disks`.
fn spread_over(plan: &mut VolumePlan, disks: Vec<DiskId>, sector: u64) {
    let title = &mut plan.titles[0];
    let count = disks.len() as u64;
    let bytes_a_disk = title.source.bytes().div_ceil(count);
    let rounds = if count == 1 {
        1
    } else {
        bytes_a_disk.div_ceil(rose::row_bytes(title.source.rate(), disks.len()))
    };
    let piece_bytes = if rounds == 1 {
        bytes_a_disk
    } else {
        bytes_a_disk
            .div_ceil(rounds)
            .next_multiple_of(block::PAYLOAD)
    };
    let row_bytes = block::row_for(piece_bytes * rounds, sector);
    let runs = (0..count).map(|row| Run {
        start: VolumeOffset(row * block::payload_in(row_bytes)),
        bytes: piece_bytes,
        stride: 0,
        count: 1,
    });
    title.copies = vec![TitleMap::repeating(
        Runs(runs.collect()),
        piece_bytes,
        title.source.bytes(),
    )];
    plan.bytes = count * block::payload_in(row_bytes);
    plan.rows = RowShape::OnDisks { disks, row_bytes };
}

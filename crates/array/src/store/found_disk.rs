//! Reading one disk's label and catalog. Nothing here writes, and nothing has a time limit.

use std::io;
use std::path::Path;

use bytes::Bytes;
use rose_layout::{DiskId, block};
use rose_units::{DiskOffset, Size};
use uuid::Uuid;

use super::host::Host;
use crate::base::tuning::{LOG_READ_BYTES, MOST_SAMPLED_LANES};
use crate::catalog::history::{DiskCopy, LogEnd};
use crate::catalog::records::{DiskRecord, VolumeRecord};
use crate::catalog::{Catalog, Nonsense, codec};
use crate::engine::io::Device;
use crate::format::checksum::BlockAddress;
use crate::format::label::{self, Label, Unusable};
use crate::format::record::Record;

/// A disk with a label.
#[derive(Clone)]
pub struct FoundDisk {
    pub device: Device,
    pub label: Label,
    pub end: LogEnd,
    /// The copy of the label that is damaged or older, if one is.
    weak_label: Option<usize>,
}

/// Why a path gave no disk with a label.
#[derive(Debug)]
pub enum Rejection {
    Unusable(String),
    /// Somebody else has it; it belongs to this array, if to any.
    Busy(Option<Uuid>),
    Newer(String),
}

/// The first block of a lane, and the address that it should be sealed with.
pub struct Sample {
    offset: DiskOffset,
    bytes: u64,
    address: BlockAddress,
}

impl FoundDisk {
    pub async fn open(host: &dyn Host, path: &Path) -> Result<Self, Rejection> {
        match host.open_disk(path).await {
            Ok(device) => Self::examine(host, device).await,
            Err(error) if error.kind() == io::ErrorKind::ResourceBusy => {
                let Ok(device) = host.peek_at_disk(path).await else {
                    return Err(Rejection::Busy(None));
                };
                let label = read_labels(host, &device).await.ok();
                Err(Rejection::Busy(label.map(|(label, _)| label.array)))
            }
            Err(error) => Err(Rejection::Unusable(format!("it cannot be opened: {error}"))),
        }
    }

    /// Reads a disk's label and finds the end of its log.
    pub async fn examine(host: &dyn Host, device: Device) -> Result<Self, Rejection> {
        let (label, weak_label) = read_labels(host, &device).await?;
        if device.sector > label.geometry.sector {
            return Err(Rejection::Unusable(format!(
                "its {}-byte sectors are larger than the array's",
                device.sector
            )));
        }
        let mut found = Self {
            device,
            label,
            weak_label,
            end: LogEnd {
                commit: label.checkpoint,
                bytes: label.checkpoint_bytes,
            },
        };
        found.end = found.walk_log(host, found.end, |_| {}).await;
        Ok(found)
    }

    /// The state of its copy of the catalog, beside a history that has reached `newest`.
    pub fn copy(&self, newest: Option<LogEnd>) -> DiskCopy {
        DiskCopy {
            half: self.label.half,
            first_label: self.weak_label.unwrap_or(0),
            is_current: self.weak_label.is_none() && newest == Some(self.end),
        }
    }

    pub async fn read_catalog(&self, host: &dyn Host) -> Result<Catalog, Nonsense> {
        let sector = self.label.geometry.sector;
        let mut catalog = Catalog::default();
        let mut verdict = Ok(());
        let apply = |record: &Record<'_>| {
            if verdict.is_ok() {
                verdict = replay(&mut catalog, record.body, sector);
            }
        };
        let end = self.walk_log(host, LogEnd::default(), apply).await;
        verdict?;
        if end == self.end {
            Ok(catalog)
        } else {
            Err("a damaged checkpoint")
        }
    }

    /// Whether any of these blocks is not on it.
    pub async fn lacks_any(&self, host: &dyn Host, samples: &[Sample]) -> bool {
        for sample in samples {
            let block = host.read(&self.device, sample.offset, sample.bytes).await;
            if !block.is_ok_and(|block| sample.address.matches(&block)) {
                return true;
            }
        }
        false
    }

    /// Why it is too short to be the disk that `record` describes, if it is.
    pub fn truncation(&self, record: &DiskRecord) -> Option<String> {
        if self.device.bytes >= record.bytes {
            return None;
        }
        let found = Size(self.device.bytes);
        Some(format!(
            "it is truncated to {found} of {}",
            Size(record.bytes)
        ))
    }

    /// Visits the whole records that follow `end`, and gives the end of the last.
    async fn walk_log(
        &self,
        host: &dyn Host,
        mut end: LogEnd,
        mut visit: impl FnMut(&Record<'_>),
    ) -> LogEnd {
        let geometry = self.label.geometry;
        let start = geometry.half_start(self.label.half);
        let on_device = self.device.bytes.saturating_sub(start.0);
        let room = geometry
            .half_bytes
            .min(on_device / geometry.sector * geometry.sector);
        // The bytes from the log's end on, as far as they have been read.
        let mut ahead = Bytes::new();
        while end.bytes < room {
            let left = room - end.bytes;
            let needed = if ahead.is_empty() {
                geometry.sector
            } else {
                match Record::claimed_bytes(&ahead, end.commit.stamp, geometry.sector) {
                    Some(length) if length <= left => length,
                    _ => break,
                }
            };
            if needed > ahead.len() as u64 {
                match self.read_log(host, start + end.bytes, needed, left).await {
                    Ok(bytes) => ahead = bytes,
                    Err(_) => break,
                }
                continue;
            }
            let bytes = ahead.split_to(needed as usize);
            let Some(record) = Record::decode(&bytes) else {
                break;
            };
            visit(&record);
            end.commit = record.commit;
            end.bytes += needed;
        }
        end
    }

    /// Reads from `least` to `most` bytes.
    async fn read_log(
        &self,
        host: &dyn Host,
        offset: DiskOffset,
        least: u64,
        most: u64,
    ) -> io::Result<Bytes> {
        let generous = least.max(LOG_READ_BYTES).min(most);
        match host.read(&self.device, offset, generous).await {
            // A bad sector past the next record must not hide that record.
            Err(_) => host.read(&self.device, offset, least).await,
            read => read,
        }
    }
}

/// Blocks that `catalog` places on `disk` and that its `own` catalog does not know. If it is an old
/// copy, or has lost writes, it lacks them.
pub fn samples(disk: DiskId, own: &Catalog, catalog: &Catalog) -> Vec<Sample> {
    let unknown = catalog
        .volumes()
        .filter(|volume| own.volume(volume.id) != Some(volume));
    let samples = unknown.filter_map(|volume| first_block_on(disk, volume));
    samples.take(MOST_SAMPLED_LANES).collect()
}

fn first_block_on(disk: DiskId, volume: &VolumeRecord) -> Option<Sample> {
    if !volume.has_lane_on(|other| other == disk) {
        return None;
    }
    for group in volume.placement.groups() {
        for row in 0..group.band.width() {
            let start = group.band.row_start(group.index, row);
            if start.disk == disk {
                return Some(Sample {
                    offset: start.offset,
                    bytes: group.band.row_bytes.min(block::BYTES),
                    address: volume.address(group.start, row, 0)?,
                });
            }
        }
    }
    None
}

fn replay(catalog: &mut Catalog, body: &[u8], sector: u64) -> Result<(), Nonsense> {
    for change in codec::decode(body) {
        catalog.apply(change?, sector)?;
    }
    Ok(())
}

/// The label that counts, and which copy differs from it.
async fn read_labels(
    host: &dyn Host,
    device: &Device,
) -> Result<(Label, Option<usize>), Rejection> {
    let mut copies: Vec<Result<Label, Unusable>> = Vec::new();
    let mut read_error: Option<io::Error> = None;
    for offset in label::OFFSETS {
        match host.read(device, offset, device.sector).await {
            Ok(bytes) => copies.push(Label::decode(&bytes)),
            Err(error) => {
                copies.push(Err(Unusable::Absent));
                if error.kind() != io::ErrorKind::UnexpectedEof {
                    read_error.get_or_insert(error);
                }
            }
        }
    }
    for copy in &copies {
        match copy {
            Err(Unusable::Newer { version, features }) if *version <= label::VERSION => {
                let what = format!("needs features ({features:#x}) of a newer format");
                return Err(Rejection::Newer(what));
            }
            Err(Unusable::Newer { version, .. }) => return Err(newer_version(*version)),
            // In one copy alone it is a flipped bit, which must not shut the whole array.
            Err(Unusable::SeemsNewer(version)) if copies.iter().all(|other| other == copy) => {
                return Err(newer_version(*version));
            }
            _ => {}
        }
    }
    let whole = copies.iter().flatten();
    if let Some(label) = whole.max_by_key(|label| label.checkpoint.generation) {
        let differing = copies.iter().position(|copy| *copy != Ok(*label));
        return Ok((*label, differing));
    }
    let why = if let Some(error) = read_error {
        format!("it cannot be read: {error}")
    } else if copies.iter().all(|copy| *copy == Err(Unusable::Absent)) {
        "it has no Rose label".to_owned()
    } else {
        "both copies of its label are damaged".to_owned()
    };
    Err(Rejection::Unusable(why))
}

fn newer_version(version: u32) -> Rejection {
    Rejection::Newer(format!("has the newer format version {version}"))
}

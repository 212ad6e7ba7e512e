//! Finding out from the disks alone which array they are and what its latest catalog is.
//!
//! Nothing here writes. Disks are known by their labels, never by their paths.

use std::collections::BTreeMap;
use std::io;
use std::path::{Path, PathBuf};
use std::sync::{Arc, mpsc};
use std::time::{Duration, Instant};

use rose_layout::{DiskId, Size, block};
use uuid::Uuid;

use super::catalog::{Catalog, Volume};
use crate::format::catalog::{self, DiskRecord};
use crate::format::label::{self, Label, Unusable};
use crate::format::record::{DiskSet, Position, Record};
use crate::io::device::Device;
use crate::{Error, ErrorKind, Result};

/// How long a disk may take to show its label, spinning up included.
const PATIENCE: Duration = Duration::from_secs(20);
const MOST_SAMPLES: usize = 64;
const LOG_READ_BYTES: u64 = 256 << 10;

/// A disk with a label.
#[derive(Clone)]
pub struct Labelled {
    pub device: Device,
    pub label: Label,
    /// The copy of the label that is damaged or older, if one is.
    pub weak_copy: Option<usize>,
    /// The last commit that it has.
    pub position: Position,
    /// The length of its log, checkpoint included.
    pub log_bytes: u64,
}

/// Why a path gave no labelled disk.
#[derive(Debug)]
pub enum Rejection {
    Unusable(String),
    /// Somebody else has it; it belongs to this array, if to any.
    Busy(Option<Uuid>),
    Newer(String),
}

pub type Finding = (PathBuf, Result<Labelled, Rejection>);

/// An array as its disks tell it.
pub struct Survey {
    pub array: Uuid,
    pub catalog: Catalog,
    /// The disk with the latest history.
    pub newest: Labelled,
    /// For each disk of the catalog what was found, or where it was expected and why it is not there.
    pub disks: BTreeMap<DiskId, Result<Labelled, (PathBuf, String)>>,
    /// Whether a disk that looks current could not give its catalog.
    pub needs_checkpoint: bool,
    /// Paths that hold no disk of the array and stand for none that is missing.
    pub strays: Vec<(PathBuf, String)>,
}

/// Looks at all paths at once, so that a hung disk holds up no other.
pub fn look_at(paths: &[PathBuf]) -> Vec<Finding> {
    let looks: Vec<Look> = paths
        .iter()
        .cloned()
        .map(|path| Look::start(move || open(&path)))
        .collect();
    paths
        .iter()
        .cloned()
        .zip(looks.into_iter().map(Look::wait))
        .collect()
}

/// A look at a disk, on a thread of its own that is left behind if the disk hangs.
pub struct Look {
    began: Instant,
    answer: mpsc::Receiver<Result<Labelled, Rejection>>,
}

impl Look {
    pub fn start(look: impl FnOnce() -> Result<Labelled, Rejection> + Send + 'static) -> Self {
        let (sender, answer) = mpsc::channel();
        let _ = std::thread::Builder::new()
            .name("rose-look".into())
            .spawn(move || sender.send(look()).map_err(drop));
        Self {
            began: Instant::now(),
            answer,
        }
    }

    /// The finding, if there is one yet.
    pub fn poll(&self) -> Option<Result<Labelled, Rejection>> {
        self.answer.try_recv().ok()
    }

    fn wait(self) -> Result<Labelled, Rejection> {
        let silent = |_| {
            Err(Rejection::Unusable(format!(
                "it gave no answer in {} s",
                PATIENCE.as_secs()
            )))
        };
        self.answer
            .recv_timeout(PATIENCE.saturating_sub(self.began.elapsed()))
            .unwrap_or_else(silent)
    }
}

pub fn open(path: &Path) -> Result<Labelled, Rejection> {
    match Device::open(path) {
        Ok(device) => examine(device),
        Err(error) if error.kind() == io::ErrorKind::ResourceBusy => Err(Rejection::Busy(
            Device::peek(path)
                .ok()
                .and_then(|device| examine(device).ok())
                .map(|found| found.label.array),
        )),
        Err(error) => Err(Rejection::Unusable(format!("it cannot be opened: {error}"))),
    }
}

/// Reads a disk's label and finds the end of its log.
pub fn examine(device: Device) -> Result<Labelled, Rejection> {
    let mut failure = None;
    let copies = label::OFFSETS.map(|offset| match device.read(offset, device.sector) {
        Ok(bytes) => Label::decode(&bytes),
        Err(error) => {
            failure = failure
                .take()
                .or((error.kind() != io::ErrorKind::UnexpectedEof).then_some(error));
            Err(Unusable::Absent)
        }
    });
    let best = copies
        .iter()
        .flatten()
        .max_by_key(|label| label.checkpoint.generation);
    let label = match (
        best,
        copies.iter().filter_map(|copy| copy.err()).max(),
        failure,
    ) {
        (_, Some(Unusable::Newer { version, features }), _) if version <= label::VERSION => {
            return Err(Rejection::Newer(format!(
                "needs features ({features:#x}) of a newer format"
            )));
        }
        (_, Some(Unusable::Newer { version, .. }), _)
        | (None, Some(Unusable::SeemsNewer(version)), _) => {
            return Err(Rejection::Newer(format!(
                "has the newer format version {version}"
            )));
        }
        (Some(label), ..) => *label,
        (None, _, Some(error)) => {
            return Err(Rejection::Unusable(format!("it cannot be read: {error}")));
        }
        (None, Some(Unusable::Damaged), _) => {
            return Err(Rejection::Unusable(
                "both copies of its label are damaged".into(),
            ));
        }
        (None, ..) => return Err(Rejection::Unusable("it has no Rose label".into())),
    };
    if device.sector > label.geometry.sector {
        return Err(Rejection::Unusable(format!(
            "its {}-byte sectors are larger than the array's",
            device.sector
        )));
    }
    let weak_copy = copies.iter().position(|copy| *copy != Ok(label));
    let mut found = Labelled {
        device,
        label,
        weak_copy,
        position: label.checkpoint,
        log_bytes: label.checkpoint_bytes,
    };
    (found.position, found.log_bytes) = found
        .walk_log(label.checkpoint.stamp, label.checkpoint_bytes, &mut |_| {})
        .unwrap_or((found.position, found.log_bytes));
    Ok(found)
}

impl Labelled {
    /// Visits the records from `at` on, of which the first follows the stamp `follows`. Gives the
    /// position and end of the last whole one.
    fn walk_log(
        &self,
        mut follows: u64,
        mut at: u64,
        visit: &mut dyn FnMut(&Record<'_>),
    ) -> Option<(Position, u64)> {
        let geometry = self.label.geometry;
        let room = geometry.half_bytes.min(
            self.device
                .bytes
                .saturating_sub(geometry.half_start(self.label.half))
                / geometry.sector
                * geometry.sector,
        );
        let (mut last, mut wanted) = (None, geometry.sector);
        while at < room {
            let read = |bytes: u64| {
                self.device.read(
                    geometry.half_start(self.label.half) + at,
                    bytes.min(room - at),
                )
            };
            // A bad sector past the next record must not hide that record.
            let Ok(bytes) = read(wanted.max(LOG_READ_BYTES)).or_else(|_| read(wanted)) else {
                break;
            };
            let mut rest = &bytes[..];
            wanted = geometry.sector;
            while !rest.is_empty() {
                let Some(length) = Record::claimed_bytes(rest, follows, geometry.sector)
                    .filter(|length| *length <= room - at)
                else {
                    return last;
                };
                if length > rest.len() as u64 {
                    wanted = wanted.max(length);
                    break;
                }
                let Some(record) = Record::decode(rest) else {
                    return last;
                };
                visit(&record);
                (at, follows, rest) =
                    (at + length, record.position.stamp, &rest[length as usize..]);
                last = Some((record.position, at));
            }
        }
        last
    }

    fn read_catalog(&self) -> Result<Catalog, &'static str> {
        let (mut catalog, mut verdict) = (Catalog::default(), Ok(()));
        let end = self.walk_log(0, 0, &mut |record| {
            let mut apply = |change: postcard::Result<_>| {
                catalog
                    .apply(
                        change.map_err(|_| "an unreadable change")?,
                        self.label.geometry.sector,
                    )
                    .map(drop)
            };
            verdict = verdict.and_then(|()| catalog::decode(record.body).try_for_each(&mut apply));
        });
        verdict?;
        if end == Some((self.position, self.log_bytes)) {
            Ok(catalog)
        } else {
            Err("a damaged checkpoint")
        }
    }

    /// Whether it lacks rows that `catalog` places on it as `disk`: it may be an old copy, or have
    /// lost writes. Some lanes that its own catalog does not know are sampled.
    pub fn lacks_rows(&self, disk: DiskId, catalog: &Catalog) -> bool {
        let own = self.read_catalog().unwrap_or_default();
        let unknown = catalog.volumes().filter(|volume| {
            own.volume(volume.record.id)
                .is_none_or(|known| known.record != volume.record)
        });
        let sample = |volume: &Arc<Volume>| {
            let rows = volume
                .placement()
                .groups()
                .flat_map(|group| (0..group.band.width()).map(move |row| (group, row)));
            let (group, row) = rows
                .into_iter()
                .find(|(group, row)| group.band.row_start(group.index, *row).disk == disk)?;
            let Some(address) = volume.record.address(group.start, row, 0) else {
                return Some(true);
            };
            let bytes = self.device.read(
                group.band.row_start(group.index, row).offset,
                group.band.row_bytes.min(block::BYTES),
            );
            Some(bytes.is_ok_and(|block| address.holds(&block)))
        };
        unknown
            .filter_map(sample)
            .take(MOST_SAMPLES)
            .any(|whole| !whole)
    }

    /// Why this is not a trustworthy copy of the disk that `record` describes, if it is not.
    pub fn objection(&self, record: &DiskRecord) -> Option<String> {
        (self.device.bytes < record.bytes).then(|| {
            format!(
                "it is truncated to {} of {}",
                Size(self.device.bytes),
                Size(record.bytes)
            )
        })
    }

    /// Whether it was written to, apart from the disks of `newest`, after it had left them.
    pub fn has_diverged(&self, record: &DiskRecord, newest: &Position) -> bool {
        record
            .left_at
            .is_some_and(|left_at| self.position.generation > left_at)
            && self.position.holders.is_disjoint(&newest.holders)
    }
}

/// Works out the array from what was found. With no `expected` identity all labels must agree.
pub fn conclude(findings: Vec<Finding>, expected: Option<Uuid>) -> Result<Survey> {
    let (array, mut ours, mut strays) = sort_out(findings, expected)?;
    let agreeing = |disk: &Labelled, all: &[Labelled]| {
        all.iter()
            .filter(|other| other.position == disk.position)
            .count()
    };
    let ranks: BTreeMap<Uuid, (u64, usize)> = ours
        .iter()
        .map(|disk| {
            (
                disk.label.member,
                (disk.position.generation, agreeing(disk, &ours)),
            )
        })
        .collect();
    ours.sort_by_key(|disk| std::cmp::Reverse(ranks[&disk.label.member]));

    // An older catalog would name space that has been reused, so only the latest will do. But a
    // commit that is missing from a disk that it was sent to was never acknowledged.
    let mut problems = Vec::new();
    let read = |(rank, disk): (usize, &Labelled)| {
        let catalog = disk
            .read_catalog()
            .map_err(|why| problems.push(format!("{:?} has {why}", disk.device.path)))
            .ok()?;
        let own = catalog
            .disks
            .iter()
            .filter(|(_, record)| record.member == disk.label.member);
        let own: DiskSet = own.map(|(place, _)| *place).collect();
        ours[..rank]
            .iter()
            .all(|other| {
                other.position == disk.position || !other.position.holders.is_disjoint(&own)
            })
            .then(|| (disk.clone(), catalog))
    };
    let Some((newest, catalog)) = ours.iter().enumerate().find_map(read) else {
        let advice = "leave these disks out of `rose assemble` to go back to an older catalog";
        return Err(Error::new(
            ErrorKind::Damaged,
            format!(
                "no disk has a whole copy of the latest catalog: {}; {advice}",
                problems.join(", ")
            ),
        ));
    };

    let mut disks = BTreeMap::new();
    for found in ours {
        let path = found.device.path.clone();
        match catalog
            .disks
            .iter()
            .find(|(_, record)| record.member == found.label.member)
        {
            Some((_, record)) if found.has_diverged(record, &newest.position) => {
                let advice =
                    "run `rose assemble` with only the disks whose changes you want to keep";
                let message = format!(
                    "{path:?} and {:?} have diverged: each was changed while the other was away; {advice}",
                    newest.device.path
                );
                return Err(Error::new(ErrorKind::Damaged, message));
            }
            Some((disk, record)) => drop(
                disks.insert(
                    *disk,
                    found
                        .objection(record)
                        .map_or(Ok(found), |why| Err((path, why))),
                ),
            ),
            None => strays.push((
                path,
                "it was replaced and is no longer part of the array".to_owned(),
            )),
        }
    }
    // A path that gave nothing most likely is the missing disk that last had its name.
    for same_name in [true, false] {
        for (disk, record) in catalog
            .disks
            .iter()
            .filter(|(disk, _)| !disks.contains_key(disk))
            .collect::<Vec<_>>()
        {
            let stray = strays.iter().position(|(path, _)| {
                !same_name || path.file_name() == Path::new(&record.path).file_name()
            });
            match stray {
                Some(index) => drop(disks.insert(*disk, Err(strays.remove(index)))),
                None if !same_name => drop(disks.insert(
                    *disk,
                    Err((
                        PathBuf::from(&record.path),
                        "it was not among the disks given".to_owned(),
                    )),
                )),
                None => {}
            }
        }
    }
    Ok(Survey {
        array,
        catalog,
        newest,
        disks,
        needs_checkpoint: !problems.is_empty(),
        strays,
    })
}

type Sorted = (Uuid, Vec<Labelled>, Vec<(PathBuf, String)>);

/// Parts the array's disks, of which there is at least one, from the rest.
fn sort_out(findings: Vec<Finding>, expected: Option<Uuid>) -> Result<Sorted> {
    let (mut ours, mut strays): (Vec<Labelled>, Vec<(PathBuf, String)>) = Default::default();
    for (path, finding) in findings {
        let array = expected.or(ours.first().map(|first| first.label.array));
        match finding {
            Ok(found) if array.is_some_and(|array| array != found.label.array) => {
                if let (None, Some(first)) = (expected, ours.first()) {
                    let message = format!(
                        "{path:?} and {:?} belong to different arrays; name the disks of one only",
                        first.device.path
                    );
                    return Err(Error::new(ErrorKind::Damaged, message));
                }
                strays.push((path, "it belongs to another array".to_owned()));
            }
            Ok(found) => {
                if let Some(twin) = ours
                    .iter()
                    .find(|other| other.label.member == found.label.member)
                {
                    let message = format!(
                        "{path:?} and {:?} carry the same label, so one is a clone of the other; take the clone away, or run `rose assemble` without it",
                        twin.device.path
                    );
                    return Err(Error::new(ErrorKind::Damaged, message));
                }
                ours.push(found);
            }
            Err(Rejection::Newer(what)) => {
                let message = format!(
                    "{path:?} {what}, and this release reads version {}; upgrade Rose to open the array",
                    label::VERSION
                );
                return Err(Error::new(ErrorKind::NewerFormat, message));
            }
            Err(Rejection::Busy(Some(owner))) if array.is_none_or(|array| array == owner) => {
                return Err(Error::new(
                    ErrorKind::InUse,
                    format!(
                        "{path:?} is in use by another process; stop the Rose that has this array open"
                    ),
                ));
            }
            Err(Rejection::Busy(_)) => {
                strays.push((path, "it is mounted or otherwise in use".to_owned()))
            }
            Err(Rejection::Unusable(why)) => strays.push((path, why)),
        }
    }
    let Some(first) = ours.first() else {
        let reasons: Vec<String> = strays
            .iter()
            .take(8)
            .map(|(path, why)| format!("{path:?}: {why}"))
            .collect();
        let message = format!(
            "the array has failed, as none of its disks was found ({}); attach them, and run `rose assemble` if their paths changed",
            reasons.join("; ")
        );
        return Err(Error::new(ErrorKind::Damaged, message));
    };
    Ok((first.label.array, ours, strays))
}

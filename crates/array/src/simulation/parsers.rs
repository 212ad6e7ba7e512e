//! Feeding arbitrary bytes to all that reads a disk's label and catalog. Each entry must return
//! without a panic; the fuzz targets and the mutation tests call them.

use std::collections::BTreeMap;
use std::io::{self, IoSlice, IoSliceMut};
use std::os::fd::RawFd;
use std::sync::{Arc, LazyLock};

use rose_layout::{Band, ByteRate, DiskId, Lane, Placement, Profile, Trail};
use uuid::Uuid;

use crate::core::Core;
use crate::format::catalog::{
    Change, DiskRecord, Duty, Layout, Settings, TitleRecord, VolumeId, VolumeRecord, encode,
};
use crate::format::label::{self, Geometry, Label};
use crate::format::record::{Position, Record};
use crate::io::device::{Device, Medium};
use crate::store::survey::{self, Survey};
use crate::{Array, Detail, DriveModel, OpenOptions};

const SECTOR: u64 = 4096;
const DISK_BYTES: u64 = 64 << 20;

/// A disk that is blank but for some stretches, and takes no writes.
struct Image(BTreeMap<u64, Vec<u8>>);

impl Medium for Image {
    fn read_at(&self, parts: &mut [IoSliceMut<'_>], mut offset: u64) -> io::Result<()> {
        for part in parts {
            let end = offset + part.len() as u64;
            for (start, bytes) in self.0.range(..end) {
                let from = offset.max(*start);
                let bytes = bytes.get((from - start) as usize..).unwrap_or_default();
                let length = bytes.len().min((end - from) as usize);
                part[(from - offset) as usize..][..length].copy_from_slice(&bytes[..length]);
            }
            offset = end;
        }
        Ok(())
    }

    fn write_at(&self, _: &mut [IoSlice<'_>], _: u64) -> io::Result<()> {
        Ok(())
    }

    fn flush(&self) -> io::Result<()> {
        Ok(())
    }

    fn raw_fd(&self) -> RawFd {
        unreachable!("disks in memory are served by threads")
    }
}

fn geometry() -> Geometry {
    Geometry::new(SECTOR, DISK_BYTES)
}

/// A label and the checkpoint with this body that it points to.
fn frame(body: &[u8]) -> (Vec<u8>, Vec<u8>) {
    let position = Position {
        generation: 1,
        stamp: 1,
        holders: [DiskId(0)].into_iter().collect(),
    };
    let log = Record {
        position,
        follows: 0,
        body,
    }
    .encode(SECTOR);
    let label = Label {
        array: Uuid::from_u128(1),
        member: Uuid::from_u128(0),
        geometry: geometry(),
        half: 0,
        checkpoint: position,
        checkpoint_bytes: log.len() as u64,
    };
    (label.encode(), log)
}

fn survey(label: Vec<u8>, log: Vec<u8>) -> Option<Survey> {
    let mut stretches = BTreeMap::from(label::OFFSETS.map(|offset| (offset, label.clone())));
    stretches.insert(geometry().half_start(0), log);
    let device = Device {
        path: "image".into(),
        medium: Arc::new(Image(stretches)),
        bytes: DISK_BYTES,
        sector: SECTOR,
        direct: true,
        is_file: false,
    };
    survey::conclude(vec![(device.path.clone(), survey::examine(device))], None).ok()
}

/// Opens the array, describes it and starts to read each title. Tells whether it opened.
fn open(survey: Option<Survey>) -> bool {
    let options = OpenOptions {
        threads: true,
        ..OpenOptions::default()
    };
    let core = survey.and_then(|survey| Core::resume(survey, None, &options).ok());
    let Some(array) = core.and_then(|core| Array::around(core).ok()) else {
        return false;
    };
    let mut detail = Detail::default();
    for title in array.titles().iter().take(4) {
        detail.matrix_of = Some(title.name.clone());
        if let Ok(mut stream) = array.read(title, title.bytes.saturating_sub(1)..title.bytes) {
            assert!(!matches!(stream.next(), Some(Ok(_))), "no row was written");
        }
    }
    array.snapshot(&detail).expect("the engine has panicked");
    true
}

/// The fields of a sound label, to start mutating from.
pub fn sample_label() -> Vec<u8> {
    frame(&SAMPLE).0[..136].to_vec()
}

/// The body of a sound checkpoint, to start mutating from.
pub fn sample_catalog() -> Vec<u8> {
    SAMPLE.clone()
}

/// Alters `sample` by one edit for every four bytes of `edits`, so that short random input stays
/// close enough to a sound one to get past the first checks.
pub fn vary(mut sample: Vec<u8>, edits: &[u8]) -> Vec<u8> {
    for &[low, high, kind, value] in edits.as_chunks().0 {
        let at = usize::from(u16::from_le_bytes([low, high])) % sample.len();
        match kind % 5 {
            0 => sample[at] = 0,
            1 => sample[at] = value,
            2 => sample[at] ^= 1 << (value % 8),
            3 => sample[at..].iter_mut().take(8).for_each(|byte| *byte = 255),
            // Makes a number of variable length huge.
            _ => drop(sample.splice(at..at, vec![0x80; usize::from(value % 9) + 1])),
        }
    }
    sample
}

static SAMPLE: LazyLock<Vec<u8>> = LazyLock::new(|| {
    let disk = |number: u16, duty| {
        let record = DiskRecord {
            member: Uuid::from_u128(number.into()),
            duty,
            bytes: DISK_BYTES,
            path: "d".to_owned(),
            timing: None,
            measured: DriveModel::unmeasured(),
            left_at: (number > 0).then_some(0),
        };
        Change::Disk(DiskId(number), Some(Box::new(record)))
    };
    let title = |name: &str, profile| {
        Change::Title(Arc::new(TitleRecord {
            name: name.to_owned(),
            version: name.len() as u64,
            bundle: None,
            added_unix_s: 1,
            content_type: "t".to_owned(),
            profile,
            volume: VolumeId(1),
            part: 0,
            copies: vec![Trail::contiguous(10_000)],
        }))
    };
    let lane = |disk| Lane {
        disk: DiskId(disk),
        offset: geometry().data_start(),
    };
    let band = Band {
        data: 1,
        parity: 1,
        row_bytes: 2 * SECTOR,
        groups: 2,
        lanes: vec![lane(0), lane(1)],
    };
    let leaving = Duty::Leaving {
        successor: DiskId(2),
        stays: true,
    };
    let steps = Profile::Steps {
        step_ms: 1000,
        bytes: vec![4000, 0, 6000],
    };
    encode(&[
        Change::Settings(Settings {
            parity: 1,
            scrubbed_unix_s: 1,
            needs_scrub: false,
        }),
        disk(0, Duty::Member),
        disk(1, leaving),
        disk(2, Duty::Member),
        Change::Volume(Arc::new(VolumeRecord {
            id: VolumeId(1),
            layout: Layout::Rose,
            placement: Placement { bands: vec![band] },
        })),
        title("a", Some(steps)),
        title("bb", Some(Profile::Constant(ByteRate(1000)))),
        title("ccc", None),
        Change::Retire("ccc".to_owned()),
    ])
});

/// Takes `bytes` as the start of a label whose checksum is right. Tells whether the array opened.
pub fn label(bytes: &[u8]) -> bool {
    let _ = Label::decode(bytes);
    let mut label = bytes.to_vec();
    label.resize(label::BYTES - 8, 0);
    label.extend(crc_fast::crc64_nvme(&label).to_le_bytes());
    if let Ok(decoded) = Label::decode(&label) {
        assert_eq!(Label::decode(&decoded.encode()), Ok(decoded));
    }
    open(survey(label, frame(&SAMPLE).1))
}

/// Takes `bytes` as a record, and as the body of a checkpoint whose checksum is right. Tells
/// whether the array opened.
pub fn catalog(bytes: &[u8]) -> bool {
    let _ = (
        Record::claimed_bytes(bytes, 0, SECTOR),
        Record::decode(bytes),
    );
    let (label, log) = frame(bytes);
    open(survey(label, log))
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Counts the mutants that open.
    fn mutate(sample: &[u8], rounds: u64, parse: fn(&[u8]) -> bool) -> usize {
        assert!(parse(sample));
        let opens = |seed: &u64| {
            let mut random = fastrand::Rng::with_seed(*seed);
            let edits = Vec::from_iter((0..4 * random.usize(1..4)).map(|_| random.u8(..)));
            let bytes = vary(sample.to_vec(), &edits);
            std::panic::catch_unwind(|| parse(&bytes)).unwrap_or_else(|_| panic!("seed {seed}"))
        };
        (0..rounds).filter(opens).count()
    }

    #[test]
    fn no_label_causes_a_panic() {
        assert!((1..400).contains(&mutate(&sample_label(), 400, label)));
    }

    #[test]
    fn no_catalog_causes_a_panic() {
        assert!((1..2000).contains(&mutate(&sample_catalog(), 2000, catalog)));
    }
}

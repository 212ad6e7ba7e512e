//! Feeding arbitrary bytes to all that reads a disk's label and catalog. Each entry must return
//! without a panic; the fuzz targets and the mutation tests call them.

use std::sync::{Arc, LazyLock};

use bytes::Bytes;
use rose_layout::{Band, DiskId, Lane, Placement, Profile, TitleMap};
use rose_scheduler::DriveModel;
use rose_status::Detail;
use rose_units::{ByteRate, DiskOffset, VolumeOffset};
use uuid::Uuid;

use super::machine::{Blocks, Machine};
use crate::base::options::OpenOptions;
use crate::catalog::codec::encode;
use crate::catalog::records::{
    Attributes, Change, DiskRecord, Duty, Layout, RebuildPlace, ScrubPlace, Settings, TitleRecord,
    TrashId, VolumeId, VolumeRecord,
};
use crate::format::label::{self, Format, Geometry, Label};
use crate::format::receipt::Receipt;
use crate::format::record::{CommitId, Edition, Record};

const SECTOR: u64 = 4096;
const DISK_BYTES: u64 = 64 << 20;
const EDITION: Edition = Edition {
    epoch: 1,
    number: 1,
};

fn geometry() -> Geometry {
    Geometry::new(Format::NEWEST, SECTOR, DISK_BYTES)
}

/// A label and the checkpoint with this body that it points to.
fn frame(body: &[u8]) -> (Vec<u8>, Vec<u8>) {
    let commit = CommitId {
        generation: 1,
        stamp: 1,
        holders: [DiskId(0)].into_iter().collect(),
    };
    let log = Record {
        commit,
        follows: 0,
        body,
    }
    .encode(SECTOR);
    let label = Label {
        array: Uuid::from_u128(1),
        member: Uuid::from_u128(0),
        geometry: geometry(),
        half: 0,
        checkpoint: commit,
        checkpoint_bytes: log.len() as u64,
        edition: EDITION,
        disk_bytes: DISK_BYTES,
    };
    (label.encode(), log)
}

fn write(machine: &Machine, offset: DiskOffset, bytes: &[u8]) {
    for (sector, number) in bytes.chunks(SECTOR as usize).zip(offset.0 / SECTOR..) {
        machine
            .disk(DiskId(0))
            .medium
            .write(number, Bytes::copy_from_slice(sector));
    }
}

/// Opens an array of one disk, describes it and starts to read each title. Tells whether it opened.
fn open(label: &[u8], log: &[u8]) -> bool {
    Machine::pass(0, |machine| {
        machine.add_disk(&DriveModel::unmeasured(), DISK_BYTES, SECTOR);
        for offset in label::OFFSETS {
            write(machine, offset, label);
        }
        write(machine, geometry().half_start(0), log);
        let Ok(array) = machine.open_array(Blocks::Whole, &OpenOptions::default()) else {
            return false;
        };
        let mut detail = Detail::default();
        for title in array.titles().iter().take(4) {
            detail.matrix_of = Some(title.name.clone());
            if let Ok(mut stream) = array.read(title, title.bytes.saturating_sub(1)..title.bytes) {
                assert!(!matches!(stream.next(), Some(Ok(_))), "no row was written");
            }
        }
        array.trash();
        array.snapshot(&detail).expect("the engine has stopped");
        true
    })
}

/// The fields of a sound label, to start mutating from.
pub fn sample_label() -> Vec<u8> {
    frame(&SAMPLE).0[..176].to_vec()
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
            drive_name: None,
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
            copies: vec![TitleMap::contiguous(10_000)],
            attributes: None,
        }))
    };
    let lane = |disk| Lane {
        disk: DiskId(disk),
        offset: geometry().rows_start(),
    };
    let band = Band {
        data: 1,
        parity: 1,
        row_bytes: 2 * SECTOR,
        groups: 2,
        lanes: vec![lane(0), lane(1)],
    };
    let moved = Band {
        lanes: vec![lane(0), lane(2)],
        ..band.clone()
    };
    let attributes = Arc::new(Attributes {
        modified_unix_ns: 1_500_000_000,
        mode: Some(0o644),
        owner: Some(1),
        group: Some(2),
        extended: vec![(b"user.x".to_vec(), b"y".to_vec())],
    });
    let trash = |name: &str, id| Change::Trash {
        name: name.to_owned(),
        id: TrashId(id),
        removed_unix_s: 2,
    };
    let leaving = Duty::Leaving {
        successor: DiskId(2),
        stays_as_spare: true,
    };
    let steps = Profile::Steps {
        step_ms: 1000,
        bytes: vec![4000, 0, 6000],
    };
    encode(&[
        Change::Edition(EDITION),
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
            salt: 7,
            layout: Layout::Rose,
            placement: Placement { bands: vec![band] },
        })),
        title("a", Some(steps)),
        title("bb", Some(Profile::Constant(ByteRate(1000)))),
        title("ccc", None),
        Change::Retire("ccc".to_owned()),
        title("dddd", None),
        trash("dddd", 1),
        Change::Restore(TrashId(1), "f/d".to_owned()),
        Change::Rename("f/d".to_owned(), "f/e".to_owned()),
        Change::Attributes("f/e".to_owned(), attributes.clone()),
        Change::Folder("f".to_owned(), Some(attributes)),
        title("eeeee", None),
        trash("eeeee", 2),
        Change::Purge(TrashId(2)),
        title("ffffff", None),
        trash("ffffff", 3),
        Change::DriveName(DiskId(1), "serial:x".to_owned()),
        Change::Damaged(vec![VolumeId(1)]),
        Change::LostBytes(VolumeId(1), vec![VolumeOffset(0)..VolumeOffset(100)]),
        Change::ScrubPlace(Some(ScrubPlace {
            disk_offset: geometry().rows_start(),
            volume: VolumeId(1),
            done: VolumeOffset(0),
            repaired_blocks: 1,
        })),
        Change::RebuildPlace(Some(Arc::new(RebuildPlace {
            volume: VolumeId(1),
            placement: Placement { bands: vec![moved] },
            done: VolumeOffset(0),
        }))),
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
    open(&label, &frame(&SAMPLE).1)
}

/// Takes `bytes` as a record, and as the body of a checkpoint whose checksum is right. Tells
/// whether the array opened.
pub fn catalog(bytes: &[u8]) -> bool {
    let _ = Receipt::decode(bytes);
    let _ = Record::decode(bytes);
    let (label, log) = frame(bytes);
    open(&label, &log)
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

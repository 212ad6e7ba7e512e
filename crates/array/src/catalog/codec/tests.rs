//! The bytes of each change, as docs/format.md gives them.

use std::time::Duration;

use rose_layout::matrix::Order;
use rose_layout::{Band, Lane, Profile, Repeat, TitleMap};
use rose_units::ByteRate;

use super::*;
use crate::catalog::records::VolumeRecord;
use crate::catalog::records::{Layout, TitleRecord};

#[test]
fn changes_encode_as_the_format_says() {
    let lanes = vec![
        Lane {
            disk: DiskId(2),
            offset: DiskOffset(4096),
        },
        Lane {
            disk: DiskId(3),
            offset: DiskOffset(0),
        },
    ];
    let placement = Placement {
        bands: vec![Band {
            data: 1,
            parity: 1,
            row_bytes: 4096,
            groups: 1,
            lanes,
        }],
    };
    let title = TitleRecord {
        name: "a".into(),
        version: 5,
        bundle: None,
        added_unix_s: 300,
        content_type: "b".into(),
        profile: Some(Profile::Constant(ByteRate(9))),
        volume: VolumeId(6),
        part: 0,
        copies: vec![TitleMap::contiguous(1)],
        attributes: None,
    };
    let changes = [
        Change::Settings(Settings {
            parity: 1,
            scrubbed_unix_s: 2,
            needs_scrub: false,
        }),
        Change::Disk(DiskId(7), None),
        Change::Volume(Arc::new(VolumeRecord {
            id: VolumeId(6),
            salt: 0,
            layout: Layout::Rose,
            placement,
        })),
        Change::Title(Arc::new(title)),
        Change::Retire("a".into()),
    ];
    let expected: &[&[u8]] = &[
            b"\x00\x01\x02\x00",
            b"\x01\x07\x00",
            b"\x02\x06\0\0\0\0\0\0\0\x00\x01\x01\x01\x80\x20\x01\x02\x02\x80\x20\x03\x00",
            b"\x03\x01a\x05\0\0\0\0\0\0\0\x00\xac\x02\x01b\x01\x00\x09\x06\0\0\0\0\0\0\0\x00\x01\x01\x00\x01\x00\x01\x00",
            b"\x04\x01a",
        ];
    assert_eq!(encode(&changes), expected.concat());
    assert_eq!(
        decode(&expected.concat())
            .collect::<Result<Vec<_>, _>>()
            .unwrap(),
        changes
    );
}

/// Each of the remaining structs, with the bytes that docs/format.md gives for it.
#[test]
fn every_other_stored_struct_reads_and_writes_as_the_format_says() {
    let member = [7; 16];
    let model: &[u8] = b"\x01m\x02\x0a\x0b\x01\x02\x03";
    let id: &[u8] = b"\x06\0\0\0\0\0\0\0";
    let parts: &[&[u8]] = &[
        b"\x01\x04\x01\x10",
        &member,
        b"\x02\x05\x01\x09\x01p\x01",
        model,
        model,
        b"\x01\x08",
        b"\x02",
        id,
        b"\x01\x01\x02\x03\x01\x04\x01\x05\x06\x01\x07\x01\x00\x00",
        b"\x02",
        id,
        b"\x02\x01\x02\x03\x04\x02\x01\x05\x00\x01\x01\x06\x07\x02\x01\x08\x00\x00",
        b"\x02",
        id,
        b"\x03\x09\x00",
        b"\x03\x01a",
        id,
        b"\x01\x01b\x01\x00\x01\x01\x02\x01\x03",
        id,
        b"\x04\x01\x00\x01\x05\x06",
        b"\x05\x01",
        id,
    ];
    let body = parts.concat();
    let changes: Vec<Change> = decode(&body).collect::<Result<_, _>>().unwrap();
    assert_eq!(encode(&changes), body);
    let [
        Change::Disk(DiskId(4), Some(disk)),
        Change::Volume(matrix),
        Change::Volume(merged),
        Change::Volume(balanced),
        Change::Title(title),
        Change::Damaged(damaged),
    ] = &changes[..]
    else {
        panic!("{changes:?}");
    };
    assert_eq!(disk.duty.successor(), Some(DiskId(5)));
    assert_eq!((disk.bytes, disk.left_at), (9, Some(8)));
    let model = &disk.measured;
    assert_eq!(
        (model.settle_us, model.stroke_us, model.rotation_us),
        (1, 2, 3)
    );
    let (Layout::Matrix(matrix), Layout::Merged(merged)) = (&matrix.layout, &merged.layout) else {
        panic!("{changes:?}");
    };
    assert_eq!((matrix.order, matrix.on_air), (Order::Columns, false));
    assert_eq!(
        (matrix.matrix.portion, matrix.matrix.columns),
        (Duration::new(1, 2), 3)
    );
    let entry = &matrix.matrix.titles[0];
    assert_eq!((entry.bytes, entry.portion_bytes), (5, 6));
    assert_eq!(
        (merged.pattern.sector_bytes, merged.pattern.periods),
        (1, 4)
    );
    assert_eq!(merged.pattern.strands[0].unwrap().share_bytes, 7);
    assert_eq!(merged.salts, [Some(8), None]);
    assert_eq!(balanced.layout.name(), "balanced");
    assert_eq!(title.part, 4);
    assert_eq!(
        title.copies[0].repeat,
        Some(Repeat {
            stride: 5,
            bytes: 6
        })
    );
    assert_eq!(damaged, &[VolumeId(6)]);
}

#[test]
fn the_changes_of_format_2_read_and_write_as_the_format_says() {
    let id: &[u8] = b"\x06\0\0\0\0\0\0\0";
    let attributes: &[u8] = b"\x03\x05\x01\x07\x00\x01\x08\x01\x01k\x01v";
    let parts: &[&[u8]] = &[
        b"\x06",
        id,
        b"\x02",
        b"\x07",
        id,
        b"\x01\x03\x04",
        b"\x08\x01\x01",
        id,
        b"\x02\x03",
        b"\x09\x01",
        id,
        b"\x00\x05",
        b"\x0a\x04\x01w",
        b"\x0b\x01a",
        attributes,
        b"\x0c\x01f\x01",
        attributes,
        b"\x0d\x01a\x01b",
        b"\x0e\x01b\x01\x02",
        b"\x0f\x01\x01c",
        b"\x10\x01",
    ];
    let body = parts.concat();
    let changes: Vec<Change> = decode(&body).collect::<Result<_, _>>().unwrap();
    assert_eq!((changes.len(), encode(&changes)), (11, body));
    assert_eq!(
        changes[0],
        Change::Edition(Edition {
            epoch: 6,
            number: 2
        })
    );
    let lost = Vec::from([VolumeOffset(3)..VolumeOffset(7)]);
    assert_eq!(changes[1], Change::LostBytes(VolumeId(6), lost));
    let Change::Attributes(_, attributes) = &changes[5] else {
        panic!("{changes:?}");
    };
    assert_eq!(attributes.modified_unix_ns, -2_000_000_000 + 5);
    assert_eq!(
        (attributes.mode, attributes.owner, attributes.group),
        (Some(7), None, Some(8))
    );
}

#[test]
fn a_restriped_volume_has_its_salt_after_its_id() {
    let changes = [Change::Volume(Arc::new(VolumeRecord {
        id: VolumeId(6),
        salt: 9,
        layout: Layout::Rose,
        placement: Placement::default(),
    }))];
    let expected = b"\x11\x06\0\0\0\0\0\0\0\x09\0\0\0\0\0\0\0\x00\x00";
    assert_eq!(encode(&changes), expected);
    assert_eq!(Vec::from_iter(decode(expected).flatten()), changes);
}

//! Between the catalog's changes and the structs of the disk format.

use std::sync::Arc;
use std::time::Duration;

use rose_layout::matrix::{Entry, Matrix, Order};
use rose_layout::merged::{Pattern, Strand};
use rose_layout::{Band, DiskId, Lane, Placement, Profile, Repeat, Run, Runs, TitleMap};
use rose_scheduler::DriveModel;
use rose_units::{ByteRate, DiskOffset, VolumeOffset};
use uuid::Uuid;

use super::Nonsense;
use super::records::{
    Change, DiskRecord, Duty, Layout, MatrixLayout, MergedLayout, Settings, TitleRecord, VolumeId,
    VolumeRecord,
};
use crate::format::changes as stored;

const UNREADABLE: Nonsense = "an unreadable change";

/// The body of a record with these changes.
pub fn encode(changes: &[Change]) -> Vec<u8> {
    stored::encode(changes.iter().map(store_change))
}

/// The changes in a record's body.
pub fn decode(body: &[u8]) -> impl Iterator<Item = Result<Change, Nonsense>> {
    stored::decode(body).map(|change| load_change(change.map_err(|_| UNREADABLE)?))
}

fn store_change(change: &Change) -> stored::Change {
    match change {
        Change::Settings(settings) => stored::Change::Settings {
            parity: settings.parity,
            scrubbed_unix_s: settings.scrubbed_unix_s,
            needs_scrub: settings.needs_scrub,
        },
        Change::Disk(disk, record) => stored::Change::Disk {
            place: disk.0,
            record: record.as_deref().map(store_disk),
        },
        Change::Volume(volume) => stored::Change::Volume {
            id: stored::Fixed(volume.id.0),
            layout: store_layout(&volume.layout),
            bands: volume.placement.bands.iter().map(store_band).collect(),
        },
        Change::Title(title) => stored::Change::Title(store_title(title)),
        Change::Retire(name) => stored::Change::Retire { name: name.clone() },
        Change::Damaged(volumes) => stored::Change::Damaged {
            volumes: volumes.iter().map(|id| stored::Fixed(id.0)).collect(),
        },
    }
}

fn load_change(change: stored::Change) -> Result<Change, Nonsense> {
    Ok(match change {
        stored::Change::Settings {
            parity,
            scrubbed_unix_s,
            needs_scrub,
        } => Change::Settings(Settings {
            parity,
            scrubbed_unix_s,
            needs_scrub,
        }),
        stored::Change::Disk { place, record } => {
            let record = record.map(load_disk).transpose()?;
            Change::Disk(DiskId(place), record.map(Box::new))
        }
        stored::Change::Volume { id, layout, bands } => Change::Volume(Arc::new(VolumeRecord {
            id: VolumeId(id.0),
            layout: load_layout(layout)?,
            placement: Placement {
                bands: bands.into_iter().map(load_band).collect(),
            },
        })),
        stored::Change::Title(title) => Change::Title(Arc::new(load_title(title))),
        stored::Change::Retire { name } => Change::Retire(name),
        stored::Change::Damaged { volumes } => {
            Change::Damaged(volumes.into_iter().map(|id| VolumeId(id.0)).collect())
        }
    })
}

fn store_disk(disk: &DiskRecord) -> stored::Disk {
    stored::Disk {
        member: disk.member.as_bytes().to_vec(),
        duty: match disk.duty {
            Duty::Member => stored::Duty::Member,
            Duty::Spare => stored::Duty::Spare,
            Duty::Leaving {
                successor,
                stays_as_spare,
            } => stored::Duty::Leaving {
                successor: successor.0,
                stays_as_spare,
            },
        },
        bytes: disk.bytes,
        path: disk.path.clone(),
        timing: disk.timing.as_ref().map(store_model),
        measured: store_model(&disk.measured),
        left_at: disk.left_at,
    }
}

fn load_disk(disk: stored::Disk) -> Result<DiskRecord, Nonsense> {
    Ok(DiskRecord {
        member: Uuid::from_slice(&disk.member).map_err(|_| UNREADABLE)?,
        duty: match disk.duty {
            stored::Duty::Member => Duty::Member,
            stored::Duty::Spare => Duty::Spare,
            stored::Duty::Leaving {
                successor,
                stays_as_spare,
            } => Duty::Leaving {
                successor: DiskId(successor),
                stays_as_spare,
            },
        },
        bytes: disk.bytes,
        path: disk.path,
        timing: disk.timing.map(load_model),
        measured: load_model(disk.measured),
        left_at: disk.left_at,
    })
}

fn store_model(model: &DriveModel) -> stored::Model {
    stored::Model {
        name: model.name.clone(),
        zone_rates: model.zones.iter().map(|rate| rate.0).collect(),
        settle_us: model.settle_us,
        stroke_us: model.stroke_us,
        rotation_us: model.rotation_us,
    }
}

fn load_model(stored: stored::Model) -> DriveModel {
    let mut model = DriveModel::unmeasured();
    model.name = stored.name;
    model.zones = stored.zone_rates.into_iter().map(ByteRate).collect();
    model.settle_us = stored.settle_us;
    model.stroke_us = stored.stroke_us;
    model.rotation_us = stored.rotation_us;
    model
}

fn store_band(band: &Band) -> stored::Band {
    let lanes = band.lanes.iter().map(|lane| stored::Lane {
        disk: lane.disk.0,
        offset: lane.offset.0,
    });
    stored::Band {
        data: band.data,
        parity: band.parity,
        row_bytes: band.row_bytes,
        groups: band.groups,
        lanes: lanes.collect(),
    }
}

fn load_band(band: stored::Band) -> Band {
    let lanes = band.lanes.into_iter().map(|lane| Lane {
        disk: DiskId(lane.disk),
        offset: DiskOffset(lane.offset),
    });
    Band {
        data: band.data,
        parity: band.parity,
        row_bytes: band.row_bytes,
        groups: band.groups,
        lanes: lanes.collect(),
    }
}

fn store_layout(layout: &Layout) -> stored::Layout {
    match layout {
        Layout::Rose => stored::Layout::Rose,
        Layout::Matrix(layout) => stored::Layout::Matrix(store_matrix(layout)),
        Layout::Merged(layout) => stored::Layout::Merged(store_merged(layout)),
        Layout::Balanced {
            frequency_per_million,
        } => stored::Layout::Balanced {
            frequency_per_million: *frequency_per_million,
        },
    }
}

fn load_layout(layout: stored::Layout) -> Result<Layout, Nonsense> {
    Ok(match layout {
        stored::Layout::Rose => Layout::Rose,
        stored::Layout::Matrix(matrix) => Layout::Matrix(Arc::new(load_matrix(matrix)?)),
        stored::Layout::Merged(merged) => Layout::Merged(Arc::new(load_merged(merged)?)),
        stored::Layout::Balanced {
            frequency_per_million,
        } => Layout::Balanced {
            frequency_per_million,
        },
    })
}

fn store_matrix(layout: &MatrixLayout) -> stored::Matrix {
    let matrix = &layout.matrix;
    let titles = matrix.titles.iter().map(|title| stored::MatrixTitle {
        bytes: title.bytes,
        portion_bytes: title.portion_bytes,
        first_cells: title.starts.clone(),
    });
    stored::Matrix {
        portion: store_time(matrix.portion),
        columns: matrix.columns,
        row_heights: matrix.rows.clone(),
        titles: titles.collect(),
        order: match layout.order {
            Order::Rows => stored::Order::Rows,
            Order::Columns => stored::Order::Columns,
        },
        on_air: layout.on_air,
    }
}

fn load_matrix(stored: stored::Matrix) -> Result<MatrixLayout, Nonsense> {
    let titles = stored.titles.into_iter().map(|title| Entry {
        bytes: title.bytes,
        portion_bytes: title.portion_bytes,
        starts: title.first_cells,
    });
    Ok(MatrixLayout {
        matrix: Matrix {
            portion: load_time(&stored.portion)?,
            columns: stored.columns,
            rows: stored.row_heights,
            titles: titles.collect(),
        },
        order: match stored.order {
            stored::Order::Rows => Order::Rows,
            stored::Order::Columns => Order::Columns,
        },
        on_air: stored.on_air,
    })
}

fn store_merged(layout: &MergedLayout) -> stored::Merged {
    let pattern = &layout.pattern;
    let store_strand = |strand: Strand| stored::Strand {
        bytes: strand.bytes,
        bytes_a_period: strand.share_bytes,
    };
    let strands = pattern
        .strands
        .iter()
        .map(|strand| strand.map(store_strand));
    stored::Merged {
        sector_bytes: pattern.sector_bytes,
        period: store_time(pattern.period_time),
        periods: pattern.periods,
        owners: pattern.owners.clone(),
        strands: strands.collect(),
        salts: layout.salts.clone(),
    }
}

fn load_merged(stored: stored::Merged) -> Result<MergedLayout, Nonsense> {
    let load_strand = |strand: stored::Strand| Strand {
        bytes: strand.bytes,
        share_bytes: strand.bytes_a_period,
    };
    let strands = stored
        .strands
        .into_iter()
        .map(|strand| strand.map(load_strand));
    Ok(MergedLayout {
        pattern: Pattern {
            sector_bytes: stored.sector_bytes,
            period_time: load_time(&stored.period)?,
            periods: stored.periods,
            owners: stored.owners,
            strands: strands.collect(),
        },
        salts: stored.salts,
    })
}

fn store_time(time: Duration) -> stored::Time {
    stored::Time {
        seconds: time.as_secs(),
        nanoseconds: time.subsec_nanos(),
    }
}

fn load_time(time: &stored::Time) -> Result<Duration, Nonsense> {
    Duration::from_secs(time.seconds)
        .checked_add(Duration::from_nanos(time.nanoseconds.into()))
        .ok_or(UNREADABLE)
}

fn store_title(title: &TitleRecord) -> stored::Title {
    stored::Title {
        name: title.name.clone(),
        version: stored::Fixed(title.version),
        bundle: title.bundle.clone(),
        added_unix_s: title.added_unix_s,
        content_type: title.content_type.clone(),
        profile: title.profile.as_ref().map(store_profile),
        volume: stored::Fixed(title.volume.0),
        part: title.part,
        copies: title.copies.iter().map(store_map).collect(),
    }
}

fn load_title(title: stored::Title) -> TitleRecord {
    TitleRecord {
        name: title.name,
        version: title.version.0,
        bundle: title.bundle,
        added_unix_s: title.added_unix_s,
        content_type: title.content_type,
        profile: title.profile.map(load_profile),
        volume: VolumeId(title.volume.0),
        part: title.part,
        copies: title.copies.into_iter().map(load_map).collect(),
    }
}

fn store_profile(profile: &Profile) -> stored::Profile {
    match profile {
        Profile::Steps { step_ms, bytes } => stored::Profile::Steps {
            step_ms: *step_ms,
            bytes: bytes.clone(),
        },
        constant => stored::Profile::Constant {
            bytes_a_second: constant.mean().0,
        },
    }
}

fn load_profile(profile: stored::Profile) -> Profile {
    match profile {
        stored::Profile::Constant { bytes_a_second } => Profile::Constant(ByteRate(bytes_a_second)),
        stored::Profile::Steps { step_ms, bytes } => Profile::Steps { step_ms, bytes },
    }
}

fn store_map(map: &TitleMap) -> stored::TitleMap {
    let runs = map.runs.0.iter().map(|run| stored::Run {
        start: run.start.0,
        bytes: run.bytes,
        stride: run.stride,
        count: run.count,
    });
    stored::TitleMap {
        runs: runs.collect(),
        repeat: map.repeat.map(|repeat| stored::Repeat {
            stride: repeat.stride,
            bytes: repeat.bytes,
        }),
    }
}

fn load_map(map: stored::TitleMap) -> TitleMap {
    let runs = map.runs.into_iter().map(|run| Run {
        start: VolumeOffset(run.start),
        bytes: run.bytes,
        stride: run.stride,
        count: run.count,
    });
    TitleMap {
        runs: Runs(runs.collect()),
        repeat: map.repeat.map(|repeat| Repeat {
            stride: repeat.stride,
            bytes: repeat.bytes,
        }),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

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
        let (Layout::Matrix(matrix), Layout::Merged(merged)) = (&matrix.layout, &merged.layout)
        else {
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
}

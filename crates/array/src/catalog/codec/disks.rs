//! The records of disks.

use rose_layout::DiskId;
use rose_scheduler::DriveModel;
use rose_units::ByteRate;
use uuid::Uuid;

use super::UNREADABLE;
use crate::catalog::Nonsense;
use crate::catalog::records::{DiskRecord, Duty};
use crate::format::changes as stored;

pub(super) fn store_disk(disk: &DiskRecord) -> stored::Disk {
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

pub(super) fn load_disk(disk: stored::Disk) -> Result<DiskRecord, Nonsense> {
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
        drive_name: None,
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

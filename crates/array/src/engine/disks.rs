//! Disks coming, going and changing their state.

use std::collections::BTreeMap;
use std::sync::Arc;

use rose_layout::DiskId;
use rose_scheduler::PIECE_BYTES;
use rose_status::Fault;
use rose_status::snapshot::{DiskState, DriveInfo};

use super::command::DeviceState;
use super::disk::{Disk, state_in_words};
use super::io::Device;
use super::speed::{Speed, SpeedSample};
use super::{Attachment, Engine, News};
use crate::base::error::{Error, ErrorKind, Result};
use crate::catalog::losses::LostBytes;
use crate::catalog::records::DiskRecord;

impl Engine {
    pub(super) fn attach(&mut self, disk: DiskId, attachment: Attachment) {
        while self.disks.len() <= disk.index() {
            let vacant = DiskId(self.disks.len() as u16);
            self.disks.push(Disk::vacant());
            self.update_drive(vacant);
        }
        self.disks[disk.index()].attach(self.now, attachment);
        self.update_drive(disk);
        self.publish_health(LostBytes::clear);
    }

    pub(super) fn detach(&mut self, disk: DiskId) {
        let Some(known) = self.disks.get_mut(disk.index()) else {
            return;
        };
        known.record = None;
        known.device = None;
        self.set_state(disk, DiskState::Missing, "it left the array".to_owned());
        self.update_drive(disk);
    }

    pub(super) fn follow_disk_records(&mut self, records: BTreeMap<DiskId, DiskRecord>) {
        for (id, record) in records {
            let Some(disk) = self.disks.get_mut(id.index()) else {
                continue;
            };
            match &disk.record {
                Some(known) if *known == record => continue,
                Some(known) if known.measured != record.measured => {
                    disk.slowdown = 1.0;
                    disk.speed = Speed::default();
                }
                _ => {}
            }
            disk.record = Some(record);
            self.update_drive(id);
        }
    }

    /// The places that have a disk, in the order of a snapshot.
    pub(super) fn listed_disks(&self) -> Vec<DiskId> {
        let places = (0..self.disks.len() as u16).map(DiskId);
        let listed = places.filter(|disk| self.disks[disk.index()].record.is_some());
        listed.collect()
    }

    pub(super) fn answers(&self, disk: DiskId) -> bool {
        self.disks.get(disk.index()).is_some_and(Disk::answers)
    }

    /// What is wrong with the disks.
    pub(super) fn trouble_in_words(&self) -> String {
        let mut troubles: Vec<String> = Vec::new();
        for disk in self.disks.iter().filter(|disk| disk.is_member()) {
            let path = disk.path.display();
            if !disk.is_online() {
                troubles.push(format!("{path} {}", state_in_words(disk.health.state)));
            } else if !disk.is_prompt() {
                troubles.push(format!("{path} may be spinning up"));
            } else if disk.slowdown > 1.0 {
                let slowdown = disk.slowdown;
                troubles.push(format!(
                    "{path} takes {slowdown:.1} times as long as measured"
                ));
            }
        }
        troubles.join(", and ")
    }

    pub(super) fn inspect(&self, id: DiskId) -> Option<DeviceState> {
        let disk = self.disks.get(id.index())?;
        Some(DeviceState {
            device: disk.device.clone(),
            is_quiet: disk.injected.is_none() && self.scheduler.queue(id).in_flight() == 0,
            idle_for: disk.rest(self.now),
            drive: self.drive_info(id),
            slowdown: disk.slowdown,
        })
    }

    pub(super) fn give_up_vanished(&mut self, id: DiskId, device: &Device, reason: String) {
        let present = self.disks[id.index()].device.as_ref();
        if present.is_some_and(|present| Arc::ptr_eq(&present.connection, &device.connection)) {
            self.set_state(id, DiskState::Missing, reason);
        }
    }

    pub(super) fn drive_info(&self, disk: DiskId) -> DriveInfo {
        self.drive_infos.get(&disk).cloned().unwrap_or_default()
    }

    pub(super) fn explain_absence(&mut self, disk: DiskId, reason: String) {
        let disk = &mut self.disks[disk.index()];
        if disk.health.state == DiskState::Missing {
            disk.reason = Some(reason);
        }
    }

    pub(super) fn take_suspects(&mut self) -> Vec<DiskId> {
        let mut suspects = self.listed_disks();
        suspects.retain(|disk| std::mem::take(&mut self.disks[disk.index()].is_suspect));
        suspects
    }

    pub(super) fn largest_request(&self, disks: &[DiskId]) -> u64 {
        let known = disks.iter().filter(|disk| disk.index() < self.disks.len());
        let largest = known.map(|disk| self.scheduler.queue(*disk).largest_slack_bytes());
        largest.min().unwrap_or(PIECE_BYTES)
    }

    pub(super) fn inject(&mut self, index: usize, fault: Fault) -> Result<()> {
        let Some(&disk) = self.listed_disks().get(index) else {
            let message = format!("there is no disk {index}; they count from 0");
            return Err(Error::new(ErrorKind::NotFound, message));
        };
        self.disks[disk.index()].injected = match fault {
            Fault::Restore => None,
            fault => Some(fault),
        };
        self.note_activity();
        if fault != Fault::Hang {
            self.release_hung_requests(disk);
        }
        if fault == Fault::Fail {
            self.probe_life(disk);
        }
        Ok(())
    }

    /// Tells the floors above of the disks' states, and of a change to the unreadable volumes.
    pub(super) fn publish_health(&self, change: impl FnOnce(&mut LostBytes)) {
        self.health.send_modify(|health| {
            let health = Arc::make_mut(health);
            health.version += 1;
            health.disks = self.disks.iter().map(|disk| disk.health).collect();
            change(&mut health.unreadable);
        });
    }

    pub(super) fn update_drive(&mut self, disk: DiskId) {
        let drive = self.disks[disk.index()].drive();
        self.scheduler.set_drive(self.now, disk, drive);
    }

    pub(super) fn set_state(&mut self, id: DiskId, state: DiskState, reason: String) {
        let disk = &mut self.disks[id.index()];
        if disk.health.state == state {
            return;
        }
        disk.health.state = state;
        disk.speed.sample = SpeedSample::default();
        let is_online = disk.is_online();
        if disk.record.is_some() {
            let news = if is_online {
                News::Recovery
            } else {
                News::Fault
            };
            self.log_about(id, news, &format!("{}: {reason}", state_in_words(state)));
        }
        let disk = &mut self.disks[id.index()];
        disk.reason = if is_online { None } else { Some(reason) };
        if !disk.answers() {
            disk.health.failures += 1;
            // The kernel frees a drive's letter only when its last descriptor is closed.
            disk.device = None;
        }
        self.update_drive(id);
        if is_online {
            return self.publish_health(LostBytes::clear);
        }
        self.publish_health(|_| {});
        if !self.answers(id) {
            self.end_waking(id);
            self.fail_requests(id);
        }
        self.read_round(id);
    }
}

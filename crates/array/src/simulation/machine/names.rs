//! The paths and names of a simulated machine's disks.

use std::future::ready;
use std::path::{Path, PathBuf};

use fastrand::Rng;
use rose_layout::DiskId;
use rose_status::snapshot::DriveInfo;

use super::Machine;
use super::process::{Link, Process};
use crate::base::drive_name::DriveName;
use crate::engine::io::Device;
use crate::store::host::{Drives, Pending, Presence};

const DISK_PREFIX: &str = "/simulated/disk";

impl Machine {
    pub fn path_of(&self, disk: DiskId) -> PathBuf {
        let paths = self.disks_by_path.borrow();
        let number = paths.iter().position(|other| *other == Some(disk));
        format!("{DISK_PREFIX}{}", number.expect("every disk has a path")).into()
    }

    pub(super) fn disk_at(&self, path: &Path) -> Option<DiskId> {
        let number: usize = path.to_str()?.strip_prefix(DISK_PREFIX)?.parse().ok()?;
        *self.disks_by_path.borrow().get(number)?
    }

    /// No array may be open.
    pub fn shuffle_paths(&self, random: &mut Rng) {
        random.shuffle(&mut self.disks_by_path.borrow_mut());
    }

    /// Gives a disk that is unplugged another path, and leaves its own for the next disk to take.
    pub fn rename(&self, disk: DiskId) {
        let old = self
            .disks_by_path
            .borrow()
            .iter()
            .position(|it| *it == Some(disk));
        self.give_free_path(disk);
        self.disks_by_path.borrow_mut()[old.expect("every disk has a path")] = None;
    }

    /// The lowest, as the kernel does.
    pub(super) fn give_free_path(&self, disk: DiskId) {
        let mut paths = self.disks_by_path.borrow_mut();
        match paths.iter_mut().find(|holder| holder.is_none()) {
            Some(free) => *free = Some(disk),
            None => paths.push(Some(disk)),
        }
    }

    fn attached_at(&self, path: &Path) -> Option<DiskId> {
        self.disk_at(path)
            .filter(|disk| !self.disk(*disk).is_unplugged)
    }
}

impl Drives for Process {
    fn drive_at(&self, path: &Path) -> Pending<Option<DriveName>> {
        let machine = Machine::current();
        let disk = machine.attached_at(path);
        Box::pin(ready(disk.and_then(|disk| machine.disk(disk).name.clone())))
    }

    fn list_drives(&self) -> Pending<Option<Vec<(DriveName, PathBuf)>>> {
        let machine = Machine::current();
        let mut drives = Vec::new();
        for id in machine.places() {
            let disk = machine.disk(id);
            if !disk.is_unplugged
                && let Some(name) = disk.name.clone()
            {
                drives.push((name, machine.path_of(id)));
            }
        }
        Box::pin(ready(Some(drives)))
    }

    fn version_at(&self, path: &Path) -> Pending<Option<u64>> {
        let machine = Machine::current();
        let version = |disk: DiskId| machine.disk(disk).disconnections << 16 | u64::from(disk.0);
        Box::pin(ready(machine.attached_at(path).map(version)))
    }

    fn read_health(&self, path: &Path) -> Pending<Option<DriveInfo>> {
        let machine = Machine::current();
        let health = machine.attached_at(path).map(|disk| {
            let mut disk = machine.disk(disk);
            disk.health_reads += 1;
            disk.health.clone()
        });
        Box::pin(ready(health))
    }

    fn check_presence(&self, devices: Vec<Device>) -> Pending<Vec<Presence>> {
        let machine = Machine::current();
        let presence = |device: &Device| {
            let link = Link::of(&device.connection);
            if machine.disk(link.disk).is_connected_by(link.number) {
                Presence::There
            } else {
                Presence::Gone("it was unplugged")
            }
        };
        Box::pin(ready(devices.iter().map(presence).collect()))
    }
}

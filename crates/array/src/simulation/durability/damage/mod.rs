//! Damage costs only the blocks that it hit, and long jobs keep their place and their space.

mod bad_sectors;
mod lost_blocks;
mod rebuilds;
mod scrubs;

use std::ops::{ControlFlow, Range};
use std::rc::Rc;
use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use fastrand::Rng;
use rose_layout::{DiskAddress, DiskId, Profile, Run, Runs, block};
use rose_status::Detail;
use rose_status::snapshot::{ArrayState, DiskStatus, JobStatus};
use rose_units::{ByteRate, VolumeOffset};

use super::faults::{Crash, Harm};
use super::jobs::Meanwhile;
use super::model::Title;
use super::reader::{Reader, read_whole};
use super::sweeps::even;
use super::world::{Shape, World};
use crate::base::error::{ErrorKind, Result};
use crate::base::title::TitleInfo;
use crate::base::tuning::LOG_READ_BYTES;
use crate::catalog::records::{TitleRecord, VolumeRecord};
use crate::format::label::Format;
use crate::simulation::machine::{Machine, SECTOR_BYTES};
use crate::store::Edit;
use crate::upkeep::returns::{self, Finding};
use crate::upkeep::{ScrubReport, rebuild, succession};

const MIB: u64 = 1 << 20;
const FORMATS: [Format; 2] = [Format::One, Format::Two];
/// Far longer than the repairs of one row take.
const REPAIR_TIME: Duration = Duration::from_secs(5);

/// An array with one film, whose rows have many blocks.
struct Scene {
    world: World,
    film: TitleInfo,
}

/// A block of the film.
#[derive(Clone, Copy)]
struct Spot {
    group: usize,
    row: usize,
    block: u64,
}

fn spot(group: usize, row: usize, block: u64) -> Spot {
    Spot { group, row, block }
}

fn shape(members: usize, parity: u8, spares: usize) -> Shape {
    Shape {
        parity,
        sizes: vec![32 * MIB; members + spares],
        ..even(members, spares)
    }
}

fn run_to_end(_: &JobStatus) -> ControlFlow<()> {
    ControlFlow::Continue(())
}

fn stop_past(percent: u64) -> impl FnMut(&JobStatus) -> ControlFlow<()> {
    move |job| match job.total_bytes {
        Some(total) if job.done_bytes * 100 > total * percent => ControlFlow::Break(()),
        _ => ControlFlow::Continue(()),
    }
}

impl Scene {
    fn new(machine: &Rc<Machine>, shape: Shape, film_bytes: u64) -> Self {
        let mut world = World::new(machine, shape, Rng::with_seed(0));
        let content = world.model.new_content(film_bytes);
        let mut new_title = content.title();
        new_title.profile = Some(Profile::Constant(ByteRate(100_000)));
        let mut loader = world.array().loader();
        loader.add(&new_title, &mut content.reader()).unwrap();
        loader.commit().unwrap();
        drop(loader);
        let film = world.array().titles().remove(0);
        world
            .model
            .acknowledge(&world.array(), &[Title::of(&film)], &[]);
        Self { world, film }
    }

    fn usual(machine: &Rc<Machine>) -> Self {
        Self::new(machine, shape(4, 1, 1), 12 * MIB)
    }

    /// A mirror with a spare, on which a scrub takes about ten seconds.
    fn slow_mirror(machine: &Rc<Machine>) -> Self {
        let shape = Shape {
            sizes: vec![80 * MIB; 3],
            ..even(2, 1)
        };
        let scene = Self::new(machine, shape, 70 * MIB);
        for disk in machine.places() {
            machine.disk(disk).slowdown = 20.0;
        }
        scene
    }

    fn volume(&self) -> Arc<VolumeRecord> {
        let store = self.world.store();
        let catalog = store.catalog();
        catalog
            .volume_of(catalog.title(&self.film.name).unwrap())
            .clone()
    }

    fn address(&self, spot: Spot) -> DiskAddress {
        let volume = self.volume();
        let group = volume.placement.groups().nth(spot.group).unwrap();
        assert!((spot.block + 1) * block::BYTES <= group.band.row_bytes);
        group.band.row_start(group.index, spot.row) + spot.block * block::BYTES
    }

    /// The film's bytes in a block of a data row.
    fn content(&self, spot: Spot) -> Range<u64> {
        let volume = self.volume();
        let group = volume.placement.groups().nth(spot.group).unwrap();
        let row_start = group.start.0 + spot.row as u64 * group.band.row_payload();
        let start = row_start + spot.block * block::PAYLOAD;
        start..start + block::PAYLOAD
    }

    fn make_unreadable(&self, spot: Spot) {
        let at = self.address(spot);
        let mut disk = self.world.machine.disk(at.disk);
        disk.medium.make_unreadable(at.offset.0 / SECTOR_BYTES + 3);
    }

    fn stored(&self, spot: Spot) -> Option<Vec<u8>> {
        let at = self.address(spot);
        let first = at.offset.0 / SECTOR_BYTES;
        let sectors = first..first + block::BYTES / SECTOR_BYTES;
        let medium = &self.world.machine.disk(at.disk).medium;
        let mut bytes = vec![0; block::BYTES as usize];
        let targets = sectors.clone().zip(bytes.chunks_mut(SECTOR_BYTES as usize));
        medium.read(sectors.clone(), targets);
        medium.is_readable(sectors).then_some(bytes)
    }

    fn overwrite(&self, spot: Spot, bytes: &[u8]) {
        let at = self.address(spot);
        let medium = &mut self.world.machine.disk(at.disk).medium;
        let numbers = at.offset.0 / SECTOR_BYTES..;
        for (sector, number) in bytes.chunks(SECTOR_BYTES as usize).zip(numbers) {
            medium.write(number, Bytes::copy_from_slice(sector));
        }
        medium.flush();
    }

    /// Flips a bit, or flips it back.
    fn flip(&self, spot: Spot) {
        let mut bytes = self.stored(spot).unwrap();
        bytes[100] ^= 1;
        self.overwrite(spot, &bytes);
    }

    /// Flips a bit under a checksum that is right.
    fn falsify(&self, spot: Spot) {
        let volume = self.volume();
        let group = volume.placement.groups().nth(spot.group).unwrap();
        let mut bytes = self.stored(spot).unwrap();
        bytes[100] ^= 1;
        let address = volume.address(group.start, spot.row, spot.block).unwrap();
        address.seal(&mut bytes);
        self.overwrite(spot, &bytes);
    }

    fn restart(&mut self, crash: Crash) {
        self.world.crash(crash);
        self.world.start();
    }

    /// Unplugs the disk of a row while the array is closed.
    fn unplug(&mut self, group: usize, row: usize) -> DiskId {
        let disk = self.address(spot(group, row, 0)).disk;
        self.world.harm(disk, Harm::Unplug);
        self.restart(Crash::Kill);
        disk
    }

    fn read(&self, range: Range<u64>, player: Option<u64>) -> Result<()> {
        Reader::open(&self.world.array(), &self.film, range, player)?.read(usize::MAX)
    }

    /// Checks that just these ranges of the film cannot be read.
    fn assert_readable_but_for(&self, lost: &[Range<u64>]) {
        let array = self.world.array();
        let mut start = 0;
        for range in lost {
            let stream = array.read(&self.film, start..self.film.bytes).unwrap();
            let given: usize = stream.map_while(|part| Some(part.ok()?.len())).sum();
            assert_eq!(start + given as u64, range.start);
            self.read(start..range.start, None).unwrap();
            assert!(self.read(range.end - 1..range.end, None).is_err());
            start = range.end;
        }
        self.read(start..self.film.bytes, None).unwrap();
        self.read(start..self.film.bytes, Some(1)).unwrap();
    }

    fn lost_titles(&self) -> Vec<String> {
        self.world.store().condition().lost.clone()
    }

    fn lost_bytes(&self) -> Vec<Range<u64>> {
        let id = self.volume().id;
        let lost = self.world.store().catalog().lost_bytes.get(&id).cloned();
        let ranges = lost.into_iter().flatten();
        ranges.map(|range| range.start.0..range.end.0).collect()
    }

    fn count(&self, counter: impl Fn(&DiskStatus) -> u64) -> u64 {
        let snapshot = self.world.array().snapshot(&Detail::default()).unwrap();
        snapshot.disks.iter().map(counter).sum()
    }

    fn scrub(&self) -> ScrubReport {
        self.world.array().scrub(run_to_end).unwrap()
    }

    fn rebuild(&self, mut watcher: impl FnMut(&JobStatus) -> ControlFlow<()>) -> Result<()> {
        let array = self.world.array();
        let parts = array.parts();
        parts.runtime.block_on(async {
            let out = parts.store.condition().out.clone();
            succession::assign_spares(&parts.store, &parts.jobs, &out).await?;
            rebuild::run(&parts.store, &parts.jobs, &mut watcher).await
        })
    }
}

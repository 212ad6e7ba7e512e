//! Damage costs only the blocks that it hit, and long jobs keep their place and their space.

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

// Unreadable sectors

#[test]
fn bad_sectors_in_different_blocks_of_a_group_lose_nothing() {
    for player in [None, Some(1)] {
        Machine::pass(0, |machine| {
            let scene = Scene::usual(machine);
            let spots = [spot(0, 0, 1), spot(0, 1, 2), spot(0, 3, 3)];
            for spot in spots {
                scene.make_unreadable(spot);
            }
            scene.read(0..scene.film.bytes, player).unwrap();
            machine.pass_time(REPAIR_TIME);
            assert_eq!(scene.count(|disk| disk.repaired_total), 2, "the data");
            assert_eq!(scene.scrub().repaired, 1, "the parity");
            assert!(spots.iter().all(|spot| scene.stored(*spot).is_some()));
            assert_eq!(scene.world.state(), ArrayState::Healthy);
        });
    }
}

#[test]
fn a_scrub_rewrites_only_the_unreadable_blocks() {
    Machine::pass(0, |machine| {
        let scene = Scene::usual(machine);
        for row in 0..4 {
            scene.make_unreadable(spot(0, row, row as u64));
        }
        let report = scene.scrub();
        assert_eq!(report.lost, [""; 0]);
        assert_eq!(report.repaired, 4);
        assert_eq!(scene.scrub().repaired, 0);
    });
}

#[test]
fn a_viewer_is_served_from_parity_before_the_bad_block_is_found() {
    Machine::pass(0, |machine| {
        let scene = Scene::usual(machine);
        let last_block = scene.volume().placement.bands[0].row_bytes / block::BYTES - 1;
        scene.make_unreadable(spot(0, 0, 0));
        let first_row = 0..scene.content(spot(0, 0, last_block)).end;
        let mut viewer =
            Reader::open(&scene.world.array(), &scene.film, first_row, Some(1)).unwrap();
        viewer.read(1).unwrap();
        assert_eq!(scene.stored(spot(0, 0, 0)), None);
        machine.pass_time(REPAIR_TIME);
        assert_eq!(scene.count(|disk| disk.repaired_total), 1);
        assert!(scene.stored(spot(0, 0, 0)).is_some());
    });
}

#[test]
fn a_dead_disk_is_not_read_block_by_block() {
    Machine::pass(0, |machine| {
        let scene = Scene::usual(machine);
        machine.disk(scene.address(spot(0, 0, 0)).disk).is_dead = true;
        let first_blocks = 0..scene.content(spot(0, 0, 3)).end;
        scene.read(first_blocks, None).unwrap();
        machine.pass_time(REPAIR_TIME);
        assert_eq!(
            scene.count(|disk| disk.io_errors_total),
            2,
            "a read and a probe"
        );
    });
}

#[test]
fn a_scrub_checks_the_rows_that_waited_while_their_disk_hung() {
    Machine::pass(0, |machine| {
        let scene = Scene::new(machine, shape(4, 1, 0), 60 * MIB);
        let first = spot(0, 0, 0);
        let disk = scene.address(first).disk;
        let volume = scene.volume();
        let mut damaged = 0;
        for (number, group) in volume.placement.groups().enumerate() {
            let mut rows = 0..group.band.width();
            let row = rows.find(|row| group.band.row_start(group.index, *row).disk == disk);
            for block in (0..group.band.row_bytes / block::BYTES).step_by(4) {
                scene.flip(spot(number, row.unwrap(), block));
                damaged += 1;
            }
        }
        machine.disk(disk).hangs_until = machine.now() + Duration::from_secs(10);
        assert_eq!(scene.scrub().repaired, damaged);
    });
}

#[test]
fn a_wide_scratch_is_rewritten_without_trying_every_block() {
    Machine::pass(0, |machine| {
        let scene = Scene::usual(machine);
        let blocks = scene.volume().placement.bands[0].row_bytes / block::BYTES;
        for block in 0..blocks {
            scene.make_unreadable(spot(0, 0, block));
        }
        assert_eq!(scene.scrub().repaired, blocks);
        assert!(scene.count(|disk| disk.io_errors_total) < blocks);
    });
}

// Blocks beyond repair

#[test]
fn a_rebuild_ends_though_blocks_are_beyond_repair() {
    for format in FORMATS {
        for harm in [Scene::flip, Scene::make_unreadable] {
            Machine::pass(0, |machine| {
                let shape = Shape {
                    format,
                    ..shape(4, 1, 1)
                };
                let mut scene = Scene::new(machine, shape, 12 * MIB);
                scene.world.add(MIB);
                let lost = [spot(0, 0, 2), spot(0, 2, 2)].map(|spot| scene.content(spot));
                harm(&scene, spot(0, 0, 2));
                scene.unplug(0, 2);
                scene.rebuild(run_to_end).unwrap();

                scene.restart(Crash::PowerCut);
                assert!(scene.world.store().condition().has_every_row);
                assert_eq!(scene.lost_titles(), [scene.film.name.clone()]);
                scene.assert_readable_but_for(&lost);
                assert_eq!(scene.scrub().lost, [scene.film.name.clone()]);
                if format == Format::Two {
                    assert_eq!(scene.lost_bytes(), lost);
                }
                // The rest has its parity again.
                scene.unplug(0, 0);
                scene.assert_readable_but_for(&lost);
            });
        }
    }
}

#[test]
fn a_member_that_returns_gives_back_what_the_rebuild_lost() {
    for is_open in [false, true] {
        for returning_row in [2, 3] {
            Machine::pass(0, |machine| {
                let mut scene = Scene::usual(machine);
                scene.make_unreadable(spot(0, 0, 2));
                let away = scene.unplug(0, returning_row);
                scene.rebuild(run_to_end).unwrap();
                let events = scene
                    .world
                    .array()
                    .snapshot(&Detail::default())
                    .unwrap()
                    .events;
                assert!(
                    events
                        .iter()
                        .any(|event| event.text.contains("beyond repair"))
                );

                scene.world.plug_in(away);
                if is_open {
                    scene.world.take_back();
                } else {
                    scene.restart(Crash::Kill);
                }
                assert_eq!(scene.scrub().lost, [""; 0]);
                assert_eq!(scene.world.state(), ArrayState::Healthy);
                scene.world.check_contents();
            });
        }
    }
}

#[test]
fn a_rebuild_gives_up_nothing_that_a_member_has_brought_back_meanwhile() {
    Machine::pass(0, |machine| {
        let mut scene = Scene::usual(machine);
        scene.make_unreadable(spot(0, 0, 2));
        let away = scene.unplug(0, 2);
        let array = scene.world.array();
        let parts = array.parts();
        let bring_back = |job: &JobStatus| {
            let is_past_the_loss = job
                .total_bytes
                .is_some_and(|total| job.done_bytes * 2 > total);
            if is_past_the_loss && std::mem::take(&mut machine.disk(away).is_unplugged) {
                let finding = parts
                    .runtime
                    .block_on(returns::look_for(&parts.store, away));
                assert_eq!(finding.unwrap(), Finding::Back);
            }
            ControlFlow::Continue(())
        };
        scene.rebuild(bring_back).unwrap();
        assert!(!machine.disk(away).is_unplugged);
        assert_eq!(scene.scrub().lost, [""; 0]);
        scene.world.check_contents();
    });
}

#[test]
fn a_viewer_does_not_read_again_what_is_on_record_as_lost() {
    Machine::pass(0, |machine| {
        let mut scene = Scene::usual(machine);
        let lost = scene.content(spot(0, 0, 2));
        scene.make_unreadable(spot(0, 0, 2));
        scene.unplug(0, 2);
        scene.rebuild(run_to_end).unwrap();
        scene.restart(Crash::Kill);
        for start in [0, lost.start + 1] {
            scene.read(start..scene.film.bytes, Some(1)).unwrap_err();
        }
        scene.read(0..lost.start, Some(1)).unwrap();
        assert_eq!(scene.count(|disk| disk.io_errors_total), 0);

        let written_as_lost = scene.content(spot(0, 2, 2));
        scene.read(written_as_lost, None).unwrap_err();
        assert_eq!(scene.count(|disk| disk.checksum_errors_total), 0);
    });
}

#[test]
fn a_bad_sector_just_past_the_log_is_met_by_one_opening_only() {
    Machine::pass(0, |machine| {
        let mut scene = Scene::usual(machine);
        let store = scene.world.store();
        for half in [0, 1] {
            let past_log = store.geometry.half_start(half) + LOG_READ_BYTES / 2;
            let medium = &mut machine.disk(DiskId(0)).medium;
            medium.make_unreadable(past_log.0 / SECTOR_BYTES);
        }
        drop(store);
        scene.restart(Crash::Kill);
        let failed_reads = machine.disk(DiskId(0)).failed_reads;
        assert!(failed_reads > 0);
        scene.restart(Crash::Kill);
        assert_eq!(machine.disk(DiskId(0)).failed_reads, failed_reads);
    });
}

#[test]
fn nothing_is_given_up_while_another_disk_of_the_group_is_out() {
    Machine::pass(0, |machine| {
        let mut scene = Scene::new(machine, shape(5, 2, 1), 12 * MIB);
        scene.flip(spot(0, 0, 20));
        scene.unplug(0, 1);
        scene.rebuild(stop_past(0)).unwrap_err();
        let away = scene.unplug(0, 2);
        let error = scene.rebuild(run_to_end).unwrap_err();
        assert!(error.to_string().contains("cannot end"), "{error}");
        assert_eq!(scene.lost_bytes(), []);

        scene.world.plug_in(away);
        scene.restart(Crash::Kill);
        scene.rebuild(run_to_end).unwrap();
        assert_eq!(scene.world.state(), ArrayState::Healthy);
        scene.world.check_contents();
    });
}

#[test]
fn a_scrub_keeps_the_record_of_lost_blocks_true() {
    for format in FORMATS {
        Machine::pass(0, |machine| {
            let shape = Shape {
                format,
                ..shape(4, 1, 0)
            };
            let mut scene = Scene::new(machine, shape, 12 * MIB);
            scene.flip(spot(0, 1, 2));
            scene.flip(spot(0, 3, 2));
            scene.flip(spot(0, 2, 3));
            let report = scene.scrub();
            assert_eq!(report.repaired, 1, "the block beside them");
            scene.restart(Crash::PowerCut);
            assert_eq!(scene.lost_titles(), report.lost);
            assert_eq!(scene.world.state(), ArrayState::Degraded);

            scene.flip(spot(0, 3, 2));
            assert_eq!(scene.scrub().lost, [""; 0]);
            scene.restart(Crash::PowerCut);
            assert_eq!(scene.world.state(), ArrayState::Healthy);
        });
    }
}

#[test]
fn only_the_titles_that_overlap_lost_bytes_are_lost() {
    Machine::pass(0, |machine| {
        let mut scene = Scene::usual(machine);
        let store = scene.world.store();
        let film = store.catalog().title(&scene.film.name).unwrap().clone();
        let excerpt = |name: &str, range: Range<u64>| {
            let run = Run {
                start: VolumeOffset(range.start),
                bytes: range.end - range.start,
                stride: range.end - range.start,
                count: 1,
            };
            Edit::AddTitle(Arc::new(TitleRecord {
                name: name.to_owned(),
                copies: vec![Runs(vec![run]).into()],
                ..(*film).clone()
            }))
        };
        let lost = scene.content(spot(0, 0, 2));
        let edits = vec![
            excerpt("before", 0..lost.start),
            excerpt("across", lost.end - 1..lost.end + 1),
            excerpt("after", lost.end..lost.end + 1),
            excerpt("in the next row", scene.content(spot(0, 1, 0))),
            Edit::Retire(film.name.clone()),
        ];
        let last_rows = [1, 2].map(|row| scene.address(spot(0, row, 0)).disk);
        scene.flip(spot(0, 0, 2));
        scene.flip(spot(0, 3, 2));
        let commit = async { store.begin().await.commit(edits).await };
        scene
            .world
            .array()
            .parts()
            .runtime
            .block_on(commit)
            .unwrap();
        drop(store);
        assert_eq!(scene.scrub().lost, ["across"]);
        scene.restart(Crash::PowerCut);
        assert_eq!(scene.lost_titles(), ["across"]);

        for disk in last_rows {
            scene.world.harm(disk, Harm::Unplug);
        }
        scene.restart(Crash::Kill);
        assert_eq!(scene.lost_titles(), ["across", "in the next row"]);
    });
}

#[test]
fn a_reload_moves_a_title_with_lost_blocks() {
    Machine::pass(0, |machine| {
        let mut scene = Scene::usual(machine);
        let lost = [spot(0, 0, 2), spot(0, 2, 2)];
        for spot in lost {
            scene.flip(spot);
        }
        scene.scrub();
        scene.world.reload(&[MIB], 0, Meanwhile::Nothing);
        let array = scene.world.array();
        let added = array.titles().into_iter().find(|title| title.bytes == MIB);
        read_whole(&array, &added.expect("the reload has ended")).unwrap();
        assert_eq!(scene.lost_titles(), [scene.film.name.clone()]);
        scene.assert_readable_but_for(&lost.map(|spot| scene.content(spot)));
    });
}

// Scrub

#[test]
fn a_scrub_rewrites_parity_that_disagrees_with_the_data() {
    for parity in 1..=3 {
        Machine::pass(0, |machine| {
            let scene = Scene::new(machine, shape(5, parity, 0), 8 * MIB);
            let wrong = spot(0, 4, 1);
            let right = scene.stored(wrong);
            scene.falsify(wrong);
            assert_eq!(scene.scrub().repaired, 1);
            assert!(scene.stored(wrong) == right);
        });
    }
}

#[test]
fn a_scrub_rewrites_data_that_several_parity_rows_show_to_be_wrong() {
    for (members, parity, row) in [(5, 2, 0), (5, 2, 2), (5, 3, 1), (3, 2, 0)] {
        Machine::pass(0, |machine| {
            let scene = Scene::new(machine, shape(members, parity, 0), 8 * MIB);
            let wrong = spot(0, row, 1);
            let right = scene.stored(wrong);
            scene.falsify(wrong);
            assert_eq!(scene.scrub().repaired, 1);
            assert!(scene.stored(wrong) == right);
        });
    }
}

#[test]
fn a_scrub_fails_if_a_disk_drops_out() {
    Machine::pass(0, |machine| {
        let scene = Scene::usual(machine);
        let store = scene.world.store();
        let last_end = store.catalog().settings.scrubbed_unix_s;
        machine.pass_time(Duration::from_secs(10));
        let outcome = scene.world.array().scrub(|_| {
            machine.disk(DiskId(2)).is_dead = true;
            ControlFlow::Continue(())
        });
        let error = outcome.unwrap_err().to_string();
        assert!(
            error.contains(&format!("{:?}", store.paths.of(DiskId(2)))),
            "{error}"
        );
        assert_eq!(store.catalog().settings.scrubbed_unix_s, last_end);
    });
}

#[test]
fn a_scrub_that_was_stopped_goes_on_from_its_place() {
    Machine::pass(0, |machine| {
        let mut scene = Scene::new(machine, shape(4, 1, 0), 40 * MIB);
        let last = scene.volume().placement.groups().count() - 2;
        scene.flip(spot(0, 0, 0));
        scene.flip(spot(last, 0, 0));
        let error = scene.world.array().scrub(stop_past(60)).unwrap_err();
        assert_eq!(error.kind(), ErrorKind::Cancelled);
        scene.restart(Crash::PowerCut);
        let report = scene.scrub();
        assert_eq!(report.repaired, 2);
        let read_bytes = scene.count(|disk| disk.read_bytes_total);
        assert!(read_bytes < report.checked_bytes * 6 / 10, "{read_bytes}");
        assert_eq!(scene.world.store().catalog().scrub_place, None);
    });
}

#[test]
fn a_served_array_ends_its_scrub_though_the_power_keeps_failing() {
    Machine::pass(0, |machine| {
        let mut scene = Scene::slow_mirror(machine);
        let last = spot(scene.volume().placement.groups().count() - 2, 0, 0);
        let right = scene.stored(last);
        scene.flip(last);
        scene.world.array().scrub(stop_past(20)).unwrap_err();
        scene.world.shape.is_maintained = true;
        let mut runs = 0;
        while scene.world.store().catalog().scrub_place.is_some() {
            assert!(runs < 20, "it does not get ahead");
            scene.restart(Crash::PowerCut);
            machine.pass_time(Duration::from_secs(4));
            runs += 1;
        }
        assert!(runs > 1, "no power cut met the scrub");
        assert!(scene.stored(last) == right);
    });
}

#[test]
fn a_scrub_starts_anew_when_a_disk_is_found_to_lack_rows() {
    Machine::pass(0, |machine| {
        let scene = Scene::new(machine, shape(4, 1, 0), 40 * MIB);
        let array = scene.world.array();
        array.scrub(stop_past(60)).unwrap_err();
        scene.flip(spot(0, 0, 0));
        let store = scene.world.store();
        let ask = async { store.begin().await.ask_for_scrub().await };
        array.parts().runtime.block_on(ask).unwrap();
        assert_eq!(scene.scrub().repaired, 1);
        assert_eq!(scene.world.state(), ArrayState::Healthy);
    });
}

// A rebuild's space and place

#[test]
fn new_titles_leave_a_successor_its_space() {
    for format in FORMATS {
        Machine::pass(0, |machine| {
            let shape = Shape {
                format,
                ..shape(4, 1, 1)
            };
            let mut scene = Scene::new(machine, shape, 70 * MIB);
            scene.unplug(0, 1);
            let free_bytes = scene.world.store().free_bytes();
            scene.rebuild(stop_past(30)).unwrap_err();
            scene.restart(Crash::PowerCut);
            assert_eq!(scene.world.store().free_bytes(), free_bytes);
            for _ in 0..30 {
                scene.world.add(400_000);
            }
            assert!(scene.world.array().titles().len() > 5);
            scene.rebuild(run_to_end).unwrap();
            assert_eq!(scene.world.state(), ArrayState::Healthy);
            assert_eq!(scene.scrub().repaired, 0);
        });
    }
}

#[test]
fn a_title_added_while_half_a_mirror_is_replaced_has_two_copies() {
    Machine::pass(0, |machine| {
        let mut scene = Scene::new(machine, shape(2, 1, 1), 12 * MIB);
        let [old, new] = [DiskId(0), DiskId(2)].map(|disk| scene.world.store().paths.of(disk));
        let outcome = scene
            .world
            .array()
            .replace(&old, &new, false, stop_past(30));
        outcome.unwrap_err();
        scene.world.add(MIB);
        scene.world.harm(DiskId(1), Harm::Unplug);
        scene.world.recover(Crash::PowerCut);
    });
}

/// With 60% of the film on the successor, disk 4.
fn half_rebuilt(machine: &Rc<Machine>) -> Scene {
    let mut scene = Scene::new(machine, shape(4, 1, 1), 60 * MIB);
    scene.unplug(0, 1);
    scene.rebuild(stop_past(60)).unwrap_err();
    scene.restart(Crash::PowerCut);
    scene
}

#[test]
fn the_rebuild_of_one_title_goes_on_from_its_place() {
    Machine::pass(0, |machine| {
        let mut scene = half_rebuilt(machine);
        scene.world.add(MIB);
        scene.restart(Crash::PowerCut);
        scene.rebuild(run_to_end).unwrap();
        let written_bytes = scene.count(|disk| disk.written_bytes_total);
        assert!(written_bytes < 10 * MIB, "{written_bytes} of 20 MiB again");
        assert_eq!(scene.scrub().repaired, 0);
        scene.world.check();
    });
}

#[test]
fn a_served_array_ends_its_rebuild_though_the_power_keeps_failing() {
    Machine::pass(0, |machine| {
        let mut scene = Scene::slow_mirror(machine);
        scene.unplug(0, 1);
        scene.world.shape.is_maintained = true;
        let mut runs = 0;
        while scene.world.state() != ArrayState::Healthy {
            assert!(runs < 30, "it does not get ahead");
            scene.restart(Crash::PowerCut);
            machine.pass_time(Duration::from_secs(5));
            runs += 1;
        }
        assert!(runs > 2, "no power cut met the rebuild");
        assert_eq!(scene.scrub().repaired, 0);
    });
}

#[test]
fn a_rebuild_starts_anew_on_a_successor_that_has_lost_its_rows() {
    Machine::pass(0, |machine| {
        let scene = half_rebuilt(machine);
        let place = scene.world.store().catalog().rebuild_place.clone().unwrap();
        for extent in place
            .placement
            .extents()
            .filter(|extent| extent.disk == DiskId(4))
        {
            let medium = &mut machine.disk(extent.disk).medium;
            for number in extent.range.start.0 / SECTOR_BYTES..extent.range.end.0 / SECTOR_BYTES {
                medium.write(number, Bytes::new());
            }
        }
        scene.rebuild(run_to_end).unwrap();
        assert_eq!(scene.scrub().repaired, 0);
    });
}

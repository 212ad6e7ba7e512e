//! An unreadable sector costs only its block, and is rewritten.

use super::*;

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

#[test]
fn a_scrub_rewrites_a_bad_sector_in_the_gap_of_a_bundle() {
    for error_time in [Duration::ZERO, Duration::from_secs(7)] {
        Machine::pass(0, |machine| {
            let mut world = World::new(machine, shape(3, 1, 0), Rng::with_seed(0));
            let bundle = world.any_bundle(&mut Vec::new());
            world.array().compose(&bundle, run_to_end).unwrap();
            let volume = world.store().catalog().volumes().next().unwrap().clone();
            let group = volume.placement.groups().next().unwrap();
            let gap = (0..).find(|block| volume.address(group.start, 0, *block).is_none());
            let at = group.band.row_start(0, 0) + gap.unwrap() * block::BYTES;
            let sector = at.offset.0 / SECTOR_BYTES;
            machine.disk(at.disk).medium.make_unreadable(sector);
            machine.disk(at.disk).error_time = error_time;
            world.array().scrub(run_to_end).unwrap();
            assert!(machine.disk(at.disk).medium.is_readable(sector..sector + 1));
            world.check_contents();
        });
    }
}

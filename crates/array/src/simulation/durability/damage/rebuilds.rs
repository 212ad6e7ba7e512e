//! A rebuild keeps its space and its place.

use super::*;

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

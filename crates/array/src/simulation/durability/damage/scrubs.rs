//! What a scrub mends, and how it keeps its place.

use super::*;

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

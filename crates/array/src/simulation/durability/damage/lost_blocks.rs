//! Blocks that are beyond repair go on record, and the rest stays readable.

use super::*;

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

//! Drives that leave, come back under other paths, and lose their paths to others.

use std::time::Duration;

use fastrand::Rng;
use rose_layout::DiskId;
use rose_scheduler::DriveModel;
use rose_status::snapshot::{ArrayState, DiskState, EventKind};
use rose_status::{Detail, Snapshot};

use super::faults::{Crash, Harm};
use super::sweeps::{even, stocked, stocked_in};
use super::world::World;
use crate::base::options::OpenOptions;
use crate::base::tuning::DEFAULT_REBUILD_DELAY;
use crate::catalog::records::Duty;
use crate::format::label::Format;
use crate::simulation::machine::{Blocks, Machine};
use crate::store::Edit;

const MEMBER: DiskId = DiskId(0);
const SPARE: DiskId = DiskId(3);
/// Time to notice a disk's going or coming, and to read its labels.
const NOTICE_TIME: Duration = Duration::from_secs(3);
const HOUR: Duration = Duration::from_secs(3600);

/// Opens the array again with the options of a plain server.
fn serve(world: &mut World) {
    world.crash(Crash::Kill);
    world.shape.is_maintained = true;
    let options = OpenOptions {
        maintain: true,
        check_drives: true,
        ..OpenOptions::default()
    };
    world.open = Some(world.machine.open_array(Blocks::Whole, &options).unwrap());
}

fn snapshot(world: &World) -> Snapshot {
    world.array().snapshot(&Detail::default()).unwrap()
}

fn duty_of(world: &World, disk: DiskId) -> Duty {
    world.store().catalog().duty_of(disk).unwrap()
}

/// A copy of `original` on a drive of its own, at the lowest free path.
fn attach_clone(machine: &Machine, original: DiskId) -> DiskId {
    let bytes = machine.disk(original).bytes;
    let clone = machine.add_other_disk(&DriveModel::named("hdd").unwrap(), bytes, 4096);
    let medium = machine.disk(original).medium.copy();
    machine.disk(clone).medium = medium;
    clone
}

#[test]
fn a_member_that_is_back_first_from_an_outage_does_not_dismiss_its_successor() {
    Machine::pass(0, |machine| {
        let mut world = stocked_in(Format::One, machine, 0);
        serve(&mut world);
        for disk in machine.places().into_iter().filter(|disk| *disk != MEMBER) {
            world.harm(disk, Harm::Unplug);
        }
        machine.pass_time(NOTICE_TIME);
        let leaving = Duty::Leaving {
            successor: SPARE,
            stays_as_spare: true,
        };
        let edits = vec![
            Edit::SetDuty(MEMBER, leaving),
            Edit::SetDuty(SPARE, Duty::Member),
        ];
        let appointing = async { world.store().begin().await.commit(edits).await };
        world.array().parts().runtime.block_on(appointing).unwrap();
        machine.pass_time(NOTICE_TIME);
        assert_eq!(duty_of(&world, MEMBER), leaving);
    });
}

#[test]
fn a_renamed_drive_is_found_and_its_clone_at_the_old_path_is_never_opened() {
    for format in [Format::One, Format::Two] {
        Machine::pass(0, |machine| {
            let mut world = stocked_in(format, machine, 0);
            serve(&mut world);
            let old_path = machine.path_of(MEMBER);
            world.harm(MEMBER, Harm::Rename);
            let clone = attach_clone(machine, MEMBER);
            assert_eq!(machine.path_of(clone), old_path);
            machine.pass_time(DEFAULT_REBUILD_DELAY - NOTICE_TIME);
            assert_eq!(world.state(), ArrayState::Degraded);
            world.add(1000);

            world.plug_in(MEMBER);
            machine.pass_time(HOUR);
            for _ in ["served", "opened again"] {
                assert_eq!(world.state(), ArrayState::Healthy);
                assert_eq!(snapshot(&world).disks[0].path, machine.path_of(MEMBER));
                assert_eq!(duty_of(&world, MEMBER), Duty::Member);
                assert_eq!(world.store().used_bytes(SPARE), 0);
                world.recover(Crash::Kill);
            }
            assert_eq!(machine.disk(clone).read_bytes, 0);
            assert_eq!(machine.disk(clone).write_opens, 0);
        });
    }
}

#[test]
fn an_idle_array_notices_an_unplugged_drive_with_no_io_and_names_its_serial_number() {
    Machine::pass(0, |machine| {
        let mut world = stocked(machine, 0);
        serve(&mut world);
        let traffic = || {
            let disks = machine.places().into_iter();
            let read: u64 = disks.map(|disk| machine.disk(disk).read_bytes).sum();
            (read, machine.writes.get())
        };
        let before = traffic();
        machine.pass_time(HOUR);
        world.harm(MEMBER, Harm::Unplug);
        machine.pass_time(NOTICE_TIME);
        let snapshot = snapshot(&world);
        assert_eq!(snapshot.disks[0].state, DiskState::Missing);
        let event = snapshot.events.last().unwrap();
        assert_eq!(event.kind, EventKind::Fault);
        assert!(event.text.contains("(serial SIM0)"), "{}", event.text);
        assert!(snapshot.warnings[0].contains("(serial SIM0)"));
        assert_eq!(traffic(), before);
    });
}

#[test]
fn only_a_drive_that_works_is_asked_for_its_health_and_each_finding_is_told_once() {
    Machine::pass(0, |machine| {
        let mut world = stocked(machine, 0);
        serve(&mut world);
        machine.pass_time(HOUR);
        assert_eq!(machine.disk(MEMBER).health_reads, 1);
        machine.disk(MEMBER).health.smart_passed = Some(false);
        for reads in [2, 3] {
            world.check_contents();
            machine.pass_time(HOUR);
            assert_eq!(machine.disk(MEMBER).health_reads, reads);
        }
        assert_eq!(machine.disk(SPARE).health_reads, 1);
        let events = snapshot(&world).events;
        assert_eq!(events.len(), 1, "{events:?}");
        assert!(events[0].text.contains("(serial SIM0) reports trouble"));
    });
}

#[test]
fn a_stranger_at_a_bare_path_is_never_opened_for_writing_and_seldom_read() {
    Machine::pass(0, |machine| {
        machine.has_serial_numbers.set(false);
        let mut world = World::new(machine, even(3, 0), Rng::with_seed(0));
        serve(&mut world);
        world.harm(MEMBER, Harm::Rename);
        let model = DriveModel::named("hdd").unwrap();
        let stranger = machine.add_other_disk(&model, 12 << 20, 4096);
        machine.pass_time(HOUR);
        let read_bytes = machine.disk(stranger).read_bytes;
        assert!((1..20 * 3 * 4096).contains(&read_bytes), "{read_bytes}");
        assert_eq!(machine.disk(stranger).write_opens, 0);
    });
}

#[test]
fn a_missing_drive_does_not_share_a_path_with_the_member_that_took_it() {
    Machine::pass(0, |machine| {
        let mut world = stocked(machine, 0);
        serve(&mut world);
        let old_path = machine.path_of(MEMBER);
        world.harm(MEMBER, Harm::Rename);
        world.harm(DiskId(1), Harm::Rename);
        machine.pass_time(NOTICE_TIME);
        world.plug_in(DiskId(1));
        machine.pass_time(NOTICE_TIME);
        for _ in ["served", "opened again"] {
            let disks = snapshot(&world).disks;
            assert_eq!(disks[1].path, old_path);
            assert_eq!(disks[0].path.to_str(), Some("/missing/SIM0"));
            serve(&mut world);
        }
        let spare = machine.path_of(SPARE);
        let array = world.array();
        let replaced = array.replace("/missing/SIM0".as_ref(), &spare, false, |_| {
            std::ops::ControlFlow::Continue(())
        });
        replaced.unwrap();
        assert_eq!(world.store().catalog().duty_of(MEMBER), None);
        world.check_contents();
    });
}

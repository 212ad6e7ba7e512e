//! Members that come back during their rebuild. Short blocks let that last as long as it must.

use std::rc::Rc;
use std::time::Duration;

use rose_layout::DiskId;
use rose_status::snapshot::ArrayState;

use super::tests::reference;
use super::{Scenario, library};
use crate::api::Array;
use crate::base::options::OpenOptions;
use crate::catalog::records::Duty;
use crate::jobs::unwatched;
use crate::simulation::machine::{Blocks, Machine};

const MEMBER: DiskId = DiskId(0);
const SPARE: DiskId = DiskId(3);

fn duty_of(array: &Array, disk: DiskId) -> Duty {
    array.parts().store.catalog().duty_of(disk).unwrap()
}

fn stored_bytes(array: &Array, disk: DiskId) -> u64 {
    array.parts().store.catalog().bytes_on(disk)
}

#[track_caller]
fn wait_until(machine: &Rc<Machine>, is_done: impl Fn() -> bool) {
    for _ in 0..3000 {
        if is_done() {
            return;
        }
        machine.pass_time(Duration::from_millis(100));
    }
    panic!("it has not happened in five minutes");
}

/// A served array whose member is plugged in again once the spare has so many tenths of its rows.
fn returning_after(machine: &Rc<Machine>, tenths: u64) -> Array {
    let scenario = Scenario {
        members: 3,
        spares: 1,
        ..reference(0, 60)
    };
    library::make_array(machine, &scenario).unwrap();
    let options = OpenOptions {
        maintain: true,
        ..OpenOptions::default()
    };
    let array = machine.open_array(Blocks::Short, &options).unwrap();
    let all = stored_bytes(&array, MEMBER);
    machine.disk(MEMBER).is_unplugged = true;
    machine.disk(MEMBER).lose_power();
    wait_until(machine, || {
        duty_of(&array, SPARE) == Duty::Member && stored_bytes(&array, SPARE) >= all * tenths / 10
    });
    machine.disk(MEMBER).is_unplugged = false;
    array
}

#[track_caller]
fn assert_becomes_whole(machine: &Rc<Machine>, array: &Array) {
    wait_until(machine, || {
        array.parts().store.condition().state == ArrayState::Healthy
    });
    let report = array.scrub(unwatched).unwrap();
    assert!(report.repaired == 0 && report.lost.is_empty(), "{report:?}");
}

#[test]
fn a_members_return_ends_its_rebuild_unless_most_of_that_is_done() {
    for (tenths, keeper, spare) in [(0, MEMBER, SPARE), (1, MEMBER, SPARE), (6, SPARE, MEMBER)] {
        Machine::pass(0, |machine| {
            let array = returning_after(machine, tenths);
            assert_becomes_whole(machine, &array);
            assert_eq!(duty_of(&array, keeper), Duty::Member, "{tenths}");
            assert_eq!(duty_of(&array, spare), Duty::Spare, "{tenths}");
        });
    }
}

#[test]
fn the_spare_takes_over_after_all_if_the_member_dies_while_it_gets_its_rows_back() {
    Machine::pass(0, |machine| {
        let array = returning_after(machine, 1);
        wait_until(machine, || duty_of(&array, MEMBER) == Duty::Member);
        assert_eq!(duty_of(&array, SPARE).successor(), Some(MEMBER));
        machine.disk(MEMBER).is_dead = true;
        assert_becomes_whole(machine, &array);
        assert_eq!(duty_of(&array, SPARE), Duty::Member);
    });
}

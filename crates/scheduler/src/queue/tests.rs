use super::*;
use crate::DriveModel;

const GIB: u64 = 1 << 30;

/// Serves `(GiB offset, urgency)` requests of 8 MiB, about 65 ms each, and gives their order.
fn order(requests: &[(u64, Urgency)]) -> Vec<u64> {
    let mut queue = Queue::new(Drive::new(DriveModel::named("hdd-150").unwrap(), 100 * GIB));
    queue.rules = Rules {
        lead: seconds(5.0),
        sweep_period: seconds(2.0),
        most_backlog_for_starts: Seconds(2.0),
        most_backlog_for_slack: Seconds(9.0),
        ..Rules::default()
    };
    for &(at, urgency) in requests {
        queue.push(Request {
            id: RequestId(at),
            fetch: None,
            offset: DiskOffset(at * GIB),
            bytes: 8 << 20,
            urgency,
        });
    }
    let mut now = Moment::START;
    let served = std::iter::from_fn(|| {
        let request = queue.next(now)?;
        now += seconds(0.065);
        queue.finished(now);
        Some(request.id.0)
    });
    served.collect()
}

fn seconds(count: f64) -> Duration {
    Duration::from_secs_f64(count)
}

fn due(at: f64) -> Urgency {
    Urgency::Due(Moment::after_start(seconds(at)))
}

#[test]
fn relaxed_deadlines_are_served_in_one_sweep() {
    assert_eq!(
        order(&[
            (70, due(3.0)),
            (10, due(4.0)),
            (90, due(2.0)),
            (40, due(5.0))
        ]),
        [10, 40, 70, 90]
    );
}

#[test]
fn a_tight_deadline_breaks_the_sweep() {
    assert_eq!(
        order(&[
            (70, due(3.0)),
            (10, due(4.0)),
            (50, due(0.1)),
            (40, due(5.0))
        ]),
        [50, 70, 10, 40]
    );
}

#[test]
fn a_start_goes_first_only_when_nobody_would_be_late() {
    let start = (99, Urgency::Soon(Moment::START));
    assert_eq!(order(&[(10, due(3.0)), start]), [99, 10]);
    assert_eq!(order(&[(10, due(0.1)), start]), [10, 99]);
}

#[test]
fn slack_work_gets_its_share_of_a_busy_disk_and_no_more() {
    let mut requests: Vec<_> = (0..400).map(|n| (n % 90, due(100.0))).collect();
    requests.extend([(95, Urgency::Slack); 100]);
    let share = order(&requests)[..400]
        .iter()
        .filter(|at| **at == 95)
        .count() as f64
        / 400.0;
    assert!((share - SLACK_SHARE.0).abs() < 0.01, "{share}");
}

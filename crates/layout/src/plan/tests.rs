use super::*;

const RATE: ByteRate = ByteRate(187_500);
const MINUTE: u64 = 60 * RATE.0;

fn film(minutes: u64, popularity: f64) -> Title {
    Title {
        bytes: minutes * MINUTE,
        rate: RATE,
        popularity,
    }
}

fn limits(channels: u64, capacity: Capacity) -> Limits {
    Limits {
        bandwidth: ByteRate(channels * RATE.0),
        capacity,
        order: Order::Rows,
    }
}

fn example(capacity: Capacity) -> Result<Plan, Refusal> {
    let titles = [film(105, 10.75), film(88, 2.75), film(119, 1.0)];
    Plan::new(&titles, limits(53, capacity))
}

/// The copies, and the model's weighted wait and width in minutes.
fn figures(plan: &Plan) -> String {
    let copies: Vec<usize> = plan.matrix.titles.iter().map(|it| it.copies()).collect();
    let wait = plan.model.weighted_wait_s / 60.0;
    let width = plan.model.width_s / 60.0;
    format!("{copies:?} {wait:.2} {width:.2}")
}

#[test]
fn example_6_1_has_a_better_answer_than_the_printed_one() {
    let plan = example(Capacity::Nominal(888 * MINUTE)).unwrap();
    assert_eq!(figures(&plan), "[4, 2, 1] 68.30 13.49");
    assert_eq!((plan.model.excess(), plan.matrix.rows.len()), (0.0, 53));
    assert!(plan.weighted_wait_s < 1.02 * plan.model.weighted_wait_s);
    let printed = example(Capacity::Nominal(714 * MINUTE)).unwrap();
    assert_eq!(figures(&printed), "[3, 2, 1] 68.58 11.51");
}

#[test]
fn titles_fit_to_the_minute() {
    let plan = example(Capacity::Nominal(312 * MINUTE)).unwrap();
    assert_eq!(figures(&plan), "[1, 1, 1] 85.36 5.89");
    let needed = Size(312 * MINUTE);
    let available = Size(311 * MINUTE);
    let refusal = example(Capacity::Nominal(311 * MINUTE));
    assert_eq!(refusal, Err(Refusal::NoRoom { needed, available }));
    let refusal = example(Capacity::OnDisk(312 * MINUTE));
    assert!(matches!(refusal, Err(Refusal::NoRoomForPadding { .. })));
}

#[test]
fn a_large_array_is_not_filled_for_a_trifle() {
    let plan = example(Capacity::OnDisk(1_000_000 * MINUTE)).unwrap();
    assert!(
        plan.matrix.volume_bytes(Order::Rows) < 1500 * MINUTE,
        "{}",
        figures(&plan)
    );
    assert!(plan.weighted_wait_s < 1.04 * plan.model.lower_bound_s);
}

fn exhaustive(titles: &[Title], copies: &mut Vec<u32>, room: u64) -> f64 {
    let Some(title) = titles.get(copies.len()) else {
        return copies::product(titles, copies);
    };
    let best = (1..=room / title.bytes).map(|count| {
        copies.push(count as u32);
        let best = exhaustive(titles, copies, room - count * title.bytes);
        copies.pop();
        best
    });
    best.fold(f64::INFINITY, f64::min)
}

#[test]
fn small_catalogs_equal_exhaustive_search() {
    for seed in 0..400 {
        let mut random = fastrand::Rng::with_seed(seed);
        let titles: Vec<Title> = (0..random.usize(1..6))
            .map(|_| film(random.u64(15..180), 50.0 * random.f64().powi(4)))
            .collect();
        let once: u64 = titles.iter().map(|title| title.bytes).sum();
        let limit = once + random.u64(..2 * once);
        let solution = Solution::find(&titles, limit);
        let best = exhaustive(&titles, &mut Vec::new(), limit);
        for found in [
            copies::product(&titles, &solution.copies),
            solution.lower_bound,
        ] {
            assert!((found / best - 1.0).abs() < 1e-9, "seed {seed}");
        }
    }
}

#[test]
fn plans_keep_their_limits_whatever_the_rates() {
    for seed in 0..30 {
        println!("seed {seed}");
        let mut random = fastrand::Rng::with_seed(seed);
        let titles: Vec<Title> = (0..random.usize(1..12))
            .map(|_| Title {
                rate: ByteRate(random.u64(RATE.0 / 3..=RATE.0)),
                ..film(random.u64(1..100), random.f64().powi(3))
            })
            .collect();
        let once: u64 = titles.iter().map(|title| title.bytes).sum();
        let limits = Limits {
            order: [Order::Rows, Order::Columns][random.usize(..2)],
            ..limits(random.u64(1..80), Capacity::OnDisk(once * random.u64(3..6)))
        };
        let Plan {
            matrix,
            weighted_wait_s,
            model,
        } = Plan::new(&titles, limits).unwrap();
        assert!(matrix.is_valid());
        assert!(matrix.volume_bytes(limits.order) <= limits.capacity.bytes());
        // A portion is rounded up to a whole byte.
        let rounding = ByteRate::of(matrix.rows.len() as u64, matrix.portion);
        assert!(matrix.bandwidth().0 <= limits.bandwidth.0 + rounding.0);
        assert!(model.lower_bound_s <= weighted_wait_s * 1.0001);
    }
}

#[test]
fn ten_thousand_titles_come_close_to_the_lower_bound() {
    let mut random = fastrand::Rng::with_seed(1);
    let titles: Vec<Title> = (1..=10_000)
        .map(|rank| film(random.u64(5..180), 1000.0 / f64::from(rank)))
        .collect();
    let once: u64 = titles.iter().map(|title| title.bytes).sum();
    let plan = Plan::new(&titles, limits(5000, Capacity::Nominal(once * 3 / 2))).unwrap();
    assert!(plan.matrix.is_valid() && plan.model.excess() < 1e-5);
    assert!(plan.weighted_wait_s < 1.02 * plan.model.lower_bound_s);
}

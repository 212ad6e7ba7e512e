use super::trial::{Policy, Workload};
use super::*;

fn disks(count: u16) -> Vec<Disk> {
    let disk = |id| Disk {
        id: DiskId(id),
        free_bytes: 1_000_000,
        allocated_bytes: 500_000,
        traffic: f64::from(id) * 10_000.0,
        rate: ByteRate(20_000),
    };
    (0..count).map(disk).collect()
}

fn element(bytes: u64, class: Class) -> Element {
    Element {
        bytes,
        class,
        frequency: 0.5,
    }
}

/// Each element's disks in ascending order, and whether the object was reduced.
fn placed(elements: &[Element], disks: &[Disk]) -> (Vec<Vec<u16>>, bool) {
    let allocation = allocate(elements, disks).unwrap();
    let numbers = |ids: &Vec<DiskId>| {
        let mut numbers: Vec<u16> = ids.iter().map(|id| id.0).collect();
        numbers.sort_unstable();
        numbers
    };
    (
        allocation.disks.iter().map(numbers).collect(),
        allocation.reduced,
    )
}

#[test]
fn an_element_twice_as_fast_as_a_disk_takes_the_two_lightest() {
    let video = [element(120_000, Class::Rate(ByteRate(40_000)))];
    // Six storage elements of a second's transfer each, in two units.
    let units = Division::new(&video, &disks(4)).unwrap().units;
    assert_eq!(
        Vec::from_iter(units.iter().map(|it| it.bytes / 20_000)),
        [3, 3]
    );
    assert_eq!(placed(&video, &disks(4)), (vec![vec![0, 1]], false));
    assert!(matches!(
        allocate(&video, &disks(1)),
        Err(Refusal::TooFast { disks: 1, .. })
    ));
}

#[test]
fn a_shared_elements_disks_are_the_last_resort() {
    let object = |rate| {
        let shared = Class::Shared(vec![DiskId(0), DiskId(1)]);
        [element(9, shared), element(9, Class::Rate(ByteRate(rate)))]
    };
    let apart = (vec![vec![0, 1], vec![2, 3]], false);
    assert_eq!(placed(&object(40_000), &disks(4)), apart);
    let beside = (vec![vec![0, 1], vec![0, 1, 2]], true);
    assert_eq!(placed(&object(60_000), &disks(4)), beside);
}

#[test]
fn reduction_gives_up_parallelism_then_pairs_units_but_keeps_rates() {
    let object = [
        element(90_000, Class::Rate(ByteRate(40_000))),
        element(6000, Class::Parallel(4)),
        element(500, Class::Whole),
    ];
    for (count, degrees, reduced) in [
        (7, [2, 4, 1], false),
        (5, [2, 2, 1], true),
        (2, [2, 1, 1], true),
    ] {
        let (places, was_reduced) = placed(&object, &disks(count));
        assert_eq!(Vec::from_iter(places.iter().map(Vec::len)), degrees);
        assert_eq!(was_reduced, reduced);
        let used = std::collections::BTreeSet::from_iter(places.concat());
        assert_eq!(used.len(), count.into());
    }
    let sounds = vec![element(10, Class::Rate(ByteRate(11_000))); 3];
    assert!(matches!(
        allocate(&sounds, &disks(2)),
        Err(Refusal::TooFast { .. })
    ));
    let needed = Size(1_000_001);
    let largest = needed;
    let too_large = allocate(&[element(1_000_001, Class::Whole)], &disks(3));
    assert_eq!(too_large, Err(Refusal::NoRoom { needed, largest }));
    let crowd = vec![element(100, Class::Whole); MAX_ELEMENTS];
    assert!(placed(&crowd, &disks(4)).0.iter().all(|it| it.len() == 1));
}

fn exhaustive(costs: &[Vec<Option<f64>>], taken: u32) -> Option<f64> {
    let Some((first, rest)) = costs.split_first() else {
        return Some(0.0);
    };
    let open = (0..first.len()).filter(|disk| taken & 1 << disk == 0);
    open.filter_map(|disk| Some(first[disk]? + exhaustive(rest, taken | 1 << disk)?))
        .min_by(f64::total_cmp)
}

#[test]
fn the_matching_equals_exhaustive_search() {
    let mut unmatched = 0;
    for seed in 0..300 {
        let mut random = fastrand::Rng::with_seed(seed);
        let mut disks = disks(random.u16(4..7));
        for disk in &mut disks {
            disk.free_bytes = random.u64(..1000);
            disk.allocated_bytes = random.u64(..1000);
            disk.traffic = traffic(random.f64(), disk.allocated_bytes);
        }
        let classes = [Class::Whole, Class::Parallel(2), Class::Rate(ByteRate(900))];
        let object = classes.map(|class| Element {
            frequency: random.f64(),
            ..element(random.u64(..700), class)
        });
        let units = Division::new(&object, &disks).unwrap().units;
        let costs = costs(&units, &disks);
        let total = |chosen: Vec<usize>| -> f64 {
            let each = costs.iter().zip(chosen).map(|(row, at)| row[at].unwrap());
            each.sum()
        };
        match (least_cost(&units, &disks).map(total), exhaustive(&costs, 0)) {
            (Some(found), Some(best)) => assert!(found <= best * (1.0 + 1e-12), "seed {seed}"),
            (None, None) => unmatched += 1,
            differ => panic!("seed {seed}: {differ:?}"),
        }
    }
    assert!((1..200).contains(&unmatched));
}

#[test]
fn the_busiest_disk_is_lighter_than_by_round_robin_or_chance() {
    let mut peaks = [0.0; 3];
    for seed in 0..20 {
        let workload = Workload::generate(30, seed);
        let policies = [Policy::LeastCost, Policy::RoundRobin, Policy::Random(seed)];
        for (peak, policy) in peaks.iter_mut().zip(policies) {
            let outcome = workload.run(policy);
            assert_eq!(outcome.refused, 0);
            *peak += outcome.busiest / outcome.mean / 20.0;
        }
    }
    println!("busiest over mean: {peaks:?}");
    assert!(peaks[0] < peaks[1].min(peaks[2]));
}

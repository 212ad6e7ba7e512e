use super::*;

const FRAME_RATES: [u64; 6] = [32, 30, 20, 16, 15, 10];
const SECTOR: u64 = 512;
const FRAME: u64 = 25 * SECTOR;

fn video(frames_per_s: u64) -> Track {
    Track::at_rate(60 * frames_per_s * FRAME, ByteRate(frames_per_s * FRAME))
}

/// The paper's disk passes 3,840 sectors a second.
fn on_the_papers_disk(frame_rates: &[u64]) -> Pattern {
    let tracks: Vec<Track> = frame_rates.iter().map(|&rate| video(rate)).collect();
    let used = 25 * frame_rates.iter().sum::<u64>();
    let shape = Shape {
        sector_bytes: SECTOR,
        longest_period: 3840,
        gap_share: 1.0 - (used as f64 + 0.01) / 3840.0,
    };
    let pattern = Pattern::new(&tracks, shape).unwrap();
    assert_eq!(
        (pattern.period(), pattern.period_time.as_nanos()),
        (3840, 1_000_000_000)
    );
    pattern
}

#[test]
fn six_videos_fill_80_percent_merged_and_13_alone() {
    let pattern = on_the_papers_disk(&FRAME_RATES);
    let sectors = [0, 1, 2, 3, 4, 5].map(|track| pattern.positions(track).count());
    let gap_after_a_frame = sectors.map(|owned| (3840 - owned) * 25 / owned);
    assert_eq!(gap_after_a_frame, [95, 103, 167, 215, 231, 359]);
    let per_mille = (3840 - pattern.gaps()) as f64 / 3.84;
    assert_eq!(
        (per_mille.round(), (per_mille / 6.0).round()),
        (801.0, 133.0)
    );
}

#[test]
fn toggling_keeps_every_track_up_with_its_scaled_share() {
    let shape = Shape {
        sector_bytes: FRAME,
        longest_period: 154,
        gap_share: 0.2,
    };
    let pattern = Pattern::new(&FRAME_RATES.map(video), shape).unwrap();
    let cycle_ends: Vec<usize> = pattern.positions(0).skip(1).chain([154]).collect();
    assert_eq!(cycle_ends.len(), 32);
    for (track, k) in [1.0, 0.9375, 0.625, 0.5, 0.46875, 0.3125]
        .into_iter()
        .enumerate()
    {
        for (&end, cycles) in cycle_ends.iter().zip(1..) {
            let frames = pattern.positions(track).filter(|&at| at < end).count();
            assert_eq!(frames as f64, (k * f64::from(cycles)).ceil());
        }
        assert!(pattern.buffering(track).unwrap().buffer_bytes <= 2 * FRAME);
    }
}

#[test]
fn uniform_merging_needs_far_less_buffer_than_greedy() {
    let [greedy, uniform] = [Policy::Greedy, Policy::Uniform].map(|policy| {
        let mut pattern = on_the_papers_disk(&FRAME_RATES[..5]);
        assert_eq!(pattern.merge(video(10), policy), Ok(5));
        assert_eq!(pattern.gaps(), 765);
        pattern.buffering(5).unwrap()
    });
    // The paper reads about 200 and 35 sectors off its charts.
    assert!(
        (180..=200).contains(&(greedy.buffer_bytes / SECTOR)),
        "{greedy:?}"
    );
    assert!(greedy.read_ahead_bytes < SECTOR, "{greedy:?}");
    assert!(uniform.buffer_bytes <= 35 * SECTOR, "{uniform:?}");
}

#[test]
fn the_merge_condition_is_exact_and_removal_makes_room() {
    let mut pattern = on_the_papers_disk(&FRAME_RATES);
    let before = pattern.clone();
    let refusal = Refusal::NoRoom {
        needed: 775,
        free: 765,
        period: 3840,
        room: ByteRate(765 * SECTOR),
    };
    assert_eq!(pattern.merge(video(31), Policy::Uniform), Err(refusal));
    assert_eq!(pattern, before);
    let exact = Track::at_rate(60 * 765 * SECTOR, ByteRate(765 * SECTOR));
    assert_eq!(pattern.merge(exact, Policy::Uniform), Ok(6));
    assert!(pattern.remove(0) && !pattern.remove(0));
    assert_eq!(pattern.piece_at(0, TitleOffset::ZERO), None);
    assert_eq!(pattern.merge(video(31), Policy::Greedy), Ok(0));
    assert!(pattern.positions(3).eq(before.positions(3)));
}

#[test]
fn read_ahead_follows_the_occupancy_curve() {
    let strand = Strand {
        bytes: 2000,
        share_bytes: 200,
    };
    let pattern = Pattern {
        sector_bytes: 100,
        period_time: Duration::from_secs(4),
        periods: 10,
        owners: vec![None, None, Some(0), Some(0)],
        strands: vec![Some(strand)],
    };
    // B is 0, −50, −100, −50 at the sectors' starts.
    let buffering = pattern.buffering(0).unwrap();
    assert_eq!(
        (buffering.read_ahead_bytes, buffering.buffer_bytes),
        (100, 100)
    );
    let starts = [0, 1, 2, 3].map(|position| pattern.start_at(0, position).unwrap());
    let starts = starts.map(|it| (it.latency.as_secs(), it.read_ahead_bytes));
    assert_eq!(starts, [(2, 0), (1, 0), (0, 0), (1, 100)]);
}

#[test]
fn subtitles_and_sound_stay_beside_their_picture_for_two_hours() {
    let length = Duration::from_secs(7200);
    let tracks = [7_200_000_000, 115_000_000, 61_000].map(|bytes| Track { bytes, length });
    let shape = Shape {
        sector_bytes: crate::block::PAYLOAD,
        longest_period: 256,
        gap_share: 0.05,
    };
    let pattern = Pattern::new(&tracks, shape).unwrap();
    assert_eq!(pattern.positions(2).count(), 1);
    for (number, track) in tracks.iter().enumerate() {
        let end = pattern
            .piece_at(number, TitleOffset(track.bytes - 1))
            .unwrap()
            .start
            .0;
        assert!(
            end / pattern.period_bytes() + 4 >= pattern.periods,
            "{number}"
        );
    }
    let crowd = Pattern::new(&[tracks[2]; 244], shape);
    let refusal = Refusal::TooManyTracks {
        tracks: 244,
        sectors: 243,
    };
    assert_eq!(crowd, Err(refusal));
}

#[test]
fn random_tracks_lie_apart_through_merges_and_removals() {
    for seed in 0..200 {
        println!("seed {seed}");
        let mut random = fastrand::Rng::with_seed(seed);
        let shape = Shape {
            sector_bytes: random.u64(20..200),
            longest_period: random.usize(12..64),
            gap_share: random.f64() / 2.0,
        };
        let first = random.usize(1..6);
        let mut track = || {
            let most = 10u64.pow(random.u32(1..5));
            Track::at_rate(random.u64(1..most), ByteRate(random.u64(1..most)))
        };
        let mut tracks: Vec<Track> = (0..first).map(|_| track()).collect();
        let mut pattern = Pattern::new(&tracks, shape).unwrap();
        assert!(pattern.period() <= shape.longest_period);
        assert!(pattern.gaps() as f64 >= pattern.period() as f64 * shape.gap_share - 1e-9);
        for policy in [Policy::Greedy, Policy::Uniform] {
            let later = track();
            if pattern.merge(later, policy).is_ok() {
                tracks.push(later);
            }
        }
        pattern.remove(0);
        tracks[0].bytes = 0;
        assert!(pattern.is_valid());

        let mut pieces = Vec::new();
        for (number, track) in tracks.iter().enumerate() {
            let runs = pattern.period_runs(number);
            let mut offset = 0;
            let share = runs.length_within(pattern.period_bytes()).unwrap();
            while let Some(piece) = pattern.piece_at(number, TitleOffset(offset)) {
                let in_period = runs.piece_at(TitleOffset(offset % share)).unwrap().start;
                assert_eq!(
                    piece.start,
                    in_period + offset / share * pattern.period_bytes()
                );
                assert!(piece.end.0 <= pattern.volume_bytes());
                offset += piece.end - piece.start;
                pieces.push(piece);
            }
            assert_eq!(offset, track.bytes);
        }
        pieces.sort_by_key(|piece| piece.start);
        assert!(pieces.windows(2).all(|two| two[0].end <= two[1].start));
    }
}

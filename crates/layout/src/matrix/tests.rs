use super::pack::Packer;
use super::*;
use crate::TitleOffset;
use crate::constants::GAPLESS_LEEWAY;

const MPEG1: ByteRate = ByteRate(187_500);

fn film(minutes: u64, copies: u32) -> Title {
    Title {
        bytes: minutes * 60 * MPEG1.0,
        rate: MPEG1,
        copies,
    }
}

fn drive(bytes_per_s: u64, positioning_us: u64) -> Drive {
    Drive {
        rate: ByteRate(bytes_per_s),
        positioning: Duration::from_micros(positioning_us),
    }
}

#[track_caller]
fn assert_near(time: Duration, seconds: f64, tolerance: f64) {
    let error = (time.as_secs_f64() - seconds).abs();
    assert!(error <= tolerance, "{time:?} is not {seconds} s");
}

#[test]
fn one_film_in_50_kbit_blocks_on_a_10_mb_drive() {
    let drive = drive(10_000_000, 15_000);
    assert_eq!(drive.channels(MPEG1), 53);
    let titles = [film(100, 1)];
    let packer = Packer::new(&titles, Duration::from_secs(1) / 30).unwrap();
    let matrix = packer.narrowest(GAPLESS_LEEWAY, 53, &[1]).unwrap();
    // The paper's 3,396 full columns, and one for the 12 blocks that are left.
    assert_eq!((matrix.columns, &matrix.rows), (3397, &vec![6250; 53]));
    assert_eq!(matrix.buffer_bytes() * 8, 5_300_000);
    assert_near(matrix.scattered_load_time(&drive), 46.875 * 60.0, 0.001);
    assert_near(matrix.load_time(Order::Rows, &drive), 1.875 * 60.0, 0.4);
    // 53 channels play 149,063 bytes during the seek.
    assert_eq!(matrix.tail_bytes(&drive), 24 * 6250);
    let blocks = [1, 2, 4].map(|disks| drive.rose_block_bytes(disks));
    assert_eq!(blocks, [None, Some(150_000), Some(50_000)]);
}

#[test]
fn a_super_clip_on_one_barracuda_and_on_five() {
    let one = drive(8_500_000, 25_340);
    assert_eq!(one.channels(MPEG1), 45);
    let buffer_bits = one.round_robin_buffer_bytes(MPEG1, 45).unwrap() * 8;
    assert_eq!((buffer_bits as f64 / 1e6).round(), 233.0);
    assert_eq!(one.round_robin_buffer_bytes(MPEG1, 46), None);
    assert_eq!(drive(5 * 8_500_000, 25_340).channels(MPEG1), 226);
    for (channels, seconds) in [(45, 133.3), (226, 26.5)] {
        let matrix = Matrix::with_channels(&[film(100, 1)], channels).unwrap();
        assert_near(matrix.longest_wait(0), seconds, 0.3);
    }
}

#[test]
fn a_second_copy_starts_half_a_cycle_later_and_shares_a_channel() {
    let titles = [film(25, 2), film(40, 1)];
    let matrix = Matrix::with_width(&titles, Duration::from_secs(600)).unwrap();
    let cell = |row, column| Cell { row, column };
    let starts = |title| matrix.cells_at(title, 0).collect::<Vec<_>>();
    assert_eq!((matrix.columns, matrix.rows.len()), (2400, 9));
    assert_eq!(starts(0), [cell(0, 0), cell(2, 1200)]);
    assert_eq!(starts(1), [cell(5, 0)]);
    assert_eq!(
        [0, 1].map(|it| matrix.longest_wait(it).as_secs()),
        [300, 600]
    );

    assert_eq!(matrix.next_showing(0, 0, 1), Some((1, 1199)));
    assert_eq!(matrix.next_showing(0, 0, 1201), Some((0, 1199)));
    assert_eq!(matrix.next_showing(0, 60 * MPEG1.0, 240), Some((0, 0)));
    assert_eq!(matrix.next_showing(0, titles[0].bytes, 0), None);
    let jumps = [-1, 2, 3].map(|rows| matrix.jump(0, 7, rows));
    assert_eq!(jumps, [None, Some(7 + 1200 * MPEG1.0), None]);
}

#[test]
fn what_cannot_be_laid_out_is_refused() {
    let huge = Title {
        bytes: u64::MAX,
        rate: ByteRate(1),
        copies: 1,
    };
    let refusal = |titles: &[Title], channels| Matrix::with_channels(titles, channels).unwrap_err();
    assert_eq!(refusal(&[], 1), Refusal::Empty);
    assert_eq!(refusal(&[film(0, 1)], 1), Refusal::Empty);
    assert_eq!(refusal(&[film(1, 1)], 0), Refusal::NoChannel);
    assert_eq!(refusal(&[film(1, 1001)], 9), Refusal::TooLarge);
    assert_eq!(refusal(&[huge], 9), Refusal::TooLarge);
    let too_narrow = Matrix::with_width(&[film(1000, 1)], Duration::ZERO);
    assert_eq!(too_narrow, Err(Refusal::TooLarge));
}

#[test]
fn overlapping_copies_and_wrong_heights_are_invalid() {
    let matrix = Matrix::with_channels(&[film(25, 2), film(40, 1)], 9).unwrap();
    let damages: [fn(&mut Matrix); 5] = [
        |it| it.titles[1].starts[0] -= 1,
        |it| it.titles[1].starts[0] = u64::MAX,
        |it| it.titles[0].portion_bytes = 0,
        |it| it.rows[3] -= 1,
        |it| it.columns = 0,
    ];
    for damage in damages {
        let mut damaged = matrix.clone();
        damage(&mut damaged);
        assert!(!damaged.is_valid(), "{damaged:?}");
    }
}

/// Runs cover each copy, stay inside the volume, never overlap, and agree with the cells.
fn check_runs(matrix: &Matrix, order: Order) {
    assert!(matrix.is_valid());
    let mut pieces = Vec::new();
    for (title, copies) in matrix.runs(order).iter().enumerate() {
        let entry = &matrix.titles[title];
        for (copy, runs) in copies.iter().enumerate() {
            let length = runs.length_within(matrix.volume_bytes(order));
            assert_eq!(length, Some(entry.bytes));
            let mut offset = 0;
            while let Some(piece) = runs.piece_at(TitleOffset(offset)) {
                let Cell { row, column } = matrix.cells_at(title, offset).nth(copy).unwrap();
                let cell_start = match order {
                    Order::Rows => row as u64 * matrix.row_bytes() + column * matrix.rows[row],
                    Order::Columns => {
                        column * matrix.column_bytes() + matrix.rows[..row].iter().sum::<u64>()
                    }
                };
                assert_eq!(piece.start, VolumeOffset(cell_start));
                offset += piece.end - piece.start;
                pieces.push(piece);
            }
        }
    }
    pieces.sort_by_key(|piece| piece.start);
    assert!(pieces.windows(2).all(|two| two[0].end <= two[1].start));
}

#[test]
fn random_catalogs_lie_apart_and_wait_no_longer_than_told() {
    for seed in 0..60 {
        println!("seed {seed}");
        let mut random = fastrand::Rng::with_seed(seed);
        let titles: Vec<Title> = (0..random.usize(1..7))
            .map(|_| Title {
                bytes: random.u64(1..20_000),
                rate: ByteRate([1000, 1000, 970, 4100, 350][random.usize(..5)]),
                copies: random.u32(1..5),
            })
            .collect();
        let width = Duration::from_millis(random.u64(500..40_000));
        let channels = random.u32(1..30);
        let even = Matrix::with_width(&titles, width).unwrap();
        assert!(even.width() <= width);
        for (index, title) in titles.iter().enumerate() {
            let fair = even.time_of(even.columns.div_ceil(title.copies.into()));
            assert_eq!(even.longest_wait(index), fair);
            assert!(even.titles[index].portion_bytes >= title.rate.bytes_in(even.portion));
        }
        let fitted = Matrix::with_channels(&titles, channels).unwrap();
        assert!(fitted.rows.len() <= channels as usize);
        let sizes: Vec<u64> = titles.iter().map(|_| random.u64(1..50_000)).collect();
        let resized = fitted.clone().resized(&sizes).unwrap();
        for title in 0..titles.len() {
            let waits = (0..fitted.columns).map(|at| fitted.next_showing(title, 0, at).unwrap().1);
            let longest = fitted.time_of(waits.max().unwrap() + 1);
            assert_eq!(fitted.longest_wait(title), longest);
            assert_eq!(resized.longest_wait(title), longest);
        }
        for matrix in [even, fitted, resized] {
            check_runs(&matrix, Order::Rows);
            check_runs(&matrix, Order::Columns);
        }
    }
}

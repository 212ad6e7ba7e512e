use rose_layout::{ByteRate, DiskId, DiskOffset, Seconds};

use super::demand::positioning_margin;
use super::plan::ReadSize;
use super::*;
use crate::DriveModel;
use crate::content::{DiskPart, Footprint, Rates};

const LIKELY: Test = Test::Probabilistic { risk: 0.001 };

fn footprint(disks: u16, parity_rows: u8, row_bytes: f64) -> Footprint {
    let part = |disk| DiskPart {
        disk: DiskId(disk),
        share: Share(1.0 / f64::from(disks)),
        only_parity: false,
        offset: DiskOffset::ZERO,
    };
    Footprint {
        disks: (0..disks).map(part).collect(),
        row: ByteAmount(row_bytes),
        usual_row: ByteAmount(row_bytes),
        data_rows: disks as u8 - parity_rows,
        parity_rows,
        spans_groups: true,
        excess: ByteAmount::ZERO,
        memory_factor: 1.0,
        read_factor: 1.0,
        sequential: false,
    }
}

fn drives(model: &str, count: usize) -> Vec<Drive> {
    vec![Drive::new(DriveModel::named(model).unwrap(), 1 << 40); count]
}

fn claim(footprint: &Footprint, rate: u64, streams: f64) -> Claim<'_> {
    let reservation = Reservation {
        streams,
        standby_streams: 0.0,
        memory: ByteAmount(1000.0),
    };
    Claim {
        footprint,
        rates: Rates::constant(ByteRate(rate)),
        window_memory: ByteAmount::ZERO,
        reservation,
    }
}

fn outlook(ledger: &Ledger, footprint: &Footprint, rate: u64) -> Outlook {
    ledger.outlook(
        &ledger.plan(Limit::Newcomer).unwrap(),
        claim(footprint, rate, 1.0),
    )
}

/// For titles of 1 MB/s in rows of 8 MiB, on four drives with parity.
fn usual_outlook(drives: Vec<Drive>, memory_bytes: u64, survive: usize) -> Outlook {
    let ledger = Ledger::new(LIKELY, memory_bytes, survive, drives);
    outlook(&ledger, &footprint(4, 1, 8_387_584.0), 1_000_000)
}

/// Özden et al., Example 1: 45 streams of 1.5 Mbit/s fill the Barracuda 2 with 233 Mbit each.
#[test]
fn the_worst_case_load_is_one_at_the_papers_buffer_size() {
    let mut ledger = Ledger::new(Test::WorstCase, 1 << 40, 0, drives("barracuda2", 1));
    ledger.add(claim(&footprint(1, 0, 233e6 / 8.0), 187_500, 45.0));
    let load = ledger
        .disk_loads(ReadSize::GROUPS, Seconds(1.0))
        .next()
        .unwrap();
    assert!((load.busy.0 - 1.0).abs() < 1e-4);
}

/// Zhao et al. print a closed form for the most partitions that lacks a factor `d` in its
/// denominator. With blocks of 60 kB, `d` = 4, seeks of 15 ms and 1 MB/s it gives 16.7, on a disk
/// that can feed 4.17; the equation that it is derived from gives 4.166. Admission uses no closed
/// form, and finds that four such streams of 240 kB/s fit the disk and five do not.
#[test]
fn a_disk_feeds_four_of_the_papers_partitions_and_not_sixteen() {
    let seek = Duration::from_millis(15);
    let model = DriveModel::new(
        "paper",
        vec![ByteRate(1_000_000)],
        seek,
        seek,
        Duration::ZERO,
    );
    let fits = |streams| {
        let mut ledger = Ledger::new(
            LIKELY,
            250_000_000,
            0,
            vec![Drive::new(model.clone(), 1 << 40)],
        );
        ledger.add(claim(&footprint(1, 0, 8e6), 240_000, streams));
        ledger.plan(Limit::Admitted).is_ok()
    };
    assert_eq!([4.0, 5.0, 16.0].map(fits), [true, false, false]);
}

/// The probabilistic paper's Example 1: `R / (R - Σr) (nE + σ √(n/p)) <= memory / Σr`.
///
/// That formula is restored from the paper's prose, and R = 2.46 MB/s is inferred from its table.
/// For the sixth session the left side is then 15.2 s, where the table has 14.0 s. So only the
/// verdicts are asserted.
#[test]
fn five_of_the_papers_sessions_fit_and_a_sixth_does_not() {
    let fits = |sessions: f64| {
        let switching =
            Seconds(0.035965) * sessions + positioning_margin(sessions, Seconds(0.014212), 0.05);
        let shortest_period = switching * (2.46 / (2.46 - 0.4 * sessions));
        shortest_period < Seconds(16.0 / (0.4 * sessions))
    };
    assert_eq!([5.0, 6.0].map(fits), [true, false]);
    let test = Test::Probabilistic { risk: 0.05 };
    let ledger = Ledger::new(test, 16_000_000, 0, drives("workstation", 1));
    let fit = outlook(&ledger, &footprint(1, 0, 800e3), 400_000);
    assert_eq!((fit.headroom, fit.scarce), (5, Scarce::DiskTime));
}

#[test]
fn the_outlook_names_what_runs_out() {
    let roomy = usual_outlook(drives("hdd-150", 4), 64 << 30, 0);
    assert_eq!(roomy.scarce, Scarce::DiskTime);
    assert!((490..540).contains(&roomy.headroom), "{roomy:?}");
    let tight = usual_outlook(drives("hdd-150", 4), 256 << 20, 0);
    assert_eq!(tight.scarce, Scarce::Memory);
    assert!((100..256).contains(&tight.headroom), "{tight:?}");
}

#[test]
fn reserving_for_a_loss_admits_what_the_rest_can_carry() {
    let fit = usual_outlook(drives("hdd-150", 4), 64 << 30, 1);
    assert!((360..405).contains(&fit.headroom), "{fit:?}");
}

#[test]
fn a_slower_drive_admits_less() {
    let mut drives = drives("hdd-150", 4);
    drives[2].slowdown = 2.0;
    let fit = usual_outlook(drives, 64 << 30, 0);
    assert!((245..270).contains(&fit.headroom), "{fit:?}");
}

//! A drill passes when it should and fails when it should, under a load too light to be timed.

use std::process::Command;

use serde_json::Value;

/// The exit status and the verdict.
fn disk_loss(parity: &str) -> (Option<i32>, Value) {
    let scratch = tempfile::tempdir().unwrap();
    let output = Command::new(env!("CARGO_BIN_EXE_rose-drills"))
        .args("disk-loss --seed 1 --viewers 2 --json --parity".split(' '))
        .arg(parity)
        .env("TMPDIR", scratch.path())
        .output()
        .unwrap();
    assert_eq!(String::from_utf8_lossy(&output.stderr), "");
    assert_eq!(scratch.path().read_dir().unwrap().count(), 0);
    let verdict = serde_json::from_slice(&output.stdout).unwrap();
    (output.status.code(), verdict)
}

#[test]
fn with_parity_a_lost_disk_harms_nobody() {
    let (status, verdict) = disk_loss("1");
    assert_eq!(status, Some(0), "{verdict}");
    assert_eq!(verdict["outcome"], "passed");
    assert!(verdict["checked_bytes"].as_u64() > Some(14_000_000));
    assert!(verdict["recovery"]["seconds"].is_f64());
}

#[test]
fn without_parity_the_drill_fails() {
    let (status, verdict) = disk_loss("0");
    assert_eq!(status, Some(1), "{verdict}");
    assert_eq!(verdict["outcome"], "failed");
    assert!(verdict["cut_off"].as_u64() > Some(0), "{verdict}");
    assert_eq!(verdict["wrong"], 0);
}

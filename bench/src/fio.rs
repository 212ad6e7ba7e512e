//! fio, to compare with: io_uring and direct I/O, with one job for each file.

use std::path::PathBuf;
use std::process::Command;

use anyhow::{Context, Result};
use rose_array::ByteRate;
use test_harness::process;

/// A sequential pass over the start of each file.
#[derive(Clone, Copy, Debug)]
pub struct Pass {
    pub write: bool,
    pub bytes_each: u64,
    pub request_bytes: u64,
    pub depth: u32,
}

impl Pass {
    /// The rate of all files together, by fio's own clock. Writing includes a final flush.
    pub fn run(self, files: &[PathBuf]) -> Result<ByteRate> {
        let direction = if self.write { "write" } else { "read" };
        let mut fio = Command::new("fio");
        fio.args(["--output-format=json", "--ioengine=io_uring", "--direct=1"])
            .args(["--group_reporting", "--end_fsync=1"])
            .arg(format!("--rw={direction}"))
            .arg(format!("--size={}", self.bytes_each))
            .arg(format!("--bs={}", self.request_bytes))
            .arg(format!("--iodepth={}", self.depth));
        for file in files {
            let name = file.to_str().context("fio needs paths in UTF-8")?;
            fio.args(["--name=pass", "--filename", &name.replace(':', "\\:")]);
        }
        let output = process::run(&mut fio)?;
        // Notes may come before the report.
        let report: serde_json::Value =
            serde_json::from_str(&output[output.find('{').unwrap_or(0)..])?;
        let rate = report["jobs"][0][direction]["bw_bytes"].as_u64();
        Ok(ByteRate(rate.context("fio reported no rate")?))
    }
}

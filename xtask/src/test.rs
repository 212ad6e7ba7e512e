//! `cargo xtask test`.

use std::ffi::OsString;
use std::io::{BufRead, BufReader, Write, stderr};
use std::process::Stdio;

use anyhow::{Context, Result, ensure};
use clap::Args;
use test_harness::needs::SKIP_MARK;

use crate::cargo;

const THREADS_VARIABLE: &str = "RUST_TEST_THREADS";

#[derive(Args)]
pub struct Test {
    /// Passed on to `cargo test`, such as part of a test's name
    #[arg(trailing_var_arg = true, allow_hyphen_values = true)]
    arguments: Vec<OsString>,
}

/// More than there are cores, since many tests wait for a timer or a modelled drive.
fn test_threads() -> OsString {
    let cores = std::thread::available_parallelism().map_or(1, usize::from);
    std::env::var_os(THREADS_VARIABLE).unwrap_or_else(|| (cores + 1).to_string().into())
}

impl Test {
    pub fn run(self) -> Result<()> {
        let mut tests = cargo()
            .env(THREADS_VARIABLE, test_threads())
            .args(["test", "--locked", "--workspace", "--no-fail-fast"])
            .args(self.arguments)
            .stderr(Stdio::piped())
            .spawn()
            .context("cannot run cargo")?;
        let mut skipped = Vec::new();
        for line in BufReader::new(tests.stderr.take().context("no pipe")?).split(b'\n') {
            let line = String::from_utf8_lossy(&line?).into_owned();
            match line.strip_prefix(SKIP_MARK) {
                Some(test) => skipped.push(test.to_owned()),
                None => writeln!(stderr(), "{line}")?,
            }
        }
        let passed = tests.wait()?.success();
        skipped.sort();
        println!("{} skipped", skipped.len());
        for test in &skipped {
            println!("  {test}");
        }
        ensure!(passed, "tests failed");
        Ok(())
    }
}

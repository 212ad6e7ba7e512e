//! Tasks that are programs of their own, run against a release build of `rose`.

use std::ffi::OsString;

use anyhow::{Context, Result, ensure};
use clap::Args;

#[derive(Args)]
#[command(disable_help_flag = true)]
pub struct Forward {
    #[arg(trailing_var_arg = true, allow_hyphen_values = true)]
    arguments: Vec<OsString>,
}

impl Forward {
    /// Runs the program of `package`, which finds `rose` beside itself, and exits as it does.
    pub fn run(self, package: &str) -> Result<()> {
        let built = crate::cargo()
            .args(["build", "--release", "--locked", "--quiet"])
            .status();
        ensure!(
            built.context("cannot run cargo")?.success(),
            "the build failed"
        );
        let program = std::env::current_exe()?
            .with_file_name("../release")
            .join(package);
        let status = std::process::Command::new(&program)
            .args(self.arguments)
            .status();
        std::process::exit(
            status
                .with_context(|| format!("cannot run {program:?}"))?
                .code()
                .unwrap_or(1),
        )
    }
}

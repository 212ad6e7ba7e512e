//! Tasks that are programs of their own, run against a release build of `rose`.

use std::ffi::OsString;
use std::process::{self, Command};

use anyhow::{Context, Result};
use clap::Args;

use crate::workspace;

#[derive(Args)]
#[command(disable_help_flag = true)]
pub struct Forward {
    #[arg(trailing_var_arg = true, allow_hyphen_values = true)]
    arguments: Vec<OsString>,
}

impl Forward {
    /// Runs the program of `package`, which finds `rose` beside itself, and exits as it does.
    pub fn run(self, package: &str) -> Result<()> {
        workspace::build_release(&["--quiet", "--workspace"])?;
        let program = workspace::target_directory()?.join("release").join(package);
        let status = Command::new(&program).args(self.arguments).status();
        let status = status.with_context(|| format!("cannot run {program:?}"))?;
        process::exit(status.code().unwrap_or(1))
    }
}

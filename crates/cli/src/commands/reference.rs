//! `completions` and `man`, both made from the arguments' own definitions.

use std::fs;
use std::path::PathBuf;

use anyhow::{Context, Result};
use clap::{Args, CommandFactory};
use clap_complete::Shell;

use crate::Arguments;
use crate::output::print;

#[derive(Args)]
pub struct Completions {
    /// The shell
    shell: Shell,
}

impl Completions {
    pub fn run(self) -> Result<()> {
        let mut script = Vec::new();
        clap_complete::generate(self.shell, &mut Arguments::command(), "rose", &mut script);
        print(&String::from_utf8(script)?)
    }
}

#[derive(Args)]
pub struct Man {
    /// Where to write rose.1 and a page for each command
    #[arg(value_name = "DIR")]
    directory: PathBuf,
}

impl Man {
    pub fn run(self) -> Result<()> {
        fs::create_dir_all(&self.directory)
            .and_then(|()| clap_mangen::generate_to(Arguments::command(), &self.directory))
            .with_context(|| format!("cannot write the pages in {:?}", self.directory))
    }
}

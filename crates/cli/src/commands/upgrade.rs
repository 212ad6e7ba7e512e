//! `upgrade`.

use std::path::PathBuf;

use anyhow::{Context, Result};
use clap::Args;
use rose_array::Array;

use crate::access;
use crate::output::{note, print};

#[derive(Args)]
pub struct Upgrade {
    /// The array's directory; the array must not be served
    array: PathBuf,
    /// Print JSON
    #[arg(long)]
    json: bool,
}

impl Upgrade {
    pub fn run(self) -> Result<()> {
        let upgrade = access::alone(&self.array, || Array::upgrade(&self.array))
            .context("cannot upgrade the array")?;
        // It opens in its new format, and warns if it is not healthy.
        drop(access::briefly(&self.array, &access::open_options()?)?);
        if !upgrade.has_end_labels {
            note!(
                "a title lies at the end of a disk, so the disks have no label there; \
                 run `rose upgrade` again once it is gone"
            );
        }
        if self.json {
            print(&(serde_json::to_string(&upgrade)? + "\n"))
        } else if upgrade.from == upgrade.to {
            print(&format!("the array already has format {}\n", upgrade.to))
        } else {
            print(&format!(
                "upgraded from format {} to {}\n",
                upgrade.from, upgrade.to
            ))
        }
    }
}

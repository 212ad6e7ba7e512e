//! `ls` and `rm`.

use std::path::PathBuf;

use anyhow::Result;
use clap::Args;
use rose_array::Size;

use crate::access::{ReadOnlyFlag, briefly, open_options, reading_options};
use crate::output::Align::{Left, Right};
use crate::output::{counted, note, print, table};
use crate::units::{bit_rate, clock};

#[derive(Args)]
pub struct List {
    /// The array's directory
    array: PathBuf,
    /// Print JSON
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    access: ReadOnlyFlag,
}

impl List {
    pub fn run(self) -> Result<()> {
        let options = reading_options(self.access.read_only)?;
        let titles = briefly(&self.array, &options)?.titles()?;
        if self.json {
            return print(&(serde_json::to_string(&titles)? + "\n"));
        }
        if titles.is_empty() {
            note!("no titles yet; load some with `rose add`");
            return Ok(());
        }
        let columns = [
            ("SIZE", Right),
            ("LENGTH", Right),
            ("RATE", Right),
            ("PEAK", Right),
            ("NAME", Left),
        ];
        let or_dash = |cell: Option<String>| cell.unwrap_or_else(|| "-".to_owned());
        let rows = titles.into_iter().map(|title| {
            [
                Size(title.bytes).to_string(),
                or_dash(title.duration_s.map(clock)),
                or_dash(title.rate.map(bit_rate)),
                or_dash(title.peak_rate.map(bit_rate)),
                title.name,
            ]
        });
        print(&table(columns, rows))
    }
}

#[derive(Args)]
pub struct Remove {
    /// The array's directory
    array: PathBuf,
    /// The titles; if one does not exist, none is retired
    #[arg(required = true, value_name = "NAME")]
    names: Vec<String>,
}

impl Remove {
    pub fn run(mut self) -> Result<()> {
        self.names.sort();
        self.names.dedup();
        briefly(&self.array, &open_options()?)?.remove(&self.names)?;
        note!("retired {}", counted(self.names.len(), "title"));
        Ok(())
    }
}

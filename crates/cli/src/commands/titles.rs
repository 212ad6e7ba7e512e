//! `ls`, `rm`, `mv` and `undelete`.

use std::path::PathBuf;
use std::time::SystemTime;

use anyhow::Result;
use clap::Args;
use rose_array::snapshot::Age;
use rose_array::{Size, TitleInfo};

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
    /// List the titles that `undelete` can bring back, oldest first
    #[arg(long)]
    trash: bool,
    #[command(flatten)]
    access: ReadOnlyFlag,
}

impl List {
    pub fn run(self) -> Result<()> {
        let options = reading_options(self.access.read_only)?;
        let titles = if self.trash {
            briefly(&self.array, &options)?.trash()?
        } else {
            briefly(&self.array, &options)?.titles()?
        };
        if self.json {
            return print(&(serde_json::to_string(&titles)? + "\n"));
        }
        if self.trash {
            return print_trash(titles);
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

fn print_trash(titles: Vec<TitleInfo>) -> Result<()> {
    if titles.is_empty() {
        note!("the trash is empty");
        return Ok(());
    }
    let columns = [
        ("SIZE", Right),
        ("REMOVED", Right),
        ("VERSION", Left),
        ("NAME", Left),
    ];
    let now = SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default();
    let rows = titles.into_iter().map(|title| {
        let age_s = (now.as_secs()).saturating_sub(title.removed_unix_s.unwrap_or(0));
        [
            Size(title.bytes).to_string(),
            format!("{} ago", Age(age_s)),
            title.version,
            title.name,
        ]
    });
    print(&table(columns, rows))
}

#[derive(Args)]
pub struct Remove {
    /// The array's directory
    array: PathBuf,
    /// The titles; if one does not exist, none is removed
    #[arg(required = true, value_name = "NAME")]
    names: Vec<String>,
    /// Remove folders too, with all that is in them
    #[arg(short, long)]
    recursive: bool,
}

impl Remove {
    pub fn run(mut self) -> Result<()> {
        self.names.sort();
        self.names.dedup();
        let mut handle = briefly(&self.array, &open_options()?)?;
        let count = if self.recursive {
            handle.remove_all(&self.names)?
        } else {
            handle.remove(&self.names)?;
            self.names.len()
        };
        drop(handle);
        note!("retired {}", counted(count, "title"));
        Ok(())
    }
}

#[derive(Args)]
pub struct Rename {
    /// The array's directory
    array: PathBuf,
    /// A title or a folder
    old: String,
    /// Its new name; with a slash at the end, the folder to move it into
    new: String,
}

impl Rename {
    pub fn run(self) -> Result<()> {
        let count = briefly(&self.array, &open_options()?)?.rename(self.old, self.new)?;
        note!("renamed {}", counted(count, "title"));
        Ok(())
    }
}

#[derive(Args)]
pub struct Undelete {
    /// The array's directory
    array: PathBuf,
    /// Titles or folders; a title that has such a name now goes to the trash in exchange
    #[arg(required = true, value_name = "NAME")]
    names: Vec<String>,
    /// The version that `ls --trash` shows [default: the last one removed]
    #[arg(long)]
    version: Option<String>,
}

impl Undelete {
    pub fn run(self) -> Result<()> {
        let count = briefly(&self.array, &open_options()?)?.undelete(self.names, self.version)?;
        note!("brought back {}", counted(count, "title"));
        Ok(())
    }
}

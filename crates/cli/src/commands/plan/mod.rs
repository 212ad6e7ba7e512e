//! `plan`.

mod picture;
mod report;
mod resources;

use std::path::{self, Path, PathBuf};
use std::time::Duration;

use anyhow::{Context, Result, anyhow};
use clap::{Args, ValueEnum};
use rose_array::{ByteRate, NewTitle};
use rose_layout::matrix::{self, Order};
use rose_layout::plan::{self, Capacity, Refusal};
use rose_manifest::PlanFile;
use rose_manifest::title_list::{Listing, TitleList};

use crate::constants::plan::USUAL_RATE;
use crate::output::{counted, note, print};
use crate::units::{self, bit_rate};
use report::PlanReport;
use resources::Resources;

#[derive(Args)]
pub struct Plan {
    /// A CSV file with the columns title, length and popularity, and perhaps rate and file
    title_list: PathBuf,
    /// Take the channels and the capacity from what this array has left
    #[arg(long)]
    array: Option<PathBuf>,
    /// How many channels to use; with --array, at most
    #[arg(
        long,
        required_unless_present = "array",
        value_parser = clap::value_parser!(u32).range(1..=matrix::MAX_ROWS as i64)
    )]
    channels: Option<u32>,
    /// How much playing time the disks hold, such as 888min; with --array, at most
    #[arg(long, value_name = "TIME", required_unless_present = "array", value_parser = units::time)]
    capacity: Option<Duration>,
    /// How the matrix lies on the disks
    #[arg(long, value_enum, default_value_t = MatrixLayout::Rose)]
    layout: MatrixLayout,
    /// The rate of a channel, and of titles whose own is unknown [default: the fastest title's]
    #[arg(long, value_parser = units::rate)]
    rate: Option<ByteRate>,
    /// Where the titles' files are [default: the title list's directory]
    #[arg(long, value_name = "DIR")]
    from: Option<PathBuf>,
    /// The code page of a title list that is not Unicode, such as windows-1251
    #[arg(long, value_name = "NAME")]
    encoding: Option<String>,
    /// Save the plan, for `rose reload --plan`
    #[arg(short, long, value_name = "PLAN")]
    output: Option<PathBuf>,
    /// Print JSON
    #[arg(long)]
    json: bool,
}

#[derive(Clone, Copy, ValueEnum)]
enum MatrixLayout {
    /// Channel after channel: quick to load
    Rose,
    /// Column after column: no seeks, so more channels
    Column,
}

/// A title of the list, and what its file tells.
struct ListedTitle {
    listing: Listing,
    file: PathBuf,
    /// Absent if the file is not there yet.
    file_bytes: Option<u64>,
}

impl ListedTitle {
    fn find(listing: Listing, directory: &Path) -> Self {
        let written = listing.file.as_deref().unwrap_or(listing.name.as_ref());
        let file = rose_manifest::file_in(directory, written);
        let found = file.metadata().ok();
        let found = found.filter(|found| found.is_file() && found.len() > 0);
        Self {
            file_bytes: found.map(|found| found.len()),
            listing,
            file,
        }
    }

    /// The listed rate, unless the file needs more to play in its length.
    fn own_rate(&self) -> Option<ByteRate> {
        let mean = |bytes| ByteRate::of(bytes, self.listing.length);
        self.listing.rate.max(self.file_bytes.map(mean))
    }

    fn title(&self, channel_rate: ByteRate) -> plan::Title {
        let rate = self.own_rate().unwrap_or(channel_rate);
        plan::Title {
            bytes: (self.file_bytes).unwrap_or_else(|| bytes_in(rate, self.listing.length).max(1)),
            rate,
            popularity: self.listing.popularity,
        }
    }
}

/// Exact, so that titles which just fill the capacity fit.
fn bytes_in(rate: ByteRate, time: Duration) -> u64 {
    u64::try_from(u128::from(rate.0) * time.as_micros() / 1_000_000).unwrap_or(u64::MAX)
}

impl Plan {
    pub fn run(self) -> Result<()> {
        let listed_titles = self.listed_titles()?;
        let fastest = listed_titles.iter().filter_map(ListedTitle::own_rate).max();
        let channel_rate = self.rate.or(fastest).unwrap_or(USUAL_RATE);
        let titles: Vec<plan::Title> = listed_titles
            .iter()
            .map(|it| it.title(channel_rate))
            .collect();
        let order = match self.layout {
            MatrixLayout::Rose => Order::Rows,
            MatrixLayout::Column => Order::Columns,
        };
        let channels = (self.channels).map(|it| ByteRate(channel_rate.0.saturating_mul(it.into())));
        let capacity = self.capacity.map(|time| bytes_in(channel_rate, time));
        let resources = match &self.array {
            Some(array) => Resources::of_array(array, order, &titles)?.at_most(channels, capacity),
            None => Resources::nominal(channels.unwrap_or_default(), capacity.unwrap_or(0), order),
        };
        let plan = plan::Plan::new(&titles, resources.limits)
            .map_err(|refusal| advise(refusal, &resources, &titles, channel_rate))?;
        if let Some(path) = &self.output {
            save(path, &listed_titles, &titles, &plan, order)?;
        }
        let report = PlanReport {
            names: listed_titles
                .iter()
                .map(|it| it.listing.name.as_str())
                .collect(),
            titles: &titles,
            plan: &plan,
            resources: &resources,
            channel_rate,
        };
        if self.json {
            print(&format!("{:#}\n", report.to_json()))
        } else {
            print(&report.to_text())
        }
    }

    fn listed_titles(&self) -> Result<Vec<ListedTitle>> {
        let title_list = TitleList::read(&self.title_list, self.encoding.as_deref(), units::rate)?;
        for text in &title_list.notes {
            note!("{text}");
        }
        let directory = match &self.from {
            Some(from) => (from.read_dir().and_then(|_| path::absolute(from)))
                .with_context(|| format!("cannot look for files in {from:?}"))?,
            None => {
                let title_list = path::absolute(&self.title_list)?;
                title_list.parent().unwrap_or(Path::new("/")).to_owned()
            }
        };
        let listings = title_list.titles.into_iter();
        Ok(listings
            .map(|it| ListedTitle::find(it, &directory))
            .collect())
    }
}

/// Adds the figures in the user's terms, and the next step.
fn advise(
    refusal: Refusal,
    resources: &Resources,
    titles: &[plan::Title],
    rate: ByteRate,
) -> anyhow::Error {
    let minutes = |bytes: u64| bytes as f64 / rate.0 as f64 / 60.0;
    match (refusal, resources.limits.capacity) {
        (Refusal::NoRoom { needed, available }, Capacity::Nominal(_)) => anyhow!(
            "the titles do not fit: one copy of each takes {:.1} min, and the capacity is {:.1} \
             min; raise --capacity or drop titles",
            (minutes(needed.0) * 10.0).ceil() / 10.0,
            (minutes(available.0) * 10.0).floor() / 10.0
        ),
        (Refusal::NoRoomForPadding { .. }, _) if resources.limits.order == Order::Rows => anyhow!(
            "{refusal}; use --layout column, which pads less, or drop titles, or give more space"
        ),
        (Refusal::NoRoom { .. } | Refusal::NoRoomForPadding { .. }, _) => {
            anyhow!("{refusal}; drop titles or give more space")
        }
        (Refusal::Matrix(matrix::Refusal::NoChannel), _) => anyhow!(
            "the fastest title plays at {}, and all channels together carry {}; give more \
             channels or disks",
            bit_rate(titles.iter().map(|it| it.rate).max().unwrap_or(rate)),
            bit_rate(resources.limits.bandwidth)
        ),
        _ => refusal.into(),
    }
}

fn save(
    path: &Path,
    listed_titles: &[ListedTitle],
    titles: &[plan::Title],
    plan: &plan::Plan,
    order: Order,
) -> Result<()> {
    for ListedTitle { listing, .. } in listed_titles {
        (NewTitle::new(&listing.name).check())
            .with_context(|| format!("line {} of the title list", listing.line))?;
    }
    let planned = (listed_titles.iter().zip(titles))
        .map(|(listed, title)| (listed.listing.name.clone(), listed.file.clone(), title.rate));
    PlanFile::new(order, plan.matrix.clone(), planned).save(path)?;
    let mut absent = listed_titles
        .iter()
        .filter(|listed| listed.file_bytes.is_none());
    if let Some(first) = absent.next() {
        note!(
            "no file yet for {}, such as {:?}; put the files there, or plan again with --from or \
             a file column",
            counted(1 + absent.count(), "title"),
            first.file
        );
    }
    note!(
        "saved the plan; load it with `rose reload ARRAY --plan {}`",
        path.display()
    );
    Ok(())
}

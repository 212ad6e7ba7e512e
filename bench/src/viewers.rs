//! Smooth viewers against offered viewers, for Rose and for nginx on the same drives.

use anyhow::Result;
use rose_array::ByteRate;
use test_harness::Server;

use crate::chart::Chart;
use crate::constants::viewers::{
    BEST_NGINX_TUNING, DISK_LOSS_VIEWERS, DRIVES, EVEN_VIEWERS, LIMIT, ONE_TITLE_VIEWERS,
    REFERENCE_VIEWERS, ROSE_MEMORY, SKEW_PERCENT, SKEWED_VIEWERS,
};
use crate::drives::{Drives, reference_model};
use crate::figure::{Cell, Figure};
use crate::nginx::{NginxFiles, Tuning};
use crate::viewing::{Fetching, Library, Outcome, Viewing};
use crate::{Bench, rose};

#[derive(Clone, Copy, PartialEq)]
enum Load {
    Even,
    Tuning,
    Skewed,
    OneTitle,
    Ranges,
    Seeks,
    DiskLoss,
}

impl Load {
    fn name(self) -> &'static str {
        match self {
            Self::Even => "even-load",
            Self::Tuning => "nginx-tuning",
            Self::Skewed => "skewed-load",
            Self::OneTitle => "one-title",
            Self::Ranges => "ranges",
            Self::Seeks => "seeks",
            Self::DiskLoss => "disk-loss",
        }
    }

    /// How many drives die.
    fn losses(self) -> u8 {
        if self == Self::DiskLoss { 1 } else { 0 }
    }

    /// The title of each viewer.
    fn titles(self, offered: u64) -> Vec<u64> {
        let drives = DRIVES as u64;
        match self {
            Self::OneTitle => vec![0; offered as usize],
            Self::Skewed => {
                let on_first_drive = (0..LIMIT).filter(|title| title % drives == 0);
                let elsewhere = (0..LIMIT).filter(|title| title % drives != 0);
                let popular = on_first_drive.take((offered * SKEW_PERCENT / 100) as usize);
                popular.chain(elsewhere).take(offered as usize).collect()
            }
            // Spread over the library, as many on each of nginx's drives.
            Self::Even | Self::Tuning | Self::Ranges | Self::Seeks | Self::DiskLoss => (0..offered)
                .map(|viewer| viewer / drives * LIMIT / offered * drives + viewer % drives)
                .collect(),
        }
    }
}

#[derive(Clone, Copy, PartialEq)]
enum ServerKind {
    Nginx(Tuning),
    Rose { worst_case: bool },
}

impl ServerKind {
    fn name(self) -> String {
        match self {
            Self::Nginx(Tuning::Sendfile) => "nginx with sendfile".to_owned(),
            Self::Nginx(Tuning::Direct(mib)) => format!("nginx with {mib} MiB reads"),
            Self::Rose { worst_case: false } => "Rose".to_owned(),
            Self::Rose { worst_case: true } => "Rose with worst-case admission".to_owned(),
        }
    }
}

struct Case {
    load: Load,
    server: ServerKind,
    offered: u64,
}

/// A loss comes last, since it leaves the drives' content damaged.
fn cases() -> Vec<Case> {
    let rose = ServerKind::Rose { worst_case: false };
    let nginx = ServerKind::Nginx(BEST_NGINX_TUNING);
    let mut cases = Vec::new();
    let mut add = |load, server, offered| {
        cases.push(Case {
            load,
            server,
            offered,
        })
    };
    for server in [rose, nginx] {
        for offered in EVEN_VIEWERS {
            add(Load::Even, server, offered);
        }
        add(Load::Skewed, server, SKEWED_VIEWERS);
        add(Load::Ranges, server, REFERENCE_VIEWERS);
        add(Load::Seeks, server, REFERENCE_VIEWERS);
    }
    add(Load::Even, ServerKind::Rose { worst_case: true }, LIMIT);
    for tuning in [
        Tuning::Sendfile,
        Tuning::Direct(2),
        Tuning::Direct(4),
        Tuning::Direct(8),
    ] {
        add(Load::Tuning, ServerKind::Nginx(tuning), REFERENCE_VIEWERS);
    }
    for server in [rose, ServerKind::Nginx(Tuning::Sendfile)] {
        add(Load::OneTitle, server, ONE_TITLE_VIEWERS);
    }
    for server in [rose, nginx] {
        add(Load::DiskLoss, server, DISK_LOSS_VIEWERS);
    }
    cases
}

pub fn run(bench: &Bench) -> Result<()> {
    let mut cases = cases();
    cases.retain(|case| {
        // Only a modelled drive can be made to die.
        if case.load == Load::DiskLoss && !bench.devices.is_empty() {
            return false;
        }
        let load = case.load.name();
        bench.wants(&format!("{load} {} {}", case.server.name(), case.offered))
    });
    if cases.is_empty() {
        return Ok(());
    }
    let library_on = |drive: ByteRate| {
        Library::new(
            LIMIT,
            ByteRate(drive.0 * DRIVES as u64 / LIMIT),
            bench.run_time(),
        )
    };
    let model = reference_model();
    let drive_bytes = library_on(model.rate_at(0.5)).drive_bytes(DRIVES);
    let drives = Drives::new(bench, DRIVES, drive_bytes, &model)?;
    let mut comparison = Comparison {
        bench,
        library: library_on(drives.rate),
        drives,
        figures: Vec::new(),
    };
    // What was measured before a failure is kept.
    let outcome = comparison.run(&cases);
    for figure in comparison.figures {
        bench.record(figure)?;
    }
    outcome
}

struct Comparison<'a> {
    bench: &'a Bench,
    library: Library,
    drives: Drives,
    figures: Vec<Figure>,
}

impl Comparison<'_> {
    /// The drives are laid out once for each server.
    fn run(&mut self, cases: &[Case]) -> Result<()> {
        let mut array = None;
        for case in cases {
            let ServerKind::Rose { worst_case } = case.server else {
                continue;
            };
            let array = match &array {
                Some(array) => array,
                None => array.insert(self.library.store(&mut self.drives, 0)?),
            };
            let survive = case.load.losses().to_string();
            let test = if worst_case {
                "worst-case"
            } else {
                "probabilistic"
            };
            let options = ["--survive", &survive, "--admission", test];
            self.run_case(case, rose::serve(array, ROSE_MEMORY, &options)?)?;
        }
        let mut files = None;
        for case in cases {
            let ServerKind::Nginx(tuning) = case.server else {
                continue;
            };
            let files = match &files {
                Some(files) => files,
                None => files.insert(NginxFiles::build(&self.library, &mut self.drives)?),
            };
            self.run_case(case, files.serve(tuning)?)?;
        }
        Ok(())
    }

    fn run_case(&mut self, case: &Case, server: Server) -> Result<()> {
        let title_bytes = self.library.title_bytes;
        let viewing = Viewing {
            fetching: match case.load {
                Load::Ranges => Fetching::Ranges { title_bytes },
                Load::Seeks => Fetching::Seeks { title_bytes },
                _ => Fetching::Whole,
            },
            titles: case.load.titles(case.offered),
            rate: self.library.rate,
            run: self.bench.run_time(),
            loses_drive: case.load == Load::DiskLoss,
        };
        let outcome = viewing.measure(server, &mut self.drives)?;
        let name = case.server.name();
        let smooth = outcome.tally.smooth;
        eprintln!(
            "{}, {name}: {smooth} of {} smooth",
            case.load.name(),
            case.offered
        );
        let known = self
            .figures
            .iter()
            .position(|figure| figure.name == case.load.name());
        let index = known.unwrap_or(self.figures.len());
        if known.is_none() {
            self.figures.push(self.figure(case.load));
        }
        let seek_p99_s = outcome.tally.seek_p99_s.unwrap_or(f64::NAN);
        let seek_wait = (case.load == Load::Seeks).then(|| Cell::number(seek_p99_s, 2));
        self.figures[index].row(
            [name.into(), case.offered.into()]
                .into_iter()
                .chain(outcome.cells())
                .chain(seek_wait),
        );
        Ok(())
    }

    fn figure(&self, load: Load) -> Figure {
        let case = ["Server", "Offered viewers"];
        let mut headings = Outcome::HEADINGS.to_vec();
        if load == Load::Seeks {
            headings.push("Seek p99, s");
        }
        let mut figure = Figure::new("viewers", load.name(), &case, &headings);
        let rose = match load {
            Load::Tuning => String::new(),
            _ => format!(
                " Rose has single parity, `--memory {ROSE_MEMORY} --survive {}`.",
                load.losses()
            ),
        };
        figure.setting = format!(
            "Four {}; titles of {:.0} MB at {}; runs of {} s.{rose}",
            self.drives.description,
            self.library.title_bytes as f64 / 1e6,
            self.library.rate,
            self.bench.run_time().as_secs()
        );
        figure.chart = match load {
            Load::Even => Some(Chart::Lines {
                series: 0,
                x: 1,
                y: 2,
            }),
            Load::Skewed | Load::DiskLoss => Some(Chart::Bars { value: 2 }),
            Load::Tuning | Load::OneTitle | Load::Ranges | Load::Seeks => None,
        };
        figure
    }
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeSet;

    use super::*;

    #[test]
    fn each_viewer_has_a_title_of_its_own_on_the_drive_that_was_meant() {
        for case in cases().iter().filter(|case| case.load != Load::OneTitle) {
            let titles = BTreeSet::from_iter(case.load.titles(case.offered));
            assert_eq!(titles.len() as u64, case.offered);
            assert!(titles.last() < Some(&LIMIT));
            let on_first = titles.iter().filter(|title| *title % 4 == 0).count() as u64;
            let percent = if case.load == Load::Skewed { 70 } else { 25 };
            assert_eq!(on_first, (case.offered * percent).div_ceil(100));
        }
    }
}

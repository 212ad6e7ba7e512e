//! Smooth viewers against offered viewers, for Rose and for nginx on the same drives.

use anyhow::Result;
use rose_array::ByteRate;
use test_harness::Server;

use crate::chart::Chart;
use crate::constants::viewers::{
    BEST_NGINX_TUNING, DISK_LOSS_VIEWERS, DRIVES, EVEN_VIEWERS, HICCUP_VIEWERS, LIMIT,
    ONE_TITLE_VIEWERS, REFERENCE_VIEWERS, ROSE_MEMORY, SKEW_PERCENT, SKEWED_VIEWERS,
};
use crate::drives::{Drives, reference_model};
use crate::figure::{Cell, Figure};
use crate::library::Library;
use crate::nginx::{NginxFiles, Tuning};
use crate::trouble::Trouble;
use crate::viewing::{Fetching, Outcome, Viewing};
use crate::{Bench, rose};

#[derive(Clone, Copy, PartialEq)]
enum Load {
    Even,
    Tuning,
    Skewed,
    OneTitle,
    Players(Fetching),
    Hiccup(Trouble),
    DiskLoss,
}

impl Load {
    fn name(self) -> &'static str {
        match self {
            Self::Even => "even-load",
            Self::Tuning => "nginx-tuning",
            Self::Skewed => "skewed-load",
            Self::OneTitle => "one-title",
            Self::Players(_) => "players",
            Self::Hiccup(_) => "hiccups",
            Self::DiskLoss => "disk-loss",
        }
    }

    /// The heading and the text of the column that tells the loads of one figure apart.
    fn variant(self) -> Option<(&'static str, String)> {
        let players = |text: &str| Some(("Players", text.to_owned()));
        match self {
            Self::Players(Fetching::Whole) => players("hold one request"),
            Self::Players(Fetching::Ranges) => players("fetch ranges"),
            Self::Players(Fetching::Segments) => players("fetch segments"),
            Self::Players(Fetching::Seeks) => players("keep seeking"),
            Self::Hiccup(trouble) => Some(("Hiccup", trouble.name())),
            _ => None,
        }
    }

    fn fetching(self) -> Fetching {
        match self {
            Self::Players(fetching) => fetching,
            _ => Fetching::Whole,
        }
    }

    fn trouble(self) -> Option<Trouble> {
        match self {
            Self::Hiccup(trouble) => Some(trouble),
            Self::DiskLoss => Some(Trouble::Death),
            _ => None,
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
            _ => (0..offered)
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

impl Case {
    fn name(&self) -> String {
        let mut words = vec![self.load.name().to_owned(), self.server.name()];
        words.push(self.offered.to_string());
        words.extend(self.load.variant().map(|(_, text)| text));
        words.join(" ")
    }

    fn needs_segments(&self) -> bool {
        self.load.fetching() == Fetching::Segments
    }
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
        for fetching in [Fetching::Ranges, Fetching::Segments, Fetching::Seeks] {
            add(Load::Players(fetching), server, REFERENCE_VIEWERS);
        }
        for trouble in [Trouble::Hang, Trouble::Slowdown, Trouble::ServerPause] {
            add(Load::Hiccup(trouble), server, HICCUP_VIEWERS);
        }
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
        // Only a modelled drive can be made to falter.
        if case.load.trouble().is_some() && !bench.devices.is_empty() {
            return false;
        }
        bench.wants(&case.name())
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
    fn run(&mut self, cases: &[Case]) -> Result<()> {
        let (segmented, whole): (Vec<&Case>, Vec<&Case>) =
            cases.iter().partition(|case| case.needs_segments());
        self.run_on_one_library(&whole)?;
        self.library.is_segmented = true;
        self.run_on_one_library(&segmented)
    }

    /// The drives are laid out once for each server.
    fn run_on_one_library(&mut self, cases: &[&Case]) -> Result<()> {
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
        let viewing = Viewing {
            library: self.library,
            titles: case.load.titles(case.offered),
            run: self.bench.run_time(),
            fetching: case.load.fetching(),
            trouble: case.load.trouble(),
        };
        let outcome = viewing.measure(server, &mut self.drives)?;
        eprintln!("{}: {} smooth", case.name(), outcome.tally.smooth);
        let known = self
            .figures
            .iter()
            .position(|figure| figure.name == case.load.name());
        let index = known.unwrap_or(self.figures.len());
        if known.is_none() {
            self.figures.push(self.figure(case.load));
        }
        let mut cells: Vec<Cell> = Vec::new();
        cells.extend(case.load.variant().map(|(_, text)| text.into()));
        cells.extend([case.server.name().into(), case.offered.into()]);
        cells.extend(outcome.cells());
        if matches!(case.load, Load::Players(_)) {
            cells.push(match outcome.tally.seek_p99_s {
                Some(wait) => Cell::number(wait, 2),
                None => String::new().into(),
            });
        }
        self.figures[index].row(cells);
        Ok(())
    }

    fn figure(&self, load: Load) -> Figure {
        let mut case = Vec::from_iter(load.variant().map(|(heading, _)| heading));
        case.extend(["Server", "Offered viewers"]);
        let mut headings = Outcome::HEADINGS.to_vec();
        if matches!(load, Load::Players(_)) {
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
            Load::Tuning | Load::OneTitle | Load::Players(_) | Load::Hiccup(_) => None,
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

//! Smooth viewers against offered viewers, for Rose and for nginx on the same drives.

use anyhow::Result;
use rose_array::ByteRate;

use crate::Bench;
use crate::audience::{Audience, Library, Outcome, ROSE_MEMORY, Server};
use crate::chart::Chart;
use crate::figure::Figure;
use crate::nginx::{Site, Tuning};
use crate::shelf::{Shelf, reference_model};

const DRIVES: usize = 4;
/// The titles' rate is such that so many viewers take the drives' whole sequential rate.
const LIMIT: u64 = 600;
const OFFERED: [u64; 3] = [380, 450, LIMIT];
/// The best of those in the figure `nginx-tuning`.
const BEST_TUNING: Tuning = Tuning::Direct(4);

#[derive(Clone, Copy, PartialEq)]
enum Load {
    Even,
    Tuning,
    Skewed,
    OneTitle,
    DiskLoss,
}

impl Load {
    fn name(self) -> &'static str {
        match self {
            Self::Even => "even-load",
            Self::Tuning => "nginx-tuning",
            Self::Skewed => "skewed-load",
            Self::OneTitle => "one-title",
            Self::DiskLoss => "disk-loss",
        }
    }

    fn titles(self, offered: u64) -> Vec<u64> {
        let drives = DRIVES as u64;
        let hot = (0..LIMIT).filter(|title| title % drives == 0);
        let cold = (0..LIMIT).filter(|title| title % drives != 0);
        let titles: Box<dyn Iterator<Item = u64>> = match self {
            Self::OneTitle => Box::new(std::iter::repeat(0)),
            Self::Skewed => Box::new(hot.take(offered as usize * 7 / 10).chain(cold)),
            // Spread over the library, as many on each of nginx's drives.
            _ => Box::new(
                (0..offered)
                    .map(|viewer| viewer / drives * LIMIT / offered * drives + viewer % drives),
            ),
        };
        titles.take(offered as usize).collect()
    }
}

#[derive(Clone, Copy, PartialEq)]
enum Contender {
    Nginx(Tuning),
    Rose { worst_case: bool },
}

impl Contender {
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
    contender: Contender,
    offered: u64,
}

/// A loss comes last, since it leaves the drives' content damaged.
fn cases() -> Vec<Case> {
    let case = |load, contender, offered| Case {
        load,
        contender,
        offered,
    };
    let [rose, careful] = [false, true].map(|worst_case| Contender::Rose { worst_case });
    let [nginx, cached] = [BEST_TUNING, Tuning::Sendfile].map(Contender::Nginx);
    let mut cases = Vec::new();
    for contender in [rose, nginx] {
        cases.extend(OFFERED.map(|offered| case(Load::Even, contender, offered)));
        cases.push(case(Load::Skewed, contender, 200));
    }
    cases.push(case(Load::Even, careful, LIMIT));
    let tunings = [
        Tuning::Sendfile,
        Tuning::Direct(2),
        Tuning::Direct(4),
        Tuning::Direct(8),
    ];
    cases.extend(tunings.map(|tuning| case(Load::Tuning, Contender::Nginx(tuning), 450)));
    cases.extend([rose, cached].map(|contender| case(Load::OneTitle, contender, 700)));
    cases.extend([rose, nginx].map(|contender| case(Load::DiskLoss, contender, 300)));
    cases
}

pub fn run(bench: &Bench) -> Result<()> {
    let mut cases = cases();
    cases.retain(|case| {
        // Only a modelled drive can be made to die.
        (case.load != Load::DiskLoss || bench.devices.is_empty())
            && bench.wants(&format!(
                "{} {} {}",
                case.load.name(),
                case.contender.name(),
                case.offered
            ))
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
    let shelf = Shelf::new(bench, DRIVES, drive_bytes, &model)?;
    let mut contest = Contest {
        bench,
        library: library_on(shelf.rate),
        shelf,
        figures: Vec::new(),
    };
    let outcome = contest.hold(&cases);
    contest
        .figures
        .into_iter()
        .try_for_each(|figure| bench.record(figure))?;
    outcome
}

struct Contest<'a> {
    bench: &'a Bench,
    library: Library,
    shelf: Shelf,
    figures: Vec<Figure>,
}

impl Contest<'_> {
    /// The drives are laid out once for each server.
    fn hold(&mut self, cases: &[Case]) -> Result<()> {
        let mut array = None;
        for case in cases {
            let Contender::Rose { worst_case } = case.contender else {
                continue;
            };
            let array = match &array {
                Some(array) => array,
                None => array.insert(self.library.store(&mut self.shelf, 0)?),
            };
            let survive = if case.load == Load::DiskLoss {
                "1"
            } else {
                "0"
            };
            let test = if worst_case {
                "worst-case"
            } else {
                "probabilistic"
            };
            self.play(
                case,
                Server::rose(array, &["--survive", survive, "--admission", test])?,
            )?;
        }
        let mut site = None;
        for case in cases {
            let Contender::Nginx(tuning) = case.contender else {
                continue;
            };
            let site = match &site {
                Some(site) => site,
                None => site.insert(Site::build(&self.library, &mut self.shelf)?),
            };
            self.play(case, site.serve(tuning)?)?;
        }
        Ok(())
    }

    fn play(&mut self, case: &Case, server: Server) -> Result<()> {
        let audience = Audience {
            titles: case.load.titles(case.offered),
            rate: self.library.rate,
            run: self.bench.run_time(),
            loses_drive: case.load == Load::DiskLoss,
        };
        let outcome = audience.watch(server, &mut self.shelf)?;
        let (name, smooth) = (case.contender.name(), outcome.tally.smooth);
        eprintln!(
            "{}, {name}: {smooth} of {} smooth",
            case.load.name(),
            case.offered
        );
        let known = self
            .figures
            .iter()
            .position(|it| it.name == case.load.name());
        let index = known.unwrap_or_else(|| {
            self.figures.push(self.figure(case.load));
            self.figures.len() - 1
        });
        self.figures[index].row(
            [name.into(), case.offered.into()]
                .into_iter()
                .chain(outcome.cells()),
        );
        Ok(())
    }

    fn figure(&self, load: Load) -> Figure {
        let case = ["Server", "Offered viewers"];
        let mut figure = Figure::new("viewers", load.name(), &case, &Outcome::HEADINGS);
        let rose = match load {
            Load::Tuning => String::new(),
            _ => format!(
                " Rose has single parity, `--memory {ROSE_MEMORY} --survive {}`.",
                u8::from(load == Load::DiskLoss)
            ),
        };
        figure.setting = format!(
            "Four {}; titles of {:.0} MB at {}; runs of {} s.{rose}",
            self.shelf.description,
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
            Load::Tuning | Load::OneTitle => None,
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

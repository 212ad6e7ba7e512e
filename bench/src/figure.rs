//! A table of measurements with how it was made.

use std::collections::BTreeSet;
use std::fs;
use std::path::Path;

use anyhow::{Context, Result};
use rose_layout::Size;
use serde::{Deserialize, Serialize};

use crate::chart::Chart;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(untagged)]
pub enum Cell {
    Text(String),
    Number { value: f64, decimals: usize },
}

impl Cell {
    /// A measurement, shown with so many decimals. One that was not made is NaN.
    pub fn number(value: f64, decimals: usize) -> Self {
        if value.is_finite() {
            Self::Number { value, decimals }
        } else {
            Self::Text(String::new())
        }
    }

    pub fn value(&self) -> Option<f64> {
        match self {
            Self::Number { value, .. } => Some(*value),
            Self::Text(_) => None,
        }
    }
}

impl From<&str> for Cell {
    fn from(text: &str) -> Self {
        Self::Text(text.to_owned())
    }
}

impl From<String> for Cell {
    fn from(text: String) -> Self {
        Self::Text(text)
    }
}

impl From<u64> for Cell {
    fn from(count: u64) -> Self {
        Self::number(count as f64, 0)
    }
}

impl std::fmt::Display for Cell {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        match self {
            Self::Text(text) => f.write_str(text),
            Self::Number { value, decimals } => write!(f, "{value:.decimals$}"),
        }
    }
}

#[derive(Debug, Serialize, Deserialize)]
pub struct Figure {
    /// The name of its files and of its place in the page.
    pub name: String,
    /// The part that makes it.
    part: String,
    machine: String,
    /// What was measured, and on which drives.
    pub setting: String,
    pub headings: Vec<String>,
    /// How many of the first columns tell which case a row is.
    case_columns: usize,
    pub rows: Vec<Vec<Cell>>,
    pub chart: Option<Chart>,
}

impl Figure {
    /// A figure whose rows are told apart by the columns `case`, and measure the columns `results`.
    pub fn new(part: &str, name: &str, case: &[&str], results: &[&str]) -> Self {
        Self {
            name: name.to_owned(),
            part: part.to_owned(),
            machine: machine(),
            setting: String::new(),
            headings: case
                .iter()
                .chain(results)
                .map(|&text| text.into())
                .collect(),
            case_columns: case.len(),
            rows: Vec::new(),
            chart: None,
        }
    }

    pub fn row(&mut self, cells: impl IntoIterator<Item = Cell>) {
        let cells = Vec::from_iter(cells);
        assert_eq!(cells.len(), self.headings.len(), "a row of {}", self.name);
        self.rows.push(cells);
    }

    pub fn is_empty(&self) -> bool {
        self.rows.is_empty()
    }

    pub fn markdown(&self) -> String {
        let line = |cells: Vec<String>| format!("| {} |\n", cells.join(" | "));
        let rule = |column: usize| {
            let has_numbers = self.rows.iter().any(|row| row[column].value().is_some());
            String::from(if has_numbers { "--:" } else { "---" })
        };
        let mut text = line(self.headings.clone());
        text += &line((0..self.headings.len()).map(rule).collect());
        let shown = |cell: &Cell| cell.to_string().replace('|', "\\|");
        for row in &self.rows {
            text += &line(row.iter().map(shown).collect());
        }
        let note = format!(
            "{} `cargo xtask bench {}` on {}.",
            self.setting, self.part, self.machine
        );
        format!("{text}\n{}\n", note.trim_start())
    }

    pub fn load(path: &Path) -> Result<Self> {
        let read = || anyhow::Ok(serde_json::from_slice(&fs::read(path)?)?);
        read().with_context(|| format!("cannot read the figure {path:?}"))
    }

    /// With `amend`, its rows are worked into those that were saved before in the same setting.
    pub fn save(mut self, directory: &Path, amend: bool) -> Result<()> {
        let path = directory.join(format!("{}.json", self.name));
        if amend && let Ok(earlier) = Self::load(&path) {
            self.keep_rows_of(earlier);
        }
        fs::write(&path, serde_json::to_vec_pretty(&self)?)
            .with_context(|| format!("cannot write {path:?}"))
    }

    fn keep_rows_of(&mut self, earlier: Self) {
        let conditions = |figure: &Self| {
            let lines = [&figure.machine, &figure.setting].into_iter();
            BTreeSet::from_iter(lines.chain(&figure.headings).cloned())
        };
        if conditions(self) != conditions(&earlier) {
            return;
        }
        let case = ..self.case_columns;
        for row in std::mem::replace(&mut self.rows, earlier.rows) {
            match self.rows.iter_mut().find(|old| old[case] == row[case]) {
                Some(old) => *old = row,
                None => self.rows.push(row),
            }
        }
    }
}

fn machine() -> String {
    let processors = fs::read_to_string("/proc/cpuinfo").unwrap_or_default();
    let model = processors
        .lines()
        .find_map(|line| line.strip_prefix("model name")?.split_once(": "))
        .map_or(std::env::consts::ARCH, |(_, model)| model);
    let kind = if processors.contains(" hypervisor") {
        "a virtual machine"
    } else {
        "a machine"
    };
    let cores = std::thread::available_parallelism().map_or(1, usize::from);
    let memory = nix::sys::sysinfo::sysinfo().map_or(0, |system| system.ram_total());
    let release = fs::read_to_string("/proc/sys/kernel/osrelease").unwrap_or_default();
    let release = Vec::from_iter(release.trim().split('.').take(2)).join(".");
    format!(
        "{kind} with {cores} cores ({model}), {} and Linux {release}",
        Size(memory)
    )
}

#[cfg(test)]
mod tests {
    use super::*;

    fn figure(setting: &str, rows: &[(&str, u64)]) -> Figure {
        let mut figure = Figure::new("part", "name", &["case"], &["result"]);
        figure.setting = setting.to_owned();
        for &(case, result) in rows {
            figure.row([case.into(), result.into()]);
        }
        figure
    }

    #[test]
    fn a_rerun_case_replaces_its_row_but_settings_never_mix() {
        let mut rerun = figure("fast", &[("b", 3), ("c", 4)]);
        rerun.keep_rows_of(figure("fast", &[("a", 1), ("b", 2)]));
        assert_eq!(rerun.rows, figure("", &[("a", 1), ("b", 3), ("c", 4)]).rows);

        let mut other = figure("slow", &[("b", 3)]);
        other.keep_rows_of(rerun);
        assert_eq!(other.rows, figure("", &[("b", 3)]).rows);
    }
}

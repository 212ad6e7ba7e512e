//! Reading catalogs, plans and manifests as people save them.
//!
//! This crate is internal to Rose; programs use `rose-array`.

pub mod catalog;
pub mod composite;
mod plan_file;
mod text;

use std::fmt;
use std::path::{Path, PathBuf};

use rose_layout::ByteRate;

pub use plan_file::{PlanFile, PlannedTitle};

/// Reads a rate with its unit, or says what is wrong with it. Files spell rates as the command
/// line does, so the caller brings this.
pub type RateReader = fn(&str) -> Result<ByteRate, String>;

/// What is wrong with a file, and where.
#[derive(Debug)]
pub struct Error {
    path: PathBuf,
    problem: Problem,
}

impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (path, text) = (&self.path, &self.problem.text);
        match self.problem.line {
            Some(line) => write!(f, "{path:?}, line {line}: {text}"),
            None => write!(f, "{path:?}: {text}"),
        }
    }
}

impl std::error::Error for Error {}

#[derive(Debug)]
struct Problem {
    line: Option<usize>,
    text: String,
}

impl Problem {
    fn new(text: impl fmt::Display) -> Self {
        let text = text.to_string();
        Self { line: None, text }
    }

    fn at(line: usize, text: impl fmt::Display) -> Self {
        Self {
            line: Some(line),
            ..Self::new(text)
        }
    }

    fn of(self, path: &Path) -> Error {
        Error {
            path: path.to_owned(),
            problem: self,
        }
    }
}

//! What is wrong with a file, for the person who wrote it.

use std::fmt;
use std::path::{Path, PathBuf};

use crate::constants::LONGEST_QUOTE_CHARS;

/// What is wrong with a file, and where.
#[derive(Debug)]
pub struct Error {
    path: PathBuf,
    problem: Problem,
}

impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let path = &self.path;
        let text = &self.problem.text;
        match self.problem.line {
            Some(line) => write!(f, "{path:?}, line {line}: {text}"),
            None => write!(f, "{path:?}: {text}"),
        }
    }
}

impl std::error::Error for Error {}

/// An [`Error`] before it is known which file it is in.
#[derive(Debug)]
pub struct Problem {
    /// Counted from 1.
    pub line: Option<usize>,
    pub text: String,
}

impl Problem {
    pub fn new(text: impl fmt::Display) -> Self {
        let text = text.to_string();
        Self { line: None, text }
    }

    pub fn at(line: usize, text: impl fmt::Display) -> Self {
        Self {
            line: Some(line),
            ..Self::new(text)
        }
    }

    pub fn in_file(self, path: &Path) -> Error {
        Error {
            path: path.to_owned(),
            problem: self,
        }
    }
}

/// The start of a user's value, in quotes, for a message.
pub fn quoted(value: &str) -> String {
    match value.char_indices().nth(LONGEST_QUOTE_CHARS) {
        Some((end, _)) => format!("{:?}...", &value[..end]),
        None => format!("{value:?}"),
    }
}

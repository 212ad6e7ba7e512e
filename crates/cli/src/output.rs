//! Results for standard output and messages for standard error.

use std::borrow::Cow;
use std::fmt;
use std::io::{self, Write};

use anyhow::{Context, Result};
use indicatif::{ProgressBar, ProgressFinish, ProgressStyle};
use rose_server::log::is_unprintable;
use unicode_width::UnicodeWidthStr;

/// Wrong usage.
#[derive(Debug)]
pub struct Usage(pub String);

impl Usage {
    /// The same as for arguments that cannot be parsed.
    pub const EXIT_CODE: u8 = 2;
}

impl fmt::Display for Usage {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.0)
    }
}

impl std::error::Error for Usage {}

/// An error and its causes on one line. Use this in place of anyhow's own formatting.
pub fn error_text(error: &anyhow::Error) -> String {
    let mut parts = Vec::new();
    for cause in error.chain() {
        if let Some(of_array) = cause.downcast_ref() {
            // Its text includes that of its own source.
            parts.push(rose_server::explain(of_array));
            break;
        }
        parts.push(cause.to_string());
    }
    parts.join(": ")
}

/// Writes a line to standard error. Unlike `eprintln!`, it survives a terminal that has gone.
macro_rules! note {
    ($($format:tt)*) => { $crate::output::write_note(&format!($($format)*)) };
}
pub(crate) use note;

pub fn write_note(message: &str) {
    let line = format!("rose: {}\n", printable(message));
    let _ = io::stderr().write_all(line.as_bytes());
}

/// Writes a result. A reader that has had enough is no failure.
pub fn print(text: &str) -> Result<()> {
    let mut stdout = io::stdout().lock();
    match stdout.write_all(text.as_bytes()).and(stdout.flush()) {
        Err(error) if error.kind() == io::ErrorKind::BrokenPipe => Ok(()),
        written => written.context("cannot write to standard output"),
    }
}

/// Progress in bytes on standard error, if that is a terminal. It vanishes when it is dropped.
pub fn progress_bar(total_bytes: Option<u64>) -> ProgressBar {
    let (bar, template) = match total_bytes {
        Some(total) => (
            ProgressBar::new(total),
            "[{bar:20}] {bytes}/{total_bytes} {decimal_bytes_per_sec} {eta} {wide_msg}",
        ),
        None => (
            ProgressBar::no_length(),
            "{bytes} {decimal_bytes_per_sec} {wide_msg}",
        ),
    };
    let style = ProgressStyle::with_template(template).unwrap_or_else(|_| bar.style());
    bar.with_style(style.progress_chars("=> "))
        .with_finish(ProgressFinish::AndClear)
}

/// Spells out the characters that would control a terminal or reorder a line.
pub fn printable(text: &str) -> Cow<'_, str> {
    if !text.contains(is_unprintable) {
        return text.into();
    }
    let mut spelled = String::new();
    for c in text.chars() {
        if is_unprintable(c) {
            spelled.extend(c.escape_default());
        } else {
            spelled.push(c);
        }
    }
    spelled.into()
}

/// `1 title`, `2 titles`.
pub fn counted(count: impl TryInto<u64>, noun: &str) -> String {
    match count.try_into().unwrap_or(u64::MAX) {
        1 => format!("1 {noun}"),
        count => format!("{count} {noun}s"),
    }
}

#[derive(Clone, Copy)]
pub enum Align {
    Left,
    Right,
}

/// Lines up rows under their headings.
pub fn table<const N: usize>(
    columns: [(&str, Align); N],
    rows: impl IntoIterator<Item = [String; N]>,
) -> String {
    let headings = columns.map(|(heading, _)| heading.to_owned());
    let rows = rows.into_iter();
    let rows = rows.map(|row| row.map(|cell| printable(&cell).into_owned()));
    let rows: Vec<_> = [headings].into_iter().chain(rows).collect();
    let widths: [usize; N] =
        std::array::from_fn(|at| rows.iter().map(|row| row[at].width()).max().unwrap_or(0));
    let mut text = String::new();
    for row in &rows {
        for (at, cell) in row.iter().enumerate() {
            let padding = " ".repeat(widths[at] - cell.width());
            let last = at + 1 == N;
            text.extend(match columns[at].1 {
                Align::Left if last => [cell.as_str(), ""],
                Align::Left => [cell.as_str(), &padding],
                Align::Right => [&padding, cell.as_str()],
            });
            text.push_str(if last { "\n" } else { "  " });
        }
    }
    text
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_errors_text_has_each_cause_once() {
        let of_array = rose_array::Error::new(rose_array::ErrorKind::Io, "cannot read");
        let explained = rose_server::explain(&of_array);
        let error = anyhow::Error::new(of_array)
            .context("inner")
            .context("outer");
        assert_eq!(error_text(&error), format!("outer: inner: {explained}"));

        let error = anyhow::Error::new(io::Error::other("full")).context("cannot write");
        assert_eq!(error_text(&error), "cannot write: full");
    }

    #[test]
    fn wide_characters_line_up_and_controls_are_spelled_out() {
        let rows = [["映画", "1", "a\u{1b}[2J"], ["é", "100", "b\u{202e}"]];
        let columns = [("A", Align::Left), ("B", Align::Right), ("C", Align::Left)];
        assert_eq!(
            table(columns, rows.map(|row| row.map(String::from))),
            "A       B  C\n映画    1  a\\u{1b}[2J\né     100  b\\u{202e}\n"
        );
    }
}

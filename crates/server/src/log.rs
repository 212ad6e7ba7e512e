//! The server's log: a line on standard error for each event, as text or JSON.
//!
//! A thread of its own does the writing, so a log that nobody reads holds no viewer up.

use std::io::{self, Write};
use std::sync::Mutex;
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::mpsc::{self, Receiver, SyncSender};
use std::thread;
use std::time::Duration;

use serde_json::Value;

use crate::sync::Guarded;

const MAX_WAITING_LINES: usize = 8192;
const FLUSH_PATIENCE: Duration = Duration::from_secs(1);

static SINK: Mutex<Option<(Format, SyncSender<String>)>> = Mutex::new(None);
static DROPPED: AtomicU64 = AtomicU64::new(0);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Format {
    Text,
    Json,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Level {
    Info,
    Warning,
}

/// Events are logged while this lives, and are otherwise discarded.
pub struct Log {
    written: Receiver<()>,
}

impl Log {
    pub fn start(format: Format) -> io::Result<Self> {
        let (sender, lines) = mpsc::sync_channel::<String>(MAX_WAITING_LINES);
        let (writing, written) = mpsc::channel();
        thread::Builder::new()
            .name("rose-log".into())
            .spawn(move || {
                let _writing = writing;
                for line in lines {
                    let _ = io::stderr().write_all(line.as_bytes());
                }
            })?;
        *SINK.locked() = Some((format, sender));
        Ok(Self { written })
    }
}

impl Drop for Log {
    fn drop(&mut self) {
        SINK.locked().take();
        let _ = self.written.recv_timeout(FLUSH_PATIENCE);
    }
}

impl Level {
    /// `event` names the kind for programs; `message` says it all to a person.
    pub fn log(self, event: &str, message: &str, fields: &[(&str, Value)]) {
        let Some((format, sink)) = SINK.locked().clone() else {
            return;
        };
        let line = match format {
            Format::Text => self.as_text(message, fields),
            Format::Json => self.as_json(event, message, fields),
        };
        DROPPED.fetch_add(sink.try_send(line).is_err().into(), Ordering::Relaxed);
    }

    fn as_text(self, message: &str, fields: &[(&str, Value)]) -> String {
        let level = match self {
            Self::Info => "",
            Self::Warning => "warning: ",
        };
        let mut line = format!("rose: {level}{message}");
        for (name, value) in fields.iter().filter(|field| !field.1.is_null()) {
            line += &format!(" {name}={value}");
        }
        inert(&line)
    }

    fn as_json(self, event: &str, message: &str, fields: &[(&str, Value)]) -> String {
        let level = match self {
            Self::Info => "info",
            Self::Warning => "warning",
        };
        let mut line = format!(
            r#"{{"time":"{:.3}","level":"{level}","event":"{event}","message":{}"#,
            jiff::Timestamp::now(),
            Value::from(message)
        );
        for (name, value) in fields {
            line += &format!(r#","{name}":{value}"#);
        }
        inert(&(line + "}"))
    }
}

/// Lines that were lost because standard error did not keep up.
pub(crate) fn dropped_lines() -> u64 {
    DROPPED.load(Ordering::Relaxed)
}

/// Whether a character would steer a terminal, or break or reorder a line.
pub fn steers(c: char) -> bool {
    c.is_control() || matches!(c, '\u{2028}'..='\u{202e}' | '\u{2066}'..='\u{2069}')
}

/// Ends the line, and escapes what [`steers`] in the way that JSON does.
fn inert(line: &str) -> String {
    let mut text = String::with_capacity(line.len() + 1);
    for c in line.chars() {
        match steers(c) {
            true => text += &format!("\\u{:04x}", u32::from(c)),
            false => text.push(c),
        }
    }
    text + "\n"
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_name_cannot_forge_a_line_or_steer_a_terminal() {
        let name = "a\nrose: b\u{1b}[2J\u{9b}\u{202e}\"";
        let fields = [("title", name.into())];
        let json = Level::Warning.as_json("loaded", name, &fields);
        for line in [&Level::Info.as_text(name, &fields), &json] {
            assert!(!line.strip_suffix('\n').unwrap().contains(steers), "{line}");
        }
        let parsed: Value = serde_json::from_str(&json).unwrap();
        assert_eq!([&parsed["message"], &parsed["title"]], [name, name]);
    }
}

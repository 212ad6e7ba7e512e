//! The server's log: a line on standard error for each `tracing` event, as text or JSON.
//!
//! An event's `event` field names its kind for programs, and its message says it all to a person.
//! A thread of its own does the writing, so a log that nobody reads holds no viewer up.

use std::fmt;
use std::io::{self, Write};
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::mpsc::{self, Receiver, SyncSender};
use std::sync::{Arc, Mutex};
use std::thread;

use serde_json::Value;
use tracing::field::{Field, Visit};
use tracing::{Event, Level, Metadata, Subscriber, span};

use crate::constants::{LOG_FLUSH_TIMEOUT, MAX_WAITING_LOG_LINES};
use crate::sync::LockThroughPanic;

static DROPPED_LINES: AtomicU64 = AtomicU64::new(0);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Format {
    Text,
    Json,
}

/// The way to the writing thread, until the log ends.
type Queue = Arc<Mutex<Option<SyncSender<String>>>>;

/// Events are logged while this lives, and are otherwise discarded.
pub struct Log {
    queue: Queue,
    /// Disconnects once every line is written.
    written: Receiver<()>,
}

impl Log {
    /// A process can start only one.
    pub fn start(format: Format) -> io::Result<Self> {
        let (sender, lines) = mpsc::sync_channel::<String>(MAX_WAITING_LOG_LINES);
        let (writing, written) = mpsc::channel();
        thread::Builder::new()
            .name("rose-log".into())
            .spawn(move || {
                let _writing = writing;
                for line in lines {
                    let _ = io::stderr().write_all(line.as_bytes());
                }
            })?;
        let queue = Arc::new(Mutex::new(Some(sender)));
        let subscriber = LineSubscriber {
            format,
            queue: queue.clone(),
        };
        tracing::subscriber::set_global_default(subscriber).map_err(io::Error::other)?;
        Ok(Self { queue, written })
    }
}

impl Drop for Log {
    fn drop(&mut self) {
        *self.queue.locked() = None;
        let _ = self.written.recv_timeout(LOG_FLUSH_TIMEOUT);
    }
}

/// Lines that were lost because standard error did not keep up.
pub(crate) fn dropped_lines() -> u64 {
    DROPPED_LINES.load(Ordering::Relaxed)
}

/// Queues a line for each event. None of `tracing-subscriber`'s formats is the documented one.
struct LineSubscriber {
    format: Format,
    queue: Queue,
}

impl Subscriber for LineSubscriber {
    fn enabled(&self, metadata: &Metadata<'_>) -> bool {
        let is_ours = metadata.target().starts_with("rose");
        is_ours && metadata.is_event() && *metadata.level() <= Level::INFO
    }

    fn event(&self, event: &Event<'_>) {
        let Some(queue) = self.queue.locked().clone() else {
            return;
        };
        let line = Line::of(event);
        let text = match self.format {
            Format::Text => line.to_text(),
            Format::Json => line.to_json(),
        };
        if queue.try_send(escaped(&text) + "\n").is_err() {
            DROPPED_LINES.fetch_add(1, Ordering::Relaxed);
        }
    }

    // No span is enabled, so the rest is never called.
    fn new_span(&self, _: &span::Attributes<'_>) -> span::Id {
        span::Id::from_u64(1)
    }
    fn record(&self, _: &span::Id, _: &span::Record<'_>) {}
    fn record_follows_from(&self, _: &span::Id, _: &span::Id) {}
    fn enter(&self, _: &span::Id) {}
    fn exit(&self, _: &span::Id) {}
}

/// What one event says.
struct Line {
    is_warning: bool,
    /// In the event's order. One that was given `None` is null.
    fields: Vec<(&'static str, Value)>,
}

impl Line {
    fn of(event: &Event<'_>) -> Self {
        let mut line = Self {
            is_warning: *event.metadata().level() <= Level::WARN,
            fields: event.fields().map(|it| (it.name(), Value::Null)).collect(),
        };
        event.record(&mut line);
        line
    }

    fn set(&mut self, field: &Field, value: Value) {
        self.fields[field.index()].1 = value;
    }

    fn text_of(&self, name: &str) -> &str {
        let field = self.fields.iter().find(|field| field.0 == name);
        field.and_then(|field| field.1.as_str()).unwrap_or_default()
    }

    fn details(&self) -> impl Iterator<Item = &(&'static str, Value)> {
        let fields = self.fields.iter();
        fields.filter(|(name, _)| !matches!(*name, "event" | "message"))
    }

    fn to_text(&self) -> String {
        let level = if self.is_warning { "warning: " } else { "" };
        let mut text = format!("rose: {level}{}", self.text_of("message"));
        for (name, value) in self.details() {
            if !value.is_null() {
                text += &format!(" {name}={value}");
            }
        }
        text
    }

    fn to_json(&self) -> String {
        let time = jiff::Timestamp::now();
        let level = if self.is_warning { "warning" } else { "info" };
        let event = Value::from(self.text_of("event"));
        let message = Value::from(self.text_of("message"));
        let mut json = format!(
            r#"{{"time":"{time:.3}","level":"{level}","event":{event},"message":{message}"#
        );
        for (name, value) in self.details() {
            json += &format!(r#","{name}":{value}"#);
        }
        json + "}"
    }
}

impl Visit for Line {
    fn record_u64(&mut self, field: &Field, value: u64) {
        self.set(field, value.into());
    }

    fn record_str(&mut self, field: &Field, value: &str) {
        self.set(field, value.into());
    }

    fn record_debug(&mut self, field: &Field, value: &dyn fmt::Debug) {
        self.set(field, format!("{value:?}").into());
    }
}

/// Whether a character would control a terminal, or break or reorder a line.
pub fn is_unprintable(c: char) -> bool {
    c.is_control() || matches!(c, '\u{2028}'..='\u{202e}' | '\u{2066}'..='\u{2069}')
}

/// Escapes what [`is_unprintable`] in the way that JSON does.
fn escaped(line: &str) -> String {
    let mut text = String::with_capacity(line.len() + 1);
    for c in line.chars() {
        if is_unprintable(c) {
            text += &format!("\\u{:04x}", u32::from(c));
        } else {
            text.push(c);
        }
    }
    text
}

#[cfg(test)]
mod tests {
    use super::*;

    fn line_of(format: Format, log: impl FnOnce()) -> String {
        let (sender, lines) = mpsc::sync_channel(1);
        let queue = Arc::new(Mutex::new(Some(sender)));
        tracing::subscriber::with_default(LineSubscriber { format, queue }, log);
        lines.try_recv().unwrap()
    }

    #[test]
    fn both_formats_are_as_documented() {
        let log = || {
            let range: Option<&str> = None;
            tracing::warn!(
                event = "request",
                path = "/a",
                range,
                status = 200u16,
                "answered"
            );
        };
        let text = line_of(Format::Text, log);
        assert_eq!(text, "rose: warning: answered path=\"/a\" status=200\n");

        let json = line_of(Format::Json, log);
        let (time, rest) = json.split_once(',').unwrap();
        assert_eq!(time.len(), r#"{"time":"2000-01-01T00:00:00.000Z""#.len());
        let expected = concat!(
            r#""level":"warning","event":"request","message":"answered","#,
            r#""path":"/a","range":null,"status":200}"#,
            "\n"
        );
        assert_eq!(rest, expected);
    }

    #[test]
    fn a_name_cannot_forge_a_line_or_control_a_terminal() {
        let name = "a\nrose: b\u{1b}[2J\u{9b}\u{202e}\"";
        let log = || tracing::info!(event = "loaded", title = name, "{name}");
        let json = line_of(Format::Json, log);
        for line in [&line_of(Format::Text, log), &json] {
            assert!(
                !line.strip_suffix('\n').unwrap().contains(is_unprintable),
                "{line}"
            );
        }
        let parsed: Value = serde_json::from_str(&json).unwrap();
        assert_eq!([&parsed["message"], &parsed["title"]], [name, name]);
    }
}

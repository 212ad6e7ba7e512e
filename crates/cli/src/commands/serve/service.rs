//! Running as a service: the token, the log, and stopping gently.

use std::fs::File;
use std::io::{self, Read};
use std::path::{Path, PathBuf};
use std::thread;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, anyhow};
use clap::{Args, ValueEnum};
use rose_array::snapshot::EventKind;
use rose_array::{Array, Detail};
use rose_server::archive::Archive;
use rose_server::http::{AllowedOrigin, HttpServer, ServerOptions, Token};
use rose_server::log::{Format, Log};
use tracing::{info, warn};

use super::on_event::Alarm;
use crate::constants::STOP_POLL_INTERVAL;
use crate::constants::serve::{
    DISK_POLL_INTERVAL, EVENT_INTERVAL, MAX_TOKEN_FILE_BYTES, QUIET_DRAIN,
};
use crate::output::counted;
use crate::stop::Stop;
use crate::units;

#[derive(Args)]
#[command(next_help_heading = "Operation")]
pub struct ServiceOptions {
    /// Answer only requests that carry the token in this file; /healthz stays open
    #[arg(long, value_name = "FILE")]
    token_file: Option<PathBuf>,
    /// Let pages of this origin, given as SCHEME://HOST:PORT, fetch titles; may repeat, and * is any
    #[arg(long, value_name = "ORIGIN", value_parser = AllowedOrigin::new)]
    cors: Vec<AllowedOrigin>,
    /// At the start, wait up to this long for disks that are not attached yet
    #[arg(long, value_name = "TIME", value_parser = units::time, overrides_with = "wait_for_disks")]
    wait_for_disks: Option<Duration>,
    /// Run this shell command for each fault and recovery, with the event as JSON on its input
    #[arg(long, value_name = "COMMAND")]
    on_event: Option<String>,
    /// After a signal, how long the viewers may go on
    #[arg(long, value_name = "TIME", default_value = "5s", value_parser = units::time)]
    drain: Duration,
    /// The form of the log on standard error
    #[arg(long, value_name = "FORMAT", default_value = "text")]
    log_format: LogFormat,
    /// Log every request
    #[arg(long, conflicts_with = "tui")]
    log_requests: bool,
}

#[derive(Clone, Copy, ValueEnum)]
enum LogFormat {
    Text,
    Json,
}

impl ServiceOptions {
    pub fn server_options(&self) -> Result<ServerOptions<'static>> {
        let mut server_options = ServerOptions::default();
        server_options.log_requests = self.log_requests;
        server_options.cors = self.cors.clone();
        if let Some(path) = &self.token_file {
            let read = || {
                let text = io::read_to_string(File::open(path)?.take(MAX_TOKEN_FILE_BYTES))?;
                Token::new(&text).map_err(|problem| anyhow!(problem))
            };
            server_options.token = Some(read().with_context(|| format!("no token in {path:?}"))?);
        }
        Ok(server_options)
    }

    /// Starting without a late disk would cost its viewers, and without several it could not serve.
    pub fn wait_for_disks(&self, directory: &Path) -> Result<()> {
        let Some(patience) = self.wait_for_disks else {
            return Ok(());
        };
        let began = Instant::now();
        let absent = Array::absent_disks(directory)?;
        if let Some(first) = absent.first() {
            info!(
                event = "waiting",
                "waiting up to {} for {}, among them {first:?}",
                units::clock(patience.as_secs_f64()),
                counted(absent.len(), "disk")
            );
        }
        while began.elapsed() < patience && !Array::absent_disks(directory)?.is_empty() {
            thread::sleep(DISK_POLL_INTERVAL);
        }
        Ok(())
    }

    pub fn start_alarm(
        &self,
        array: &Array,
        directory: &Path,
        archive: Option<&Archive>,
    ) -> Result<Option<Alarm>> {
        let Some(command) = &self.on_event else {
            return Ok(None);
        };
        let alarm = Alarm::start(command, array, directory, archive);
        Ok(Some(alarm.context("cannot start a thread for --on-event")?))
    }

    pub fn start_log(&self) -> io::Result<Log> {
        Log::start(match self.log_format {
            LogFormat::Text => Format::Text,
            LogFormat::Json => Format::Json,
        })
    }

    /// Logs the array's events until `stop`, and then while the server drains.
    pub fn serve_until(&self, stop: &Stop, array: &Array, server: &HttpServer) {
        let mut events = Events {
            array,
            logged: 0,
            looked: Instant::now(),
        };
        events.follow_while(|| !stop.is_set());
        server.drain();
        let began = Instant::now();
        let waits = |time| server.open_connections() > 0 && began.elapsed() < self.drain.min(time);
        events.follow_while(|| waits(QUIET_DRAIN));
        if waits(self.drain) {
            info!(
                event = "draining",
                "waiting up to {} for {}; a second signal stops at once",
                units::clock(self.drain.as_secs_f64()),
                counted(server.open_connections(), "connection")
            );
        }
        events.follow_while(|| waits(self.drain));
        events.log_older_than(Duration::ZERO);
        let connections_cut = server.open_connections();
        info!(event = "stopped", connections_cut, "stopped");
    }
}

struct Events<'a> {
    array: &'a Array,
    /// The sequence number of the last that was logged.
    logged: u64,
    looked: Instant,
}

impl Events<'_> {
    fn follow_while(&mut self, goes_on: impl Fn() -> bool) {
        while goes_on() {
            thread::sleep(STOP_POLL_INTERVAL);
            if self.looked.elapsed() >= EVENT_INTERVAL {
                self.log_older_than(EVENT_INTERVAL);
            }
        }
    }

    fn log_older_than(&mut self, age: Duration) {
        self.looked = Instant::now();
        let Ok(snapshot) = self.array.snapshot(&Detail::default()) else {
            return;
        };
        for event in snapshot.events {
            let settled = age.is_zero() || snapshot.uptime_s - event.at_s >= age.as_secs_f64();
            if event.sequence > self.logged && settled {
                self.logged = event.sequence;
                let kind = event.kind.to_string();
                if matches!(event.kind, EventKind::Info | EventKind::Refusal) {
                    info!(event = kind, count = event.count, "{}", event.text);
                } else {
                    warn!(event = kind, count = event.count, "{}", event.text);
                }
            }
        }
    }
}

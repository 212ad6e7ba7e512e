//! Loads sources one after another and commits them in batches.

use std::io::Read;
use std::sync::mpsc::{self, Receiver, RecvTimeoutError};
use std::thread;
use std::time::Instant;

use anyhow::{Result, ensure};
use indicatif::ProgressBar;
use rose_array::{ByteRate, Error, ErrorKind, NewTitle, Profile, TitleInfo};
use rose_media::Probe;
use rose_server::handle::ArrayHandle;

use super::reader::Reader;
use super::sources::{Found, Source};
use crate::constants::STOP_POLL_INTERVAL;
use crate::constants::add::{
    COMMIT_INTERVAL, LONG_LOAD_BYTES, PROBES_AHEAD, STREAM_HEAD_BYTES, TYPE_HEAD_BYTES,
};
use crate::members::Members;
use crate::output::{counted, error_text, note, printable, progress_bar};
use crate::stop::Stop;

#[derive(Clone, Copy)]
pub enum Rate {
    Probed { fallback: Option<ByteRate> },
    Forced(ByteRate),
}

impl Rate {
    /// The profile of a file for which probing found `probed`.
    pub fn settle(self, probed: Option<Profile>) -> Option<Profile> {
        match self {
            Self::Probed { fallback } => probed.or(fallback.map(Profile::Constant)),
            Self::Forced(rate) => Some(Profile::Constant(rate)),
        }
    }
}

#[derive(Default)]
pub struct Outcome {
    pub wanted: usize,
    /// Committed titles.
    pub added: usize,
    pub bytes: u64,
    /// Titles whose rate came from their content.
    pub self_rated: usize,
    /// Video and audio that was stored as ordinary data.
    pub unrated_media: usize,
    /// Why the remaining sources were not tried.
    pub ended_by: Option<String>,
}

/// Reports each source that fails and goes on with the rest. `committed` is told of every batch.
pub fn load(
    handle: &mut dyn ArrayHandle,
    found: Found,
    rate: Rate,
    stop: &Stop,
    committed: &mut dyn FnMut(&[TitleInfo]),
) -> Result<Outcome> {
    let outcome = Outcome {
        wanted: found.sources.len() + found.rejected,
        ..Outcome::default()
    };
    let sources = with_free_names(handle, found.sources)?;
    let mut load = Load {
        members: Members::of(handle)?,
        bar: progress_bar(sources.iter().map(Source::bytes).sum()),
        handle,
        rate,
        stop,
        committed,
        uncommitted: Vec::new(),
        last_commit: Instant::now(),
        outcome,
    };
    let loaded = load.load_all(&probe_ahead(sources, rate));
    let ended = load.commit().and(loaded);
    load.outcome.ended_by = ended.err().map(|cause| error_text(&cause));
    Ok(load.outcome)
}

pub fn is_media(content_type: &str) -> bool {
    matches!(content_type.split('/').next(), Some("video" | "audio"))
}

fn with_free_names(handle: &mut dyn ArrayHandle, sources: Vec<Source>) -> Result<Vec<Source>> {
    let names: Vec<_> = sources.iter().map(|source| source.name.clone()).collect();
    let mut free = Vec::new();
    for (source, taken) in sources.into_iter().zip(handle.taken(&names)?) {
        let Source { name, path, .. } = &source;
        if taken {
            note!("cannot add {path:?}: the name {name:?} is taken; `rose rm` it, or give --name");
        } else {
            free.push(source);
        }
    }
    Ok(free)
}

/// Finds the rates of the next files while one loads.
fn probe_ahead(sources: Vec<Source>, rate: Rate) -> Receiver<(Source, Option<Probe>)> {
    let (sender, probed) = mpsc::sync_channel(PROBES_AHEAD);
    thread::spawn(move || {
        for source in sources {
            let wanted = source.bytes().is_some() && matches!(rate, Rate::Probed { .. });
            let probe = wanted.then(|| rose_media::probe(&source.path));
            if sender.send((source, probe)).is_err() {
                break;
            }
        }
    });
    probed
}

struct Load<'a> {
    handle: &'a mut dyn ArrayHandle,
    members: Members,
    rate: Rate,
    stop: &'a Stop,
    bar: ProgressBar,
    committed: &'a mut dyn FnMut(&[TitleInfo]),
    uncommitted: Vec<TitleInfo>,
    last_commit: Instant,
    outcome: Outcome,
}

impl Load<'_> {
    fn load_all(&mut self, probed: &Receiver<(Source, Option<Probe>)>) -> Result<()> {
        loop {
            let next = probed.recv_timeout(STOP_POLL_INTERVAL);
            if matches!(next, Err(RecvTimeoutError::Disconnected)) {
                return Ok(());
            }
            ensure!(!self.stop.is_set(), "interrupted");
            let bytes = next.as_ref().map_or(Some(0), |(source, _)| source.bytes());
            if bytes.is_none_or(|bytes| bytes >= LONG_LOAD_BYTES)
                || self.last_commit.elapsed() >= COMMIT_INTERVAL
            {
                self.commit()?;
            }
            if let Ok((source, probe)) = next {
                let end = bytes.map(|bytes| self.bar.position() + bytes);
                self.bar.set_message(printable(&source.name).into_owned());
                if let Err(error) = self.load_one(&source, probe) {
                    self.report_failure(&source, error)?;
                }
                if let Some(end) = end {
                    self.bar.set_position(end);
                }
            }
        }
    }

    /// Reports a source's failure, and returns an error if the next would fare no better.
    fn report_failure(&self, source: &Source, error: anyhow::Error) -> Result<()> {
        let Source { name, path, .. } = source;
        ensure!(!self.stop.is_set(), "interrupted during {name:?}");
        let kind = error.downcast_ref().map(Error::kind);
        if matches!(kind, Some(ErrorKind::Closed | ErrorKind::Damaged)) {
            return Err(error.context(format!("cannot add {path:?}")));
        }
        let problem = error_text(&error);
        self.bar.suspend(|| note!("cannot add {path:?}: {problem}"));
        Ok(())
    }

    fn load_one(&mut self, source: &Source, probe: Option<Probe>) -> Result<()> {
        let (mut reader, metadata) = Reader::open(source, self.stop, &self.bar)?;
        ensure!(
            !self.members.include(&metadata),
            "it is one of the array's own disks"
        );
        let mut title = NewTitle::new(&source.name);
        if source.bytes().is_some() {
            title.bytes = Some(metadata.len());
        }
        let mut head = Vec::new();
        let probe = match probe {
            Some(probe) => probe,
            None => {
                let wanted = match self.rate {
                    Rate::Probed { .. } => STREAM_HEAD_BYTES,
                    Rate::Forced(_) => TYPE_HEAD_BYTES,
                };
                reader.by_ref().take(wanted).read_to_end(&mut head)?;
                rose_media::probe_head(&source.name, &head)
            }
        };
        let self_rated = probe.profile.is_some() && matches!(self.rate, Rate::Probed { .. });
        title.content_type = probe.content_type;
        title.profile = self.rate.settle(probe.profile);
        let added = self
            .handle
            .add(&title, &mut head.as_slice().chain(reader))?;
        if self_rated {
            self.outcome.self_rated += 1;
        }
        if is_media(&title.content_type) && title.profile.is_none() {
            self.outcome.unrated_media += 1;
        }
        self.uncommitted.push(added);
        Ok(())
    }

    fn commit(&mut self) -> Result<()> {
        let batch = std::mem::take(&mut self.uncommitted);
        if !batch.is_empty() {
            self.handle.commit().map_err(|error| {
                let titles = counted(batch.len(), "title");
                anyhow::Error::new(error).context(format!(
                    "the commit of {titles} was not confirmed (see `rose ls`)"
                ))
            })?;
            self.outcome.added += batch.len();
            self.outcome.bytes += batch.iter().map(|title| title.bytes).sum::<u64>();
            self.bar.suspend(|| (self.committed)(&batch));
        }
        self.last_commit = Instant::now();
        Ok(())
    }
}

//! Loads inputs one after another and commits them in batches.

use std::io::Read;
use std::path::Path;
use std::sync::mpsc::{self, Receiver, RecvTimeoutError};
use std::thread;
use std::time::Instant;

use anyhow::{Result, ensure};
use indicatif::ProgressBar;
use rose_array::{ByteRate, Error, ErrorKind, NewTitle, Profile, TitleInfo};
use rose_layout::series;
use rose_media::{Probe, Prober};
use rose_server::handle::ArrayHandle;

use super::inputs::{Found, Input, modified_unix_ns};
use super::reader::InputReader;
use super::taken_names::{self, IfTaken};
use crate::constants::STOP_POLL_INTERVAL;
use crate::constants::add::{
    COMMIT_INTERVAL, LONG_LOAD_BYTES, PROBES_AHEAD, STREAM_HEAD_BYTES, TYPE_HEAD_BYTES,
};
use crate::output::{counted, error_text, note, printable, progress_bar};
use crate::own_disks::OwnDisks;
use crate::stop::Stop;

#[derive(Clone, Copy)]
pub enum RateChoice {
    Probed { fallback: Option<ByteRate> },
    Forced(ByteRate),
}

impl RateChoice {
    /// The profile of a file for which probing found `probed`.
    pub fn settle(self, probed: Option<Profile>) -> Option<Profile> {
        match self {
            Self::Probed { fallback } => probed.or(fallback.map(Profile::Constant)),
            Self::Forced(rate) => Some(Profile::Constant(rate)),
        }
    }
}

#[derive(Default)]
pub struct LoadSummary {
    pub wanted: usize,
    /// Committed titles.
    pub added: usize,
    pub bytes: u64,
    /// Files that were passed over, since their titles are up to date.
    pub unchanged: usize,
    /// Titles whose rate came from their content.
    pub self_rated: usize,
    /// Video and audio that was stored as ordinary data.
    pub unrated_media: usize,
    /// Why the remaining inputs were not tried.
    pub ended_by: Option<String>,
}

/// Reports each input that fails and goes on with the rest. `committed` is told of every batch.
pub fn load(
    handle: &mut dyn ArrayHandle,
    found: Found,
    rate: RateChoice,
    if_taken: IfTaken,
    stop: &Stop,
    committed: &mut dyn FnMut(&[TitleInfo]),
) -> Result<LoadSummary> {
    let offered = found.inputs.len() + found.rejected;
    let selection = taken_names::select(handle, found.inputs, if_taken)?;
    let summary = LoadSummary {
        wanted: offered - selection.unchanged,
        unchanged: selection.unchanged,
        ..LoadSummary::default()
    };
    let inputs = in_playing_order(selection.to_load);
    let mut load = Load {
        own_disks: OwnDisks::of(handle)?,
        bar: progress_bar(inputs.iter().map(Input::bytes).sum()),
        handle,
        rate,
        if_taken,
        stop,
        committed,
        uncommitted: Vec::new(),
        last_commit: Instant::now(),
        summary,
    };
    let loaded = load.load_all(&probe_ahead(inputs, rate));
    let ended = load.commit().and(loaded);
    load.summary.ended_by = ended.err().map(|cause| error_text(&cause));
    Ok(load.summary)
}

/// The array keeps segments together if they come in the order in which they play.
fn in_playing_order(inputs: Vec<Input>) -> Vec<Input> {
    let names: Vec<&str> = inputs.iter().map(|input| input.name.as_str()).collect();
    let order = series::playing_order(&names);
    let mut inputs: Vec<Option<Input>> = inputs.into_iter().map(Some).collect();
    let take = |index: usize| inputs[index].take();
    order.into_iter().filter_map(take).collect()
}

pub fn warn_of_incomplete(path: &Path) {
    note!(
        "{path:?} seems to be cut short or partly blank, so its rate may be wrong; if it is still arriving, add it again once it is whole"
    );
}

/// Finds the rates of the next files while one loads.
fn probe_ahead(inputs: Vec<Input>, rate: RateChoice) -> Receiver<(Input, Option<Probe>)> {
    let (sender, probed) = mpsc::sync_channel(PROBES_AHEAD);
    thread::spawn(move || {
        let mut prober = Prober::default();
        for input in inputs {
            let wanted = input.bytes().is_some() && matches!(rate, RateChoice::Probed { .. });
            let probe = wanted.then(|| prober.probe(&input.path));
            if sender.send((input, probe)).is_err() {
                break;
            }
        }
    });
    probed
}

struct Load<'a> {
    handle: &'a mut dyn ArrayHandle,
    own_disks: OwnDisks,
    rate: RateChoice,
    if_taken: IfTaken,
    stop: &'a Stop,
    bar: ProgressBar,
    committed: &'a mut dyn FnMut(&[TitleInfo]),
    uncommitted: Vec<TitleInfo>,
    last_commit: Instant,
    summary: LoadSummary,
}

impl Load<'_> {
    fn load_all(&mut self, probed: &Receiver<(Input, Option<Probe>)>) -> Result<()> {
        loop {
            let next = probed.recv_timeout(STOP_POLL_INTERVAL);
            if matches!(next, Err(RecvTimeoutError::Disconnected)) {
                return Ok(());
            }
            ensure!(!self.stop.is_set(), "interrupted");
            let bytes = next.as_ref().map_or(Some(0), |(input, _)| input.bytes());
            if bytes.is_none_or(|bytes| bytes >= LONG_LOAD_BYTES)
                || self.last_commit.elapsed() >= COMMIT_INTERVAL
            {
                self.commit()?;
            }
            if let Ok((input, probe)) = next {
                let end = bytes.map(|bytes| self.bar.position() + bytes);
                self.bar.set_message(printable(&input.name).into_owned());
                if let Err(error) = self.load_one(&input, probe) {
                    self.report_failure(&input, error)?;
                }
                if let Some(end) = end {
                    self.bar.set_position(end);
                }
            }
        }
    }

    /// Reports an input's failure, and returns an error if the next would fare no better.
    fn report_failure(&self, input: &Input, error: anyhow::Error) -> Result<()> {
        let Input { name, path, .. } = input;
        ensure!(!self.stop.is_set(), "interrupted during {name:?}");
        let kind = error.downcast_ref().map(Error::kind);
        if matches!(kind, Some(ErrorKind::Closed | ErrorKind::Damaged)) {
            return Err(error.context(format!("cannot add {path:?}")));
        }
        let problem = error_text(&error);
        self.bar.suspend(|| note!("cannot add {path:?}: {problem}"));
        Ok(())
    }

    fn load_one(&mut self, input: &Input, probe: Option<Probe>) -> Result<()> {
        let (mut reader, metadata) = InputReader::open(input, self.stop, &self.bar)?;
        ensure!(
            !self.own_disks.include(&metadata),
            "it is one of the array's own disks"
        );
        let mut title = NewTitle::new(&input.name);
        if input.bytes().is_some() {
            title.bytes = Some(metadata.len());
            title.modified_unix_ns = Some(modified_unix_ns(&metadata));
        }
        title.replaces = self.if_taken == IfTaken::Update;
        let mut head = Vec::new();
        let probe = match probe {
            Some(probe) => probe,
            None => {
                let wanted = match self.rate {
                    RateChoice::Probed { .. } => STREAM_HEAD_BYTES,
                    RateChoice::Forced(_) => TYPE_HEAD_BYTES,
                };
                reader.by_ref().take(wanted).read_to_end(&mut head)?;
                rose_media::probe_head(&input.name, &head)
            }
        };
        let self_rated = probe.profile.is_some() && matches!(self.rate, RateChoice::Probed { .. });
        title.content_type = probe.content_type;
        title.profile = self.rate.settle(probe.profile);
        let added = self
            .handle
            .add(&title, &mut head.as_slice().chain(reader))?;
        if self_rated {
            self.summary.self_rated += 1;
        }
        if probe.is_incomplete {
            self.bar.suspend(|| warn_of_incomplete(&input.path));
        }
        if probe.is_media && title.profile.is_none() {
            self.summary.unrated_media += 1;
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
            self.summary.added += batch.len();
            self.summary.bytes += batch.iter().map(|title| title.bytes).sum::<u64>();
            self.bar.suspend(|| (self.committed)(&batch));
        }
        self.last_commit = Instant::now();
        Ok(())
    }
}

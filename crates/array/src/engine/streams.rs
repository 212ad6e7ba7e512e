//! The streams that callers hold, each fed by one of the scheduler's readers at a time.
//!
//! A stream outlasts its readers: a scan takes a new one for each excerpt, and a viewer goes from a
//! broadcast to the disks and back.

use std::collections::BTreeMap;
use std::ops::Range;
use std::sync::Arc;
use std::time::Duration;

use rose_layout::TitleIndex;
use rose_layout::merged::Pattern;
use rose_scheduler::{Ending, Piece, ReaderId, Refusal, ScanStep, Scarce};
use rose_status::snapshot::EventKind;
use rose_units::{ByteRange, Moment, TitleOffset, VolumeOffset};
use tokio::sync::mpsc::UnboundedSender;

use super::command::Delivered;
use super::part::{self, Part, SharedChunk};
use super::readable::Readable;
use super::report::describe_scarce;
use super::{Delivery, Engine, HeldVolume, StreamId, StreamRequest};
use crate::base::error::{Error, ErrorKind, Reason};
use crate::base::tuning::{
    EXCERPT_TIME, LONGEST_EXCERPT_BYTES, PAUSE_THAT_MAY_LET_DISKS_SLEEP, PIECES_FOR_A_DOWNLOAD,
    PIECES_FOR_A_VIEWER, RETRY_AFTER_A_DROP,
};
use crate::catalog::records::{Layout, VolumeId};

pub(super) struct Stream {
    pub request: StreamRequest,
    deliveries: UnboundedSender<Delivery>,
    scan: Option<ScanStep>,
    /// What is still to come of the present excerpt, or without a scan of the whole range.
    pub coming: Range<TitleOffset>,
    reader: Option<(ReaderId, Origin)>,
    /// When it asked for the delivery that it waits for.
    asked_at: Option<Moment>,
    /// When it was opened or last got bytes.
    served_at: Moment,
    showing_wait: Option<Duration>,
    /// Whether its caller has yet to hear if it is admitted.
    is_provisional: bool,
}

/// What a stream's reader reads.
enum Origin {
    Title,
    /// The whole volume, from which this index picks one track.
    Bundle(TitleIndex),
    Broadcast,
}

impl Stream {
    /// Whether its caller has asked for bytes that have not come.
    pub fn is_waiting(&self) -> bool {
        self.asked_at.is_some()
    }

    fn begin_excerpt(&mut self, start: TitleOffset) {
        let end = self.request.range.end;
        self.coming = match &self.scan {
            Some(scan) => start..scan.excerpt_end(start).min(end),
            None => start..end,
        };
    }

    fn begin_next_excerpt(&mut self) {
        let Some(scan) = &self.scan else { return };
        let is_at_end = scan.skip >= 0 && self.coming.end >= self.request.range.end;
        if !is_at_end && let Some(start) = self.coming.end.0.checked_add_signed(scan.skip) {
            self.begin_excerpt(TitleOffset(start));
        }
    }

    /// Picks its own next bytes out of what its reader got.
    fn pick(&mut self, arrived: &[Part]) -> Vec<Part> {
        let mut picked = Vec::new();
        for part in arrived {
            let mut unused = part.range.clone();
            while let Some(own) = self.next_own_bytes(&unused) {
                let length = own.bytes().min(self.coming.bytes());
                picked.push(part.excerpt(own.start - part.range.start, length, self.coming.start));
                self.coming.start += length;
                unused.start = own.start + length;
            }
        }
        picked
    }

    /// Where among its reader's bytes `arrived` its next own ones are, if any are.
    fn next_own_bytes(&self, arrived: &Range<TitleOffset>) -> Option<Range<TitleOffset>> {
        if self.coming.is_empty() {
            return None;
        }
        let own = match &self.reader {
            Some((_, Origin::Bundle(track))) => {
                let piece = track.piece_at(self.coming.start)?;
                in_bundle(piece.start)..in_bundle(piece.end).min(arrived.end)
            }
            _ => arrived.clone(),
        };
        (!own.is_empty()).then_some(own)
    }

    fn send(&mut self, parts: Vec<Part>) {
        self.asked_at = None;
        // If the caller has gone, its command to close the stream is on its way.
        let _ = self.deliveries.send(Ok(Delivered {
            parts,
            showing_wait: self.showing_wait,
            is_last: self.coming.is_empty(),
        }));
    }
}

/// A bundle is read as one title that is its whole volume.
fn in_bundle(offset: VolumeOffset) -> TitleOffset {
    TitleOffset(offset.0)
}

/// How far a bundle, read at an even pace, has got when `offset` of one of its tracks plays.
fn place_in_step(pattern: &Pattern, track: u32, offset: TitleOffset) -> VolumeOffset {
    let strand = pattern.strands.get(track as usize).copied().flatten();
    let share_bytes = strand.map_or(1, |strand| strand.share_bytes);
    let periods = offset.0 as f64 / share_bytes as f64;
    VolumeOffset((periods * pattern.period_bytes() as f64) as u64)
}

impl Engine {
    pub(super) fn open_stream(
        &mut self,
        id: StreamId,
        mut request: StreamRequest,
        deliveries: UnboundedSender<Delivery>,
    ) {
        if let Some(segments) = request.segments.take() {
            self.sequences.add(self.now, segments);
        }
        self.note_activity();
        self.wake_disks_for(&request);
        // A player that only sniffs the first bytes should not wait for a showing.
        let is_whole = request.range.bytes() == request.title.bytes();
        let wants_broadcast = request
            .broadcast
            .unwrap_or(is_whole || request.scan.is_some());
        let mut stream = Stream {
            scan: self.scan_step(&request, wants_broadcast),
            coming: request.range.clone(),
            request,
            deliveries,
            reader: None,
            asked_at: None,
            served_at: self.now,
            showing_wait: None,
            is_provisional: true,
        };
        stream.begin_excerpt(stream.request.range.start);
        let connected = self.connect(id, stream, wants_broadcast);
        let Some(&(reader, _)) = connected.and_then(|stream| stream.reader.as_ref()) else {
            return;
        };
        if !self.scheduler.is_provisional(reader) {
            self.confirm_admission(reader);
        }
    }

    /// Tells the caller of a new stream that it is open.
    pub(super) fn confirm_admission(&mut self, reader: ReaderId) {
        if let Some(id) = self.stream_of_reader.get(&reader)
            && let Some(stream) = self.streams.get_mut(id)
            && std::mem::take(&mut stream.is_provisional)
        {
            stream.send(Vec::new());
        }
    }

    /// The disks may have gone to sleep while a stream paused.
    fn wake_disks_after_pause(&mut self, id: StreamId) {
        let has_paused =
            |stream: &Stream| self.now >= stream.served_at + PAUSE_THAT_MAY_LET_DISKS_SLEEP;
        if self.streams.get(&id).is_some_and(has_paused)
            && let Some(mut stream) = self.streams.remove(&id)
        {
            self.wake_disks_for(&stream.request);
            stream.served_at = self.now;
            self.streams.insert(id, stream);
        }
    }

    pub(super) fn want(&mut self, id: StreamId, asked_at: Moment) {
        self.wake_disks_after_pause(id);
        let Some(stream) = self.streams.get_mut(&id) else {
            return;
        };
        stream.asked_at = Some(asked_at);
        let Some((reader, _)) = stream.reader else {
            return self.reconnect(id, asked_at);
        };
        if self.sessions.holds_back(id) {
            return;
        }
        let pieces = match stream.request.player {
            Some(_) => PIECES_FOR_A_VIEWER,
            None => PIECES_FOR_A_DOWNLOAD,
        };
        self.scheduler
            .want(self.now.max(asked_at), reader, pieces, asked_at);
    }

    pub(super) fn close_stream(&mut self, id: StreamId) {
        self.disconnect(id);
        self.streams.remove(&id);
    }

    pub(super) fn relocate_streams(&mut self, replaced: &BTreeMap<VolumeId, HeldVolume>) {
        for stream in self.streams.values_mut() {
            if let Some(volume) = replaced.get(&stream.request.title.volume) {
                stream.request.volume = volume.clone();
            }
        }
    }

    pub(super) fn deliver(
        &mut self,
        reader: ReaderId,
        range: &Range<TitleOffset>,
        pieces: &[Piece<SharedChunk>],
    ) {
        let Some(&id) = self.stream_of_reader.get(&reader) else {
            return;
        };
        self.note_delivery(reader, id);
        let stream = self.streams.get_mut(&id).expect("a reader has a stream");
        let parts = stream.pick(&part::parts(pieces, range));
        if parts.is_empty() {
            // They were all other tracks' bytes.
            return self.want(id, self.now);
        }
        self.served_bytes += parts.iter().map(|part| part.range.bytes()).sum::<u64>();
        stream.served_at = self.now;
        let has_ended_excerpt = stream.coming.is_empty();
        if has_ended_excerpt {
            stream.begin_next_excerpt();
        }
        stream.send(parts);
        // In a broadcast the reader makes the same jump by itself, so that it misses no column.
        let jumps_by_itself = matches!(stream.reader, Some((_, Origin::Broadcast)));
        if stream.coming.is_empty() {
            self.close_stream(id);
        } else if has_ended_excerpt && !jumps_by_itself {
            self.disconnect(id);
        }
    }

    pub(super) fn reader_ended(&mut self, reader: ReaderId, why: Ending) {
        self.session_reader_ended(reader, why);
        let Some(id) = self.stream_of_reader.remove(&reader) else {
            return;
        };
        self.stop_waiting(id, false);
        let mut stream = self.streams.remove(&id).expect("a reader has a stream");
        stream.reader = None;
        let name = stream.request.title.name.clone();
        let error = match why {
            Ending::LeftShowing => None,
            Ending::Unreadable(_) => {
                let offset = stream.coming.start;
                let text = format!("{name} cannot be read from byte {offset} on");
                self.events.add(self.now, EventKind::Fault, text);
                Some(Error::title_lost(&name))
            }
            Ending::Refused if self.move_to_broadcast(id, &mut stream) => {
                self.overruled_refusals += 1;
                None
            }
            Ending::Refused => Some(self.refuse(&name, Scarce::Starts.into())),
            Ending::NotStarted | Ending::Dropped => {
                let cause = if why == Ending::Dropped {
                    format!("so that the rest stay smooth: {}", self.trouble_in_words())
                } else {
                    "since the disks found no time for its seek".to_owned()
                };
                let text = format!("let a viewer of {name} go, {cause}");
                self.events.add_drop(self.now, text);
                if self.move_to_broadcast(id, &mut stream) {
                    None
                } else {
                    Some(dropped(&name))
                }
            }
        };
        if let Some(error) = error {
            let _ = stream.deliveries.send(Err(error));
            return;
        }
        let asked_at = stream.asked_at;
        self.streams.insert(id, stream);
        if let Some(asked_at) = asked_at {
            self.want(id, asked_at);
        }
    }

    /// Feeds a stream from a broadcast in place of the disks, and tells whether it can.
    fn move_to_broadcast(&mut self, id: StreamId, stream: &mut Stream) -> bool {
        let Some(Ok(reader)) = self.join_broadcast(stream) else {
            return false;
        };
        self.stream_of_reader.insert(reader, id);
        if std::mem::take(&mut stream.is_provisional) {
            stream.send(Vec::new());
        }
        true
    }

    pub(super) fn log_stall(&mut self, name: &str) {
        let text = format!("a viewer of {name} stalled");
        self.events.add(self.now, EventKind::Stall, text);
    }

    fn scan_step(&self, request: &StreamRequest, wants_broadcast: bool) -> Option<ScanStep> {
        let speed = i64::from(request.scan?.get());
        let rate = request.title.profile.as_ref()?.mean();
        let length = rate.bytes_in(EXCERPT_TIME).clamp(1, LONGEST_EXCERPT_BYTES);
        Some(match self.showing_for(request) {
            Some((_, cycle)) if wants_broadcast => {
                cycle.scan_step(request.title.part as usize, length, speed)
            }
            _ => ScanStep {
                grain: 1,
                length,
                skip: (speed - 1) * length as i64,
            },
        })
    }

    fn reconnect(&mut self, id: StreamId, asked_at: Moment) {
        let Some(stream) = self.streams.remove(&id) else {
            return;
        };
        let wants_broadcast = stream.request.broadcast == Some(true);
        if self.connect(id, stream, wants_broadcast).is_some() {
            self.want(id, asked_at);
        }
    }

    fn disconnect(&mut self, id: StreamId) {
        if let Some(stream) = self.streams.get_mut(&id)
            && let Some((reader, _)) = stream.reader.take()
        {
            self.stream_of_reader.remove(&reader);
            let is_finished = stream.coming.is_empty();
            self.stop_waiting(id, is_finished);
            if !self.end_request(reader, is_finished) {
                self.scheduler.close(self.now, reader);
            }
        }
    }

    /// Has `reader` serve the rest of a stream, in place of the download that has so far.
    pub(super) fn change_reader(&mut self, id: StreamId, reader: ReaderId) {
        let stream = self.streams.get_mut(&id).expect("only live streams wait");
        if let Some((old, _)) = stream.reader.replace((reader, Origin::Title)) {
            self.stream_of_reader.remove(&old);
            self.scheduler.close(self.now, old);
        }
        self.stream_of_reader.insert(reader, id);
        self.repeat_want(id);
    }

    /// Passes on to its reader what a stream is still waiting for.
    pub(super) fn repeat_want(&mut self, id: StreamId) {
        if let Some(asked_at) = self.streams.get(&id).and_then(|stream| stream.asked_at) {
            self.want(id, asked_at);
        }
    }

    /// Gives the stream a reader and keeps it, or tells its caller that it was refused.
    fn connect(
        &mut self,
        id: StreamId,
        mut stream: Stream,
        wants_broadcast: bool,
    ) -> Option<&mut Stream> {
        match self.find_reader(id, &mut stream, wants_broadcast) {
            Ok(reader) => {
                self.stream_of_reader.insert(reader, id);
                Some(self.streams.entry(id).or_insert(stream))
            }
            Err(refusal) => {
                let error = self.refuse(&stream.request.title.name, refusal);
                let _ = stream.deliveries.send(Err(error));
                None
            }
        }
    }

    fn find_reader(
        &mut self,
        id: StreamId,
        stream: &mut Stream,
        wants_broadcast: bool,
    ) -> Result<ReaderId, Refusal> {
        if wants_broadcast && let Some(outcome) = self.join_broadcast(stream) {
            return outcome;
        }
        let on_demand = self.read_on_demand(id, stream);
        if on_demand.is_err()
            && let Some(outcome) = self.join_broadcast(stream)
        {
            self.overruled_refusals += 1;
            return outcome.or_else(|refusal| self.go_on_in_slack(stream, refusal));
        }
        on_demand
    }

    /// A viewer who has left a showing is in mid-film, and so must not be refused.
    fn go_on_in_slack(
        &mut self,
        stream: &mut Stream,
        refusal: Refusal,
    ) -> Result<ReaderId, Refusal> {
        if stream.showing_wait.is_none() {
            return Err(refusal);
        }
        let reader = self.open_download(stream)?;
        stream.reader = Some((reader, Origin::Title));
        self.overruled_refusals += 1;
        Ok(reader)
    }

    /// None if the stream cannot be fed from a broadcast.
    fn join_broadcast(&mut self, stream: &mut Stream) -> Option<Result<ReaderId, Refusal>> {
        let request = &stream.request;
        let (broadcast, _) = self.showing_for(request)?;
        let title = Readable::title(request.title.clone(), request.volume.clone());
        let joined = self.scheduler.join_broadcast(
            self.now,
            broadcast,
            Arc::new(title),
            request.title.part as usize,
            stream.coming.clone(),
            stream.scan,
            request.player?,
        );
        match joined {
            Ok((reader, wait)) => {
                stream.reader = Some((reader, Origin::Broadcast));
                stream.showing_wait = Some(wait);
                Some(Ok(reader))
            }
            Err(refusal) if refusal.scarce == Scarce::Window => None,
            Err(refusal) => Some(Err(refusal)),
        }
    }

    fn read_on_demand(&mut self, id: StreamId, stream: &mut Stream) -> Result<ReaderId, Refusal> {
        if let Some(outcome) = self.read_in_session(id, stream) {
            stream.reader = Some((outcome?, Origin::Title));
            return outcome;
        }
        let request = &stream.request;
        let title = request.title.clone();
        let volume = request.volume.clone();
        let is_viewer = request.player.is_some() && title.profile.is_some();
        let (readable, range, origin) = match &request.volume.record.layout {
            // The tracks of a bundle all read the whole volume, and so come to share one window.
            Layout::Merged(layout) if is_viewer => {
                let track = TitleIndex::new(&title.copies[0]);
                let first = track.piece_at(stream.coming.start).unwrap_or_default();
                let in_step = place_in_step(&layout.pattern, title.part, stream.coming.start);
                let start = in_bundle(first.start.min(in_step));
                let end = TitleOffset(layout.pattern.volume_bytes());
                (
                    Readable::bundle(title, volume, layout),
                    start..end,
                    Origin::Bundle(track),
                )
            }
            _ => (
                Readable::title(title, volume),
                stream.coming.clone(),
                Origin::Title,
            ),
        };
        let reader = self
            .scheduler
            .open(self.now, Arc::new(readable), range, request.player)?;
        stream.reader = Some((reader, origin));
        Ok(reader)
    }

    fn refuse(&mut self, name: &str, refusal: Refusal) -> Error {
        let scarce = describe_scarce(refusal.scarce);
        let text = format!("refused {name} for lack of {scarce}");
        self.events.add(self.now, EventKind::Refusal, text);
        let message = format!(
            "cannot promise smooth play of {name:?} for lack of {scarce}; try again in {:.0} s",
            refusal.retry_after.as_secs_f64().ceil()
        );
        let error = Error::new(ErrorKind::Refused, message);
        error.about_title(name).retry_in(refusal.retry_after)
    }
}

fn dropped(name: &str) -> Error {
    let message = format!(
        "the array can no longer carry all its viewers, and let this one of {name:?} go; try again later"
    );
    let error = Error::because(Reason::ViewerDropped, message);
    error.about_title(name).retry_in(RETRY_AFTER_A_DROP)
}

//! The scheduler under virtual time, with modelled drives and scripted players.
//!
//! Players count their own stalls, apart from the scheduler's count, and memory is counted piece
//! by piece as the engine's pool does. Everything follows from the scenario's seed.

use std::cell::Cell;
use std::cmp::Reverse;
use std::collections::{BinaryHeap, HashMap};
use std::rc::Rc;
use std::sync::Arc;
use std::time::{Duration, Instant};

use rose_layout::{DiskId, Profile, block};

use crate::{
    Config, Drive, DriveModel, Fetch, FetchId, Mechanism, Output, PIECE_BYTES, Piece, PlayerId,
    ReaderId, Request, RequestId, Scheduler, Track, Urgency,
};

const DISK_BYTES: u64 = 1 << 40;
/// A player starts once it holds this much.
const START_ON: Duration = Duration::from_secs(1);

/// An array, its titles and who comes to watch.
#[derive(Clone, Debug)]
pub struct Scenario {
    pub seed: u64,
    pub model: DriveModel,
    pub disks: u16,
    pub parity: u8,
    pub config: Config,
    /// Each title's length in bytes and its rate.
    pub titles: Vec<(u64, Profile)>,
    pub players: Vec<Script>,
    /// A disk that dies, and when.
    pub loss: Option<(Duration, DiskId)>,
    /// How many times slower the drives are than the scheduler believes.
    pub slowdown: f64,
    pub duration: Duration,
}

/// What one player does.
#[derive(Clone, Debug)]
pub struct Script {
    pub arrives: Duration,
    pub title: usize,
    /// How far ahead of its playing it reads.
    pub holds: Duration,
    /// Whether it asks again when told to, if refused.
    pub patient: bool,
    pub acts: Vec<(Duration, Act)>,
}

impl Script {
    /// A player that holds two seconds and watches to the end.
    pub fn plain(arrives: Duration, title: usize) -> Self {
        Self {
            arrives,
            title,
            holds: Duration::from_secs(2),
            patient: false,
            acts: Vec::new(),
        }
    }
}

#[derive(Clone, Copy, Debug)]
pub enum Act {
    Pause(Duration),
    /// Opens a connection at this share of the title, then closes the old one.
    Seek(f64),
    Leave,
}

/// How a scenario went.
#[derive(Clone, Debug, Default)]
pub struct Report {
    pub admitted: u64,
    pub refused: u64,
    pub refused_seeks: u64,
    pub dropped: u64,
    /// As the players saw them.
    pub stalls: u64,
    /// As the scheduler counted them.
    pub counted_stalls: u64,
    /// From each player's arrival to its start, ascending. One who never started counts to the end.
    pub waits: Vec<Duration>,
    pub peak_memory_bytes: u64,
    pub peak_windows: usize,
    pub final_windows: usize,
    pub read_bytes: u64,
    pub served_bytes: u64,
    /// The real time that each admission decision took, ascending.
    pub decision_times: Vec<Duration>,
}

/// Memory that counts as used until it is dropped.
#[derive(Debug)]
struct Loan(Rc<Cell<u64>>);

impl Drop for Loan {
    fn drop(&mut self) {
        self.0.set(self.0.get() - PIECE_BYTES);
    }
}

#[derive(Default)]
struct Player {
    reader: Option<ReaderId>,
    position: u64,
    /// Where the present connection began.
    began_at: u64,
    /// The moment at which `began_at` played, put back by pauses and stalls.
    playing_since: Option<Duration>,
    paused_until: Duration,
    asking: bool,
    started: bool,
    gone: bool,
}

struct Reading {
    pieces: Vec<Piece<Rc<Loan>>>,
    /// Rows that are read only for repair.
    _scratch: Vec<Loan>,
    /// The disk of each request that has not ended.
    requests: Vec<(DiskId, Request)>,
    patch: rose_layout::Patch,
    urgency: Urgency,
}

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Event {
    Tick,
    Served(DiskId, FetchId, RequestId),
    Lose(DiskId),
    Arrive(usize),
    Read(usize),
    Act(usize, usize),
}

struct World<'a> {
    scenario: &'a Scenario,
    now: Duration,
    scheduler: Scheduler<Track, Rc<Loan>>,
    tracks: Vec<Arc<Track>>,
    mechanisms: Vec<Mechanism>,
    players: Vec<Player>,
    by_reader: HashMap<ReaderId, usize>,
    readings: HashMap<FetchId, Reading>,
    events: BinaryHeap<Reverse<(Duration, Event)>>,
    used: Rc<Cell<u64>>,
    last_request: u64,
    report: Report,
}

/// Plays a scenario through.
pub fn run(scenario: &Scenario) -> Report {
    let mut world = World::new(scenario);
    while let Some(Reverse((at, event))) = world
        .events
        .pop()
        .filter(|next| next.0.0 <= scenario.duration)
    {
        world.now = at;
        world.handle(event);
        world.settle();
    }
    world.finish()
}

impl<'a> World<'a> {
    fn new(scenario: &'a Scenario) -> Self {
        let mut random = fastrand::Rng::with_seed(scenario.seed);
        let mut disks: Vec<DiskId> = (0..scenario.disks).map(DiskId).collect();
        let tracks = scenario
            .titles
            .iter()
            .zip(0..)
            .map(|((bytes, profile), key)| {
                disks.rotate_left(1);
                Arc::new(Track::imagined(
                    key,
                    &disks,
                    scenario.parity,
                    random.u64(..DISK_BYTES - 2 * bytes),
                    *bytes,
                    profile,
                ))
            });
        let mut events = vec![(Duration::ZERO, Event::Tick)];
        events.extend(scenario.loss.map(|(at, disk)| (at, Event::Lose(disk))));
        for (player, script) in scenario.players.iter().enumerate() {
            events.push((script.arrives, Event::Arrive(player)));
            events.extend(
                script
                    .acts
                    .iter()
                    .enumerate()
                    .map(|(act, (at, _))| (*at, Event::Act(player, act))),
            );
        }
        Self {
            scenario,
            now: Duration::ZERO,
            scheduler: Scheduler::new(
                scenario.config,
                vec![Drive::new(scenario.model.clone(), DISK_BYTES); scenario.disks.into()],
            ),
            tracks: tracks.collect(),
            mechanisms: vec![
                Mechanism::new(scenario.model.clone(), DISK_BYTES);
                scenario.disks.into()
            ],
            players: scenario.players.iter().map(|_| Player::default()).collect(),
            by_reader: HashMap::new(),
            readings: HashMap::new(),
            events: events.into_iter().map(Reverse).collect(),
            used: Rc::default(),
            last_request: 0,
            report: Report::default(),
        }
    }

    fn at(&mut self, time: Duration, event: Event) {
        self.events.push(Reverse((time.max(self.now), event)));
    }

    fn free(&self) -> impl Fn() -> u64 + use<> {
        let (used, budget) = (self.used.clone(), self.scenario.config.memory_bytes);
        move || budget.saturating_sub(used.get())
    }

    fn track(&self, player: usize) -> Arc<Track> {
        self.tracks[self.scenario.players[player].title].clone()
    }

    fn handle(&mut self, event: Event) {
        match event {
            Event::Tick => {
                self.scheduler.tick(self.now, &self.free());
                self.report.peak_windows =
                    self.report.peak_windows.max(self.scheduler.window_count());
                self.at(self.now + Scheduler::<Track, Rc<Loan>>::TICK, Event::Tick);
            }
            Event::Served(disk, fetch, request) => self.served(disk, fetch, request),
            Event::Lose(disk) => self.lose(disk),
            Event::Arrive(player) => self.arrive(player),
            Event::Read(player) => self.read(player),
            Event::Act(player, act) => self.act(player, self.scenario.players[player].acts[act].1),
        }
    }

    /// Carries out all that the scheduler asks for.
    fn settle(&mut self) {
        loop {
            if let Some(output) = self.scheduler.poll_output() {
                self.pass_on(output);
            } else if let Some(fetch) = self.scheduler.poll_fetch(self.now, &self.free()) {
                self.begin(fetch);
            } else {
                break;
            }
        }
        self.report.peak_memory_bytes = self.report.peak_memory_bytes.max(self.used.get());
        for disk in (0..self.scenario.disks).map(DiskId) {
            while let Some(request) = self.scheduler.queue_mut(disk).next(self.now) {
                self.report.read_bytes += request.bytes;
                let done = self.mechanisms[disk.index()].serve(
                    self.now,
                    request.offset,
                    request.bytes,
                    self.scenario.slowdown,
                );
                self.at(
                    done,
                    Event::Served(
                        disk,
                        request.fetch.expect("all requests here are fetches"),
                        request.id,
                    ),
                );
            }
        }
    }

    fn pass_on(&mut self, output: Output<Track, Rc<Loan>>) {
        match output {
            Output::Deliver { reader, range, .. } => self.receive(self.by_reader[&reader], range),
            Output::Ended { reader, .. } => {
                let player = &mut self.players[self.by_reader[&reader]];
                (player.reader, player.gone) = (None, true);
                self.report.dropped += 1;
            }
            Output::Cancelled(fetch) => {
                for (disk, _) in self
                    .readings
                    .remove(&fetch)
                    .into_iter()
                    .flat_map(|reading| reading.requests)
                {
                    self.scheduler
                        .queue_mut(disk)
                        .withdraw(|request| request.fetch == Some(fetch));
                }
            }
            Output::Promised(fetch, deadline) => {
                self.readings
                    .entry(fetch)
                    .and_modify(|reading| reading.urgency = Urgency::Due(deadline));
            }
            Output::Stalled(_) => {}
        }
    }

    fn borrow(&self) -> Loan {
        self.used.set(self.used.get() + PIECE_BYTES);
        Loan(self.used.clone())
    }

    fn begin(&mut self, fetch: Fetch<Track>) {
        let Fetch {
            id,
            patch,
            taken,
            offset,
            urgency,
            ..
        } = fetch;
        let (step, end) = (
            block::payload_in(PIECE_BYTES),
            offset + (taken.end - taken.start),
        );
        let starts = (offset..end).step_by(step as usize);
        let pieces = starts
            .map(|start| Piece {
                range: start..end.min(start + step),
                bytes: Rc::new(self.borrow()),
            })
            .collect();
        let wanted = patch.rows.clone();
        self.readings.insert(
            id,
            Reading {
                pieces,
                _scratch: Vec::new(),
                requests: Vec::new(),
                patch,
                urgency,
            },
        );
        if wanted.clone().any(|row| self.is_out(id, row)) {
            self.repair(id);
        }
        for row in wanted {
            if !self.is_out(id, row) {
                self.request(id, row);
            }
        }
    }

    fn is_out(&self, fetch: FetchId, row: usize) -> bool {
        self.scheduler
            .queue(self.readings[&fetch].patch.places[row].disk)
            .drive()
            .out
    }

    /// Reads enough other rows to rebuild the one that is lost.
    fn repair(&mut self, fetch: FetchId) {
        let patch = self.readings[&fetch].patch.clone();
        let others = (0..patch.places.len())
            .filter(|row| !patch.rows.contains(row) && !self.is_out(fetch, *row));
        let others: Vec<usize> = others.take(patch.data + 1 - patch.rows.len()).collect();
        let scratch = (0..(others.len() as u64).saturating_sub(1)
            * patch.bytes().div_ceil(PIECE_BYTES))
            .map(|_| self.borrow())
            .collect();
        self.readings
            .entry(fetch)
            .and_modify(|reading| reading._scratch = scratch);
        others.into_iter().for_each(|row| self.request(fetch, row));
    }

    fn request(&mut self, fetch: FetchId, row: usize) {
        self.last_request += 1;
        let Some(reading) = self.readings.get_mut(&fetch) else {
            return;
        };
        let place = reading.patch.places[row];
        let request = Request {
            id: RequestId(self.last_request),
            fetch: Some(fetch),
            offset: place.offset,
            bytes: reading.patch.bytes(),
            urgency: reading.urgency,
        };
        reading.requests.push((place.disk, request));
        self.scheduler.queue_mut(place.disk).push(request);
    }

    fn served(&mut self, disk: DiskId, fetch: FetchId, request: RequestId) {
        self.scheduler.queue_mut(disk).finished(self.now);
        let Some(reading) = self.readings.get_mut(&fetch) else {
            return;
        };
        reading.requests.retain(|(_, other)| other.id != request);
        if reading.requests.is_empty() {
            let pieces = self.readings.remove(&fetch).map(|reading| reading.pieces);
            self.scheduler.fetched(self.now, fetch, pieces);
        }
    }

    fn lose(&mut self, disk: DiskId) {
        let dead = Drive {
            out: true,
            ..self.scheduler.queue(disk).drive().clone()
        };
        self.scheduler.set_drive(self.now, disk, dead);
        for request in self.scheduler.queue_mut(disk).withdraw(|_| true) {
            if let Some((fetch, reading)) = request
                .fetch
                .and_then(|fetch| Some((fetch, self.readings.get_mut(&fetch)?)))
            {
                reading.requests.retain(|(_, other)| other.id != request.id);
                self.repair(fetch);
            }
        }
    }

    fn connect(&mut self, player: usize, offset: u64) -> Result<(), Duration> {
        let (track, began) = (self.track(player), Instant::now());
        let opened = self.scheduler.open(
            self.now,
            track.clone(),
            offset..track.bytes(),
            Some(PlayerId(player as u64)),
        );
        self.report.decision_times.push(began.elapsed());
        let reader = opened.map_err(|refusal| refusal.retry_after)?;
        self.by_reader.insert(reader, player);
        let state = &mut self.players[player];
        (
            state.position,
            state.began_at,
            state.playing_since,
            state.asking,
        ) = (offset, offset, None, false);
        if let Some(old) = state.reader.replace(reader) {
            self.scheduler.close(self.now, old);
        }
        self.read(player);
        Ok(())
    }

    fn arrive(&mut self, player: usize) {
        match self.connect(player, 0) {
            Ok(()) => self.report.admitted += 1,
            Err(retry_after) if self.scenario.players[player].patient => {
                self.at(self.now + retry_after, Event::Arrive(player))
            }
            Err(_) => {
                self.report.refused += 1;
                self.players[player].gone = true;
            }
        }
    }

    fn act(&mut self, player: usize, act: Act) {
        let Some(reader) = self.players[player].reader else {
            return;
        };
        match act {
            Act::Pause(length) => {
                let state = &mut self.players[player];
                let from = state.paused_until.max(self.now);
                state.paused_until = from + length;
                state.playing_since = state.playing_since.map(|since| since + length);
            }
            Act::Seek(share) => {
                let offset = ((self.track(player).bytes() as f64 * share) as u64)
                    .clamp(1, self.track(player).bytes() - 1);
                self.report.refused_seeks += u64::from(self.connect(player, offset).is_err());
            }
            Act::Leave => {
                self.scheduler.close(self.now, reader);
                (self.players[player].reader, self.players[player].gone) = (None, true);
            }
        }
    }

    /// The playing time that a player has received on its present connection.
    fn received(&self, player: usize) -> Duration {
        let (track, state) = (self.track(player), &self.players[player]);
        track.time_at(state.position) - track.time_at(state.began_at)
    }

    fn read(&mut self, player: usize) {
        let state = &self.players[player];
        let Some(reader) = state.reader.filter(|_| !state.asking) else {
            return;
        };
        let has_room = state.playing_since.map_or(self.now, |since| {
            (since + self.received(player)).saturating_sub(self.scenario.players[player].holds)
        });
        let ready = has_room.max(state.paused_until);
        if ready > self.now {
            return self.at(ready, Event::Read(player));
        }
        self.players[player].asking = true;
        self.scheduler.want(self.now, reader, 1, self.now);
    }

    fn receive(&mut self, player: usize, range: std::ops::Range<u64>) {
        assert_eq!(
            range.start, self.players[player].position,
            "bytes come in order"
        );
        let runs_out = self.players[player]
            .playing_since
            .map(|since| since + self.received(player));
        if let Some(late) = runs_out
            .and_then(|at| {
                self.now
                    .checked_sub(at.max(self.players[player].paused_until))
            })
            .filter(|late| !late.is_zero())
        {
            self.report.stalls += 1;
            self.players[player].playing_since = self.players[player]
                .playing_since
                .map(|since| since + late + START_ON);
        }
        self.report.served_bytes += range.end - range.start;
        (self.players[player].position, self.players[player].asking) = (range.end, false);
        let complete = range.end == self.track(player).bytes();
        if self.players[player].playing_since.is_none()
            && (complete || self.received(player) >= START_ON)
        {
            let state = &mut self.players[player];
            state.playing_since = Some(self.now.max(state.paused_until));
            if !std::mem::replace(&mut state.started, true) {
                self.report
                    .waits
                    .push(self.now - self.scenario.players[player].arrives);
            }
        }
        if complete {
            self.act(player, Act::Leave)
        } else {
            self.read(player)
        }
    }

    fn finish(mut self) -> Report {
        for (player, script) in self.scenario.players.iter().enumerate() {
            let state = &self.players[player];
            if !state.started && !state.gone && script.arrives < self.now {
                self.report.waits.push(self.now - script.arrives);
            }
            let runs_out = state
                .playing_since
                .map(|since| (since + self.received(player)).max(state.paused_until));
            self.report.stalls +=
                u64::from(state.reader.is_some() && runs_out.is_some_and(|at| at < self.now));
        }
        self.report.waits.sort_unstable();
        self.report.decision_times.sort_unstable();
        Report {
            counted_stalls: self.scheduler.totals().stalls,
            final_windows: self.scheduler.window_count(),
            ..self.report
        }
    }
}

//! How other threads talk to the engine.

use std::collections::{BTreeMap, BTreeSet};
use std::io;
use std::ops::Range;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::mpsc::{Receiver, Sender, channel};
use std::sync::{Arc, Mutex};
use std::thread::JoinHandle;
use std::time::Duration;

use rose_layout::{DiskId, Patch};
use rose_scheduler::{Config, PlayerId, Scheduler, Urgency};

use super::streams::Mailbox;
use super::{Attachment, Engine, Rows, StreamId};
use crate::board::Board;
use crate::format::catalog::{DiskRecord, VolumeId};
use crate::io::device::Device;
use crate::io::pool::{Account, Buffer, Pool};
use crate::io::{Action, Bell};
use crate::snapshot::DiskState;
use crate::store::catalog::{OpenTitle, Volume};
use crate::sync::Guarded;
use crate::{Error, ErrorKind, Fault, Result};

/// What a request is for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Purpose {
    Reading,
    Loading,
    Commit,
    Rebuild,
    Scrub,
    Calibration,
    /// It tests whether a disk answers at all.
    Probe,
}

impl Purpose {
    /// The urgency of a request without a deadline.
    pub(super) fn urgency(self, now: Duration) -> Urgency {
        if matches!(self, Self::Commit | Self::Probe) {
            Urgency::Soon(now)
        } else {
            Urgency::Slack
        }
    }
}

pub(super) enum Message {
    Open {
        stream: StreamId,
        title: Arc<OpenTitle>,
        range: Range<u64>,
        player: Option<PlayerId>,
        mailbox: Mailbox,
    },
    Want {
        stream: StreamId,
        pieces: usize,
        asked: Duration,
    },
    Close(StreamId),
    Request {
        disk: DiskId,
        offset: u64,
        action: Action,
        purpose: Purpose,
        reply: Sender<Done>,
        tag: u64,
    },
    /// Anything rare.
    Call(Box<dyn FnOnce(&mut Engine) + Send>),
    Stop,
}

/// The end of a request.
pub struct Done {
    pub disk: DiskId,
    /// As [`Batch::start`] gave it.
    pub tag: u64,
    pub result: io::Result<Action>,
    /// How far the head had to move, in bytes.
    pub distance: u64,
    /// The time that the disk spent on it alone.
    pub service: Duration,
}

impl Done {
    pub(super) fn failed(disk: DiskId, error: io::Error) -> Self {
        Self {
            disk,
            tag: 0,
            result: Err(error),
            distance: 0,
            service: Duration::ZERO,
        }
    }
}

/// The disks' states as the engine last told them. It tells before it reports a failure.
#[derive(Clone, Debug, Default)]
pub struct Health {
    pub version: u64,
    /// By [`DiskId`]: its state, and how often it has failed.
    pub(super) disks: Vec<(DiskState, u64)>,
    /// Volumes in which a repair has failed.
    pub unreadable: BTreeSet<VolumeId>,
}

impl Health {
    pub fn state(&self, disk: DiskId) -> DiskState {
        self.disks
            .get(disk.index())
            .map_or(DiskState::Missing, |(state, _)| *state)
    }

    /// Whether requests to it are carried out, however slowly.
    pub fn answers(&self, disk: DiskId) -> bool {
        matches!(self.state(disk), DiskState::Online | DiskState::Slow)
    }

    /// Whether it has answered without a break since `earlier`. If not, writes that were not
    /// flushed may be gone, whatever a later flush says.
    pub fn steady_since(&self, earlier: &Self, disk: DiskId) -> bool {
        let failures = |health: &Self| {
            health
                .disks
                .get(disk.index())
                .map(|(_, failures)| *failures)
        };
        self.answers(disk) && failures(self) == failures(earlier).or(Some(0))
    }

    /// The lowest place that no disk has had since the array was opened, apart from `taken`.
    pub fn unused_place(&self, taken: impl Fn(DiskId) -> bool) -> DiskId {
        let unused = |disk: &DiskId| {
            !taken(*disk)
                && self
                    .disks
                    .get(disk.index())
                    .is_none_or(|disk| *disk == (DiskState::Missing, 0))
        };
        (0..u16::MAX)
            .map(DiskId)
            .find(unused)
            .unwrap_or(DiskId(u16::MAX))
    }
}

pub(super) struct Shared {
    pub pool: Arc<Pool>,
    pub board: Arc<Board>,
    pub bell: Arc<Bell>,
    /// Whether the engine needs the bell to notice a message.
    pub sleeping: AtomicBool,
    pub health: Mutex<Arc<Health>>,
}

/// What an engine starts with.
pub struct Setup {
    pub pool_bytes: u64,
    pub scheduling: Config,
    pub threads: bool,
    pub parity: u8,
}

#[derive(Clone)]
pub struct Link {
    sender: Sender<Message>,
    shared: Arc<Shared>,
}

impl Link {
    /// Starts an engine without disks. It runs until [`Self::stop`].
    pub fn start(setup: &Setup) -> Result<(Self, JoinHandle<()>)> {
        let failed = |error: io::Error| {
            Error::new(
                ErrorKind::Io,
                format!("cannot start the engine: {error}; try a smaller --memory"),
            )
        };
        let shared = Arc::new(Shared {
            pool: Pool::new(setup.pool_bytes).map_err(failed)?,
            board: Board::new(),
            bell: Arc::new(Bell::new().map_err(failed)?),
            sleeping: AtomicBool::new(false),
            health: Mutex::default(),
        });
        let (sender, inbox) = channel();
        let (
            link,
            &Setup {
                scheduling,
                threads,
                parity,
                ..
            },
        ) = (
            Self {
                sender,
                shared: shared.clone(),
            },
            setup,
        );
        let run = move || {
            let (backend, fallback) = crate::io::backend(&shared.pool, &shared.bell, threads);
            let engine = Engine {
                shared,
                inbox,
                backend,
                fallback,
                scheduler: Scheduler::new(scheduling, Vec::new()),
                reading_bytes: scheduling.memory_bytes,
                parity,
                spindles: Vec::new(),
                tickets: Default::default(),
                held: Default::default(),
                patches: Default::default(),
                patch_of: Default::default(),
                starved: Default::default(),
                readers: Default::default(),
                mailboxes: Default::default(),
                last_id: 0,
                now: Duration::ZERO,
                next_tick: Duration::ZERO,
            };
            engine.run();
        };
        Ok((
            link,
            std::thread::Builder::new()
                .name("rose-engine".into())
                .spawn(run)
                .map_err(failed)?,
        ))
    }

    pub fn stop(&self) {
        self.send(Message::Stop);
    }

    /// If the engine has stopped the message is dropped, and with it the means of answering.
    pub(super) fn send(&self, message: Message) {
        let _ = self.sender.send(message);
        std::sync::atomic::fence(Ordering::SeqCst);
        if self.shared.sleeping.swap(false, Ordering::SeqCst) {
            self.shared.bell.ring();
        }
    }

    /// Runs `call` on the engine's thread and waits for its answer.
    pub(super) fn ask<T: Send + 'static>(
        &self,
        call: impl FnOnce(&mut Engine) -> T + Send + 'static,
    ) -> Result<T> {
        let (reply, answer) = channel();
        self.send(Message::Call(Box::new(move |engine| {
            drop(reply.send(call(engine)))
        })));
        answer.recv().map_err(|_| Error::closed())
    }

    pub fn board(&self) -> &Arc<Board> {
        &self.shared.board
    }

    pub fn health(&self) -> Arc<Health> {
        self.shared.health.locked().clone()
    }

    /// A buffer for work that a permit covers, or that is too small to need one.
    pub fn buffer(&self, bytes: u64) -> Result<Buffer> {
        self.shared
            .pool
            .buffer(bytes, Account::Work)
            .map_err(|error| Error::new(ErrorKind::Io, format!("{error}; a disk may be hanging")))
    }

    pub fn batch(&self, purpose: Purpose) -> Batch {
        Batch {
            link: self.clone(),
            purpose,
            channel: channel(),
            started: 0,
            ended: 0,
        }
    }

    /// Makes durable what the disks hold. One that cannot is marked as failed.
    pub fn flush(&self, disks: impl IntoIterator<Item = DiskId>) {
        let mut batch = self.batch(Purpose::Commit);
        for disk in disks {
            batch.start(disk, 0, Action::Flush);
        }
    }

    /// Gives the engine a disk, or tells it that one is missing.
    pub fn attach(&self, disk: DiskId, attachment: Attachment) -> Result<()> {
        self.ask(move |engine| engine.attach(disk, attachment))
    }

    /// Closes a disk that is no longer part of the array.
    pub fn detach(&self, disk: DiskId) -> Result<()> {
        self.ask(move |engine| engine.detach(disk))
    }

    /// A disk's device, if it has one with no request at it and no injected fault.
    pub fn quiet_device(&self, disk: DiskId) -> Result<Option<Device>> {
        self.ask(move |engine| {
            let spindle = engine.spindles.get(disk.index())?;
            spindle.device.clone().filter(|_| {
                spindle.fault.is_none() && engine.scheduler.queue(disk).in_flight() == 0
            })
        })
    }

    /// The disks that gave a read with no right block since this was last asked.
    pub fn take_suspects(&self) -> Result<Vec<DiskId>> {
        self.ask(|engine| {
            let spindles = (0..).map(DiskId).zip(&mut engine.spindles);
            spindles
                .filter_map(|(disk, spindle)| std::mem::take(&mut spindle.suspect).then_some(disk))
                .collect()
        })
    }

    /// Says anew why a missing disk is not in use.
    pub fn explain_absence(&self, disk: DiskId, reason: String) {
        self.send(Message::Call(Box::new(move |engine| {
            let status = &mut engine.spindles[disk.index()].status;
            if status.state == DiskState::Missing {
                status.reason = Some(reason);
            }
        })));
    }

    /// Whether a disk is open and is a file.
    pub fn is_file(&self, disk: DiskId) -> Result<bool> {
        self.ask(move |engine| {
            engine
                .spindles
                .get(disk.index())
                .and_then(|spindle| spindle.device.as_ref())
                .is_some_and(|device| device.is_file)
        })
    }

    /// Tells the engine of new duties, measurements and placements.
    pub fn follow_catalog(&self, disks: BTreeMap<DiskId, DiskRecord>, parity: u8) {
        self.send(Message::Call(Box::new(move |engine| {
            engine.follow_catalog(disks, parity)
        })));
    }

    pub fn inject(&self, index: usize, fault: Fault) -> Result<()> {
        self.ask(move |engine| engine.inject(index, fault))?
    }

    /// The most that one request without a deadline should transfer on any of these disks.
    pub fn largest_request(&self, disks: Vec<DiskId>) -> Result<u64> {
        self.ask(move |engine| {
            let known = disks
                .into_iter()
                .filter(|disk| disk.index() < engine.spindles.len());
            known
                .map(|disk| engine.scheduler.queue(disk).largest_slack_bytes())
                .min()
                .unwrap_or(rose_scheduler::PIECE_BYTES)
        })
    }

    /// Reads and checks the rows of a patch, repairing from the others as needed.
    pub fn read_patch(
        &self,
        volume: Arc<Volume>,
        patch: Patch,
        purpose: Purpose,
    ) -> Receiver<Option<Rows>> {
        let (reply, answer) = channel();
        self.send(Message::Call(Box::new(move |engine| {
            engine.read_for_job(volume, patch, purpose, reply)
        })));
        answer
    }

    /// Counts blocks that were written anew in place.
    pub fn count_repairs(&self, disk: DiskId, blocks: u64) {
        self.send(Message::Call(Box::new(move |engine| {
            engine.spindles[disk.index()].status.repaired_total += blocks
        })));
    }

    /// Forgets that a volume could not be read.
    pub fn absolve(&self, volume: VolumeId) {
        if self.health().unreadable.contains(&volume) {
            let _ = self
                .ask(move |engine| engine.publish(|health| _ = health.unreadable.remove(&volume)));
        }
    }
}

/// Requests of one purpose that a thread has under way. Dropping it waits for them, so that their
/// space is never reused while a write to it is on its way.
pub struct Batch {
    link: Link,
    purpose: Purpose,
    channel: (Sender<Done>, Receiver<Done>),
    started: u64,
    ended: u64,
}

impl Batch {
    /// Gives the request's tag: how many were started before it.
    pub fn start(&mut self, disk: DiskId, offset: u64, action: Action) -> u64 {
        self.link.send(Message::Request {
            disk,
            offset,
            action,
            purpose: self.purpose,
            reply: self.channel.0.clone(),
            tag: self.started,
        });
        self.started += 1;
        self.started - 1
    }

    pub fn pending(&self) -> usize {
        (self.started - self.ended) as usize
    }

    /// Waits for any of the pending requests. The engine outlives all who hold a link, and fails
    /// the requests of a disk that hangs.
    pub fn next(&mut self) -> Result<Done> {
        loop {
            match self.channel.1.recv_timeout(Duration::from_secs(5)) {
                Ok(done) => {
                    self.ended += 1;
                    return Ok(done);
                }
                Err(_) => self.link.ask(|_| ())?,
            }
        }
    }

    /// Starts a request and waits for it, with no other pending.
    pub fn run(&mut self, disk: DiskId, offset: u64, action: Action) -> Result<Done> {
        self.start(disk, offset, action);
        self.next()
    }
}

impl Drop for Batch {
    fn drop(&mut self) {
        while self.pending() > 0 && self.next().is_ok() {}
    }
}

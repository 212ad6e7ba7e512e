//! The event loop. One thread owns the scheduler and the spindles; others send it messages.
//!
//! Invariant: every request has a ticket from when it is queued until the device has answered it
//! or it has been withdrawn, and its owner hears of it exactly once.

mod link;
mod patch;
mod report;
mod spindle;
mod streams;
mod watch;

use std::collections::{BTreeMap, BTreeSet, HashMap};
use std::io;
use std::os::fd::AsFd;
use std::sync::mpsc::{Receiver, Sender};
use std::sync::{Arc, atomic::Ordering};
use std::time::Duration;

use nix::poll::{PollFd, PollFlags, ppoll};
use rose_layout::DiskId;
use rose_scheduler::{FetchId, ReaderId, Request, RequestId, Scheduler, Urgency};

pub use self::link::{Batch, Done, Health, Link, Purpose, Setup};
use self::link::{Message, Shared};
use self::patch::PatchRead;
pub use self::patch::{PatchId, Rows, copy_runs};
pub use self::spindle::Attachment;
use self::spindle::Spindle;
use self::streams::Mailbox;
pub use self::streams::{Blocks, Delivery, StreamId};
use crate::io::pool::Account;
use crate::io::{Action, Backend, Completion, Operation};
use crate::store::catalog::{OpenTitle, Volume};

type Schedule = Scheduler<OpenTitle, Blocks>;

/// Who hears of a request's end.
enum Owner {
    Batch(Sender<Done>, u64),
    Row(PatchId, usize),
    /// It tests whether the disk answers.
    Probe,
    /// It writes repaired blocks in place, which the volume keeps from being reused meanwhile.
    Repair {
        _volume: Arc<Volume>,
        blocks: u64,
    },
    Nobody,
}

struct Ticket {
    disk: DiskId,
    offset: u64,
    /// Until it goes to the device.
    action: Option<Action>,
    owner: Owner,
    purpose: Purpose,
    queued_at: Duration,
    sent_at: Duration,
    /// When a modelled drive would be done.
    modelled_end: Duration,
}

struct Engine {
    shared: Arc<Shared>,
    inbox: Receiver<Message>,
    backend: Box<dyn Backend>,
    /// Why io_uring is not in use, when it was wanted.
    fallback: Option<String>,
    scheduler: Schedule,
    reading_bytes: u64,
    parity: u8,
    /// By [`DiskId`].
    spindles: Vec<Spindle>,
    tickets: HashMap<RequestId, Ticket>,
    /// Real I/O that has ended, waiting for a model or an injected fault to let it go.
    held: BTreeMap<(Duration, RequestId), Completion>,
    patches: HashMap<PatchId, PatchRead>,
    patch_of: HashMap<FetchId, PatchId>,
    /// Repairs that wait for memory, the most pressing first.
    starved: BTreeSet<(Duration, PatchId)>,
    readers: HashMap<StreamId, ReaderId>,
    mailboxes: HashMap<ReaderId, (StreamId, Mailbox)>,
    last_id: u64,
    now: Duration,
    next_tick: Duration,
}

impl Engine {
    fn run(mut self) {
        let mut ended = Vec::new();
        loop {
            self.now = self.shared.board.now();
            // A bounded batch, so that a flood of messages does not leave the disks idle.
            for _ in 0..256 {
                match self.inbox.try_recv() {
                    Ok(Message::Stop) => return,
                    Ok(message) => self.handle(message),
                    Err(_) => break,
                }
            }
            self.backend.exchange(&mut ended);
            self.now = self.shared.board.now();
            for completion in ended.drain(..) {
                self.hold(completion);
            }
            while let Some(entry) = self
                .held
                .first_entry()
                .filter(|entry| entry.key().0 <= self.now)
            {
                let ((ended_at, _), completion) = entry.remove_entry();
                self.finish(ended_at, completion);
            }
            if self.now >= self.next_tick {
                self.next_tick = self.now + Schedule::TICK;
                self.watch();
                self.scheduler.tick(self.now, &self.free_memory());
            }
            self.follow_scheduler();
            self.dispatch();
            self.backend.exchange(&mut ended);
            if ended.is_empty() && !self.sleep() {
                return;
            }
        }
    }

    /// Waits for a message, a device or a timer. False when it is time to stop.
    fn sleep(&mut self) -> bool {
        self.shared.sleeping.store(true, Ordering::SeqCst);
        std::sync::atomic::fence(Ordering::SeqCst);
        let message = self.inbox.try_recv().ok();
        if message.is_none() {
            let ticking = self.scheduler.has_readers()
                || !self.tickets.is_empty()
                || self.spindles.iter().any(Spindle::needs_watching);
            let wake_at = self
                .held
                .keys()
                .next()
                .map(|(at, _)| *at)
                .into_iter()
                .chain(ticking.then_some(self.next_tick))
                .min();
            let timeout = wake_at.map(|at| {
                at.saturating_sub(self.shared.board.now())
                    .min(Duration::from_secs(60))
                    .into()
            });
            let sources = [Some(self.shared.bell.0.as_fd()), self.backend.readiness()];
            let mut sources: Vec<PollFd<'_>> = sources
                .into_iter()
                .flatten()
                .map(|fd| PollFd::new(fd, PollFlags::POLLIN))
                .collect();
            // An interruption only makes the loop turn once more.
            if ppoll(&mut sources, timeout, None).is_ok() && sources[0].any() == Some(true) {
                let _ = self.shared.bell.0.read();
            }
        }
        self.shared.sleeping.store(false, Ordering::SeqCst);
        self.now = self.shared.board.now();
        match message {
            Some(Message::Stop) => return false,
            Some(message) => self.handle(message),
            None => {}
        }
        true
    }

    fn handle(&mut self, message: Message) {
        match message {
            Message::Open {
                stream,
                title,
                range,
                player,
                mailbox,
            } => self.open_stream(stream, title, range, player, mailbox),
            Message::Want {
                stream,
                pieces,
                asked,
            } => {
                if let Some(reader) = self.readers.get(&stream) {
                    self.scheduler
                        .want(self.now.max(asked), *reader, pieces, asked);
                }
            }
            Message::Close(stream) => self.close_stream(stream),
            Message::Request {
                disk,
                offset,
                action,
                purpose,
                reply,
                tag,
            } => {
                self.request(
                    disk,
                    offset,
                    action,
                    Owner::Batch(reply, tag),
                    purpose,
                    purpose.urgency(self.now),
                    None,
                );
            }
            Message::Call(call) => call(self),
            Message::Stop => {}
        }
    }

    /// How much of the readers' memory is unused at any moment.
    fn free_memory(&self) -> impl Fn() -> u64 + use<> {
        let (pool, budget) = (self.shared.pool.clone(), self.reading_bytes);
        move || budget.saturating_sub(pool.used_bytes(Account::Reading))
    }

    fn next_id(&mut self) -> u64 {
        self.last_id += 1;
        self.last_id
    }

    /// Queues a request. On a disk that does not answer it fails at once.
    #[expect(
        clippy::too_many_arguments,
        reason = "they are the fields of a request"
    )]
    fn request(
        &mut self,
        disk: DiskId,
        offset: u64,
        action: Action,
        owner: Owner,
        purpose: Purpose,
        urgency: Urgency,
        fetch: Option<FetchId>,
    ) -> RequestId {
        let (id, bytes, now) = (RequestId(self.next_id()), action.bytes(), self.now);
        if self
            .spindles
            .get(disk.index())
            .is_some_and(Spindle::answers)
        {
            self.tickets.insert(
                id,
                Ticket {
                    disk,
                    offset,
                    action: Some(action),
                    owner,
                    purpose,
                    queued_at: now,
                    sent_at: now,
                    modelled_end: now,
                },
            );
            self.scheduler.queue_mut(disk).push(Request {
                id,
                fetch,
                offset,
                bytes,
                urgency,
            });
        } else {
            self.tell(
                owner,
                Done::failed(disk, io::Error::other("the disk is not online")),
            );
        }
        id
    }

    /// Sends each disk what its queue lets go.
    fn dispatch(&mut self) {
        for (spindle, disk) in self.spindles.iter_mut().zip((0..).map(DiskId)) {
            while let Some(request) = self.scheduler.queue_mut(disk).next(self.now) {
                let ticket = self
                    .tickets
                    .get_mut(&request.id)
                    .expect("a queued request has a ticket");
                let action = ticket.action.take().expect("a request is sent once");
                (ticket.sent_at, ticket.modelled_end) = (
                    self.now,
                    spindle.send(self.now, request.offset, request.bytes),
                );
                match spindle.medium() {
                    Some(medium) => self.backend.push(Operation {
                        id: request.id,
                        medium,
                        offset: request.offset,
                        action,
                    }),
                    None => {
                        let result = Err(io::Error::from_raw_os_error(nix::libc::EIO));
                        self.held.insert(
                            (self.now, request.id),
                            Completion {
                                id: request.id,
                                action,
                                result,
                            },
                        );
                    }
                }
            }
        }
    }

    /// Keeps a completion until the drive's model and any injected fault allow it.
    fn hold(&mut self, completion: Completion) {
        let ticket = &self.tickets[&completion.id];
        let until = self.spindles[ticket.disk.index()].release_time(
            self.now,
            ticket.sent_at,
            ticket.modelled_end,
        );
        self.held
            .insert((until.max(self.now), completion.id), completion);
    }

    fn finish(&mut self, ended_at: Duration, Completion { id, action, result }: Completion) {
        let ticket = self
            .tickets
            .remove(&id)
            .expect("a request at a device has a ticket");
        let queue = self.scheduler.queue_mut(ticket.disk);
        queue.finished(self.now);
        let (distance, service) = self.spindles[ticket.disk.index()].account(
            ended_at,
            &ticket,
            &action,
            result.is_ok(),
            queue.drive(),
        );
        if let Err(error) = &result {
            self.note_error(&ticket, &action, error);
        }
        self.tell(
            ticket.owner,
            Done {
                disk: ticket.disk,
                tag: 0,
                result: result.map(|()| action),
                distance,
                service,
            },
        );
    }

    fn tell(&mut self, owner: Owner, done: Done) {
        match owner {
            Owner::Batch(reply, tag) => drop(reply.send(Done { tag, ..done })),
            Owner::Row(patch, row) => self.row_arrived(patch, row, done.result),
            Owner::Probe => self.spindles[done.disk.index()].probing = false,
            Owner::Repair { blocks, .. } if done.result.is_ok() => {
                self.spindles[done.disk.index()].status.repaired_total += blocks
            }
            Owner::Repair { .. } | Owner::Nobody => {}
        }
    }

    /// Takes a request back if it still waits, and tells whether it did. Its owner hears nothing.
    fn withdraw(&mut self, id: RequestId) -> bool {
        let Some(disk) = self
            .tickets
            .get(&id)
            .filter(|ticket| ticket.action.is_some())
            .map(|ticket| ticket.disk)
        else {
            return false;
        };
        self.scheduler
            .queue_mut(disk)
            .withdraw(|request| request.id == id);
        self.tickets.remove(&id).is_some()
    }
}

/// The words that follow a disk's name in a sentence.
pub fn predicate(state: crate::snapshot::DiskState) -> String {
    if state == crate::snapshot::DiskState::Failed {
        "has failed".to_owned()
    } else {
        format!("is {state}")
    }
}

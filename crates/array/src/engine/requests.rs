//! A request's way from its disk's queue to the device and back.
//!
//! Invariant: a request is open from when it is queued until the device has answered it or it has
//! been withdrawn, and its owner hears of it at most once.

use std::io;

use rose_layout::{DiskAddress, DiskId, GroupSlice};
use rose_scheduler::{FetchId, Request, RequestId, Urgency};
use rose_status::snapshot::EventKind;
use rose_units::Moment;
use tokio::sync::oneshot;

use super::io::{Action, Completion, Operation};
use super::reads::ReadId;
use super::watchdog::Verdict;
use super::{Done, Engine, HeldVolume, Hold, Purpose};

/// Who hears of a request's end.
pub(super) enum Owner {
    Job {
        reply: oneshot::Sender<Done>,
        _holds: Vec<Hold>,
    },
    Row {
        read: ReadId,
        row: usize,
    },
    /// It is for the one wanted row of `slice`. Its read did not wait for it, since the disk hung.
    Overdue {
        volume: HeldVolume,
        slice: Box<GroupSlice>,
    },
    Probe,
    /// It writes repaired blocks in place, in a volume that must not be freed meanwhile.
    Repair {
        _volume: Hold,
        blocks: u64,
    },
    /// The owner has been told already that the disk failed.
    Nobody,
}

pub(super) struct OpenRequest {
    pub at: DiskAddress,
    /// Until it goes to the device.
    action: Option<Action>,
    pub is_read: bool,
    pub owner: Owner,
    pub purpose: Purpose,
    pub queued_at: Moment,
    pub sent_at: Moment,
    /// When a modelled drive would be done.
    pub modelled_end: Moment,
}

impl OpenRequest {
    pub fn is_at_device(&self) -> bool {
        self.action.is_none()
    }
}

/// A request's place in its queue.
#[derive(Clone, Copy)]
pub(super) struct Priority {
    pub urgency: Urgency,
    /// The fetch that may give it a deadline later.
    pub fetch: Option<FetchId>,
}

impl Engine {
    /// Queues a request that has no deadline.
    pub(super) fn request(
        &mut self,
        at: DiskAddress,
        action: Action,
        owner: Owner,
        purpose: Purpose,
    ) {
        let urgency = match purpose {
            Purpose::Commit | Purpose::Probe => Urgency::Soon(self.now),
            _ => Urgency::Slack,
        };
        if self.answers(at.disk) {
            let priority = Priority {
                urgency,
                fetch: None,
            };
            self.enqueue(at, action, owner, purpose, priority);
        } else {
            self.tell(at.disk, owner, Done::failed("the disk is not online"));
        }
    }

    /// Queues a request on a disk that answers.
    pub(super) fn enqueue(
        &mut self,
        at: DiskAddress,
        action: Action,
        owner: Owner,
        purpose: Purpose,
        priority: Priority,
    ) -> RequestId {
        let id = RequestId(self.next_id());
        self.scheduler.queue_mut(at.disk).push(Request {
            id,
            fetch: priority.fetch,
            offset: at.offset,
            bytes: action.bytes(),
            urgency: priority.urgency,
        });
        let request = OpenRequest {
            at,
            is_read: matches!(action, Action::Read(_)),
            action: Some(action),
            owner,
            purpose,
            queued_at: self.now,
            sent_at: self.now,
            modelled_end: self.now,
        };
        self.requests.insert(id, request);
        id
    }

    /// Takes a request back if it still waits, and tells whether it did. Its owner hears nothing.
    pub(super) fn withdraw(&mut self, id: RequestId) -> bool {
        let disk = match self.requests.get(&id) {
            Some(request) if request.action.is_some() => request.at.disk,
            _ => return false,
        };
        let queue = self.scheduler.queue_mut(disk);
        queue.withdraw(|request| request.id == id);
        self.requests.remove(&id);
        true
    }

    /// Sends each disk what its queue lets go.
    pub(super) fn dispatch(&mut self) {
        for disk in (0..self.disks.len() as u16).map(DiskId) {
            while let Some(next) = self.scheduler.queue_mut(disk).next(self.now) {
                self.send_to_device(disk, &next);
            }
        }
    }

    fn send_to_device(&mut self, disk: DiskId, next: &Request) {
        let disk = &mut self.disks[disk.index()];
        let request = self
            .requests
            .get_mut(&next.id)
            .expect("a queued request is open");
        let action = request.action.take().expect("a request is sent once");
        request.sent_at = self.now;
        request.modelled_end = disk.note_sent(self.now, next.offset, next.bytes);
        if let Some(connection) = disk.connection() {
            self.operations.push_back(Operation {
                id: next.id,
                connection,
                offset: next.offset,
                action,
            });
        } else {
            let completion = Completion {
                id: next.id,
                action,
                result: Err(io::Error::other("an injected I/O error")),
            };
            self.delayed.insert((self.now, next.id), completion);
        }
    }

    /// Takes the device's answer to an operation.
    pub fn complete(&mut self, now: Moment, completion: Completion) {
        self.pass_time_to(now);
        let request = &self.requests[&completion.id];
        let until = self.disks[request.at.disk.index()].counts_as_ended(self.now, request);
        self.delayed.insert((until, completion.id), completion);
    }

    /// Ends what an injected hang has held back.
    pub(super) fn release_hung_requests(&mut self, disk: DiskId) {
        for id in self.requests_on(disk) {
            if let Some(completion) = self.delayed.remove(&(Moment::NEVER, id)) {
                self.delayed.insert((self.now, id), completion);
            }
        }
    }

    pub(super) fn finish_requests(&mut self) {
        while let Some(first) = self.delayed.first_entry()
            && first.key().0 <= self.now
        {
            let ((ended_at, id), completion) = first.remove_entry();
            let request = self.requests.remove(&id).expect("a sent request is open");
            let disk = request.at.disk;
            let verdict = Verdict::of(&request, &completion);
            let queue = self.scheduler.queue_mut(disk);
            queue.finished(self.now);
            let done =
                self.disks[disk.index()].note_ended(ended_at, &request, completion, queue.drive());
            self.end_waking(disk);
            if !matches!(request.owner, Owner::Probe) {
                self.note_activity();
            }
            // First, so that the owner finds the failure in the disks' health.
            self.act_on(disk, verdict);
            self.tell(disk, request.owner, done);
        }
    }

    /// Answers for a disk that will not. What is at the device stays there until it does let go.
    pub(super) fn fail_requests(&mut self, disk: DiskId) {
        let mut owners: Vec<Owner> = Vec::new();
        for id in self.requests_on(disk) {
            if let Some(request) = self.requests.get_mut(&id) {
                owners.push(std::mem::replace(&mut request.owner, Owner::Nobody));
            }
            self.withdraw(id);
        }
        for owner in owners {
            self.tell(disk, owner, Done::failed("the disk has failed"));
        }
    }

    pub(super) fn requests_on(&self, disk: DiskId) -> Vec<RequestId> {
        let on_disk = self
            .requests
            .iter()
            .filter(|(_, request)| request.at.disk == disk);
        on_disk.map(|(id, _)| *id).collect()
    }

    fn tell(&mut self, disk: DiskId, owner: Owner, done: Done) {
        match owner {
            Owner::Job { reply, _holds } => {
                // Whoever hears of the end must find the space and the memory free.
                drop(_holds);
                let _ = reply.send(done);
            }
            Owner::Row { read, row } => self.row_arrived(read, row, done.result.ok().flatten()),
            Owner::Overdue { volume, slice } => {
                if done.result.is_err() {
                    self.repair_in_background(volume, *slice);
                }
            }
            Owner::Probe => {
                self.disks[disk.index()].is_being_probed = false;
                self.resume_failed_reads(disk);
            }
            Owner::Repair { blocks, .. } if done.result.is_ok() => {
                let disk = &mut self.disks[disk.index()];
                disk.statistics.count_repairs(blocks);
                let text = format!("rewrote bad blocks on {}", disk.path.display());
                self.events.add(self.now, EventKind::Info, text);
            }
            Owner::Repair { .. } | Owner::Nobody => {}
        }
    }

    /// Drops the work of jobs that have ended early, if somebody waits to see it gone.
    pub(super) fn settle_abandoned(&mut self) {
        if self.awaiting_abandoned.is_empty() {
            return;
        }
        self.drop_abandoned_reads();
        let mut abandoned: Vec<RequestId> = Vec::new();
        for (id, request) in &self.requests {
            if matches!(&request.owner, Owner::Job { reply, .. } if reply.is_closed()) {
                abandoned.push(*id);
            }
        }
        abandoned.retain(|id| !self.withdraw(*id));
        if abandoned.is_empty() {
            for reply in self.awaiting_abandoned.drain(..) {
                let _ = reply.send(());
            }
        }
    }
}

//! The one owner of the scheduler and the disks: reads, repair, streams and disk health.
//!
//! It has no thread, clock or ring. A runtime gives it commands and completions, each with the
//! time, then calls [`Engine::advance`] and carries out the operations that come of it.

mod bad_places;
mod broadcasts;
pub mod buffer;
mod command;
mod disk;
mod disks;
mod event_log;
mod handle;
pub mod io;
mod narrowing;
mod part;
mod readable;
mod reads;
mod recovery;
mod report;
mod requests;
mod row;
mod sequences;
mod sessions;
mod settings;
mod slice_read;
mod speed;
mod statistics;
mod streams;
mod waking;
mod watchdog;

use std::collections::{BTreeMap, BTreeSet, VecDeque};
use std::sync::Arc;

use rose_layout::DiskId;
use rose_scheduler::{FetchId, Output, ReaderId, RequestId, Scheduler, TICK};
use rose_status::snapshot::{DriveInfo, EventKind};
use rose_units::Moment;
use tokio::sync::{oneshot, watch};

use self::broadcasts::Broadcast;
use self::buffer::{Account, Allocator, Buffers};
pub use self::command::{
    Absence, Attachment, CatalogUpdate, CheckedRow, CheckedSlice, Command, ConnectionId, Delivery,
    DeviceState, Done, HeldVolume, Hold, News, Purpose, ReportRequest, SegmentList, StreamId,
    StreamRequest,
};
use self::disk::Disk;
pub use self::disk::state_in_words;
use self::event_log::EventLog;
pub use self::event_log::with_serial;
pub use self::handle::{EngineHandle, Inbox, Reply, out_of_buffers};
use self::io::{Completion, Operation};
pub use self::part::Part;
use self::part::SharedChunk;
use self::readable::Readable;
use self::reads::ReadId;
use self::requests::{OpenRequest, Owner};
use self::sequences::Sequences;
use self::sessions::Sessions;
pub use self::settings::EngineSettings;
use self::slice_read::SliceRead;
use self::streams::Stream;
use crate::base::tuning::{HOST_DELAY, LOGGED_HOST_DELAY};
use crate::catalog::health::Health;
use crate::catalog::losses::LostBytes;
use crate::catalog::records::VolumeId;

/// Its maps are ordered, so that the same input always gives the same output.
pub struct Engine {
    settings: EngineSettings,
    scheduler: Scheduler<Readable, SharedChunk>,
    buffers: Buffers,
    /// By [`DiskId`].
    disks: Vec<Disk>,
    drive_infos: BTreeMap<DiskId, DriveInfo>,
    health: watch::Sender<Arc<Health>>,

    requests: BTreeMap<RequestId, OpenRequest>,
    /// For the runtime to carry out.
    operations: VecDeque<Operation>,
    /// Completions, each by when a drive's model or an injected fault lets it count.
    delayed: BTreeMap<(Moment, RequestId), Completion>,
    awaiting_abandoned: Vec<oneshot::Sender<()>>,

    reads: BTreeMap<ReadId, SliceRead>,
    read_of_fetch: BTreeMap<FetchId, ReadId>,
    /// Reads that wait for memory, by their deadlines.
    reads_without_memory: BTreeSet<(Moment, ReadId)>,

    streams: BTreeMap<StreamId, Stream>,
    stream_of_reader: BTreeMap<ReaderId, StreamId>,
    sessions: Sessions,
    sequences: Sequences,
    broadcasts: BTreeMap<VolumeId, Broadcast>,
    /// What the catalog has on record as beyond repair.
    lost_bytes: LostBytes,
    served_bytes: u64,
    /// Viewers whom the scheduler refused, and who then joined a broadcast or their old session.
    overruled_refusals: u64,

    events: EventLog,
    random: fastrand::Rng,
    last_id: u64,
    now: Moment,
    next_tick: Moment,
    is_stopped: bool,
}

impl Engine {
    /// An engine without disks, the handle for sending it commands, and where those arrive.
    pub fn new(
        settings: EngineSettings,
        allocator: Arc<dyn Allocator>,
        seed: u64,
    ) -> (Self, EngineHandle, Inbox) {
        let buffers = Buffers::new(allocator);
        let health = watch::Sender::new(Arc::default());
        let (handle, inbox) = EngineHandle::new(buffers.clone(), health.subscribe());
        let engine = Self {
            settings,
            scheduler: Scheduler::new(settings.scheduling, Vec::new()),
            buffers,
            disks: Vec::new(),
            drive_infos: BTreeMap::new(),
            health,
            requests: BTreeMap::new(),
            operations: VecDeque::new(),
            delayed: BTreeMap::new(),
            awaiting_abandoned: Vec::new(),
            reads: BTreeMap::new(),
            read_of_fetch: BTreeMap::new(),
            reads_without_memory: BTreeSet::new(),
            streams: BTreeMap::new(),
            stream_of_reader: BTreeMap::new(),
            sessions: Sessions::default(),
            sequences: Sequences::default(),
            broadcasts: BTreeMap::new(),
            lost_bytes: LostBytes::new(),
            served_bytes: 0,
            overruled_refusals: 0,
            events: EventLog::default(),
            random: fastrand::Rng::with_seed(seed),
            last_id: 0,
            now: Moment::START,
            next_tick: Moment::START,
            is_stopped: false,
        };
        (engine, handle, inbox)
    }

    /// A reply that cannot be sent is one that nobody waits for, which is no error.
    pub fn handle(&mut self, now: Moment, command: Command) {
        self.pass_time_to(now);
        match command {
            Command::OpenStream {
                id,
                request,
                deliveries,
            } => {
                self.pass_on_outputs();
                self.open_stream(id, *request, deliveries);
            }
            Command::Want { stream, asked_at } => self.want(stream, asked_at),
            Command::CloseStream(stream) => {
                // Its reader may go to another stream, which must not get what was meant for this.
                self.pass_on_outputs();
                self.close_stream(stream);
            }
            Command::KnowsSegment { version, reply } => {
                let _ = reply.send(self.sequences.find(self.now, version).is_some());
            }
            Command::Connected(connection) => {
                self.sessions.note_opened(connection);
            }
            Command::Disconnected(connection) => {
                self.close_connection(connection);
            }
            Command::Request {
                at,
                action,
                purpose,
                holds,
                reply,
            } => {
                let owner = Owner::Job {
                    reply,
                    _holds: holds,
                };
                self.request(at, action, owner, purpose);
            }
            Command::ReadSlice {
                volume,
                slice,
                purpose,
                reply,
            } => self.read_for_job(volume, slice, purpose, reply),
            Command::AwaitAbandoned(reply) => self.awaiting_abandoned.push(reply),
            Command::Attach {
                disk,
                attachment,
                reply,
            } => {
                self.attach(disk, *attachment);
                let _ = reply.send(());
            }
            Command::Detach { disk, reply } => {
                self.detach(disk);
                let _ = reply.send(());
            }
            Command::Inspect { disk, reply } => {
                let _ = reply.send(self.inspect(disk));
            }
            Command::Vanished {
                disk,
                device,
                reason,
            } => self.give_up_vanished(disk, &device, reason),
            Command::DescribeDrive { disk, drive } => {
                self.drive_infos.insert(disk, *drive);
            }
            Command::ExplainAbsence { disk, reason } => self.explain_absence(disk, reason),
            Command::TakeSuspects(reply) => {
                let _ = reply.send(self.take_suspects());
            }
            Command::LargestRequest { disks, reply } => {
                let _ = reply.send(self.largest_request(&disks));
            }
            Command::ViewersFitWithout { disk, reply } => {
                let _ = reply.send(self.viewers_fit_without(disk));
            }
            Command::Inject {
                index,
                fault,
                reply,
            } => {
                let _ = reply.send(self.inject(index, fault));
            }
            Command::FollowCatalog(update) => self.follow_catalog(*update),
            Command::CountRepairs { disk, blocks } => {
                self.disks[disk.index()].statistics.count_repairs(blocks);
            }
            Command::MarkReadable { volumes, reply } => {
                self.publish_health(|unreadable| unreadable.retain(|id, _| !volumes.contains(id)));
                let _ = reply.send(());
            }
            Command::Log { kind, text } => self.events.add(self.now, kind, text),
            Command::LogAbout { disk, news, words } => self.log_about(disk, news, &words),
            Command::Report { request, reply } => {
                let _ = reply.send(self.report(&request));
            }
            Command::Stop => self.is_stopped = true,
        }
    }

    /// Does all that is due by `now`.
    pub fn advance(&mut self, now: Moment) {
        self.pass_time_to(now);
        self.finish_requests();
        if self.now >= self.next_tick {
            self.next_tick = self.now + TICK;
            self.judge_disks();
            self.start_broadcasts();
            self.tick_sessions();
            self.sequences.drop_unused(self.now);
            self.scheduler.tick(self.now, &self.free_memory());
        }
        self.follow_scheduler();
        self.settle_abandoned();
        self.dispatch();
    }

    pub fn next_operation(&mut self) -> Option<Operation> {
        self.operations.pop_front()
    }

    /// When [`Self::advance`] must be called if no command or completion comes sooner.
    pub fn wake_at(&self) -> Moment {
        let has_probes = self.disks.iter().any(Disk::needs_probing);
        let tick = if self.is_busy() || has_probes {
            self.next_tick
        } else {
            self.next_broadcast_start().max(self.next_tick)
        };
        match self.delayed.first_key_value() {
            Some(((until, _), _)) => tick.min(*until),
            None => tick,
        }
    }

    pub fn is_stopped(&self) -> bool {
        self.is_stopped
    }

    fn is_busy(&self) -> bool {
        self.scheduler.has_readers() || !self.requests.is_empty() || !self.sequences.is_empty()
    }

    /// A busy engine asks to run at every tick. If it comes much later, the host was held up.
    fn pass_time_to(&mut self, now: Moment) {
        let expected = self.next_tick.max(self.now);
        if self.is_busy() && now > expected + HOST_DELAY {
            let delay = now.since(self.now);
            for disk in &mut self.disks {
                disk.excuse(delay);
            }
            self.scheduler.note_host_delay(self.now, now);
            if delay >= LOGGED_HOST_DELAY {
                let text = format!("the host held Rose up for {:.1} s", delay.as_secs_f64());
                self.events.add(now, EventKind::Info, text);
            }
        }
        self.now = self.now.max(now);
    }

    fn follow_catalog(&mut self, update: CatalogUpdate) {
        self.settings.parity = update.parity;
        self.lost_bytes = update.lost_bytes;
        let replaced = update.replaced.into_iter();
        let replaced: BTreeMap<VolumeId, HeldVolume> =
            replaced.map(|volume| (volume.record.id, volume)).collect();
        if !replaced.is_empty() {
            self.sequences.relocate(&replaced);
            self.scheduler.relocate(|readable| {
                if !readable.segments.is_empty() {
                    return self.sequences.present_form_of(readable);
                }
                let volume = replaced.get(&readable.volume.record.id)?;
                Some(Arc::new(readable.moved_to(volume.clone())))
            });
            self.relocate_streams(&replaced);
        }
        self.follow_disk_records(update.disks);
        self.follow_broadcasts(update.on_air, &replaced);
    }

    /// Carries out all that the scheduler asks for. Repairs get memory before new fetches do.
    fn follow_scheduler(&mut self) {
        let free = self.free_memory();
        self.resume_reads();
        loop {
            self.pass_on_outputs();
            if !self.reads_without_memory.is_empty() {
                return;
            }
            match self.scheduler.poll_fetch(self.now, &free) {
                Some(fetch) => self.read_for_fetch(fetch),
                // Looking for memory may have cancelled fetches.
                None => return self.pass_on_outputs(),
            }
        }
    }

    fn pass_on_outputs(&mut self) {
        while let Some(output) = self.scheduler.poll_output() {
            match output {
                Output::Deliver {
                    reader,
                    range,
                    pieces,
                } => self.deliver(reader, &range, &pieces),
                Output::Admitted(reader) => {
                    self.sessions.note_answer(self.now, reader);
                    self.confirm_admission(reader);
                }
                Output::Ended { reader, why, .. } => self.reader_ended(reader, why),
                Output::Stalled(readable) => self.log_stall(readable.name()),
                Output::Promised(fetch, deadline) => self.promise(fetch, deadline),
                Output::Cancelled(fetch) => self.cancel(fetch),
                Output::OnAir(broadcast) => self.broadcast_began(broadcast),
                Output::OffAir(broadcast, why) => self.broadcast_ended(broadcast, why),
            }
        }
    }

    /// Tells how much of the readers' memory is unused at any moment.
    fn free_memory(&self) -> impl Fn() -> u64 + use<> {
        let budget = self.settings.scheduling.memory_bytes;
        self.buffers.gauge(Account::Reading, budget)
    }

    fn next_id(&mut self) -> u64 {
        self.last_id += 1;
        self.last_id
    }
}

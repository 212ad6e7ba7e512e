//! How the floors above send commands to the engine, wherever that runs.

use std::io;
use std::pin::Pin;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::task::{Context, Poll};

use rose_layout::{DiskAddress, DiskId};
use rose_status::snapshot::EventKind;
use rose_units::DiskOffset;
use tokio::sync::{mpsc, oneshot, watch};

use super::buffer::{Account, Buffer, Buffers};
use super::command::{
    Attachment, Command, ConnectionId, Delivery, DeviceState, Done, Hold, News, Purpose, StreamId,
    StreamRequest,
};
use super::io::{Action, Device};
use crate::base::error::{Error, ErrorKind, Result};
use crate::catalog::health::Health;

/// The commands that the runtime must pass to the engine.
pub type Inbox = mpsc::UnboundedReceiver<Command>;

/// Every method sends its command at once, whether or not the reply is ever awaited.
#[derive(Clone)]
pub struct EngineHandle {
    commands: mpsc::UnboundedSender<Command>,
    health: watch::Receiver<Arc<Health>>,
    last_id: Arc<AtomicU64>,
    pub buffers: Buffers,
}

/// The engine's answer. It always comes, as the engine gives up on a disk that hangs.
pub struct Reply<T>(oneshot::Receiver<T>);

impl<T> Future for Reply<T> {
    type Output = Result<T>;

    fn poll(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<Result<T>> {
        let answer = Pin::new(&mut self.0).poll(context);
        answer.map_err(|_| Error::closed())
    }
}

impl EngineHandle {
    pub(super) fn new(buffers: Buffers, health: watch::Receiver<Arc<Health>>) -> (Self, Inbox) {
        let (commands, inbox) = mpsc::unbounded_channel();
        let handle = Self {
            commands,
            health,
            last_id: Arc::default(),
            buffers,
        };
        (handle, inbox)
    }

    pub fn is_running(&self) -> bool {
        !self.commands.is_closed()
    }

    pub fn health(&self) -> Arc<Health> {
        self.health.borrow().clone()
    }

    /// If the engine has stopped the command is dropped, and with it the means of answering.
    pub fn send(&self, command: Command) {
        let _ = self.commands.send(command);
    }

    pub fn ask<T>(&self, command: impl FnOnce(oneshot::Sender<T>) -> Command) -> Reply<T> {
        let (reply, answer) = oneshot::channel();
        self.send(command(reply));
        Reply(answer)
    }

    /// A buffer for work that a quota covers, or that is too small to need one.
    pub fn buffer(&self, bytes: u64, account: Account) -> Result<Buffer> {
        self.buffers.lend(bytes, account).map_err(out_of_buffers)
    }

    pub fn request(&self, at: DiskAddress, action: Action, purpose: Purpose) -> Reply<Done> {
        self.request_holding(at, action, purpose, Vec::new())
    }

    pub fn request_holding(
        &self,
        at: DiskAddress,
        action: Action,
        purpose: Purpose,
        holds: Vec<Hold>,
    ) -> Reply<Done> {
        self.ask(|reply| Command::Request {
            at,
            action,
            purpose,
            holds,
            reply,
        })
    }

    /// Makes durable the disk's writes that have ended. If that fails, so has the disk.
    pub fn flush(&self, disk: DiskId, purpose: Purpose) -> Reply<Done> {
        let offset = DiskOffset::ZERO;
        self.request(DiskAddress { disk, offset }, Action::Flush, purpose)
    }

    pub fn attach(&self, disk: DiskId, attachment: Attachment) -> Reply<()> {
        self.ask(|reply| Command::Attach {
            disk,
            attachment: Box::new(attachment),
            reply,
        })
    }

    /// None if the engine has no such disk, or has stopped.
    pub async fn inspect(&self, disk: DiskId) -> Option<DeviceState> {
        let state = self.ask(|reply| Command::Inspect { disk, reply }).await;
        state.ok()?
    }

    /// The device of a disk that answers.
    pub async fn device_of(&self, disk: DiskId) -> Option<Device> {
        self.inspect(disk).await?.device
    }

    pub fn open_stream(
        &self,
        request: StreamRequest,
    ) -> (StreamId, mpsc::UnboundedReceiver<Delivery>) {
        let id = StreamId(self.last_id.fetch_add(1, Ordering::Relaxed));
        let (deliveries, receiver) = mpsc::unbounded_channel();
        self.send(Command::OpenStream {
            id,
            request: Box::new(request),
            deliveries,
        });
        (id, receiver)
    }

    pub fn connect(&self) -> ConnectionId {
        let id = ConnectionId(self.last_id.fetch_add(1, Ordering::Relaxed));
        self.send(Command::Connected(id));
        id
    }

    pub fn log(&self, kind: EventKind, text: String) {
        self.send(Command::Log { kind, text });
    }

    /// `words` follow the disk's name.
    pub fn log_about(&self, disk: DiskId, news: News, words: impl Into<String>) {
        let words = words.into();
        self.send(Command::LogAbout { disk, news, words });
    }
}

pub fn out_of_buffers(error: io::Error) -> Error {
    Error::new(ErrorKind::Io, format!("{error}; a disk may be hanging")).caused_by(error)
}

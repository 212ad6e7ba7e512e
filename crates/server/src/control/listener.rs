//! The host's side of the control socket: a thread and a local handle for each client.

use std::collections::HashMap;
use std::io::{self, BufReader};
use std::net::Shutdown;
use std::ops::ControlFlow;
use std::os::unix::net::{UnixListener, UnixStream};
use std::path::Path;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Condvar, Mutex};
use std::thread::{self, JoinHandle};
use std::time::{Duration, Instant};

use nix::poll::PollFlags;
use nix::sys::socket::{getsockopt, sockopt::PeerCredentials};
use nix::unistd::geteuid;
use rose_array::snapshot::JobStatus;
use rose_array::{Array, Error, ErrorKind, Result};
use socket2::SockRef;

use super::address::Address;
use super::wire::{self, ClientMessage, Download, Ending, Greeting, Host, HostKind, Upload};
use crate::batch::{Batches, batches};
use crate::constants::ACCEPT_RETRY_INTERVAL;
use crate::constants::control::{CLOSING_TIMEOUT, MAX_CLIENTS, PROGRESS_INTERVAL};
use crate::handle::{ArrayHandle, Local, Reply};
use crate::sync::LockThroughPanic;

/// Serves an array's control socket. Dropping it cuts its clients off.
pub struct ControlSocket {
    address: Address,
    shared: Arc<Shared>,
    acceptor: Option<JoinHandle<()>>,
}

struct Shared {
    listener: UnixListener,
    closing: AtomicBool,
    clients: Mutex<HashMap<u64, Arc<UnixStream>>>,
    client_left: Condvar,
}

/// A client's place in the table, given up however its thread ends.
struct ClientEntry {
    shared: Arc<Shared>,
    number: u64,
}

impl Drop for ClientEntry {
    fn drop(&mut self) {
        self.shared.clients.locked().remove(&self.number);
        self.shared.client_left.notify_all();
    }
}

impl ControlSocket {
    /// Listens in `directory`, which `array` was opened from.
    pub fn start(array: &Array, directory: &Path, kind: HostKind) -> io::Result<Self> {
        let address = Address::of(directory)?;
        let shared = Arc::new(Shared {
            listener: address.bind()?,
            closing: AtomicBool::new(false),
            clients: Mutex::default(),
            client_left: Condvar::new(),
        });
        let host = Host {
            kind,
            process: std::process::id(),
        };
        let acceptor = thread::Builder::new().name("rose-control".into()).spawn({
            let shared = shared.clone();
            let array = array.clone();
            move || accept_clients(&shared, &array, host)
        })?;
        Ok(Self {
            address,
            shared,
            acceptor: Some(acceptor),
        })
    }

    /// Takes no more clients, and waits up to `timeout` for the present ones. True if all left.
    pub fn drain(&mut self, timeout: Duration) -> bool {
        if let Some(acceptor) = self.acceptor.take() {
            self.address.unlink();
            self.shared.closing.store(true, Ordering::SeqCst);
            // Shutting a listener down wakes its `accept`.
            if SockRef::from(&self.shared.listener)
                .shutdown(Shutdown::Both)
                .is_ok()
            {
                let _ = acceptor.join();
            }
        }
        let waited = self.shared.client_left.wait_timeout_while(
            self.shared.clients.locked(),
            timeout,
            |left| !left.is_empty(),
        );
        waited.is_ok_and(|(clients, _)| clients.is_empty())
    }
}

impl Drop for ControlSocket {
    fn drop(&mut self) {
        self.drain(Duration::ZERO);
        for client in self.shared.clients.locked().values() {
            let _ = client.shutdown(Shutdown::Both);
        }
        self.drain(CLOSING_TIMEOUT);
    }
}

fn accept_clients(shared: &Arc<Shared>, array: &Array, host: Host) {
    for number in 0.. {
        let accepted = shared.listener.accept();
        if shared.closing.load(Ordering::SeqCst) {
            return;
        }
        let Ok((stream, _)) = accepted else {
            // Out of descriptors, most likely; some will be closed.
            thread::sleep(ACCEPT_RETRY_INTERVAL);
            continue;
        };
        let welcome = check_client(&stream, shared.clients.locked().len()).map(|()| host);
        let welcomed = welcome.is_ok();
        let greeting = Greeting {
            protocol: wire::PROTOCOL,
            welcome,
        };
        if wire::send(&mut &stream, &greeting).is_err() || !welcomed {
            continue;
        }
        let stream = Arc::new(stream);
        shared.clients.locked().insert(number, stream.clone());
        let entry = ClientEntry {
            shared: shared.clone(),
            number,
        };
        let array = array.clone();
        // If no thread can be had, the closure is dropped and the client sees the socket close.
        let _ = thread::Builder::new()
            .name("rose-client".into())
            .spawn(move || {
                let _entry = entry;
                if let Err(error) = serve_client(&stream, &array) {
                    let _ = wire::send(&mut &*stream, &Result::<Reply>::Err(unreadable(&error)));
                }
            });
    }
}

fn check_client(stream: &UnixStream, clients: usize) -> Result<()> {
    let owner = geteuid().as_raw();
    if !getsockopt(stream, PeerCredentials).is_ok_and(|peer| [owner, 0].contains(&peer.uid())) {
        let message = format!("user {owner} has the array open; run the command as that user");
        return Err(Error::new(ErrorKind::Io, message));
    }
    if clients >= MAX_CLIENTS {
        let message = format!("{MAX_CLIENTS} commands are using the array; wait for some to end");
        return Err(Error::new(ErrorKind::InUse, message));
    }
    Ok(())
}

fn unreadable(error: &io::Error) -> Error {
    let message = format!(
        "the process that has the array open could not handle the request ({error}); \
         if it is an older release of Rose, restart it"
    );
    Error::new(ErrorKind::Invalid, message)
}

/// Ends when the client leaves, which drops whatever it did not commit.
fn serve_client(mut stream: &UnixStream, array: &Array) -> io::Result<()> {
    let mut handle = Local::new(array.clone());
    let mut incoming = BufReader::new(stream);
    loop {
        let message = match wire::receive_message(&mut incoming, wire::MAX_CLIENT_MESSAGE_BYTES) {
            Err(error) if error.kind() == io::ErrorKind::UnexpectedEof => return Ok(()),
            message => message?,
        };
        match message {
            ClientMessage::Call(request) => wire::send(&mut stream, &handle.call(request))?,
            ClientMessage::Read {
                title,
                range,
                player,
            } => {
                let reply = send_title(stream, batches(array, &title, range, player))?;
                wire::send(&mut stream, &reply)?;
            }
            ClientMessage::Salvage(title) => {
                let holes = handle.salvage(&title, &mut Download(stream));
                wire::send(&mut stream, &holes.map(Reply::Holes))?;
            }
            ClientMessage::Perform(work) => {
                let outcome = handle.perform(work, &mut tell_progress(stream));
                wire::send(&mut stream, &outcome.map(Reply::Outcome))?;
            }
            ClientMessage::Add(title) => {
                let mut upload = Upload::new(&mut incoming);
                let reply = handle.add(&title, &mut upload).map(Reply::Title);
                if reply.is_err() {
                    wire::send(&mut stream, &reply)?;
                    upload.finish()?;
                } else if let Ending::Failed(reason) = upload.finish()? {
                    return Err(io::Error::other(reason));
                } else {
                    wire::send(&mut stream, &reply)?;
                }
            }
        }
    }
}

/// Passes progress on now and then, and breaks once the client has hung up.
fn tell_progress(mut stream: &UnixStream) -> impl FnMut(&JobStatus) -> ControlFlow<()> {
    let mut told = Instant::now();
    move |job| {
        if told.elapsed() < PROGRESS_INTERVAL {
            return ControlFlow::Continue(());
        }
        told = Instant::now();
        let progress = Result::<Reply>::Ok(Reply::Progress(job.clone()));
        // A client that is suspended must not hold the work up.
        let sent = !wire::is_ready(stream, PollFlags::POLLOUT)
            || wire::send(&mut stream, &progress).is_ok();
        if sent && !wire::is_ready(stream, PollFlags::POLLIN) {
            ControlFlow::Continue(())
        } else {
            ControlFlow::Break(())
        }
    }
}

/// The outer error is the socket's, and the inner the array's.
fn send_title(mut stream: &UnixStream, batches: Result<Batches<'_>>) -> io::Result<Result<Reply>> {
    let batches = match batches {
        Ok(batches) => batches,
        Err(error) => return Ok(Err(error)),
    };
    wire::send(&mut stream, &Result::<Reply>::Ok(Reply::Done))?;
    for batch in batches {
        match batch {
            Ok(batch) => wire::send_data(&mut stream, &batch.0)?,
            Err(error) => return Ok(Err(error)),
        }
    }
    Ok(Ok(Reply::Done))
}

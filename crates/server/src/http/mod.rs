//! The read-only HTTP face of an array.

mod body;
mod client;
mod connection;
mod cors;
mod counters;
mod index;
mod listing;
mod pages;
mod playlist;
mod response;
mod routes;
mod scan;
mod selection;
mod title;
mod token;

use std::io;
use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use nix::sys::resource::{Resource, getrlimit, setrlimit};
use rose_array::Array;
use tokio::net::{TcpListener, TcpSocket};
use tokio::runtime::Runtime;
use tokio::sync::Semaphore;

use crate::archive::Archive;
use crate::constants::ACCEPT_RETRY_INTERVAL;
use crate::constants::archive::ARCHIVE_THREADS;
use crate::constants::http::{
    BACKLOG, CLOSING_TIMEOUT, CORES_PER_WORKER, DEFAULT_CONNECTIONS, DEFAULT_IDLE_TIMEOUT,
    DEFAULT_PAUSE_TIMEOUT, LEAST_CONNECTIONS_DIVISOR, MAX_OPEN_FILES, MAX_TURNED_AWAY, MAX_WORKERS,
    PAGE_THREADS, PLAYLIST_THREADS, RESERVED_DESCRIPTORS,
};
pub use cors::AllowedOrigin;
pub(crate) use counters::HttpCounters;
pub(crate) use listing::is_playable;
use routes::Routes;
pub use routes::title_path;
pub use token::Token;

/// What the server puts up with.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Limits {
    /// Open connections. Fewer are allowed if the process may not open so many files.
    pub connections: usize,
    /// How long a connection may take to send its next request whole.
    pub idle: Duration,
    /// How long a client may leave a response unread.
    pub pause: Duration,
}

impl Default for Limits {
    fn default() -> Self {
        Self {
            connections: DEFAULT_CONNECTIONS,
            idle: DEFAULT_IDLE_TIMEOUT,
            pause: DEFAULT_PAUSE_TIMEOUT,
        }
    }
}

/// What a server may have besides its array.
#[derive(Default)]
#[non_exhaustive]
pub struct ServerOptions<'a> {
    pub archive: Option<&'a Archive>,
    /// Asked of every request but that for `/healthz`.
    pub token: Option<Token>,
    pub log_requests: bool,
    /// Whose pages may fetch titles.
    pub cors: Vec<AllowedOrigin>,
}

/// Serves on threads of its own until it is dropped.
pub struct HttpServer {
    address: SocketAddr,
    limits: Limits,
    routes: Arc<Routes>,
    runtime: Option<Runtime>,
}

impl Drop for HttpServer {
    fn drop(&mut self) {
        if let Some(runtime) = self.runtime.take() {
            runtime.shutdown_timeout(CLOSING_TIMEOUT);
        }
    }
}

impl HttpServer {
    /// Listens on `address`, where port 0 picks a free one. Raises the process's limit on files.
    pub fn start(array: &Array, address: SocketAddr, limits: Limits) -> io::Result<Self> {
        Self::start_with(array, address, limits, ServerOptions::default())
    }

    pub fn start_with(
        array: &Array,
        address: SocketAddr,
        mut limits: Limits,
        options: ServerOptions<'_>,
    ) -> io::Result<Self> {
        limits.connections = limits.connections.min(room_for_connections()?);
        let cores = std::thread::available_parallelism().map_or(1, usize::from);
        let runtime = tokio::runtime::Builder::new_multi_thread()
            .thread_name("rose-http")
            .worker_threads((cores / CORES_PER_WORKER).clamp(1, MAX_WORKERS))
            .max_blocking_threads(PAGE_THREADS + PLAYLIST_THREADS + ARCHIVE_THREADS)
            .enable_all()
            .build()?;
        let listener = {
            let _context = runtime.enter();
            listen(address)?
        };
        let address = listener.local_addr()?;
        let routes = Arc::new(Routes::new(
            array.clone(),
            HttpCounters::new(limits.connections),
            options,
        ));
        runtime.spawn(accept_connections(listener, routes.clone(), limits));
        Ok(Self {
            address,
            limits,
            routes,
            runtime: Some(runtime),
        })
    }

    pub fn address(&self) -> SocketAddr {
        self.address
    }

    /// Fails `/healthz`, refuses new viewers, and closes each connection once its response ends.
    pub fn drain(&self) {
        self.routes.draining.send_replace(true);
    }

    pub fn open_connections(&self) -> usize {
        self.routes.counters.open()
    }

    /// The limits in force.
    pub fn limits(&self) -> Limits {
        self.limits
    }
}

fn room_for_connections() -> io::Result<usize> {
    let (soft, hard) = getrlimit(Resource::RLIMIT_NOFILE)?;
    let wanted = hard.min(MAX_OPEN_FILES);
    let raised = wanted > soft && setrlimit(Resource::RLIMIT_NOFILE, wanted, hard).is_ok();
    let files = if raised {
        wanted
    } else {
        soft.min(MAX_OPEN_FILES)
    };
    Ok(files
        .saturating_sub(RESERVED_DESCRIPTORS)
        .max(files / LEAST_CONNECTIONS_DIVISOR) as usize)
}

fn listen(address: SocketAddr) -> io::Result<TcpListener> {
    let socket = match address {
        SocketAddr::V4(_) => TcpSocket::new_v4()?,
        SocketAddr::V6(_) => TcpSocket::new_v6()?,
    };
    socket.set_reuseaddr(true)?;
    socket.bind(address)?;
    socket.listen(BACKLOG)
}

async fn accept_connections(listener: TcpListener, routes: Arc<Routes>, limits: Limits) {
    let turning_away = Arc::new(Semaphore::new(MAX_TURNED_AWAY));
    loop {
        let (stream, peer) = match listener.accept().await {
            Ok(accepted) => accepted,
            Err(error) if error.kind() == io::ErrorKind::ConnectionAborted => continue,
            Err(_) => {
                // Out of descriptors or memory; the backlog holds the rest meanwhile.
                tokio::time::sleep(ACCEPT_RETRY_INTERVAL).await;
                continue;
            }
        };
        if let Some(place) = routes.counters.enter() {
            let routes = routes.clone();
            tokio::spawn(async move {
                connection::serve(stream, peer.ip(), &routes, limits).await;
                drop(place);
            });
        } else if let Ok(place) = turning_away.clone().try_acquire_owned() {
            tokio::spawn(async move {
                connection::turn_away(stream, limits).await;
                drop(place);
            });
        }
    }
}

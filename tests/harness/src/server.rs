//! Servers on loopback.

use std::net::{Ipv4Addr, SocketAddr, TcpListener, TcpStream};
use std::process::{Command, Stdio};

use anyhow::{Context, Result};

use crate::Process;
use crate::constants::SERVER_START_TIMEOUT;

/// A program that is listening.
pub struct Server {
    pub process: Process,
    pub address: SocketAddr,
}

impl Server {
    /// Starts `serve`, which is a `rose serve` without `--listen`, on a free port.
    pub fn rose(serve: &mut Command) -> Result<Self> {
        serve.args(["--listen", "127.0.0.1:0"]);
        let mut process = Process::start(serve.stdout(Stdio::piped()))?;
        let url = process.await_line(0, SERVER_START_TIMEOUT)?;
        let address = address_in(&url)?;
        Ok(Self { process, address })
    }

    /// Waits for another program, which was told to listen on a [`free_address`].
    pub fn listening_on(address: SocketAddr, mut process: Process) -> Result<Self> {
        process.until("the server listens", SERVER_START_TIMEOUT, |_| {
            TcpStream::connect(address).is_ok()
        })?;
        Ok(Self { process, address })
    }
}

/// A loopback address on which nothing listened a moment ago.
pub fn free_address() -> Result<SocketAddr> {
    Ok(TcpListener::bind((Ipv4Addr::LOCALHOST, 0))?.local_addr()?)
}

/// The address of the first HTTP URL in `text`.
pub fn address_in(text: &str) -> Result<SocketAddr> {
    let no_address = || format!("no address in {text:?}");
    let (_, rest) = text.split_once("http://").with_context(no_address)?;
    let end = rest.find(['/', ' ', '\n']).unwrap_or(rest.len());
    rest[..end].parse().with_context(no_address)
}

//! Reads an input so that an interruption is an error, never an early end.

use std::fs::{File, Metadata};
use std::io::{self, IoSliceMut, Read};
use std::os::fd::AsFd;
use std::os::unix::fs::OpenOptionsExt;
use std::thread;

use indicatif::ProgressBar;
use nix::errno::Errno;
use nix::fcntl::{FcntlArg, OFlag, PosixFadviseAdvice, fcntl, posix_fadvise};
use nix::poll::{PollFd, PollFlags, PollTimeout, poll};

use super::inputs::{Input, InputKind};
use crate::constants::STOP_POLL_INTERVAL;
use crate::constants::add::PIPE_BYTES;
use crate::stop::Stop;

pub struct InputReader {
    file: File,
    is_stream: bool,
    ended: bool,
    stop: Stop,
    bar: ProgressBar,
}

impl InputReader {
    pub fn open(input: &Input, stop: &Stop, bar: &ProgressBar) -> io::Result<(Self, Metadata)> {
        let file = match input.kind {
            InputKind::StandardInput => io::stdin().as_fd().try_clone_to_owned()?.into(),
            // Without the flag, opening a named pipe would wait for its writer, deaf to signals.
            InputKind::File(_) | InputKind::Stream => File::options()
                .read(true)
                .custom_flags(OFlag::O_NONBLOCK.bits())
                .open(&input.path)?,
        };
        let metadata = file.metadata()?;
        let is_stream = !metadata.is_file();
        // Either hint only adds speed.
        if is_stream {
            let _ = fcntl(&file, FcntlArg::F_SETPIPE_SZ(PIPE_BYTES));
        } else {
            let _ = posix_fadvise(&file, 0, 0, PosixFadviseAdvice::POSIX_FADV_SEQUENTIAL);
        }
        let reader = Self {
            file,
            is_stream,
            ended: false,
            stop: stop.clone(),
            bar: bar.clone(),
        };
        Ok((reader, metadata))
    }

    fn check_stop(&self) -> io::Result<()> {
        if self.stop.is_set() {
            // Not `ErrorKind::Interrupted`, which callers retry.
            return Err(io::Error::other("interrupted"));
        }
        Ok(())
    }

    fn is_readable(&self) -> io::Result<bool> {
        let mut watched = [PollFd::new(self.file.as_fd(), PollFlags::POLLIN)];
        let patience = PollTimeout::try_from(STOP_POLL_INTERVAL).map_err(io::Error::other)?;
        match poll(&mut watched, patience) {
            Err(Errno::EINTR) => Ok(false),
            ready => Ok(ready? > 0),
        }
    }
}

impl Read for InputReader {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        self.read_vectored(&mut [IoSliceMut::new(buffer)])
    }

    fn read_vectored(&mut self, buffers: &mut [IoSliceMut<'_>]) -> io::Result<usize> {
        if self.ended || buffers.iter().all(|buffer| buffer.is_empty()) {
            return Ok(0);
        }
        let count = loop {
            self.check_stop()?;
            if !self.is_stream || self.is_readable()? {
                match self.file.read_vectored(buffers) {
                    Err(error) if self.is_stream && error.kind() == io::ErrorKind::WouldBlock => {}
                    count => break count?,
                }
            }
        };
        if count == 0 && self.is_stream {
            // Ctrl-C kills the pipe's writer too, and its end may come just ahead of our signal.
            thread::sleep(STOP_POLL_INTERVAL);
            self.check_stop()?;
        }
        self.ended = count == 0;
        self.bar.inc(count as u64);
        Ok(count)
    }
}

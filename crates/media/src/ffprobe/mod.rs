//! Runs ffprobe on one file, within limits of time and memory.

mod listing;
mod reach;

use std::fs::File;
use std::io::{self, BufRead, BufReader, Read};
use std::os::fd::AsFd;
use std::path::PathBuf;
use std::process::{Child, ChildStdout, Command, Stdio};
use std::thread;
use std::time::{Duration, Instant};

use nix::poll::{PollFd, PollFlags, PollTimeout, poll};
use rose_layout::{ByteRate, Profile};

use crate::format::Format;
use listing::Listing;

/// What a file of no known signature may turn out to be. None of these opens other files.
const GUESSABLE: &str = "aac,ac3,amr,ape,au,dsf,dts,dv,eac3,h264,hevc,ivf,m4v,mov,mp3,mpc,mpc8,\
    mpeg,mpegts,mpegvideo,nut,rm,truehd,tta,w64,wtv,wv,yuv4mpegpipe";
const ENTRIES: &str = "packet=stream_index,pts_time,dts_time,duration_time,size,pos\
    :stream=index,codec_type:stream_disposition=attached_pic:format=probe_score";
/// ffprobe reads the whole file, and is given up on if it is slower than this.
const SLOWEST_READING: ByteRate = ByteRate(2_000_000);
const LONGEST_LINE_BYTES: u64 = 64 << 10;

pub(crate) struct Ffprobe {
    pub(crate) program: PathBuf,
    /// How long it may stay silent.
    pub(crate) patience: Duration,
}

impl Default for Ffprobe {
    fn default() -> Self {
        Self {
            program: "ffprobe".into(),
            patience: Duration::from_secs(20),
        }
    }
}

impl Ffprobe {
    /// The profile of `file`, or `None` if ffprobe is absent, fails or finds nothing that plays.
    pub(crate) fn profile(
        &self,
        file: &File,
        bytes: u64,
        format: Option<Format>,
    ) -> Option<Profile> {
        let mut command = Command::new(&self.program);
        command.args([
            "-v",
            "quiet",
            "-protocol_whitelist",
            "file",
            "-format_whitelist",
        ]);
        match format.map(Format::demuxer) {
            Some(demuxer) => command.args([demuxer, "-f", demuxer]),
            None => command.arg(GUESSABLE),
        };
        // The file goes as standard input, still seekable, so that its name is never interpreted.
        let mut child = command
            .args([
                "-show_entries",
                ENTRIES,
                "-of",
                "compact",
                "file:/dev/stdin",
            ])
            .env_remove("FFREPORT")
            .stdin(file.try_clone().ok()?)
            .stdout(Stdio::piped())
            .stderr(Stdio::null())
            .spawn()
            .ok()?;
        let listing = self.listen(&mut child, bytes, format);
        // Both are harmless if it has ended and been reaped.
        let _ = child.kill();
        let _ = child.wait();
        listing?.profile(bytes)
    }

    /// The whole listing of a child that ends well and in time.
    fn listen(&self, child: &mut Child, bytes: u64, format: Option<Format>) -> Option<Listing> {
        let mut output = BufReader::new(TimedOutput {
            pipe: child.stdout.take()?,
            patience: self.patience,
            deadline: Instant::now() + self.patience * 2 + SLOWEST_READING.time_for(bytes),
        });
        let mut listing = Listing::new(format);
        let mut line = Vec::new();
        while (output.by_ref().take(LONGEST_LINE_BYTES))
            .read_until(b'\n', &mut line)
            .ok()?
            > 0
        {
            listing.read_line(&String::from_utf8_lossy(&line));
            line.clear();
        }
        let closed = Instant::now();
        while closed.elapsed() < self.patience {
            match child.try_wait().ok()? {
                Some(status) => return status.success().then_some(listing),
                None => thread::sleep(Duration::from_millis(1)),
            }
        }
        None
    }
}

struct TimedOutput {
    pipe: ChildStdout,
    patience: Duration,
    deadline: Instant,
}

impl Read for TimedOutput {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let left = self.deadline.saturating_duration_since(Instant::now());
        let timeout = PollTimeout::try_from(left.min(self.patience)).unwrap_or(PollTimeout::MAX);
        let ready = poll(
            &mut [PollFd::new(self.pipe.as_fd(), PollFlags::POLLIN)],
            timeout,
        );
        if ready? == 0 || left.is_zero() {
            return Err(io::ErrorKind::TimedOut.into());
        }
        self.pipe.read(buffer)
    }
}

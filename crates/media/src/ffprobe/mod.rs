//! Runs ffprobe on one file, within limits of time and memory.

mod furthest;
mod packets;

use std::fs::File;
use std::io::{self, BufRead, BufReader, Read};
use std::os::fd::AsFd;
use std::path::PathBuf;
use std::process::{Child, ChildStdout, Command, Stdio};
use std::thread;
use std::time::{Duration, Instant};

use nix::poll::{PollFd, PollFlags, PollTimeout, poll};

use crate::constants::{
    FFPROBE_EXIT_CHECK_INTERVAL, FFPROBE_LONGEST_LINE_BYTES, FFPROBE_LONGEST_SILENCE,
    FFPROBE_SILENCES_PER_RUN, FFPROBE_SLOWEST_READING,
};
use crate::format::Format;
use crate::probe::Finding;
use packets::PacketList;

/// What a file of no known signature may turn out to be. None of these opens other files.
const GUESSABLE: &str = "4xm,aac,ac3,adx,amr,apc,ape,ast,au,av1,avs2,avs3,bfstm,bink,brstm,cavsvideo,\
    dhav,dirac,dnxhd,dsf,dts,dtshd,dv,eac3,ea,film_cpk,flic,gxf,h261,h263,h264,hevc,iff,ilbc,\
    ipmovie,ircam,ivf,loas,lxf,m4v,matroska,mjpeg,mlp,mmf,mov,mp3,mpc,mpc8,mpeg,mpegts,mpegvideo,\
    mxf,nistsphere,nsv,nut,nuv,obu,ogg,oma,pva,qcp,r3d,rm,roq,shn,smjpeg,smk,sox,spdif,swf,tak,\
    truehd,tta,ty,vc1,vc1test,vivo,voc,vqf,w64,wsaud,wtv,wv,xwma,yuv4mpegpipe";
const ENTRIES: &str = "packet=stream_index,pts_time,dts_time,duration_time,size,pos\
    :stream=index,codec_type:stream_disposition=attached_pic:format=probe_score";

#[derive(Clone)]
pub(crate) struct Ffprobe {
    pub(crate) program: PathBuf,
    /// It is given up on after this.
    pub(crate) longest_silence: Duration,
}

impl Default for Ffprobe {
    fn default() -> Self {
        Self {
            program: "ffprobe".into(),
            longest_silence: FFPROBE_LONGEST_SILENCE,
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
    ) -> Option<Finding> {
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
        let packets = self.read_packets(&mut child, bytes, format);
        // Both are harmless if it has ended and been reaped.
        let _ = child.kill();
        let _ = child.wait();
        packets?.finding(bytes)
    }

    /// All the packets of a child that ends well and in time.
    fn read_packets(
        &self,
        child: &mut Child,
        bytes: u64,
        format: Option<Format>,
    ) -> Option<PacketList> {
        let longest_run = self.longest_silence * FFPROBE_SILENCES_PER_RUN
            + FFPROBE_SLOWEST_READING.time_for(bytes);
        let mut output = BufReader::new(TimedOutput {
            pipe: child.stdout.take()?,
            longest_silence: self.longest_silence,
            deadline: Instant::now() + longest_run,
        });
        let mut packets = PacketList::new(format);
        let mut line = Vec::new();
        loop {
            let mut limited = output.by_ref().take(FFPROBE_LONGEST_LINE_BYTES);
            if limited.read_until(b'\n', &mut line).ok()? == 0 {
                break;
            }
            packets.read_line(&String::from_utf8_lossy(&line));
            line.clear();
        }
        let closed = Instant::now();
        while closed.elapsed() < self.longest_silence {
            match child.try_wait().ok()? {
                Some(status) => return status.success().then_some(packets),
                None => thread::sleep(FFPROBE_EXIT_CHECK_INTERVAL),
            }
        }
        None
    }
}

/// A child's output, which fails to read once the child is silent or late.
struct TimedOutput {
    pipe: ChildStdout,
    longest_silence: Duration,
    deadline: Instant,
}

impl Read for TimedOutput {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let left = self.deadline.saturating_duration_since(Instant::now());
        let timeout =
            PollTimeout::try_from(left.min(self.longest_silence)).unwrap_or(PollTimeout::MAX);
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

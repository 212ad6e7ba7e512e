//! A sparse disk in memory, with a volatile write cache and the faults of real drives.

use std::collections::{BTreeMap, BTreeSet};
use std::io::{self, IoSlice, IoSliceMut};
use std::os::fd::RawFd;
use std::path::PathBuf;
use std::sync::{Arc, Mutex};

use bytes::Bytes;
use fastrand::Rng;

use crate::io::device::{Device, Medium};
use crate::sync::Guarded;

/// The unit that is written whole or not at all.
const SECTOR: usize = 4096;
static BLANK: [u8; SECTOR] = [0; SECTOR];

/// Stops all disks at once, after a number of writes and flushes.
#[derive(Debug, Default)]
pub struct Fuse(Mutex<(Option<u32>, bool)>);

impl Fuse {
    /// Lets `requests` writes and flushes through, and blows at the next.
    pub fn set(&self, requests: u32) {
        self.0.locked().0 = Some(requests);
    }

    /// Keeps it from blowing later, and tells whether it has blown.
    pub fn disarm(&self) -> bool {
        let mut state = self.0.locked();
        state.0 = None;
        state.1
    }

    pub fn blow(&self) {
        *self.0.locked() = (None, true);
    }

    pub fn mend(&self) {
        *self.0.locked() = (None, false);
    }

    pub fn is_blown(&self) -> bool {
        self.0.locked().1
    }

    fn count(&self) {
        let mut state = self.0.locked();
        *state = match *state {
            (Some(0), _) => (None, true),
            (left, blown) => (left.map(|left| left - 1), blown),
        };
    }
}

/// What goes wrong with one write or flush.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Mishap {
    /// Only some sectors are written, and it reports success.
    Torn,
    /// Nothing is written, and it reports success.
    Lost,
    /// It lands on other sectors in use, and reports success.
    Misdirected,
    /// Only some sectors are written, and it reports an error.
    WriteError,
    /// Some of the cache is dropped, and it reports an error. The next flush succeeds.
    FlushError,
    /// The disk never answers again.
    Death,
}

/// The state of a disk.
#[derive(Clone, Debug, Default)]
pub struct Platter {
    /// What a read gives, by sector number.
    sectors: BTreeMap<u64, Bytes>,
    /// For each sector that was written since the last flush, what it held before each write.
    unflushed: BTreeMap<u64, Vec<Bytes>>,
    /// Sectors that fail to read until they are written.
    unreadable: BTreeSet<u64>,
    /// Counts up when a connection is made or broken. Only the latest connection works.
    connection: u64,
    connected: bool,
    random: Option<Rng>,
    /// A mishap, and how many requests that it could strike go well first.
    pub pending: Option<(Mishap, u32)>,
    /// Whether it holds wrong bytes that no error has told of.
    pub corrupt: bool,
    pub dead: bool,
    pub absent: bool,
    /// Reports flushes as done without doing them, which no array can survive.
    pub ignores_flushes: bool,
}

impl Platter {
    /// Whether it is free of faults, past or to come, that the array may not know of.
    pub fn is_sound(&self) -> bool {
        self.connected && !self.dead && !self.corrupt && self.pending.is_none()
    }

    /// Breaks the connection and drops some of the cache.
    pub fn lose_power(&mut self) {
        self.disconnect();
        self.spill_cache();
    }

    pub fn disconnect(&mut self) {
        (self.connection, self.connected) = (self.connection + 1, false);
    }

    /// Flips a bit in a written sector at or after the byte `from`.
    pub fn rot(&mut self, from: u64) {
        let Some(number) = self.written_sector(from) else {
            return;
        };
        let mut bytes = self.sectors[&number].to_vec();
        // Labels and short records use only the start of their sector.
        let reach = if self.random().bool() { 100 } else { SECTOR };
        bytes[self.random().usize(..reach)] ^= 1 << self.random().u8(..8);
        self.sectors.insert(number, bytes.into());
        self.corrupt = true;
    }

    /// Makes a written sector at or after the byte `from` unreadable.
    pub fn scratch(&mut self, from: u64) {
        let number = self.written_sector(from);
        self.unreadable.extend(number);
        self.corrupt = true;
    }

    /// Makes the sectors before the byte `end` readable again.
    pub fn polish(&mut self, end: u64) {
        self.unreadable = self.unreadable.split_off(&(end / SECTOR as u64));
    }

    /// Leaves each unflushed sector with the content that `choose` picks, given the sector's byte
    /// offset and how many writes it has had: 0 is the content before them all.
    pub fn settle_cache(&mut self, mut choose: impl FnMut(u64, usize) -> usize) {
        for (number, earlier) in std::mem::take(&mut self.unflushed) {
            if let Some(bytes) = earlier.get(choose(number * SECTOR as u64, earlier.len())) {
                self.sectors.insert(number, bytes.clone());
            }
        }
    }

    fn spill_cache(&mut self) {
        let mut random = self.random().fork();
        // Sector by sector, a long write would never be kept or dropped whole.
        let (stretch, salt) = (
            [1 << 12, 1 << 20, u64::MAX][random.usize(..3)],
            random.u64(..),
        );
        self.settle_cache(|offset, writes| {
            Rng::with_seed(salt ^ (offset / stretch)).usize(..=writes)
        });
    }

    fn random(&mut self) -> &mut Rng {
        self.random.get_or_insert_with(|| Rng::with_seed(0))
    }

    fn written_sector(&mut self, from: u64) -> Option<u64> {
        let written = self
            .sectors
            .range(from / SECTOR as u64..)
            .map(|(number, _)| *number);
        let written: Vec<u64> = written.collect();
        self.random().choice(written)
    }

    fn strike(&mut self, flushing: bool) -> Option<Mishap> {
        let (mishap, delay) = self.pending?;
        if mishap != Mishap::Death && (mishap == Mishap::FlushError) != flushing {
            return None;
        }
        self.pending = delay.checked_sub(1).map(|delay| (mishap, delay));
        if self.pending.is_some() {
            return None;
        }
        self.dead |= mishap == Mishap::Death;
        self.corrupt |= matches!(mishap, Mishap::Torn | Mishap::Lost | Mishap::Misdirected);
        Some(mishap)
    }

    fn store(&mut self, number: u64, bytes: Bytes) {
        let before = self.sectors.insert(number, bytes);
        self.unflushed
            .entry(number)
            .or_default()
            .push(before.unwrap_or(Bytes::from_static(&BLANK)));
        self.unreadable.remove(&number);
    }
}

/// A disk that outlives the arrays that are opened on it.
pub struct Disk {
    pub path: PathBuf,
    pub bytes: u64,
    pub sector: u64,
    pub platter: Mutex<Platter>,
    fuse: Arc<Fuse>,
}

impl Disk {
    pub fn blank(number: usize, bytes: u64, sector: u64, fuse: &Arc<Fuse>) -> Arc<Self> {
        Arc::new(Self {
            // No file can have this path.
            path: format!("/dev/null/disk{number}").into(),
            bytes,
            sector,
            platter: Mutex::default(),
            fuse: fuse.clone(),
        })
    }

    /// A disk with the same content, whose faults follow from `random`.
    pub fn duplicate(&self, fuse: &Arc<Fuse>, random: Rng) -> Arc<Self> {
        Arc::new(Self {
            path: self.path.clone(),
            platter: Mutex::new(Platter {
                random: Some(random),
                ..self.platter.locked().clone()
            }),
            fuse: fuse.clone(),
            ..*self
        })
    }

    /// Opens it anew, unless it is absent.
    pub fn connect(self: &Arc<Self>) -> Option<Device> {
        let mut platter = self.platter.locked();
        platter.disconnect();
        platter.connected = !platter.absent;
        platter.connected.then(|| Device {
            path: self.path.clone(),
            medium: Arc::new(Connection(self.clone(), platter.connection)),
            bytes: self.bytes,
            sector: self.sector,
            direct: true,
            is_file: false,
        })
    }
}

struct Connection(Arc<Disk>, u64);

fn io_error() -> io::Error {
    io::Error::from_raw_os_error(nix::libc::EIO)
}

impl Connection {
    fn serve(
        &self,
        changes: bool,
        request: impl FnOnce(&mut Platter) -> io::Result<()>,
    ) -> io::Result<()> {
        let Self(disk, number) = self;
        let mut platter = disk.platter.locked();
        if platter.connection != *number || platter.dead {
            return Err(io_error());
        }
        if changes {
            disk.fuse.count();
        }
        if disk.fuse.is_blown() {
            return Err(io_error());
        }
        request(&mut platter)
    }

    /// The numbers of the sectors of a transfer, which must be as direct I/O needs it.
    fn span(&self, offset: u64, bytes: usize) -> io::Result<std::ops::Range<u64>> {
        let (disk, end) = (&self.0, offset + bytes as u64);
        if !offset.is_multiple_of(disk.sector) || !end.is_multiple_of(disk.sector) {
            return Err(io::ErrorKind::InvalidInput.into());
        }
        if end > disk.bytes {
            return Err(io::ErrorKind::UnexpectedEof.into());
        }
        Ok(offset / SECTOR as u64..end / SECTOR as u64)
    }
}

impl Medium for Connection {
    fn read_at(&self, parts: &mut [IoSliceMut<'_>], offset: u64) -> io::Result<()> {
        let span = self.span(offset, parts.iter().map(|part| part.len()).sum())?;
        self.serve(false, |platter| {
            if platter.unreadable.range(span.clone()).next().is_some() {
                return Err(io_error());
            }
            let mut written = platter.sectors.range(span.clone()).peekable();
            let targets = parts.iter_mut().flat_map(|part| part.chunks_mut(SECTOR));
            for (target, number) in targets.zip(span) {
                let found = written.next_if(|(at, _)| **at == number);
                target.copy_from_slice(found.map_or(&BLANK[..], |(_, bytes)| bytes));
            }
            Ok(())
        })
    }

    fn write_at(&self, parts: &mut [IoSlice<'_>], offset: u64) -> io::Result<()> {
        let bytes = Bytes::from(Vec::from_iter(parts.iter().map(|part| &**part)).concat());
        let span = self.span(offset, bytes.len())?;
        self.serve(true, |platter| {
            let mishap = platter.strike(false);
            let first = match mishap {
                Some(Mishap::Misdirected) => platter.written_sector(0).unwrap_or(0),
                _ => span.start,
            };
            for (at, number) in (0..bytes.len()).step_by(SECTOR).zip(first..) {
                let lands = match mishap {
                    Some(Mishap::Lost) => false,
                    Some(Mishap::Torn | Mishap::WriteError) => platter.random().bool(),
                    _ => true,
                };
                if lands {
                    platter.store(number, bytes.slice(at..at + SECTOR));
                }
            }
            match mishap {
                Some(Mishap::WriteError | Mishap::Death) => Err(io_error()),
                _ => Ok(()),
            }
        })
    }

    fn flush(&self) -> io::Result<()> {
        self.serve(true, |platter| {
            if platter.strike(true).is_some() {
                platter.spill_cache();
                return Err(io_error());
            }
            if !platter.ignores_flushes {
                platter.unflushed.clear();
            }
            Ok(())
        })
    }

    fn raw_fd(&self) -> RawFd {
        unreachable!("disks in memory are served by threads")
    }
}

//! A simulated disk: the time that its requests take, and the faults of real drives.

use std::io;
use std::ops::Range;
use std::time::Duration;

use bytes::Bytes;
use fastrand::Rng;
use rose_layout::block;
use rose_scheduler::{DriveModel, ModelledDrive};
use rose_status::snapshot::DriveInfo;
use rose_units::{DiskOffset, Moment};

use super::medium::{Medium, SECTOR_BYTES};
use super::shortcuts::Shortcuts;
use crate::base::drive_name::DriveName;
use crate::engine::buffer::{Buffer, Chunk};
use crate::engine::io::KernelView;

/// A flush does not queue behind transfers, so that it can overtake a write that has not ended.
const LONGEST_FLUSH: Duration = Duration::from_millis(2);

/// What goes wrong with one request.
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
    /// This and all later requests fail.
    Death,
    /// This and all later requests wait for so long, and are then carried out.
    Hang(Duration),
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Request {
    /// Of any kind, as it comes to the disk.
    Arriving,
    Write,
    Flush,
}

impl Mishap {
    fn can_strike(self, request: Request) -> bool {
        match self {
            Self::Torn | Self::Lost | Self::Misdirected | Self::WriteError => {
                request == Request::Write
            }
            Self::FlushError => request == Request::Flush,
            Self::Death => request != Request::Arriving,
            Self::Hang(_) => request == Request::Arriving,
        }
    }
}

/// It outlives the arrays that are opened on it.
pub struct Disk {
    pub name: Option<DriveName>,
    pub kernel: Option<KernelView>,
    pub shortcuts: Shortcuts,
    pub bytes: u64,
    pub sector: u64,
    pub medium: Medium,
    /// A mishap, and how many requests that it could strike go well first.
    pub coming_mishap: Option<(Mishap, u32)>,
    /// Whether it holds wrong bytes that no error has told of.
    pub is_corrupt: bool,
    pub is_dead: bool,
    pub is_unplugged: bool,
    /// Reports flushes as done without doing them, which no array can survive.
    pub ignores_flushes: bool,
    /// How many times longer than its model it takes.
    pub slowdown: f64,
    pub hangs_until: Moment,
    /// How long it retries a bad sector, with all other requests waiting.
    pub error_time: Duration,
    /// Whether the next large read meets a sector that has just gone bad.
    pub spoils_next_read: bool,
    pub read_bytes: u64,
    pub requests: u64,
    pub failed_reads: u64,
    /// How often it has been opened for writing.
    pub write_opens: u64,
    /// What it says of itself, and how often it was asked.
    pub health: DriveInfo,
    pub health_reads: u64,
    /// How often it has been cut off.
    pub disconnections: u64,
    drive: ModelledDrive,
    /// The only connection that works. Each has a higher number than the one before.
    connection: Option<u64>,
    connections: u64,
    random: Rng,
}

pub(super) fn io_error() -> io::Error {
    io::Error::from_raw_os_error(nix::libc::EIO)
}

impl Disk {
    pub(super) fn blank(model: &DriveModel, bytes: u64, sector: u64, random: Rng) -> Self {
        Self {
            name: None,
            kernel: None,
            shortcuts: Shortcuts::default(),
            bytes,
            sector,
            medium: Medium::default(),
            coming_mishap: None,
            is_corrupt: false,
            is_dead: false,
            is_unplugged: false,
            ignores_flushes: false,
            slowdown: 1.0,
            hangs_until: Moment::START,
            error_time: Duration::ZERO,
            spoils_next_read: false,
            read_bytes: 0,
            requests: 0,
            failed_reads: 0,
            write_opens: 0,
            health: DriveInfo::default(),
            health_reads: 0,
            disconnections: 0,
            drive: ModelledDrive::new(model.clone(), bytes),
            connection: None,
            connections: 0,
            random,
        }
    }

    /// Whether it is free of faults, past or to come, that the array may not know of.
    pub fn is_sound(&self, now: Moment) -> bool {
        self.connection.is_some()
            && !self.is_dead
            && !self.is_corrupt
            && self.coming_mishap.is_none()
            && self.hangs_until <= now
    }

    pub fn disconnect(&mut self) {
        self.connection = None;
        self.disconnections += 1;
    }

    pub fn lose_power(&mut self) {
        self.disconnect();
        self.medium.lose_some_of_cache(&mut self.random);
    }

    /// Flips a bit in a written sector at or after `from`.
    pub fn rot(&mut self, from: DiskOffset) {
        if let Some(number) = self.medium.any_written(from, &mut self.random) {
            self.medium.flip_a_bit(number, &mut self.random);
            self.is_corrupt = true;
        }
    }

    pub fn wipe(&mut self, stretch: Range<DiskOffset>) {
        self.medium.wipe(stretch);
        self.is_corrupt = true;
    }

    /// Makes a written sector at or after `from` unreadable.
    pub fn get_a_bad_sector(&mut self, from: DiskOffset) {
        if let Some(number) = self.medium.any_written(from, &mut self.random) {
            self.medium.make_unreadable(number);
            self.is_corrupt = true;
        }
    }

    /// Gives the number of a new connection, which breaks the one before.
    pub(super) fn connect(&mut self) -> io::Result<u64> {
        if self.is_unplugged {
            return Err(io::ErrorKind::NotFound.into());
        }
        self.connections += 1;
        Ok(*self.connection.insert(self.connections))
    }

    pub(super) fn is_connected_by(&self, connection: u64) -> bool {
        self.connection == Some(connection)
    }

    pub(super) fn answers_on(&self, connection: u64) -> bool {
        self.is_connected_by(connection) && !self.is_dead
    }

    /// When a request that comes `now` will end. One of no bytes is a flush.
    pub(super) fn schedule(&mut self, now: Moment, offset: DiskOffset, bytes: u64) -> Moment {
        self.requests += 1;
        if let Some(Mishap::Hang(time)) = self.strike(Request::Arriving) {
            self.hangs_until = now + time;
        }
        let start = now.max(self.hangs_until);
        if bytes == 0 {
            start + LONGEST_FLUSH.mul_f64(self.random.f64())
        } else {
            self.drive.serve(start, offset, bytes, self.slowdown)
        }
    }

    /// Makes the disk hang over a read of a bad sector.
    pub(super) fn retry_if_unreadable(&mut self, now: Moment, offset: DiskOffset, bytes: u64) {
        let Ok(sectors) = self.sectors_of(offset, bytes) else {
            return;
        };
        if bytes >= block::BYTES && std::mem::take(&mut self.spoils_next_read) {
            self.medium.make_unreadable(sectors.start);
            self.is_corrupt = true;
        }
        if !self.medium.is_readable(sectors) && !self.error_time.is_zero() {
            self.hangs_until = self.hangs_until.max(now) + self.error_time;
        }
    }

    pub(super) fn read_bytes(&mut self, offset: DiskOffset, bytes: u64) -> io::Result<Bytes> {
        let sectors = self.begin_read(offset, bytes)?;
        let mut content = vec![0; bytes as usize];
        let targets = sectors
            .clone()
            .zip(content.chunks_mut(SECTOR_BYTES as usize));
        self.medium.read(sectors, targets);
        Ok(content.into())
    }

    pub(super) fn read(&mut self, offset: DiskOffset, buffer: &mut Buffer) -> io::Result<()> {
        let sectors = self.begin_read(offset, buffer.disk_bytes())?;
        let cut = Cut::of(buffer);
        let parts = buffer
            .chunks
            .iter_mut()
            .flat_map(|chunk| chunk.as_mut().chunks_mut(cut.part_bytes));
        self.medium.read(
            sectors.clone(),
            sectors.step_by(cut.sectors_a_part).zip(parts),
        );
        Ok(())
    }

    pub(super) fn write(&mut self, offset: DiskOffset, buffer: &Buffer) -> io::Result<()> {
        let mut first = self.sectors_of(offset, buffer.disk_bytes())?.start;
        let mishap = self.strike(Request::Write);
        if mishap == Some(Mishap::Misdirected) {
            first = self
                .medium
                .any_written(DiskOffset::ZERO, &mut self.random)
                .unwrap_or(0);
        }
        let cut = Cut::of(buffer);
        let bytes = Bytes::from(Vec::from_iter(buffer.chunks.iter().map(Chunk::as_ref)).concat());
        let starts = (0..bytes.len()).step_by(cut.part_bytes);
        for (start, number) in starts.zip((first..).step_by(cut.sectors_a_part)) {
            let lands = match mishap {
                Some(Mishap::Lost) => false,
                Some(Mishap::Torn | Mishap::WriteError) => self.random.bool(),
                _ => true,
            };
            if lands {
                self.medium
                    .write(number, bytes.slice(start..start + cut.part_bytes));
            }
        }
        match mishap {
            Some(Mishap::WriteError | Mishap::Death) => Err(io_error()),
            _ => Ok(()),
        }
    }

    pub(super) fn flush(&mut self) -> io::Result<()> {
        if self.strike(Request::Flush).is_some() {
            self.medium.lose_some_of_cache(&mut self.random);
            return Err(io_error());
        }
        if !self.ignores_flushes {
            self.medium.flush();
        }
        Ok(())
    }

    fn begin_read(&mut self, offset: DiskOffset, bytes: u64) -> io::Result<Range<u64>> {
        let sectors = self.sectors_of(offset, bytes)?;
        self.read_bytes += bytes;
        if self.medium.is_readable(sectors.clone()) {
            Ok(sectors)
        } else {
            self.failed_reads += 1;
            Err(io_error())
        }
    }

    /// The numbers of the sectors of a transfer, which must be as direct I/O needs it.
    fn sectors_of(&self, offset: DiskOffset, bytes: u64) -> io::Result<Range<u64>> {
        let end = offset.0 + bytes;
        if !offset.0.is_multiple_of(self.sector) || !end.is_multiple_of(self.sector) {
            return Err(io::ErrorKind::InvalidInput.into());
        }
        if end > self.bytes {
            return Err(io::ErrorKind::UnexpectedEof.into());
        }
        Ok(offset.0 / SECTOR_BYTES..end / SECTOR_BYTES)
    }

    /// The mishap that befalls this request, if its turn has come.
    fn strike(&mut self, request: Request) -> Option<Mishap> {
        let (mishap, delay) = self.coming_mishap?;
        if !mishap.can_strike(request) {
            return None;
        }
        if delay > 0 {
            self.coming_mishap = Some((mishap, delay - 1));
            return None;
        }
        self.coming_mishap = None;
        match mishap {
            Mishap::Death => self.is_dead = true,
            Mishap::Torn | Mishap::Lost | Mishap::Misdirected => self.is_corrupt = true,
            Mishap::WriteError | Mishap::FlushError | Mishap::Hang(_) => {}
        }
        Some(mishap)
    }
}

/// How a buffer is cut into the parts that are stored. A short block goes into its first sector.
#[derive(Clone, Copy)]
struct Cut {
    part_bytes: usize,
    sectors_a_part: usize,
}

impl Cut {
    fn of(buffer: &Buffer) -> Self {
        match buffer.chunks.first().map(Chunk::bytes_a_block) {
            Some(short) if short < block::BYTES as usize => Self {
                part_bytes: short,
                sectors_a_part: (block::BYTES / SECTOR_BYTES) as usize,
            },
            _ => Self {
                part_bytes: SECTOR_BYTES as usize,
                sectors_a_part: 1,
            },
        }
    }
}

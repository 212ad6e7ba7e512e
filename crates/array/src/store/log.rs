//! Reading the records in one half of one disk's catalog.

use bytes::Bytes;
use rose_units::DiskOffset;

use super::host::Host;
use crate::base::tuning::LOG_READ_BYTES;
use crate::catalog::history::LogEnd;
use crate::engine::io::Device;
use crate::format::label::Geometry;
use crate::format::record::{Header, Record};

pub(super) struct Log<'a> {
    host: &'a dyn Host,
    device: &'a Device,
    start: DiskOffset,
    /// How much of the half is on the device.
    bytes: u64,
    sector: u64,
    /// The last bytes that were read, and where in the half they start.
    buffer: Bytes,
    buffer_start: u64,
    /// After an error it reads no more than it must, since a bad sector is slow to fail.
    pub has_met_error: bool,
}

/// A record whose checksum is right.
pub(super) struct WholeRecord {
    pub header: Header,
    pub body: Bytes,
    /// The end of the log with it.
    pub end: LogEnd,
}

impl<'a> Log<'a> {
    pub fn new(host: &'a dyn Host, device: &'a Device, geometry: Geometry, half: u8) -> Self {
        let start = geometry.half_start(half);
        let on_device = device.bytes.saturating_sub(start.0) / geometry.sector * geometry.sector;
        Self {
            host,
            device,
            start,
            bytes: geometry.half_bytes.min(on_device),
            sector: geometry.sector,
            buffer: Bytes::new(),
            buffer_start: 0,
            has_met_error: false,
        }
    }

    /// The record that continues a log which ends at `end`. With none so far, that is a checkpoint.
    pub async fn next(&mut self, end: LogEnd) -> Option<WholeRecord> {
        self.record_at(end.bytes, |header| header.follows == end.commit.stamp)
            .await
    }

    /// The first record within `reach` bytes after `end` that is newer, whether or not it continues
    /// the log. What earlier logs left in this half is all older.
    pub async fn next_past_damage(&mut self, end: LogEnd, reach: u64) -> Option<WholeRecord> {
        let is_newer = |header: &Header| header.commit.generation > end.commit.generation;
        let damaged = self
            .header_at(end.bytes)
            .await
            .filter(|header| header.follows == end.commit.stamp);
        let after_damaged = damaged.map(|header| end.bytes + header.disk_bytes(self.sector));
        let nearby = end.bytes..end.bytes.saturating_add(reach).min(self.bytes);
        for position in nearby.step_by(self.sector as usize).chain(after_damaged) {
            if let Some(record) = self.record_at(position, is_newer).await {
                return Some(record);
            }
        }
        None
    }

    async fn header_at(&mut self, position: u64) -> Option<Header> {
        Header::decode(&self.read(position, self.sector).await?)
    }

    async fn record_at(
        &mut self,
        position: u64,
        is_wanted: impl Fn(&Header) -> bool,
    ) -> Option<WholeRecord> {
        let header = self.header_at(position).await.filter(is_wanted)?;
        let length = header.disk_bytes(self.sector);
        let bytes = self.read(position, length).await?;
        Some(WholeRecord {
            header,
            body: bytes.slice_ref(Record::decode(&bytes)?.body),
            end: LogEnd {
                commit: header.commit,
                bytes: position + length,
            },
        })
    }

    async fn read(&mut self, position: u64, length: u64) -> Option<Bytes> {
        let left = self
            .bytes
            .checked_sub(position)
            .filter(|left| *left >= length)?;
        let buffer_end = self.buffer_start + self.buffer.len() as u64;
        if position < self.buffer_start || position + length > buffer_end {
            self.buffer = self.read_ahead(position, length, left).await?;
            self.buffer_start = position;
        }
        let start = (position - self.buffer_start) as usize;
        Some(self.buffer.slice(start..start + length as usize))
    }

    /// Reads from `least` to `most` bytes.
    async fn read_ahead(&mut self, position: u64, least: u64, most: u64) -> Option<Bytes> {
        let offset = self.start + position;
        let generous = LOG_READ_BYTES.min(most);
        if !self.has_met_error && generous > least {
            match self.host.read(self.device, offset, generous).await {
                Ok(bytes) => return Some(bytes),
                // A bad sector past the record must not hide that record.
                Err(_) => self.has_met_error = true,
            }
        }
        self.host.read(self.device, offset, least).await.ok()
    }
}

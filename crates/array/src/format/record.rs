//! The frame round each commit in the catalog's log.
//!
//! A record names the stamp of the one before, so what an earlier log left behind is never taken
//! for a continuation of this one.

use rose_layout::DiskId;

use super::{array_at, u64_at};

const MAGIC: &[u8; 8] = b"ROSE-LOG";
pub const HEADER_BYTES: usize = 80;
/// No length on disk reaches this, which keeps sums of them far from overflow.
pub const LENGTH_LIMIT: u64 = 1 << 48;
/// The most disks, members and spares, that an array can have.
pub const MAX_DISKS: usize = 256;

/// A bit for each disk.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct DiskSet(pub [u8; MAX_DISKS / 8]);

impl DiskSet {
    pub fn is_disjoint(&self, other: &Self) -> bool {
        self.0
            .iter()
            .zip(other.0)
            .all(|(ours, theirs)| ours & theirs == 0)
    }
}

impl FromIterator<DiskId> for DiskSet {
    fn from_iter<I: IntoIterator<Item = DiskId>>(disks: I) -> Self {
        let mut set = Self::default();
        for disk in disks {
            set.0[disk.index() / 8] |= 1 << (disk.index() % 8);
        }
        set
    }
}

/// A commit's place in the array's history.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct CommitId {
    pub generation: u64,
    /// Random, to tell apart commits of one generation.
    pub stamp: u64,
    /// The disks that it was sent to.
    pub holders: DiskSet,
}

/// A state of what the owner has stored, in format 2. Commits that only note the array's own affairs leave it as
/// it is.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Edition {
    /// Random, and new each time that the array is opened. So two copies of an array that go their
    /// own ways never make the same edition.
    pub epoch: u64,
    /// Counts up within the epoch.
    pub number: u64,
}

#[derive(Debug, PartialEq, Eq)]
pub struct Record<'a> {
    pub commit: CommitId,
    /// The stamp of the record before; 0 in a checkpoint.
    pub follows: u64,
    pub body: &'a [u8],
}

impl<'a> Record<'a> {
    /// The record, padded to whole sectors.
    pub fn encode(&self, sector: u64) -> Vec<u8> {
        let mut bytes = Vec::with_capacity(disk_bytes(self.body.len() as u64, sector) as usize);
        bytes.extend(MAGIC);
        for number in [
            0,
            self.body.len() as u64,
            self.commit.generation,
            self.commit.stamp,
            self.follows,
        ] {
            bytes.extend(number.to_le_bytes());
        }
        bytes.extend(self.commit.holders.0);
        bytes.extend(self.body);
        let checksum = crc_fast::crc64_nvme(&bytes[16..]);
        bytes[8..16].copy_from_slice(&checksum.to_le_bytes());
        bytes.resize(disk_bytes(self.body.len() as u64, sector) as usize, 0);
        bytes
    }

    /// The record that starts these bytes, if it is whole.
    pub fn decode(bytes: &'a [u8]) -> Option<Self> {
        let header = Header::decode(bytes)?;
        let end = HEADER_BYTES + header.body_bytes as usize;
        if crc_fast::crc64_nvme(bytes.get(16..end)?) != u64_at(bytes, 8) {
            return None;
        }
        Some(Self {
            commit: header.commit,
            follows: header.follows,
            body: &bytes[HEADER_BYTES..end],
        })
    }
}

/// What the start of a record claims. Only the whole record's checksum shows whether it is true.
#[derive(Clone, Copy, Debug)]
pub struct Header {
    pub commit: CommitId,
    pub follows: u64,
    body_bytes: u64,
}

impl Header {
    pub fn decode(bytes: &[u8]) -> Option<Self> {
        let bytes = bytes.get(..HEADER_BYTES)?;
        let body_bytes = u64_at(bytes, 16);
        if !bytes.starts_with(MAGIC) || body_bytes >= LENGTH_LIMIT {
            return None;
        }
        Some(Self {
            commit: CommitId {
                generation: u64_at(bytes, 24),
                stamp: u64_at(bytes, 32),
                holders: DiskSet(array_at(bytes, 48)),
            },
            follows: u64_at(bytes, 40),
            body_bytes,
        })
    }

    pub fn disk_bytes(&self, sector: u64) -> u64 {
        disk_bytes(self.body_bytes, sector)
    }
}

/// The length on disk of a record with a body of `body_bytes`.
pub fn disk_bytes(body_bytes: u64, sector: u64) -> u64 {
    (HEADER_BYTES as u64 + body_bytes).next_multiple_of(sector)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_record_is_whole_or_nothing() {
        let commit = CommitId {
            generation: 3,
            stamp: 4,
            holders: [DiskId(0), DiskId(255)].into_iter().collect(),
        };
        let record = Record {
            commit,
            follows: 5,
            body: &[7; 5000],
        };
        let mut bytes = record.encode(4096);
        let header = Header::decode(&bytes).unwrap();
        assert_eq!((header.follows, header.disk_bytes(4096)), (5, 8192));
        assert_eq!(Record::decode(&bytes), Some(record));
        assert_eq!(Record::decode(&bytes[..4096]), None);
        bytes[4096..].fill(0);
        assert_eq!(Record::decode(&bytes), None);
    }
}

//! Making a catalog from a disk's log, with the help of other copies where that is damaged.

use super::found_disk::FoundDisk;
use super::host::Host;
use super::log::{Log, WholeRecord};
use crate::catalog::history::LogEnd;
use crate::catalog::records::Change;
use crate::catalog::{Catalog, Nonsense, codec};
use crate::format::record::CommitId;

/// A catalog as one disk has it.
#[derive(Default)]
pub struct Replay {
    pub catalog: Catalog,
    pub end: LogEnd,
    /// Those of its log, oldest first.
    pub commits: Vec<CommitId>,
    /// Whether some of it had to be found elsewhere than in the disk's own log.
    pub was_mended: bool,
}

impl Replay {
    /// Where the log of `disk` is damaged, it tries those of `others` that have the same checkpoint.
    pub async fn of(
        host: &dyn Host,
        disk: &FoundDisk,
        others: &[FoundDisk],
    ) -> Result<Self, Nonsense> {
        let checkpoint = disk.label().checkpoint;
        let peers = others.iter().filter(|other| {
            other.label().checkpoint == checkpoint && other.label().member != disk.label().member
        });
        let logs = std::iter::once(disk)
            .chain(peers)
            .map(|disk| own_log(host, disk));
        let mut logs: Vec<Log<'_>> = logs.collect();
        let mut replay = Self::default();
        let sector = disk.label().geometry.sector;
        match replay
            .next_record(&mut logs, |commit| *commit == checkpoint)
            .await
        {
            Some(record) => replay.apply(&record, sector)?,
            None => {
                replay = Self::before_checkpoint(host, disk)
                    .await
                    .ok_or("a damaged checkpoint")?
            }
        }
        let latest = disk.latest_generation();
        while replay.end.commit.generation < latest
            && let Some(record) = replay
                .next_record(&mut logs, |commit| commit.generation <= latest)
                .await
        {
            replay.apply(&record, sector)?;
        }
        Ok(replay)
    }

    /// As much as can be made of a disk's two halves, passing over whatever is damaged. It may lack
    /// titles and have removed ones, so it is only fit for reading.
    pub async fn salvage(host: &dyn Host, disk: &FoundDisk) -> Self {
        let label = disk.label();
        let mut replay = Self::default();
        for half in [1 - label.half, label.half] {
            let mut log = Log::new(host, &disk.device, label.geometry, half);
            replay.end.bytes = 0;
            while let Some(record) = log.next_past_damage(replay.end, u64::MAX).await {
                if half != label.half && record.end.commit.generation >= label.checkpoint.generation
                {
                    break;
                }
                if record.header.follows == 0 {
                    replay.catalog = Catalog::default();
                }
                replay.apply_what_fits(&record, label.geometry.sector);
            }
        }
        replay
    }

    /// The checkpoint's catalog from the log in the other half, if that ends in the same edition.
    async fn before_checkpoint(host: &dyn Host, disk: &FoundDisk) -> Option<Self> {
        let label = disk.label();
        // Whatever took the receipt and the checkpoint may have taken the records after it too.
        disk.receipt?;
        let mut replay = Self::default();
        let mut log = Log::new(host, &disk.device, label.geometry, 1 - label.half);
        while let Some(record) = log.next(replay.end).await {
            replay.apply(&record, label.geometry.sector).ok()?;
        }
        if replay.catalog.ancestry.latest() != Some(label.edition) {
            return None;
        }
        replay.end.commit = label.checkpoint;
        replay.end.bytes = label.checkpoint_bytes;
        replay.was_mended = true;
        Some(replay)
    }

    async fn next_record(
        &mut self,
        logs: &mut [Log<'_>],
        is_wanted: impl Fn(&CommitId) -> bool,
    ) -> Option<WholeRecord> {
        for (index, log) in logs.iter_mut().enumerate() {
            if let Some(record) = log.next(self.end).await
                && is_wanted(&record.header.commit)
            {
                self.was_mended |= index > 0;
                return Some(record);
            }
        }
        None
    }

    fn apply(&mut self, record: &WholeRecord, sector: u64) -> Result<(), Nonsense> {
        for change in codec::decode(&record.body) {
            self.catalog.apply(change?, sector)?;
        }
        self.end = record.end;
        self.commits.push(record.header.commit);
        Ok(())
    }

    fn apply_what_fits(&mut self, record: &WholeRecord, sector: u64) {
        for change in codec::decode(&record.body).flatten() {
            // The removal that freed its name may be among the damaged records.
            if let Change::Title(title) = &change {
                let _ = self
                    .catalog
                    .apply(Change::Retire(title.name.clone()), sector);
            }
            let _ = self.catalog.apply(change, sector);
        }
        self.end = record.end;
    }
}

/// The commits in a disk's other half that came before its checkpoint.
pub(super) async fn earlier_commits(host: &dyn Host, disk: &FoundDisk) -> Vec<CommitId> {
    let label = disk.label();
    let mut log = Log::new(host, &disk.device, label.geometry, 1 - label.half);
    let mut commits: Vec<CommitId> = Vec::new();
    let mut end = LogEnd::default();
    while let Some(record) = log.next(end).await
        && record.header.commit.generation < label.checkpoint.generation
    {
        commits.push(record.header.commit);
        end = record.end;
    }
    commits
}

fn own_log<'a>(host: &'a dyn Host, disk: &'a FoundDisk) -> Log<'a> {
    Log::new(host, &disk.device, disk.label().geometry, disk.label().half)
}

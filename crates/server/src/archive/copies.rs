//! Which titles came from the archive, and how much each is wanted.
//!
//! The file is a line of JSON for each change, and the last line about a title counts. It is never
//! synced and bad lines are skipped: a title that it does not know is only treated with more care.

use std::collections::{HashMap, HashSet};
use std::fs::{self, File};
use std::io::{self, Write};
use std::path::{Path, PathBuf};
use std::sync::Mutex;
use std::time::{Duration, Instant, SystemTime};

use rose_array::TitleInfo;
use serde::{Deserialize, Serialize};
use tracing::warn;

use super::origin::Object;
use crate::constants::archive::{HALF_LIFE, SPARE_LINES};
use crate::sync::LockThroughPanic;

const FILE_NAME: &str = "archive.jsonl";

/// A count of plays in which each halves every [`HALF_LIFE`].
///
/// It is kept as `log2(Σ 2^(tᵢ / HALF_LIFE))`, whose order does not change as time passes.
#[derive(Clone, Copy, Debug, Default, PartialEq, PartialOrd, Serialize, Deserialize)]
pub(super) struct Demand(pub f64);

impl Demand {
    /// One play, now.
    pub fn now() -> Self {
        let now = SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default();
        Self(now.div_duration_f64(HALF_LIFE))
    }

    fn plus(self, other: Self) -> Self {
        let high = self.0.max(other.0);
        let low = self.0.min(other.0);
        Self(high + (1.0 + (low - high).exp2()).log2())
    }
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(super) struct CopyRecord {
    /// The array's version of the title, so that one added later under its name is not mistaken.
    pub version: String,
    pub object: Object,
    pub demand: Demand,
    #[serde(skip)]
    pub used: Option<Instant>,
    /// When the archive was last asked whether the object has changed.
    #[serde(skip)]
    pub checked: Option<Instant>,
}

pub(super) struct CopyIndex {
    path: PathBuf,
    records: Mutex<Records>,
    /// Lines in the file, if it can be appended to. Held while it is written.
    lines: Mutex<Option<usize>>,
}

#[derive(Default)]
struct Records {
    by_version: HashMap<String, CopyRecord>,
    unsaved: HashSet<String>,
}

impl CopyIndex {
    pub fn open(directory: &Path, titles: &[TitleInfo]) -> Self {
        let path = directory.join(FILE_NAME);
        let stored: HashSet<_> = titles.iter().map(|title| &title.version).collect();
        let text = fs::read(&path).unwrap_or_default();
        let by_version = (text.split(|&byte| byte == b'\n'))
            .filter_map(|line| serde_json::from_slice::<CopyRecord>(line).ok())
            .filter(|record| stored.contains(&record.version))
            .map(|record| (record.version.clone(), record))
            .collect();
        Self {
            path,
            records: Mutex::new(Records {
                by_version,
                ..Records::default()
            }),
            lines: Mutex::new(None),
        }
    }

    pub fn get(&self, title: &TitleInfo) -> Option<CopyRecord> {
        self.records
            .locked()
            .by_version
            .get(&title.version)
            .cloned()
    }

    pub fn record(&self, title: &TitleInfo, object: &Object, demand: Demand) {
        let record = CopyRecord {
            version: title.version.clone(),
            object: object.clone(),
            demand,
            used: Some(Instant::now()),
            checked: Some(Instant::now()),
        };
        let mut records = self.records.locked();
        records.unsaved.insert(record.version.clone());
        records.by_version.insert(record.version.clone(), record);
        drop(records);
        self.save();
    }

    pub fn forget(&self, title: &TitleInfo) {
        self.records.locked().by_version.remove(&title.version);
    }

    /// A read from the start is a play. Any other, such as a seek, only keeps the title fresh.
    pub fn note_use(&self, title: &TitleInfo, from_start: bool) {
        let mut records = self.records.locked();
        if let Some(record) = records.by_version.get_mut(&title.version) {
            record.demand = if from_start {
                record.demand.plus(Demand::now())
            } else {
                Demand(record.demand.0.max(Demand::now().0))
            };
            record.used = Some(Instant::now());
            records.unsaved.insert(title.version.clone());
        }
    }

    /// True, for one caller, if the archive has not been asked about the title for `interval`.
    pub fn claim_check(&self, title: &TitleInfo, interval: Duration) -> bool {
        let mut records = self.records.locked();
        let Some(record) = records.by_version.get_mut(&title.version) else {
            return false;
        };
        let is_due = record.checked.is_none_or(|at| at.elapsed() >= interval);
        if is_due {
            record.checked = Some(Instant::now());
        }
        is_due
    }

    /// Makes the next request for the title ask the archive.
    pub fn expire_check(&self, title: &TitleInfo) {
        if let Some(record) = self.records.locked().by_version.get_mut(&title.version) {
            record.checked = None;
        }
    }

    pub fn save(&self) {
        let mut lines = self.lines.locked();
        if !self.path.exists() {
            *lines = None;
        }
        let mut records = self.records.locked();
        let unsaved = std::mem::take(&mut records.unsaved);
        if unsaved.is_empty() {
            return;
        }
        let known = &records.by_version;
        let kept = lines.filter(|&lines| lines < 2 * known.len() + SPARE_LINES);
        let changed: Vec<CopyRecord> = match kept {
            Some(_) => (unsaved.iter().filter_map(|it| known.get(it)).cloned()).collect(),
            None => known.values().cloned().collect(),
        };
        drop(records);
        match self.write(&changed, kept.is_some()) {
            Ok(()) => *lines = Some(kept.unwrap_or(0) + changed.len()),
            Err(error) => {
                warn!(
                    event = "ledger_unsaved",
                    "cannot write {:?}: {error}", self.path
                );
                *lines = None;
            }
        }
    }

    fn write(&self, records: &[CopyRecord], append: bool) -> io::Result<()> {
        let mut text = Vec::new();
        for record in records {
            serde_json::to_writer(&mut text, record)?;
            text.push(b'\n');
        }
        if append {
            return File::options()
                .append(true)
                .open(&self.path)?
                .write_all(&text);
        }
        let draft = self.path.with_extension("new");
        fs::write(&draft, text)?;
        fs::rename(draft, &self.path)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn plays_add_up_and_fade() {
        let today = Demand(20_000.0);
        let yesterday = Demand(19_999.0);
        assert_eq!(yesterday.plus(yesterday), today);
        assert!(yesterday.plus(yesterday).plus(yesterday) > today);
        assert_eq!(Demand::default().plus(today), today);
    }

    #[test]
    fn a_file_cut_at_any_byte_keeps_its_whole_lines() {
        let directory = tempfile::tempdir().unwrap();
        let titles = ["1", "2"].map(|version| {
            let mut title = TitleInfo::default();
            title.version = version.to_owned();
            title
        });
        let object = Object {
            name: "é".into(),
            bytes: 1,
            tag: "t".into(),
            modified_unix_s: 2,
        };
        let copies = CopyIndex::open(directory.path(), &[]);
        for title in &titles {
            copies.record(title, &object, Demand::now());
        }
        let text = fs::read(&copies.path).unwrap();
        for cut in 0..text.len() {
            fs::write(&copies.path, &text[..cut]).unwrap();
            let read = CopyIndex::open(directory.path(), &titles);
            let known = titles.iter().filter_map(|title| read.get(title));
            let whole = text[..=cut].iter().filter(|&&byte| byte == b'\n');
            assert_eq!(
                known.filter(|it| it.object == object).count(),
                whole.count()
            );
        }
    }
}

//! What one disk says of itself. Nothing here writes, and nothing has a time limit.

use std::io;
use std::path::Path;

use rose_units::Size;
use uuid::Uuid;

use super::host::Host;
use super::labels::{self, Labels};
use super::log::{Log, WholeRecord};
use crate::base::tuning::LOG_READ_BYTES;
use crate::catalog::codec;
use crate::catalog::history::{DiskCopy, LogEnd};
use crate::catalog::records::DiskRecord;
use crate::engine::io::Device;
use crate::format::label::{Format, Label};
use crate::format::receipt::{self, Receipt};
use crate::format::record::{Edition, Header};

/// A disk of some array.
#[derive(Clone)]
pub struct FoundDisk {
    pub device: Device,
    pub labels: Labels,
    /// As far as its log is whole after the checkpoint.
    pub end: LogEnd,
    /// In format 2, the latest edition that it is known to have had.
    pub edition: Edition,
    /// The one before that, if its log shows it.
    pub previous_edition: Option<Edition>,
    pub receipt: Option<Receipt>,
    /// If it has no receipt, the last whole record beyond a damaged one.
    pub past_damage: Option<Header>,
    /// Whether reading ahead in its log met an error.
    pub has_bad_sector_near_log: bool,
}

/// Whether an array may be changed.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Access {
    ReadWrite,
    ReadOnly,
}

/// Why a path gave no disk with a label.
pub enum Rejection {
    Unusable(String),
    /// It can be read and holds nothing that is known, so its rows may still tell whose it is.
    Unlabelled(Device, &'static str),
    /// It cannot be opened for writing.
    NotWritable(io::Error),
    /// Somebody else has it; it belongs to this array, if to any.
    Busy(Option<Uuid>),
    Newer(String),
}

impl Rejection {
    /// Words that follow the disk's name and a colon.
    pub fn reason(&self) -> String {
        match self {
            Self::Unusable(why) => why.clone(),
            Self::Unlabelled(_, why) => (*why).to_owned(),
            Self::NotWritable(error) => format!("it cannot be opened for writing: {error}"),
            Self::Busy(_) => "it is mounted or otherwise in use".to_owned(),
            Self::Newer(what) => format!("it {what}"),
        }
    }
}

impl FoundDisk {
    pub async fn open(host: &dyn Host, path: &Path, access: Access) -> Result<Self, Rejection> {
        let opened = match access {
            Access::ReadWrite => host.open_disk(path).await,
            Access::ReadOnly => host.peek_at_disk(path).await,
        };
        let error = match opened {
            Ok(device) => return Self::examine(host, device).await,
            Err(error) => error,
        };
        let readable = match error.kind() {
            io::ErrorKind::ResourceBusy
            | io::ErrorKind::PermissionDenied
            | io::ErrorKind::ReadOnlyFilesystem => host.peek_at_disk(path).await.ok(),
            _ => None,
        };
        Err(match (readable, error.kind()) {
            (Some(device), io::ErrorKind::ResourceBusy) => {
                let labels = labels::read(host, &device).await.ok();
                Rejection::Busy(labels.map(|labels| labels.label.array))
            }
            (None, io::ErrorKind::ResourceBusy) => Rejection::Busy(None),
            (Some(_), _) => Rejection::NotWritable(error),
            (None, _) => Rejection::Unusable(format!("it cannot be opened: {error}")),
        })
    }

    /// Reads a disk's label and finds the end of its log.
    pub async fn examine(host: &dyn Host, device: Device) -> Result<Self, Rejection> {
        let labels = labels::read(host, &device).await?;
        let label = labels.label;
        if device.sector > label.geometry.sector {
            let why = format!(
                "its {}-byte sectors are larger than the array's",
                device.sector
            );
            return Err(Rejection::Unusable(why));
        }
        let mut found = Self::with_only_a_checkpoint(device.clone(), labels);
        let mut log = Log::new(host, &device, label.geometry, label.half);
        while let Some(record) = log.next(found.end).await {
            found.end = record.end;
            found.note_edition_of(&record);
        }
        if label.geometry.format >= Format::Two
            && let Ok(sector) = host.read(&device, receipt::OFFSET, device.sector).await
        {
            found.receipt = Receipt::decode(&sector).filter(|receipt| receipt.array == label.array);
        }
        match found.receipt {
            None => found.look_past_damage(&mut log).await,
            Some(receipt) if receipt.generation > found.end.commit.generation => {
                found.edition = receipt.edition;
            }
            Some(_) => {}
        }
        found.has_bad_sector_near_log = log.has_met_error;
        Ok(found)
    }

    /// Without a receipt, only later records can show that the log does not end where it seems to.
    async fn look_past_damage(&mut self, log: &mut Log<'_>) {
        let reach = if self.labels.was_overwritten {
            u64::MAX
        } else {
            LOG_READ_BYTES
        };
        let mut end = self.end;
        while let Some(record) = log.next_past_damage(end, reach).await {
            self.past_damage = Some(record.header);
            self.note_edition_of(&record);
            end = record.end;
        }
        // The damage may hide any number of editions.
        if self.past_damage.is_some() {
            self.previous_edition = None;
        }
    }

    fn note_edition_of(&mut self, record: &WholeRecord) {
        if let Some(edition) = codec::edition_of(&record.body) {
            self.previous_edition = Some(self.edition);
            self.edition = edition;
        }
    }

    /// A disk without labels whose rows show it to be `member` of the array that has `label`.
    pub fn known_by_its_rows(device: Device, label: Label, member: Uuid) -> Self {
        let labels = Labels {
            label: Label { member, ..label },
            whole_copy: 0,
            all_agree: false,
            was_overwritten: true,
        };
        Self {
            end: LogEnd::default(),
            ..Self::with_only_a_checkpoint(device, labels)
        }
    }

    fn with_only_a_checkpoint(device: Device, labels: Labels) -> Self {
        Self {
            device,
            labels,
            end: LogEnd {
                commit: labels.label.checkpoint,
                bytes: labels.label.checkpoint_bytes,
            },
            edition: labels.label.edition,
            previous_edition: None,
            receipt: None,
            past_damage: None,
            has_bad_sector_near_log: false,
        }
    }

    pub fn label(&self) -> &Label {
        &self.labels.label
    }

    pub fn format(&self) -> Format {
        self.label().geometry.format
    }

    /// The generation of the latest commit that it is known to have had, whole or not.
    pub fn latest_generation(&self) -> u64 {
        let by_receipt = self.receipt.map_or(0, |receipt| receipt.generation);
        let by_record = self
            .past_damage
            .map_or(0, |header| header.commit.generation);
        self.end.commit.generation.max(by_receipt).max(by_record)
    }

    pub fn has_damaged_log(&self) -> bool {
        self.latest_generation() > self.end.commit.generation
    }

    /// The state of its copy of the catalog, beside a history that has reached `newest`.
    pub fn copy(&self, newest: Option<LogEnd>) -> DiskCopy {
        DiskCopy {
            half: self.label().half,
            last_label: self.labels.whole_copy,
            is_current: self.labels.all_agree
                && !self.has_damaged_log()
                && newest == Some(self.end),
        }
    }

    /// Why it is too short to be the disk that `record` describes, if it is.
    pub fn truncation(&self, record: &DiskRecord) -> Option<String> {
        if self.device.bytes >= record.bytes {
            return None;
        }
        let found = Size(self.device.bytes);
        Some(format!(
            "it is truncated to {found} of {}",
            Size(record.bytes)
        ))
    }
}

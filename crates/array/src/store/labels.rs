//! Reading the copies of one disk's label, and choosing the one that counts.

use std::io;

use rose_units::DiskOffset;

use super::found_disk::Rejection;
use super::host::Host;
use crate::engine::io::Device;
use crate::format::label::{self, Format, Label, Unusable};

/// The state of a disk's labels.
#[derive(Clone, Copy, Debug)]
pub struct Labels {
    pub label: Label,
    /// The number of a copy that has it.
    pub whole_copy: usize,
    pub all_agree: bool,
    /// Whether something else has taken a copy's place, and so perhaps that of rows too.
    pub was_overwritten: bool,
}

type LabelCopy = io::Result<Result<Label, Unusable>>;

pub(super) async fn read(host: &dyn Host, device: &Device) -> Result<Labels, Rejection> {
    let mut copies: Vec<LabelCopy> = Vec::new();
    for offset in label::OFFSETS {
        copies.push(read_copy(host, device, offset).await);
    }
    check_not_newer(&copies)?;
    // The copy at the end counts only if these are gone: a release of format 1 does not know of it.
    let at_start = whole(&copies).max_by_key(|label| label.checkpoint.generation);
    let is_being_rewritten = whole(&copies).any(|label| Some(label) != at_start);
    let disk_bytes = match at_start {
        Some(label) if label.geometry.has_end_labels => Some(label.disk_bytes),
        Some(_) => None,
        None => Some(device.bytes),
    };
    if let Some(disk_bytes) = disk_bytes {
        copies.push(read_copy(host, device, label::end_offset(disk_bytes)).await);
    }
    let label = match at_start {
        Some(label) => label,
        None => label_at_end(host, device, &copies).await?,
    };
    if at_start.is_some() && !matches!(copies[0], Ok(Ok(_))) {
        check_not_reused(host, device).await?;
    }
    let has_it = |copy: &LabelCopy| matches!(copy, Ok(Ok(other)) if *other == label);
    let is_any_absent = copies
        .iter()
        .any(|copy| matches!(copy, Ok(Err(Unusable::Absent))));
    Ok(Labels {
        label,
        whole_copy: copies.iter().position(has_it).unwrap_or(0),
        all_agree: copies.iter().all(has_it),
        was_overwritten: is_any_absent && !is_being_rewritten,
    })
}

async fn read_copy(host: &dyn Host, device: &Device, offset: DiskOffset) -> LabelCopy {
    match host.read(device, offset, device.sector).await {
        Ok(bytes) => Ok(Label::decode(&bytes)),
        Err(error) if error.kind() == io::ErrorKind::UnexpectedEof => Ok(Err(Unusable::Absent)),
        Err(error) => Err(error),
    }
}

fn whole(copies: &[LabelCopy]) -> impl Iterator<Item = Label> {
    copies.iter().flatten().flatten().copied()
}

/// For a disk with no whole label at its start.
async fn label_at_end(
    host: &dyn Host,
    device: &Device,
    copies: &[LabelCopy],
) -> Result<Label, Rejection> {
    check_not_newer(copies)?;
    let label = whole(copies).find(|label| label.geometry.has_end_labels);
    if label.is_none()
        && let Some(Err(error)) = copies.iter().find(|copy| copy.is_err())
    {
        return Err(Rejection::Unusable(format!("it cannot be read: {error}")));
    }
    if label.is_some() {
        check_not_reused(host, device).await?;
    } else if let Some(content) = host.foreign_content(device).await {
        let why = format!("it has no Rose label, and holds {content}");
        return Err(Rejection::Unusable(why));
    }
    label.ok_or_else(|| {
        let is_blank = copies
            .iter()
            .all(|copy| matches!(copy, Ok(Err(Unusable::Absent))));
        let why = if is_blank {
            "it has no Rose label"
        } else {
            "all copies of its label are damaged"
        };
        Rejection::Unlabelled(device.clone(), why)
    })
}

/// For a member whose first label is gone. Mending it would destroy what its owner may have put
/// there on purpose.
async fn check_not_reused(host: &dyn Host, device: &Device) -> Result<(), Rejection> {
    match host.foreign_content(device).await {
        Some(content) => Err(Rejection::Unusable(format!(
            "its start was overwritten with {content}; if that was a mistake, clear it with wipefs and the disk will be mended"
        ))),
        None => Ok(()),
    }
}

fn check_not_newer(copies: &[LabelCopy]) -> Result<(), Rejection> {
    let newer = |version: u32| Rejection::Newer(format!("has the newer format version {version}"));
    for copy in copies {
        match copy {
            Ok(Err(Unusable::Newer { version, features }))
                if *version <= Format::NEWEST.number() =>
            {
                let what = format!("needs features ({features:#x}) of a newer format");
                return Err(Rejection::Newer(what));
            }
            Ok(Err(Unusable::Newer { version, .. })) => return Err(newer(*version)),
            _ => {}
        }
    }
    match copies {
        // In one copy alone it is a flipped bit, which must not shut the whole array.
        [
            Ok(Err(Unusable::SeemsNewer(first))),
            Ok(Err(Unusable::SeemsNewer(second))),
            ..,
        ] if first == second => Err(newer(*first)),
        _ => Ok(()),
    }
}

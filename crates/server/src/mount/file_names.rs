//! File names for the parts of titles' names, not all of which a file can have.

use std::hash::{DefaultHasher, Hash, Hasher};

pub(super) const LONGEST_FILE_NAME_BYTES: usize = 255;
/// How much is kept of each end of a part that is too long.
const KEPT_BYTES: usize = 110;

/// 63 bits, since some programs keep an inode number signed.
pub(super) fn hash(value: impl Hash) -> u64 {
    let mut hasher = DefaultHasher::new();
    value.hash(&mut hasher);
    hasher.finish() >> 1
}

/// The part itself, if a file can have that name.
pub(super) fn file_name(part: &str) -> String {
    if matches!(part, "" | "." | "..") {
        return format!("_{part}");
    }
    if part.len() <= LONGEST_FILE_NAME_BYTES {
        return part.to_owned();
    }
    let boundary = |at| (at..).find(|&at| part.is_char_boundary(at)).unwrap_or(at);
    let head = &part[..boundary(KEPT_BYTES)];
    let tail = &part[boundary(part.len() - KEPT_BYTES)..];
    format!("{head}~{:016x}~{tail}", hash(part))
}

//! How much room the catalog has. That is decided by the length of its next checkpoint.

use crate::base::tuning::CHECKPOINT_RESERVE;
use crate::catalog::codec;
use crate::catalog::records::Change;
use crate::format::record;
use crate::store::Store;

/// The length of a checkpoint that is made of these changes.
pub fn checkpoint_bytes(store: &Store, changes: &[Change]) -> u64 {
    record::disk_bytes(codec::encode(changes).len() as u64, store.geometry.sector)
}

/// The longest checkpoint with which titles may still be added.
pub fn capacity_bytes(store: &Store) -> u64 {
    let half_bytes = store.geometry.half_bytes;
    half_bytes - (half_bytes as f64 * CHECKPOINT_RESERVE.0) as u64
}

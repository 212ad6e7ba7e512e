//! The tuning constants of the modelled drives.

use std::time::Duration;

/// The sector of today's large drives.
pub const SECTOR_BYTES: u32 = 4096;

/// Content is kept in units of this size, so that a stamp in a stretch of zeros costs little.
pub const STORED_UNIT_BYTES: usize = 512;

/// A read of at least a block is for a title. Smaller ones are probes, labels and the catalog.
pub const LARGE_READ_BYTES: u32 = 64 << 10;

/// Far above what the exporting process takes to answer, even on a busy machine.
pub const ANSWER_TIMEOUT: Duration = Duration::from_secs(120);

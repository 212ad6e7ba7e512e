//! The harness's tuning constants.

use std::time::Duration;

/// A wait sleeps for the time that it has lasted divided by this, so that it overshoots by at most
/// an eighth and polls ever more rarely.
pub const POLL_BACKOFF_DIVISOR: u32 = 8;

/// Most commands end within milliseconds, and a test runs hundreds of them.
pub const SHORTEST_POLL_INTERVAL: Duration = Duration::from_millis(2);

/// Drills report times in tenths of a second, and Ctrl-C should seem to act at once.
pub const LONGEST_POLL_INTERVAL: Duration = Duration::from_millis(50);

/// Far above what a server takes to open its array on a busy machine. Reaching it means a hang.
pub const SERVER_START_TIMEOUT: Duration = Duration::from_secs(90);

/// Far above the time that killed processes and detached loop devices keep their files open.
pub const UNMOUNT_TIMEOUT: Duration = Duration::from_secs(600);

/// Far above what the demo takes to draw its first screen on a busy machine.
pub const SCREEN_TIMEOUT: Duration = Duration::from_secs(60);

/// A terminal that is silent for this long has finished its frame.
pub const SCREEN_QUIET_TIME: Duration = Duration::from_millis(20);

/// The capacity of a pipe on Linux, so one read empties it.
pub const READ_BUFFER_BYTES: usize = 64 << 10;

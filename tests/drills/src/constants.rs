//! The drills' tuning constants.

use std::time::Duration;

use rose_array::ByteRate;

// The array and its titles.

/// So slow that a few dozen viewers fill the array, at little cost in processor time.
pub const DRIVE_RATE: ByteRate = ByteRate(10_000_000);

/// A tenth of a drive, so that each drive carries several viewers.
pub const TITLE_RATE: ByteRate = ByteRate(1_000_000);

/// Enough that the disks' time, and not memory, limits the viewers.
pub const SERVER_MEMORY: &str = "768MiB";

/// Room on each disk for its labels and the catalog.
pub const DISK_OVERHEAD_BYTES: u64 = 32 << 20;

/// Room on each disk, for each second that a title plays: a title for each viewer who fits, and as
/// many again.
pub const DISK_BYTES_PER_TITLE_SECOND: u64 = 16 << 20;

/// Far more than a drill loads, and as many as have a number of three digits.
pub const MOST_TITLES: usize = 1000;

/// How far each title is shifted against the one before. It is a prime, so that no two titles have
/// a block in common.
pub const TITLE_SHIFT_BYTES: usize = 4099;

// Viewers.

/// Viewers who come all at once would be refused for their first reads, and not for lack of room.
pub const ARRIVAL_GAP: Duration = Duration::from_millis(100);

/// A range or a segment: the 2 s that a viewer can hold, so that each one is needed soon.
pub const PART_BYTES: usize = 2_000_000;

/// On average. Half as long again, it still ends before a title that was entered in its middle.
pub const PLAY_BETWEEN_SEEKS: Duration = Duration::from_secs(8);

/// More than a viewer gets to in a drill.
pub const SEEKS_A_VIEWER: usize = 20;

/// Viewers offered beyond those who fit, so that any room that comes free is taken again.
pub const SURPLUS_VIEWERS: usize = 3;

/// The last viewer has begun to play by then. The trouble comes up to as long again afterwards.
pub const SETTLING_TIME: Duration = Duration::from_secs(1);

/// Viewers must be fed at least this share of what they play. It is low because buffers fill in
/// bursts: it catches viewers who never start, and stalls are counted apart.
pub const LEAST_FED_SHARE: f64 = 0.5;

/// Longer than viewers have in their buffers, so that each of them depends on the remedy.
pub const PLAY_AFTER_FAULT: Duration = Duration::from_secs(12);

/// Long enough for every viewer to need several more reads.
pub const SHORT_PLAY: Duration = Duration::from_secs(5);

// Timeouts.

/// Far above what any step takes. Reaching it means that the step never ends.
pub const STEP_TIMEOUT: Duration = Duration::from_secs(600);

/// An array that takes longer to notice a fault, or its end, fails the drill.
pub const NOTICE_TIMEOUT: Duration = Duration::from_secs(30);

/// An array that takes longer to begin a rebuild or a reload fails the drill.
pub const JOB_START_TIMEOUT: Duration = Duration::from_secs(60);

/// Nodes that take longer to cache a title, or to take over from another, fail the drill.
pub const TAKEOVER_TIMEOUT: Duration = Duration::from_secs(60);

// Faults.

/// A disk that is this much slower cannot carry its share of a full array.
pub const SLOWDOWN: f64 = 10.0;

/// Longer than [`PLAY_AFTER_FAULT`], so that no viewer can sit it out.
pub const HANG_TIME: Duration = Duration::from_secs(15);

/// The longest stop of a drive that an array without a reserve says it outlasts.
pub const SHORT_HANG: Duration = Duration::from_millis(1500);

/// In [`SHORT_SLOWDOWN_TIME`], a drive that is this much slower loses as much as in [`SHORT_HANG`].
pub const SHORT_SLOWDOWN: f64 = 4.0;

/// Too short for Rose to judge the drive.
pub const SHORT_SLOWDOWN_TIME: Duration = Duration::from_secs(2);

/// Half of what a viewer buffers, since nothing is sent meanwhile.
pub const HOST_PAUSE: Duration = Duration::from_secs(1);

/// A drive with error recovery control, and one that outlasts the kernel's timeout of 30 s.
pub const SECTOR_RETRY_TIMES: [Duration; 2] = [Duration::from_secs(7), Duration::from_secs(35)];

/// As long as a large drive takes.
pub const SPIN_UP_TIME: Duration = Duration::from_secs(25);

/// Less than two spin-ups, so that the drives must be woken together.
pub const LATEST_START_AFTER_SLEEP: Duration = Duration::from_secs(35);

/// Those who find the array asleep. The others of a household come while the first still waits.
pub const FIRST_VIEWERS: usize = 3;

/// Enough that viewers come upon some of them within [`PLAY_AFTER_FAULT`].
pub const ROTTEN_BLOCKS: u64 = 40;

/// Enough that the load is still under way when the power is cut.
pub const TITLES_LOADING_AT_POWER_CUT: usize = 12;

/// The power is cut up to this long after the first title is acknowledged, so that over many seeds
/// it meets every step of a load.
pub const LATEST_POWER_CUT: Duration = Duration::from_millis(1500);

/// One for each member, so that all disks have work that must give way to viewers.
pub const DOWNLOADS_IN_OVERLOAD: usize = 4;

// Rebuilds and reloads.

/// Long enough for a job on a full array to make several requests, so that it has a pace.
pub const JOB_MEASURING_TIME: Duration = Duration::from_secs(10);

/// Half of the share of a drive that is kept for background work.
pub const LEAST_JOB_BYTES_PER_S: f64 = 0.025 * DRIVE_RATE.0 as f64;

/// Few enough that a job ends in seconds, while some still watch it happen.
pub const VIEWERS_WHO_STAY: usize = 3;

/// A reload is killed within this share of its work: late enough that disks have usually changed
/// roles, and early enough that it cannot end first.
pub const KILL_RELOAD_BETWEEN: std::ops::Range<f64> = 0.3..0.9;

/// rsync is still writing these when the shrink beside it is measured.
pub const COPIED_TITLES: usize = 3;

// The host.

/// The disk that checks a power cut needs two sectors. This suits a loop device of any sector size.
pub const CONTROL_DISK_BYTES: u64 = 1 << 20;

/// When a file system is filled, this much is left to plain writes. ext4 may refuse to allocate its
/// last blocks, which it needs for its own records.
pub const UNALLOCATED_FILLER_BYTES: u64 = 1 << 20;

/// Far more than can then be left, so that a file system that never fills ends the drill.
pub const MOST_WRITTEN_FILLER_BYTES: u64 = 64 << 20;

// Several nodes.

/// Few enough that one node could carry the viewers of all.
pub const ARCHIVE_TITLES: usize = 6;

/// Far more than the drill's viewers, and few enough for any limit on open files.
pub const PROXY_CONNECTIONS: u32 = 200;

/// Long enough that all viewers are in the middle of a response when their node dies.
pub const PLAY_BEFORE_NODE_DIES: Duration = Duration::from_secs(3);

/// Long enough that the viewers of the other nodes use up what they had buffered.
pub const PLAY_AFTER_NODE_DIES: Duration = Duration::from_secs(8);

// Reports.

/// Seeds are chosen below this, so that they are easy to type again.
pub const SEED_LIMIT: u64 = 1_000_000;

/// The first few of the array's faults explain a failure, and the rest repeat them.
pub const FAULTS_SHOWN: usize = 8;

/// A machine that keeps the drill from waking for this long may have caused a stall itself.
pub const NOTABLE_OVERSLEEP: Duration = Duration::from_millis(300);

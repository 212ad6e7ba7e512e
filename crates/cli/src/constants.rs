//! The commands' defaults, limits and timeouts, each with the reason for its value.
//!
//! The help texts of the arguments repeat some of the defaults.

use std::time::Duration;

/// How long a waiting command may take to notice a signal: too short for a person to see.
pub const STOP_POLL_INTERVAL: Duration = Duration::from_millis(50);
/// `timeout` and closing terminals send their signal twice at once. Only a signal that comes later
/// than this is a person insisting.
pub const REPEATED_SIGNAL_TIME: Duration = Duration::from_secs(1);
/// Shorter waits for another process are not worth a message.
pub const QUIET_WAIT: Duration = Duration::from_secs(1);
/// How long a process may hold the array without answering on its socket: enough to open it with
/// disks that must spin up.
pub const SILENT_HOLDER_LIMIT: Duration = Duration::from_secs(60);
/// A command tries again after a quarter of the time that it has waited, so it loses little behind
/// a short command.
pub const BACKOFF_DIVISOR: u32 = 4;
/// Keeps the first tries from spinning.
pub const SHORTEST_BACKOFF: Duration = Duration::from_millis(2);
/// A smaller pool leaves viewers too little beside the buffers of loading and rebuilding.
pub const LEAST_POOL_BYTES: u64 = 128 << 20;
/// Enough that a handful of hard drives, and not memory, limit the viewers.
pub const MOST_DEFAULT_POOL_BYTES: u64 = 4 << 30;
/// By default the pool takes a quarter of memory, since the machine has other work.
pub const POOL_DIVISOR: u64 = 4;
/// Longer than any setting needs, and safe to add to a clock.
pub const MAX_TIME: Duration = Duration::from_secs(10 * 365 * 24 * 3600);
/// Far more than a model takes. It stops the reading of a film that was named by mistake.
pub const MAX_MODEL_FILE_BYTES: u64 = 64 << 10;
/// The most that Linux file systems allow between two slashes.
pub const LONGEST_FILE_NAME_BYTES: usize = 255;
/// Each reading takes the array's time, and nobody reads faster.
pub const SHORTEST_TOP_INTERVAL: Duration = Duration::from_millis(100);
/// A busy server answers much sooner, so the dashboard can then say that it does not.
pub const SNAPSHOT_TIMEOUT: Duration = Duration::from_secs(5);
/// Whoever fails a disk on purpose wants to see the rebuild, and not to wait a minute for it.
pub const REHEARSED_REBUILD_DELAY: Duration = Duration::from_secs(2);
/// Simulated viewers share one thread, and must not measure its lateness as the array's.
pub const MAX_VIEWERS: usize = 5000;
/// Simulated viewers arrive one by one as people do, and a hundred are there in four seconds.
pub const ARRIVAL_GAP: Duration = Duration::from_millis(40);
/// Steps of the golden ratio spread any number of simulated viewers evenly over a title.
pub const START_STEP: f64 = 0.618_034;
/// None starts in a title's last tenth, where it would have to start over at once.
pub const LATEST_START: f64 = 0.9;

/// `rose add`.
pub mod add {
    use std::time::Duration;

    /// Many small files share the cost of a commit, and a crash loses only a moment's work.
    pub const COMMIT_INTERVAL: Duration = Duration::from_secs(1);
    /// A file of this size takes longer than [`COMMIT_INTERVAL`], so the titles before it are
    /// committed first.
    pub const LONG_LOAD_BYTES: u64 = 256 << 20;
    /// Lets probing run ahead during a long file, and bounds the profiles that are held.
    pub const PROBES_AHEAD: usize = 256;
    /// How much of a stream is looked at for its rate: some seconds of video.
    pub const STREAM_HEAD_BYTES: u64 = 4 << 20;
    /// How much is looked at for the content type alone, which the first bytes tell.
    pub const TYPE_HEAD_BYTES: u64 = 16 << 10;
    /// The largest pipe that Linux gives an ordinary user by default.
    pub const PIPE_BYTES: i32 = 1 << 20;
    /// Without `--channels`, a broadcast starts this often: a wait that passes for a slow start.
    pub const DEFAULT_CYCLE_TIME: Duration = Duration::from_secs(5);
    /// Without `--channels`, a broadcast takes at most half of the headroom, to leave some for
    /// other viewers.
    pub const HEADROOM_DIVISOR: u64 = 2;
    /// More than any array carries; it catches a mistyped number.
    pub const MAX_CHANNELS: i64 = 1_000_000;
    /// Room for a sound track or two beside a video.
    pub const DEFAULT_GAPS_PERCENT: u8 = 10;
    /// With more, the disks would read almost nothing but gaps.
    pub const MAX_GAPS_PERCENT: u8 = 90;
}

/// `rose bench`.
pub mod bench {

    use rose_array::ByteRate;

    /// More than twice what a hard drive needs, for steady figures.
    pub const SECONDS_A_DEVICE: u64 = 15;
    /// Keeps a run with no options under a minute.
    pub const MOST_SECONDS_BY_DEFAULT: u64 = 45;
    /// A day; it catches a mistyped number.
    pub const MAX_BENCH_SECONDS: u64 = 86_400;
    /// Above any video's rate; it catches a mistyped unit.
    pub const FASTEST_STREAM: ByteRate = ByteRate(10_000_000_000);
    /// Finer than the progress bar can show.
    pub const BAR_STEPS: u64 = 1000;
    /// Fits a terminal of 80 columns.
    pub const LINE_WIDTH: usize = 79;
    /// Leaves room in a line for a chart's labels and figures.
    pub const BAR_WIDTH: usize = 24;
}

/// `rose demo`.
pub mod demo {
    use std::time::Duration;

    use rose_array::BufferStrategy;
    use rose_array::ByteRate;

    /// A usual NAS, and few enough to fit a small terminal.
    pub const MEMBERS: usize = 4;
    /// So that failing a disk shows a rebuild.
    pub const SPARES: usize = 1;
    /// An ordinary hard drive.
    pub const MODEL: &str = "hdd-150";
    /// Carries some hundred viewers without crowding a laptop.
    pub const MOST_MEMORY_BYTES: u64 = 2 << 30;
    /// Keeps the disks visibly busy, and leaves room to add more and to fail one.
    pub const DEFAULT_VIEWERS: u16 = 100;
    /// With S3 the few clips would all be played from memory, and the disks would have nothing to
    /// show.
    pub const NARROW_WINDOWS: BufferStrategy = BufferStrategy::Static {
        partitions: 60,
        title_bytes: 120 << 20,
    };
    /// Without a terminal the demo ends after this long, by when the default viewers have all
    /// arrived.
    pub const SUMMARY_AFTER: Duration = Duration::from_secs(5);
    /// Enough to spread viewers over, within [`MOST_CONTENT_BYTES`].
    pub const CLIPS: u64 = 8;
    /// Long enough to circle the disks several times.
    pub const CLIP_TIME: Duration = Duration::from_secs(60);
    /// 8 Mbit/s, the rate that headroom is usually counted in.
    pub const CLIP_RATE: ByteRate = ByteRate(1_000_000);
    /// With parity and the spare, this much content takes about 1 GiB.
    pub const MOST_CONTENT_BYTES: u64 = 520 << 20;
    /// What a title may take beyond its bytes, in padding and catalog.
    pub const TITLE_OVERHEAD_BYTES: u64 = 256 << 10;
    /// Labels, the catalog, and rows that divide unevenly.
    pub const IMAGE_OVERHEAD_BYTES: u64 = 24 << 20;
    /// An image gets 3% beyond its share, for the overhead that grows with the content.
    pub const IMAGE_MARGIN_DIVISOR: u64 = 32;
    /// Images are whole mebibytes, which suits any sector size.
    pub const IMAGE_UNIT_BYTES: u64 = 1 << 20;
}

/// `rose plan`.
pub mod plan {
    use std::time::Duration;

    use rose_array::ByteRate;

    /// The rate of titles when nothing tells it: 8 Mbit/s, usual for HD video.
    pub const USUAL_RATE: ByteRate = ByteRate(1_000_000);
    /// That of a hard drive, for when there is no array to ask.
    pub const USUAL_POSITIONING: Duration = Duration::from_millis(15);
    /// The share of the drives' sequential rate that a broadcast in column order may take. The rest
    /// is for the slack and for the heads' return.
    pub const COLUMN_ORDER_SHARE: f64 = 0.9;
    /// A broadcast in column order holds at most this much of all its channels, its lead included.
    pub const COLUMN_ORDER_BUFFER_TIME: Duration = Duration::from_secs(3);
    /// No channels are spent on making a cycle shorter than this, since nobody would notice.
    pub const SHORTEST_CYCLE: Duration = Duration::from_secs(1);
    /// The share of the free space that is kept for rounding to whole rows and parity groups.
    pub const SPACE_MARGIN: f64 = 0.02;
    /// Broadcast rows leave a third of the headroom unused if a disk may be lost, since they cost
    /// more to repair than the viewers that it is counted in.
    pub const DEGRADED_ROWS_DIVISOR: u64 = 3;
    /// With the channels' numbers, it fits a terminal of 80 columns.
    pub const PICTURE_WIDTH: usize = 64;
    /// About a tall terminal. A higher matrix has several channels to a line.
    pub const MAX_PICTURE_LINES: usize = 54;
    /// As many as there are letters for the picture.
    pub const LISTED_TITLES: usize = 26;
}

/// `rose serve`.
pub mod serve {
    use std::ops::RangeInclusive;
    use std::time::Duration;

    /// A limit on open files that allows fewer may be reached before the disks' limit, and is worth
    /// a message.
    pub const PLENTY_OF_CONNECTIONS: u32 = 10_000;
    /// About the most files that Linux lets a process open.
    pub const MAX_CONNECTIONS: i64 = 1_000_000;
    /// Enough to tell S2 from S1, while each window keeps a useful length.
    pub const DEFAULT_PARTITIONS: u32 = 4;
    /// More windows than an array has disk streams; it catches a mistyped number.
    pub const MAX_PARTITIONS: i64 = 10_000;
    /// About a minute of HD video.
    pub const DEFAULT_TITLE_BUFFER_BYTES: u64 = 64 << 20;
    /// Below this the worst-case test is the one to use; above it, late reads would be the rule.
    pub const RISKS: RangeInclusive<f64> = 1e-6..=0.5;
    /// A change in the archive shows within a minute, and a popular title costs it one request in
    /// that time.
    pub const DEFAULT_RECHECK: Duration = Duration::from_secs(60);
    /// The one that stores without regions expect.
    pub const DEFAULT_REGION: &str = "us-east-1";
    /// Far more than a token takes. It stops the reading of a device that was named by mistake.
    pub const MAX_TOKEN_FILE_BYTES: u64 = 64 << 10;
    /// The array counts like events together for this long, so each is logged once it is that old.
    pub const EVENT_INTERVAL: Duration = Duration::from_secs(1);
    /// How often late disks are looked for. It is nothing beside the time that a drive takes to start.
    pub const DISK_POLL_INTERVAL: Duration = Duration::from_millis(250);
    /// The owner's program is killed after this long: enough for a slow mail server, and short
    /// enough that the next alarm is still news.
    pub const ON_EVENT_TIMEOUT: Duration = Duration::from_secs(30);
    /// When the server stops, the alarms that are left get this long together.
    pub const ON_EVENT_CLOSING_TIME: Duration = Duration::from_secs(2);
    /// The same fault is told again after this long, so that a lasting one is not forgotten.
    pub const REPEATED_FAULT_TIME: Duration = Duration::from_secs(3600);
    /// As many as the array's log holds. More would tell their reader nothing new.
    pub const MAX_WAITING_ALARMS: usize = 100;
    /// The end of a failed program's standard error that is logged: room for its last message.
    pub const ON_EVENT_COMPLAINT_BYTES: usize = 300;
    /// Idle connections close in less time than this, and are worth no line in the log.
    pub const QUIET_DRAIN: Duration = Duration::from_millis(100);
}

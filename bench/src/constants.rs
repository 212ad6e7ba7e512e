//! The sizes and times of the benchmarks, part by part. Changing one changes what a figure means,
//! so the figure must then be made again.

/// What several parts share.
pub mod common {
    use std::time::Duration;

    /// A benchmark may be slow on the user's drives, but a step that takes this long has hung.
    pub const STEP_TIMEOUT: Duration = Duration::from_secs(3600);

    /// The largest sector in common use, so direct I/O works on any drive.
    pub const SECTOR_BYTES: u32 = 4096;

    /// Large enough that copying costs little beside the work that is measured.
    pub const COPY_BUFFER_BYTES: usize = 1 << 20;

    /// Every large read holds a stamp, and a modelled drive still stores next to nothing.
    pub const STAMP_INTERVAL_BYTES: u64 = 1 << 20;
}

pub mod engine {
    use std::time::Duration;

    /// Three for data and one for parity, as in the reference load.
    pub const IMAGES: u64 = 4;

    /// Holds a third of the title, with room for the catalog.
    pub const IMAGE_BYTES: u64 = 1 << 30;

    /// Takes a second or more on a fast SSD, so starting up does not count for much.
    pub const TITLE_BYTES: u64 = 2560 << 20;

    /// The fewest that have a median which one disturbed round cannot move.
    pub const ROUNDS: usize = 3;

    /// Enough for hundreds of rows, so that the clock's error vanishes.
    pub const CODING_TIME: Duration = Duration::from_millis(300);

    /// Data and parity disks: a usual array for each parity.
    pub const CODING_SHAPES: [(usize, usize); 3] = [(3, 1), (6, 2), (8, 3)];

    /// Large requests, to fill the images quickly. Filling is not measured.
    pub const FILL_REQUEST_BYTES: u64 = 4 << 20;

    /// Often enough to see the deepest queue, and seldom enough to cost no speed.
    pub const DEPTH_SAMPLING_INTERVAL: Duration = Duration::from_millis(20);

    /// fio's requests are rounded up to Rose's block, which also keeps them aligned.
    pub const REQUEST_GRAIN_BYTES: u64 = 64 << 10;

    /// The library's default, so that the server and the library are compared alike.
    pub const SERVER_MEMORY: &str = "256MiB";
}

pub mod catalog {
    /// A long film, many times the memory that loading it may take.
    pub const LONG_TITLE_BYTES: u64 = 20_000_000_000;

    /// Four of them hold the long title and its parity.
    pub const LONG_TITLE_DRIVE_BYTES: u64 = 8 << 30;

    /// A film library and a large music library.
    pub const TITLE_COUNTS: [u64; 2] = [1_000, 100_000];

    /// So small that the catalog is all that costs time.
    pub const SMALL_TITLE_BYTES: u64 = 1000;

    /// Room for the largest count of titles, and for their catalog.
    pub const IMAGE_BYTES: u64 = 2 << 30;

    /// Fills the catalog quickly. Filling is not measured.
    pub const TITLES_PER_COMMIT: u64 = 1_000;

    /// The fewest that have a median which one disturbed run cannot move.
    pub const OPENINGS: usize = 3;

    /// More than the openings, since the time of a flush varies widely.
    pub const ADDITIONS: usize = 21;
}

pub mod viewers {
    use std::time::Duration;

    use crate::nginx::Tuning;

    /// Those of the reference load.
    pub const DRIVES: usize = 4;

    /// The titles' rate is such that so many viewers take the drives' whole sequential rate.
    pub const LIMIT: u64 = 600;

    /// Three quarters of the limit: the reference load.
    pub const REFERENCE_VIEWERS: u64 = 450;

    /// A light load, the reference load, and more than seeking drives can carry.
    pub const EVEN_VIEWERS: [u64; 3] = [380, REFERENCE_VIEWERS, LIMIT];

    /// Easy for four drives, and too many for the one that holds most of their titles.
    pub const SKEWED_VIEWERS: u64 = 200;

    /// So many of the skewed viewers want titles that nginx keeps on one drive.
    pub const SKEW_PERCENT: u64 = 70;

    /// More than the limit, so that only a server which shares reads can feed them.
    pub const ONE_TITLE_VIEWERS: u64 = 700;

    /// Two thirds of what the three remaining drives could carry without a seek.
    pub const DISK_LOSS_VIEWERS: u64 = 300;

    /// The playing time of a range: all that a viewer can hold.
    pub const RANGE_TIME: Duration = Duration::from_secs(2);

    /// That of a usual HLS segment.
    pub const SEGMENT_TIME: Duration = Duration::from_secs(4);

    /// A load that both servers carry while nothing falters.
    pub const HICCUP_VIEWERS: u64 = 400;

    /// A drive's retry. It is the longest stop that Rose says it outlasts without a reserve.
    pub const HANG_TIME: Duration = Duration::from_millis(1500);

    /// In [`SLOWDOWN_TIME`], a drive that is this much slower loses as much as in [`HANG_TIME`].
    pub const SLOWDOWN: f64 = 4.0;

    /// Too short for Rose to judge the drive.
    pub const SLOWDOWN_TIME: Duration = Duration::from_secs(2);

    /// Half of what a viewer buffers, since nothing is sent meanwhile.
    pub const PAUSE_TIME: Duration = Duration::from_secs(1);

    /// About how often a restless viewer seeks, which gives each a few seeks in a run.
    pub const SEEK_INTERVAL: Duration = Duration::from_secs(15);

    /// Enough that the drives, and not memory, limit the viewers.
    pub const ROSE_MEMORY: &str = "6GiB";

    /// The best of those in the figure `nginx-tuning`.
    pub const BEST_NGINX_TUNING: Tuning = Tuning::Direct(4);

    /// Large writes, to fill nginx's drives quickly. Filling is not measured.
    pub const NGINX_WRITE_BYTES: usize = 8 << 20;

    /// Titles outlast the run by this much, so that reading ahead does not reach their ends.
    pub const EXTRA_TITLE_LENGTH: Duration = Duration::from_secs(15);

    /// Drives' sizes are rounded up to this, which leaves room for labels and reads well.
    pub const DRIVE_GRAIN_BYTES: u64 = 256 << 20;
}

pub mod upkeep {
    use rose_array::ByteRate;

    use crate::fio::Pass;
    use crate::library::Library;

    /// As in the reference load. A spare comes on top.
    pub const MEMBERS: usize = 4;

    /// Over twice what the library puts on each.
    pub const DRIVE_BYTES: u64 = 2 << 30;

    /// Gives each member several seconds of writing, so that commits count for little.
    pub const LIBRARY: Library = Library {
        titles: 12,
        rate: ByteRate(1_000_000),
        title_bytes: 200_000_000,
        is_segmented: false,
    };

    /// The best that a drive can do: large requests, with the next always waiting.
    pub const SEQUENTIAL_WRITE: Pass = Pass {
        write: true,
        bytes_each: 384 << 20,
        request_bytes: 8 << 20,
        depth: 2,
    };
}

pub mod mount {
    /// As in the reference load.
    pub const DRIVES: usize = 4;

    /// Four of them hold the large file twice, with its parity.
    pub const DRIVE_BYTES: u64 = 4 << 30;

    /// Takes the drives about ten seconds, so that starting and committing count for little.
    pub const LARGE_FILE_BYTES: u64 = 4_000_000_000;

    /// The pictures and notes that a media server keeps beside a large library.
    pub const SMALL_FILES: u64 = 10_000;

    /// A thumbnail.
    pub const SMALL_FILE_BYTES: u64 = 20_000;

    /// A long season, with a few files for each episode.
    pub const FILES_A_FOLDER: u64 = 100;

    /// New files go to the emptiest drive, so that it uses all four. By default it would take none
    /// on drives as small as these.
    pub const MERGERFS_OPTIONS: &str = "category.create=mfs,minfreespace=1M";
}

pub mod layouts {
    use std::time::Duration;

    use rose_array::ByteRate;

    /// As in the reference load.
    pub const DISKS: usize = 4;

    /// That of the reference load.
    pub const TITLE_RATE: ByteRate = ByteRate(1_000_000);

    /// Holds a quarter of the largest load.
    pub const IMAGE_BYTES: u64 = 512 << 20;

    /// Longer than any viewer waits for a broadcast, so that all play when watching begins.
    pub const WARM_UP: Duration = Duration::from_secs(8);

    /// More than two passes over the matrix.
    pub const WATCHING_TIME: Duration = Duration::from_secs(12);

    /// It divides none of the array's periods, so the samples meet every phase of them.
    pub const SAMPLING_INTERVAL: Duration = Duration::from_millis(37);

    /// Short, so that hundreds of channels are loaded quickly.
    pub const MATRIX_WIDTH: Duration = Duration::from_secs(5);

    /// A title then plays for as long as it is watched.
    pub const CHANNELS_PER_TITLE: u32 = 4;

    /// Room on each image for its labels and the catalog.
    pub const IMAGE_OVERHEAD_BYTES: u64 = 16 << 20;

    /// The channels of the paper's example.
    pub const PAPER_CHANNELS: u32 = 53;

    /// The paper's 1.5 Mbit/s.
    pub const PAPER_RATE: ByteRate = ByteRate(187_500);

    /// The paper's block of 50 kbit.
    pub const PAPER_BLOCK_BYTES: u64 = 6250;

    /// Takes some seconds to load, so that the commit counts for little.
    pub const LOADED_TITLE_LENGTH: Duration = Duration::from_secs(1500);

    /// Ample, so that memory does not limit a load.
    pub const LOADING_MEMORY_BYTES: u64 = 1 << 30;

    /// Few enough that the drives carry them in either layout.
    pub const FILMS: usize = 12;

    /// Two camera angles and four languages.
    pub const TRACK_RATES: [u64; 6] = [1_000_000, 1_000_000, 48_000, 48_000, 24_000, 24_000];

    /// Outlasts the watching, and what is read ahead of it.
    pub const FILM_LENGTH: Duration = Duration::from_secs(50);

    /// Enough for a disk stream for every separate track.
    pub const MERGING_MEMORY_BYTES: u64 = 512 << 20;

    /// From a small server to a large one.
    pub const BALANCED_DISKS: [u16; 3] = [10, 20, 40];

    /// Enough that no single workload sets the mean.
    pub const BALANCED_WORKLOADS: u64 = 50;
}

pub mod scaling {
    use std::time::Duration;

    use rose_array::ByteRate;
    use rose_layout::Share;

    /// That of the reference load.
    pub const TITLE_RATE: ByteRate = ByteRate(1_000_000);

    /// Doubling, from the fewest that have parity.
    pub const SERVED_DRIVES: [u64; 4] = [2, 4, 8, 16];

    /// Slow enough that two cores can model sixteen drives, serve from them and watch.
    pub const VIEWERS_A_DRIVE: u64 = 30;

    /// Drives and viewers: a shelf and a large server, each offered about all that it can carry.
    pub const SIMULATED_SIZES: [(u16, u64); 2] = [(15, 2_500), (60, 10_000)];

    /// Viewers come over this time, so a large server admits well over a hundred a second.
    pub const ARRIVAL_TIME: Duration = Duration::from_secs(60);

    /// Outlasts the arrivals, so that the full array is watched for half a minute.
    pub const SIMULATED_TIME: Duration = Duration::from_secs(90);

    /// Memory for readers: enough that the drives, and not memory, limit the viewers.
    pub const SIMULATED_BYTES_A_DRIVE: u64 = 4 << 30;

    /// Nearly full, so that titles lie in every zone and seeks are of every length.
    pub const SIMULATED_FILL: Share = Share(0.9);

    /// Any would do. It is fixed so that the figure can be made again.
    pub const SEED: u64 = 1;
}

pub mod study {
    use std::time::Duration;

    use rose_array::ByteRate;
    use rose_layout::Share;

    use crate::study::Point;

    /// The paper's four blocks of 50 kB a second.
    pub const TITLE_RATE: ByteRate = ByteRate(200_000);

    /// That of the paper's one title.
    pub const TITLE_LENGTH: Duration = Duration::from_secs(100 * 60);

    /// Twice the title's length, so that viewers leave as well as come.
    pub const RUN_TIME: Duration = TITLE_LENGTH.saturating_mul(2);

    /// The paper's disk takes this long for every seek.
    pub const SEEK: Duration = Duration::from_millis(15);

    /// The disk has one zone and one seek time, so any share that leaves room would do.
    pub const FILL: Share = Share(0.5);

    /// The paper's Table 2.
    pub const DEFAULTS: Point = Point {
        buffer_mb: 250,
        interval_s: 600,
        disk_kb_per_s: 1000,
    };

    /// Either side of the default, up to twice as much.
    pub const BUFFERS_MB: [u64; 5] = [100, 200, 300, 400, 500];

    /// From a quarter of the default to twice as long.
    pub const INTERVALS_S: [u64; 4] = [150, 300, 600, 1200];

    /// From half the default to twice as fast.
    pub const DISK_RATES_KB_PER_S: [u64; 4] = [500, 1000, 1500, 2000];

    /// Partitions get this much of the disk and of the buffer, since admission keeps some of each.
    pub const USABLE_PERCENT: u64 = 90;

    /// Taken from the partitions' memory, to leave room for their reads.
    pub const READ_BYTES_A_PARTITION: u64 = 4_000_000;

    /// It keeps no stream on standby, as the paper's viewers never pause or seek.
    pub const RISK: f64 = 0.5;

    /// A run has only some twenty viewers, so one run alone would set the mean by chance.
    pub const SEEDS: u64 = 8;
}

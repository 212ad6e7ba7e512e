//! Every tuning constant of the benchmark, with the reason for its value.

use std::time::Duration;

const KIB: u64 = 1 << 10;
const MIB: u64 = 1 << 20;

// How the benchmark's time is shared out.

/// The share in which the devices are measured one by one, which gives nearly all the figures.
pub const ALONE_SHARE: f64 = 0.85;
/// The share in which they are read together. It is half of the rest, since it gives one figure.
pub const TOGETHER_SHARE: f64 = (1.0 - ALONE_SHARE) / 2.0;
/// In less time than this, the start of the reads would decide the rate of devices together.
pub const SHORTEST_TIME_TOGETHER: Duration = Duration::from_millis(500);

/// One step of a device's measurement.
#[derive(Clone, Copy)]
pub struct Budget {
    /// Its share of the device's time. What the steps leave over is for calibration.
    pub share: f64,
    /// It runs over its time to count this many requests, so that a slow device gets a figure too.
    pub least_requests: u64,
}

/// Long, so that a drive's write cache is a small part of what is written.
pub const WRITING: Budget = Budget {
    share: 0.15,
    least_requests: 16,
};
/// The first zone gives the headline rate, by which devices are compared.
pub const FIRST_ZONE: Budget = Budget {
    share: 0.12,
    least_requests: 64,
};
/// The other zones only show how the rate falls.
pub const OTHER_ZONE: Budget = Budget {
    share: 0.03,
    least_requests: 16,
};
/// Seek times scatter widely. The mean of this many is good to about 3%.
pub const SMALL_READS: Budget = Budget {
    share: 0.25,
    least_requests: 150,
};
/// For each of [`SEEK_DISTANCES`]. A dozen reads even out most of the rotation.
pub const SEEKING: Budget = Budget {
    share: 0.025,
    least_requests: 12,
};
/// For each of [`OTHER_READ_SHAPES`]. No prediction rests on these, so a few requests will do.
pub const OTHER_READS: Budget = Budget {
    share: 0.04,
    least_requests: 4,
};

// What is asked of a device.

/// The size of reads, and how many are under way at once.
#[derive(Clone, Copy)]
pub struct ReadShape {
    pub bytes: u64,
    pub depth: usize,
}

/// Large enough that the cost of a request does not show in the rate.
pub const SEQUENTIAL_BYTES: u64 = MIB;
/// With the next requests already waiting, a drive loses no turn between them.
pub const SEQUENTIAL_DEPTH: usize = 4;
/// Both ends, the middle and the quarters are enough to draw a hard drive's fall in rate.
pub const ZONES: u64 = 5;
/// Room after the last zone, for a read that goes on until it has its least number of requests.
pub const ZONE_MARGIN_BYTES: u64 = 32 * SEQUENTIAL_BYTES;
/// As shares of the device. Seek time changes fastest over short distances, so most are short.
pub const SEEK_DISTANCES: [f64; 5] = [0.001, 0.01, 0.05, 0.2, 0.5];
/// A seek is shortened by up to this share, so that no sector comes twice and no rotation is
/// favoured.
pub const SEEK_JITTER: f64 = 0.1;
/// A step of one sector would be a read in sequence and no seek.
pub const SHORTEST_SEEK_SECTORS: u64 = 2;
/// What data sheets and other benchmarks quote as IOPS.
pub const SMALL_READ_SHAPE: ReadShape = ReadShape {
    bytes: 4 * KIB,
    depth: 1,
};
/// What a deep queue gains on small reads, then sizes up to those that an array reads.
pub const OTHER_READ_SHAPES: [ReadShape; 6] = [
    ReadShape {
        bytes: 4 * KIB,
        depth: 4,
    },
    ReadShape {
        bytes: 4 * KIB,
        depth: 32,
    },
    ReadShape {
        bytes: 128 * KIB,
        depth: 1,
    },
    ReadShape {
        bytes: MIB,
        depth: 1,
    },
    ReadShape {
        bytes: MIB,
        depth: 8,
    },
    ReadShape {
        bytes: 8 * MIB,
        depth: 2,
    },
];

// Running a flow of requests.

/// One part in this many of a step is warm-up, in which the queue fills and the head arrives.
pub const WARM_UP_DIVISOR: u32 = 8;
/// A device has settled after this long, however long the step is.
pub const LONGEST_WARM_UP: Duration = Duration::from_secs(1);
/// A short step may last this long for its least number of requests: 150 seeks of 20 ms.
pub const LONGEST_STRETCHED_STEP: Duration = Duration::from_secs(3);
/// The longest wait between looks at the stop flag, so that Ctrl-C acts at once.
pub const STOP_CHECK_INTERVAL: Duration = Duration::from_millis(50);
/// A device that is silent for this long has failed. Linux gives a disk's command as long.
pub const LONGEST_SILENCE: Duration = Duration::from_secs(30);
/// How long stopping waits for the benchmark's thread. A hung device must not hold the report back.
pub const LONGEST_WAIT_TO_STOP: Duration = Duration::from_secs(3);
/// How often stopping looks whether the thread has ended: too soon for a person to notice.
pub const END_CHECK_INTERVAL: Duration = Duration::from_millis(10);

// Recording latencies.

/// Far beyond [`LONGEST_SILENCE`], so that no latency is clipped.
pub const LONGEST_LATENCY: Duration = Duration::from_secs(3600);
/// Gives 1%, which is finer than two runs agree.
pub const LATENCY_DIGITS: u8 = 2;
/// Buckets of a summary to each doubling of time: few enough to draw on one line.
pub const BUCKETS_PER_DOUBLING: f64 = 2.0;
/// The interval that readers of HdrHistogram logs usually plot.
pub const LOG_INTERVAL: Duration = Duration::from_secs(1);

// Findings.

/// Under this share of their rate alone, devices are in each other's way. Above it may be noise.
pub const SHARED_BUS_BELOW: f64 = 0.9;
/// Under this share of the others' figure, a device lags. Healthy drives of one kind differ less.
pub const LAGGING_BELOW: f64 = 0.8;
/// Over this share of the time spent waiting for a core, the figures are off by more than noise.
pub const SHORT_OF_CPU_ABOVE: f64 = 0.05;

// Predicting streams.

/// An array measures its members anew and admits by the slowest, so this share is held back.
pub const PREDICTION_MARGIN: f64 = 0.03;
/// A device's streams are taken in an array of at least this many, so that parity has a usual cost.
pub const USUAL_MEMBERS: usize = 4;
/// A model's rate is averaged over this many places, which is good to a thousandth.
pub const AVERAGING_PLACES: u32 = 64;

// Confirming the prediction by trial.

/// Long enough for a sweep of many reads, and short enough for several trials.
pub const TRIAL_PERIOD: Duration = Duration::from_secs(2);
/// Keeps a trial short where so few streams fit that a row lasts for long.
pub const LONGEST_TRIAL_PERIOD: Duration = Duration::from_secs(8);
/// More than one, so that a lucky sweep does not pass a trial.
pub const PERIODS_PER_TRIAL: u32 = 3;
/// The search needs no more than this, even from a first guess that is far out.
pub const MOST_TRIALS: usize = 6;
/// As many requests as an array keeps at a hard drive.
pub const TRIAL_DEPTH: usize = 2;
/// A trial's reads are multiples of this, which suits every sector size.
pub const TRIAL_UNIT_BYTES: u64 = 64 * KIB;
/// A trial's rows are sized for at most an array's widest group: eight of data and one of parity.
pub const WIDEST_GROUP: usize = 9;
/// The next trial aims at this share of what the last one suggests, so that it is likely to pass.
pub const TRIAL_AIM: f64 = 0.99;
/// A trial counts as having used at least this share of its period, which bounds the next guess.
pub const LEAST_PERIOD_USED: f64 = 0.01;
/// The search ends when it could gain only one part in this many, which is within the noise.
pub const SEARCH_PRECISION: u64 = 100;

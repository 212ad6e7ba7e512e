//! Every value of this crate that could have been chosen otherwise, with the reason for it.
//! Facts of the disk format are in `format`.

use std::ops::RangeInclusive;
use std::time::Duration;

use rose_units::{ByteRate, Share};

const KIB: u64 = 1 << 10;
const MIB: u64 = 1 << 20;
const GIB: u64 = 1 << 30;

// Options

/// Enough for a command that adds or reads a title. A server asks for more.
pub const DEFAULT_MEMORY_BYTES: u64 = 256 * MIB;
/// From what loading, upkeep and one reader need together, to more than any host has.
pub const MEMORY_BYTES: RangeInclusive<u64> = 128 * MIB..=16 << 40;
/// Admits about twice as many viewers as the worst-case test, and none has been seen to stall.
pub const DEFAULT_RISK: f64 = 0.001;
/// Below this the worst-case test admits as many. Above it, reads would be late more often than not.
pub const RISKS: RangeInclusive<f64> = 1e-6..=0.5;
/// The custom for arrays of hard drives: rot is rare, and a scrub of large drives takes a day.
pub const DEFAULT_SCRUB_INTERVAL: Duration = Duration::from_secs(30 * 24 * 3600);
/// Covers a pulled cable, a reset of an enclosure, and a drive that spins up after a loss of power.
/// It is nothing beside the hours that a rebuild takes.
pub const DEFAULT_REBUILD_DELAY: Duration = Duration::from_secs(60);
/// A disk that is slower than this cannot be told from one that hangs.
pub const REHEARSED_SLOWDOWNS: RangeInclusive<f64> = 1.0..=1000.0;

// Memory

/// Loading and upkeep each get one part in this many, within the bounds below, so that readers
/// keep nearly all of a large pool.
pub const MEMORY_PARTS: u64 = 32;
/// From one group being filled while another is written, to where more buys no speed.
pub const LOADING_BYTES: RangeInclusive<u64> = 96 * MIB..=192 * MIB;
/// The largest parity group: all that loading gets of a pool below the default size.
pub const LEAST_LOADING_BYTES: u64 = 72 * MIB;
/// From a few reads of every row of a wide group, to where more buys no speed.
pub const UPKEEP_BYTES: RangeInclusive<u64> = 24 * MIB..=96 * MIB;
/// Address space past the budget, for buffers that a hung disk keeps and for one repair at a time.
pub const OVERDRAFT_BYTES: u64 = GIB;
/// How many 32 MiB slabs are registered with the ring. Registered memory is locked, and these few
/// carry most requests because the lowest free memory is lent first.
pub const REGISTERED_SLABS: usize = 8;

// Titles

/// Four times a file name's limit, which leaves room for folders.
pub const LONGEST_NAME_BYTES: usize = 1024;
/// The most that RFC 6838 allows a subtype, and far more than any media type in use.
pub const LONGEST_CONTENT_TYPE_BYTES: usize = 127;
/// A title in more stretches than this would be slow to read.
pub const MOST_BANDS: usize = 1024;
/// Rows are shortened to fit holes down to this size before a disk is left out of a band. Shorter
/// rows would cost a hard drive several times more seeking than reading.
pub const USEFUL_HOLE_BYTES: u64 = 256 * KIB;

// Reading

/// A viewer takes one piece at a time, since its connection pins what it has taken.
pub const PIECES_FOR_A_VIEWER: usize = 1;
/// A download takes 2 MiB at a time, which makes the messages cheap at any disk's speed.
pub const PIECES_FOR_A_DOWNLOAD: usize = 8;
/// The playing time of each excerpt of a scan: enough to hold a key frame and show it.
pub const EXCERPT_TIME: Duration = Duration::from_secs(3);
/// Keeps the jumps of a scan far from overflow, whatever rate a title claims.
pub const LONGEST_EXCERPT_BYTES: u64 = 1 << 40;
/// The same as a newcomer on a full array is told.
pub const RETRY_AFTER_A_DROP: Duration = Duration::from_secs(5);
/// A shorter cycle lasts only a few turns of the platters, and would keep a disk busy waiting for them.
pub const SHORTEST_BROADCAST_CYCLE: Duration = Duration::from_millis(100);
/// Viewers leave all the time, so a broadcast that did not fit soon may.
pub const RETRY_A_BROADCAST: Duration = Duration::from_secs(5);
/// Repairs that wait at one disk take memory that no quota covers. Others are left to a later read.
pub const MOST_WAITING_REPAIRS: usize = 4;
/// Reads that look for the bad blocks of a row after its viewer was served. They take memory
/// that no quota covers.
pub const MOST_BACKGROUND_READS: usize = 4;
/// They go through the row in stretches of this length, and so hold a few megabytes each.
pub const BACKGROUND_READ_BYTES: u64 = 512 * KIB;
/// A drive may take seconds over each bad block. After so many together the damage is wide, and
/// the rest of the row is tried only if parity cannot give it.
pub const MOST_FAILED_BLOCKS_IN_A_ROW: usize = 4;
/// Keeps the record of a badly damaged volume to about 2 KB. Past it, the bytes between the closest
/// losses count as lost too, though they can still be read.
pub const MOST_LOST_RANGES: usize = 256;

// Sessions

/// Three times the longest segments in common use.
pub const LONGEST_SEGMENT: Duration = Duration::from_secs(30);
/// With another extension a title is taken for a segment only if it has a usual one's length.
pub const LONGEST_GUESSED_SEGMENT: Duration = Duration::from_secs(12);
/// Eleven hours in segments of 2 s. Joining more would hold the engine up for too long.
pub const MOST_SEGMENTS: usize = 20_000;
/// A sequence that nobody reads is kept this long, which covers a request that is on its way.
pub const UNUSED_SEQUENCE_LIFE: Duration = Duration::from_secs(2);
/// One for the picture, one for the sound, and one for a change between renditions.
pub const MOST_READERS_A_SESSION: usize = 3;
/// A request that skips no more play than this goes on where the last one ended. It is less than
/// the margin of a read, so the viewer's clock can stay as it is.
pub const LONGEST_SKIP: Duration = Duration::from_millis(400);
/// A reservation outlasts a request by this long, in which a player that seeks or has lost its
/// connection asks again.
pub const RECONNECTION_TIME: Duration = Duration::from_secs(2);
/// After a request that was read to its end, it also lasts while those bytes play, up to this long.
/// A player that stays away longer has a buffer to cover a new start.
pub const LONGEST_ABSENCE: Duration = Duration::from_secs(20);
/// A session counts as playing once it is this old. A scanner is done with a file sooner.
pub const PLAYING_AFTER: Duration = Duration::from_secs(5);
/// So does one that has fetched this much play in several requests, as hls.js does at its start.
pub const FILLED_BUFFER: Duration = Duration::from_secs(10);
/// A player that was playing may pause without a connection for as long as it may with one.
pub const PAUSED_SESSION_LIFE: Duration = Duration::from_secs(30 * 60);
/// Any other is remembered for as long as a break in a network or a player's full buffer may last.
pub const ENDED_SESSION_LIFE: Duration = Duration::from_secs(60);
/// Bounds the memory of the remembered sessions to about 40 MB.
pub const MOST_REMEMBERED_SESSIONS: usize = 100_000;
/// A first request for less than this only looks at the title, so nothing is read ahead for it.
pub const LARGEST_GLANCE_BYTES: u64 = 128 * KIB;
/// Unless it plays for this long, since the quickest players start on a second of play.
pub const LONGEST_GLANCE: Duration = Duration::from_secs(1);
/// How often a request that is served in the slack asks for its session's reservation, and how long
/// it waits for an earlier request that has stopped.
pub const SESSION_RETRY: Duration = Duration::from_secs(1);
/// A player that seeks closes its old connection within this time of opening the new one.
pub const LONGEST_OVERLAP: Duration = Duration::from_secs(5);
/// A downloader asks for all its ranges within this time of its first request or of the answer,
/// which covers a few round trips. Two people seldom begin one title so close together.
pub const AT_ONCE: Duration = Duration::from_millis(300);
/// A slower answer shows that the disks have no slack, in which a seek that was taken for part of a
/// download would stall.
pub const PROMPT_ANSWER: Duration = Duration::from_secs(1);
/// A request that may be a seek or somebody new is served without admission, until its player has
/// this many sessions on the title. No one player leaves so many connections idle.
pub const SESSIONS_OF_SEVERAL_PEOPLE: usize = 3;
/// A session remembers so many places that it has left, one for each person who may come back.
pub const MOST_LEFT_PLACES: usize = 16;
/// A player that asks only once its buffer is empty stalls if the answer takes longer than this.
pub const SHORTEST_NOTICED_WAIT: Duration = Duration::from_millis(250);
/// A response that is read at under this many times the title's rate has been paused.
pub const SLOWEST_PLAY: f64 = 0.5;
/// One that is read faster than this is a download, or has filled a buffer that covers the slack.
pub const FASTEST_PLAY: f64 = 2.0;
/// ffmpeg reads the last 250 kB of an MPEG stream to learn how long it plays.
pub const LARGEST_TAIL_BYTES: u64 = 512 * KIB;
/// A player that leaves so many titles unplayed in a row is a scanner. A person who looks for
/// something to watch is slower about it.
pub const LOOKS_OF_A_SCANNER: u32 = 4;
/// The longest gap in such a row, which covers the slow starts that a scanner's threads cause.
pub const SCANNER_LIFE: Duration = Duration::from_secs(5);
/// Scanners have about a thread a processor core. Further requests must pass admission.
pub const MOST_LOOKS_AT_ONCE: usize = 32;
/// Bounds the time that it takes to go through them at each tick.
pub const MOST_SCANNERS: usize = 1000;
/// Renditions of one film differ in length by no more than a few frames of sound.
pub const RENDITION_LENGTH_TOLERANCE: Duration = Duration::from_secs(1);
/// Renditions are at least this many times apart in rate, or nobody would offer both.
pub const LEAST_RENDITION_STEP: f64 = 1.1;
/// Neighbouring renditions are within this many times of each other, and sound and picture seldom.
pub const LARGEST_RENDITION_STEP: f64 = 4.0;

// Judging disks

/// A disk hangs when it is silent for this long beyond twice what its work should take. A sound
/// drive does not pause so long, and admission's lead allows for it.
pub const HANG: Duration = Duration::from_millis(400);
/// Reading round a disk costs viewers if nothing was reserved for it, so then it gets this long.
pub const COSTLY_HANG: Duration = Duration::from_secs(2);
/// A disk that is silent for this long has failed, unless it is reading. That covers spinning up
/// after a power loss, and the kernel's timeout of 30 s with a reset of the link and one more try.
pub const LONGEST_SILENCE: Duration = Duration::from_secs(60);
/// A drive may retry a bad sector for minutes. The kernel ends the read after six tries of 30 s, or
/// after the 180 s that its timeout should be raised to for such a drive.
pub const LONGEST_READ_SILENCE: Duration = Duration::from_secs(190);
/// A read that took this long to fail is not tried again. Another try would hold up viewers for
/// longer than the margin of their reads.
pub const SLOW_FAILURE: Duration = Duration::from_secs(1);
/// A place that could not be rewritten is tried again after this long, as a drive may yet get it.
pub const BAD_PLACE_MEMORY: Duration = Duration::from_secs(24 * 3600);
/// Every request is compared with them. A drive that has more is to be replaced anyway.
pub const MOST_BAD_PLACES: usize = 1024;
/// A host that runs the engine this much too late was held up. Less is the jitter of any busy one.
pub const HOST_DELAY: Duration = Duration::from_millis(50);
/// A delay of the host is logged from this length on, at which it uses up the margin of a read.
pub const LOGGED_HOST_DELAY: Duration = Duration::from_millis(500);
/// While nobody reads, a disk that has rested for this long is taken to be asleep. It may have been
/// told to sleep at any time, and waking one that is awake costs only a seek.
pub const SHORT_REST: Duration = Duration::from_secs(1);
/// The same while others read. A single viewer leaves each disk alone for about half a minute.
pub const LONG_REST: Duration = Duration::from_secs(60);
/// After a pause this long, a viewer's disks may have had a [`LONG_REST`], as they rested before it too.
pub const PAUSE_THAT_MAY_LET_DISKS_SLEEP: Duration = Duration::from_secs(20);
/// A read of ordinary data up to this length wakes only the disks that it needs, as for a poster.
pub const LONGEST_UNWAKING_READ_BYTES: u64 = MIB;
/// Speed is judged over this much work, which evens out the luck of single seeks.
pub const SPEED_SAMPLE: Duration = Duration::from_secs(1);
/// One slow sample may be a single retry, so it takes this many to read round a disk.
pub const SUSPICIOUS_SAMPLES: usize = 2;
/// It takes this many to admit fewer viewers or to drop any. Two slow seconds touch only three.
pub const LASTING_SAMPLES: usize = 4;
/// A slow disk is probed for this many samples after the array was last used. The first two may
/// still hold requests from before its recovery.
pub const IDLE_SAMPLES: u8 = 3;
/// Smaller slowdowns are within the error of the estimate.
pub const TOLERATED_SLOWDOWN: f64 = 1.12;
/// A disk this much slower than the others carries less than reading round it would.
pub const CERTAIN_SLOWDOWN: f64 = 2.0;
/// A disk this much slower than the others is read round even if it could keep up: it is failing.
pub const FAILING_SLOWDOWN: f64 = 3.0;
/// About one seek. Requests that average less harm nobody, whatever was measured.
pub const HARMLESS_REQUEST: Duration = Duration::from_millis(15);
/// Long enough that both seeking and transfer show in a probe's time.
pub const SPEED_PROBE_BYTES: u64 = MIB;
/// An idle disk is judged after this many probes, so that its recovery shows in about a second.
pub const PROBES_A_SAMPLE: u32 = 12;

// Opening and committing

/// How long a disk may take to show its label. Spinning up takes up to 50 s after a power loss.
pub const LOOK_TIME: Duration = Duration::from_secs(60);
/// Enough to read the largest catalog from a drive on USB 2, or to open many disks in turn.
pub const LONG_LOOK_TIME: Duration = Duration::from_secs(120);
/// An old copy of a disk lacks nearly all new lanes, so a second's worth of seeks finds it out.
pub const MOST_SAMPLED_LANES: usize = 64;
/// The blocks that are taken from a disk that is back wait in memory. This is 64 MiB, and far more
/// than bad sectors cost.
pub const MOST_RESCUED_BLOCKS: usize = 1024;
/// Holds 64 short records, and costs a hard drive hardly more than one.
pub const LOG_READ_BYTES: u64 = 256 * KIB;
/// The log may grow by this much, or by the size of its checkpoint, before the next checkpoint.
/// That keeps opening quick, and spreads a checkpoint's cost over a thousand commits.
pub const SHORT_LOG_BYTES: u64 = 4 * MIB;
/// A record that adds titles leaves this much of a half free, so that there is room to remove them.
pub const LOG_RESERVE: Share = Share(0.125);
/// A checkpoint that adds titles leaves this much free, so that not every commit is a checkpoint.
pub const CHECKPOINT_RESERVE: Share = Share(0.25);
/// A commit goes ahead of other work, so it is written in parts that hold no disk for long.
pub const CATALOG_WRITE_BYTES: usize = MIB as usize;
/// Keeps the next part at each disk without holding all of a large checkpoint in the pool.
pub const CATALOG_WRITES_A_DISK: usize = 3;
/// Keeps the disks' queues short when rows are tiny.
pub const MOST_PENDING_WRITES: usize = 128;
/// The disks of the largest array, and as many again that it has replaced.
pub const MOST_PATHS_TO_ASSEMBLE: usize = 512;
/// How many runs of Rose that changed the array a catalog remembers: ten years of one a day, in
/// 40 KiB. A disk that is further behind cannot be told from one that went its own way.
pub const MOST_EPOCHS: usize = 4096;
/// Longer than any serial number or worldwide id in use.
pub const LONGEST_DRIVE_NAME_PART: usize = 200;
/// More would not fit on a screen.
pub const MOST_PATHS_IN_AN_ERROR: usize = 8;
/// Enough for an owner to know which titles are meant.
pub const MOST_NAMES_IN_AN_ERROR: usize = 5;

// Loading

/// Space for a source of unknown length is taken in steps that double from this, so that most
/// films need one or two bands.
pub const FIRST_GUESS_BYTES: u64 = GIB;
/// Below this a title shares a volume with others. From here on, rows of its own on several disks
/// waste under an eighth of it in rounding up to sectors.
pub const SMALLEST_UNPACKED_BYTES: u64 = 96 * KIB;
/// The space of a shared volume is free only when all its titles have gone, so it is kept small.
pub const PACK_BYTES: u64 = 256 * KIB;
/// Segments that follow each other share a volume of up to this size, which is gathered in memory.
/// It is just under three usual rows, so that on four disks they are read as cheaply as one film.
pub const SEGMENT_PACK_BYTES: u64 = 24 * MIB - 64 * KIB;
/// A small title is spread over no more disks than leave its rows this long: four sectors.
pub const SHORTEST_SMALL_ROW_BYTES: u64 = 16 * KIB;
/// A small title with a rate, such as a segment, is spread over at least this many data rows. More
/// would save little space and cost its viewers a seek each.
pub const SMALL_PACED_ROWS: u8 = 2;
/// Wide rows are written in stretches that take at most this much of the loading memory, so that
/// the next can be gathered while one is written.
pub const MOST_GATHERED_BYTES: u64 = 32 * MIB;
/// A merged bundle's period is a row, so it plays as long as other rows do.
pub const MERGED_PERIOD: Duration = Duration::from_secs(8);
/// The same 6 to 16 MiB as other rows have.
pub const MERGED_PERIOD_BLOCKS: RangeInclusive<u64> = 96..=256;
/// With more gaps, a bundle's disk time would go almost wholly to reading nothing.
pub const GAP_SHARES: RangeInclusive<f64> = 0.0..=0.9;
/// How often titles of other layouts are taken to be asked for: seldom, but so that they count.
pub const USUAL_FREQUENCY: f64 = 0.1;
/// The part of a disk's transfer rate that one element can count on, after seeks.
pub const USABLE_RATE: Share = Share(0.7);

// The trash

/// The trash leaves this share of each disk free, and gives way by as much at a time, so that not
/// every small title waits for a commit of its own.
pub const TRASH_MARGIN: Share = Share(1.0 / 256.0);
/// On a large disk this is enough for that, and for a source of unknown length to get a long band.
pub const LARGEST_TRASH_MARGIN_BYTES: u64 = 512 * MIB;
/// The trash also gives way until each disk has a hole for a usual row, so that it shortens none.
/// On a small disk a hole as long as the margin will do.
pub const HOLE_BESIDE_TRASH_BYTES: u64 = 8 * MIB;
/// A catalog that is too full for its trash is brought down to this share of its room, so that not
/// every commit is a checkpoint.
pub const CATALOG_SHARE_AFTER_PURGE: Share = Share(0.9);

// Files

/// A file that is being written takes at most one part in this many of the free space in advance,
/// which leaves room for others that are written beside it.
pub const FREE_SPACE_PARTS: u64 = 8;
/// With this much to spare by the sum of the disks' free bytes, a write is taken to fit without a
/// trial. It is more than short holes make up, unless a rebalance is overdue.
pub const PLAINLY_FREE_BYTES: u64 = GIB;

// Upkeep

/// One read of a job takes at most one part in this many of the upkeep memory, and those under way
/// two. A rebuild and a scrub then both keep moving.
pub const UPKEEP_MEMORY_PARTS: u64 = 6;
/// Keeps the disks' queues short when rows are tiny.
pub const MOST_PENDING_READS: usize = 32;
/// A crash costs a rebuild this much work, and its commits cost about 2% of its time.
pub const REBUILD_COMMIT_INTERVAL: Duration = Duration::from_secs(3);
/// A scrub saves its place after the first of these, so that even a short run gets ahead. It then
/// waits twice as long each time up to the second, at which its commits cost next to nothing.
pub const SCRUB_SAVE_INTERVALS: RangeInclusive<Duration> =
    Duration::from_secs(1)..=Duration::from_secs(60);
/// How often a job that waits looks again. Nobody notices this delay after pressing Ctrl-C.
pub const JOB_POLL: Duration = Duration::from_millis(50);
/// How often a maintained array is looked over. It costs no I/O, and is short beside the times below.
pub const MAINTENANCE_ROUND: Duration = Duration::from_millis(250);
/// How often the kernel is asked which disks are there. It costs no I/O.
pub const LOOK_INTERVAL: Duration = Duration::from_secs(1);
/// A disk that is there and cannot be read is tried at that interval for this long, and from then
/// on once in this long. A drive that will recover by itself has mostly done so by then.
pub const UNREADABLE_DISK_TIME: Duration = Duration::from_secs(90);
/// A member that has dropped out more often than this is failing, so its return ends no rebuild.
pub const MOST_FORGIVEN_OUTAGES: u64 = 3;
/// The wait after a job has failed, unless disks or titles change sooner, and the longest wait for
/// a disk that keeps failing. What cannot succeed then costs next to nothing.
pub const RETRY_A_JOB: Duration = Duration::from_secs(600);
/// Scrubs that are needed at once still start no more often than this, in case they fail at once.
pub const SHORTEST_SCRUB_INTERVAL: Duration = Duration::from_secs(1);

// Reshaping

/// A crash costs about this much copying. The commit after it costs under a tenth of the time.
pub const RESHAPE_BATCH_BYTES: u64 = 256 * MIB;
/// A batch takes its space before it frees any. So it ends at one part in this many of what it
/// leaves free, and titles can still be added to an array with little room.
pub const RESHAPE_BATCH_PARTS: u64 = 4;
/// A batch of tiny volumes takes a few seconds of seeks too, and its record stays short.
pub const RESHAPE_BATCH_VOLUMES: usize = 512;
/// A shrink that waits for a writer plans again this often, which takes a pass over all volumes.
pub const REPLAN_INTERVAL: Duration = Duration::from_secs(1);
/// Lanes are not moved to even out less than this share of a disk.
pub const TOLERATED_UNEVENNESS: Share = Share(0.005);
/// A volume is restriped only if its bytes then lie on this many more disks on average.
pub const WORTHWHILE_WIDENING: f64 = 0.5;
/// Nor is it restriped into this many more bands than it has, as it would be among short holes.
pub const MOST_ADDED_BANDS: usize = 16;
/// No band is split in a volume that has this many, which leaves room for patches to its file.
pub const MOST_BANDS_FOR_A_SPLIT: usize = MOST_BANDS / 2;
/// A hole of this length takes a disk's part of a film in one stretch.
pub const LONG_HOLE_BYTES: u64 = GIB;
/// So does, on a disk with little room, a hole that is one part in this many of all its free space.
pub const LONG_HOLE_PARTS: u64 = 4;
/// Joining may rewrite all of a disk, so it is done only if shorter holes take this share of it.
pub const TOLERATED_SHORT_HOLES: Share = Share(0.01);
/// A rebalance moves the trash along, once that leaves one part in this many of the free space to
/// work in.
pub const WORKING_SPACE_PARTS: u64 = 2;

// Stated space

/// A trial of the free space that takes less than this is made anew after every change.
pub const QUICK_TRIAL: Duration = Duration::from_millis(20);
/// A slower one is kept for this many times as long as it took, so that watching a load takes 1% of
/// a core at most.
pub const TRIAL_PAUSE_FACTOR: u32 = 100;

// Drives' health

/// Temperatures and counts of bad sectors change slowly, and each question makes a drive pause.
pub const HEALTH_INTERVAL: Duration = Duration::from_secs(300);
/// A drive that has worked within this time is awake, and a little more work hardly delays its sleep.
pub const RECENT_WORK: Duration = Duration::from_secs(3);
/// A drive that is awake answers smartctl within a second.
pub const SMARTCTL_TIME: Duration = Duration::from_secs(5);
/// Some tens of times what it prints.
pub const MOST_SMARTCTL_BYTES: u64 = MIB;
/// Longer than a model's name or a message of smartctl, and short enough for a line of a report.
pub const LONGEST_DRIVE_TEXT: usize = 120;
/// The ATA attributes that count reallocated, uncorrectable and pending sectors. They foretell a
/// failure long before they pass the maker's limits.
pub const BAD_SECTOR_ATTRIBUTES: [u64; 4] = [5, 187, 197, 198];
/// What the kernel waits for a drive unless it is told otherwise.
pub const USUAL_KERNEL_TIMEOUT: Duration = Duration::from_secs(30);
/// The limit on error recovery that drives for arrays come with.
pub const ADVISED_RECOVERY_LIMIT: Duration = Duration::from_secs(7);
/// A drive with no such limit may retry for two minutes or more, and this outlasts that.
pub const LONGEST_RECOVERY: Duration = Duration::from_secs(180);

// New disks and calibration

/// Room for the labels, the smallest catalog and the area below.
pub const SMALLEST_DISK_BYTES: u64 = 16 * MIB;
/// The least room for rows that makes a disk worth having: one row.
pub const SMALLEST_ROWS_AREA_BYTES: u64 = 8 * MIB;
/// How much of each end of a disk signatures are sought in and wiped from. All known ones lie within.
pub const DISK_EDGE_BYTES: u64 = 2 * MIB;
/// A new disk is searched for data in pieces of this length, which cost a hard drive less than a seek.
pub const SEARCH_PIECE_BYTES: u64 = MIB;
/// This much of each end of a device is always searched. Partitions and volumes start within it.
pub const SEARCHED_END_BYTES: u64 = 32 * MIB;
/// The pieces that are searched between the ends. They cover a device of 1 GiB. A power of two.
pub const SEARCH_SAMPLES: u64 = 1024;
/// Sampling ends after this long, in which a hard drive gives about a hundred pieces.
pub const SEARCH_TIME: Duration = Duration::from_secs(2);
/// What an array needs open beside its disks: the ring, the control socket, a source and the note.
pub const SPARE_DESCRIPTORS: usize = 12;
/// A damaged title is read this much at a time: long enough to be worth a seek, and short enough
/// to be read again block by block.
pub const SALVAGE_STEP_BYTES: u64 = MIB;
/// The catalog's size is kept for this many times as long as it took to measure, so that watching a
/// load takes 1% of a core at most.
pub const CATALOG_MEASURE_PAUSE_FACTOR: u32 = 100;
/// The owner is warned once the catalog is this full, which leaves time to plan a larger array.
pub const NEARLY_FULL_CATALOG: Share = Share(0.9);
/// A drive's rate falls smoothly from edge to edge, so five places describe it.
pub const CALIBRATION_ZONES: u64 = 5;
/// Over a dozen turns of the platters, and all zones together take under a second.
pub const ZONE_TIME: Duration = Duration::from_millis(120);
/// What a fast hard drive reads in that time.
pub const LONGEST_ZONE_BYTES: u64 = 24 * MIB;
/// Reads grow until a zone's time holds this many, so that their median means something.
pub const READS_A_ZONE: u32 = 8;
/// Larger reads are no faster.
pub const LONGEST_CALIBRATION_READ_BYTES: u64 = 2 * MIB;
/// How much of each zone of an image is written when it joins, since holes read at no cost.
pub const PRIMED_ZONE_BYTES: u64 = 8 * MIB;
/// As the scheduler keeps it at a hard drive.
pub const CALIBRATION_DEPTH: usize = 2;
/// From a rough mean for a slow drive, to a mean within a few percent.
pub const CALIBRATION_SEEKS: RangeInclusive<usize> = 24..=72;
/// What the most seeks take on a usual hard drive.
pub const SEEK_TIME: Duration = Duration::from_millis(1200);
/// A seek that would pass an edge ends at random within this much of it, and so on no cached sector.
pub const SEEK_EDGE: Share = Share(0.02);
/// No seek takes this many times the median, so a longer time is a hiccup of the host.
pub const HICCUP_FACTOR: f64 = 3.0;
/// No head reaches another sector in this time, so a read that takes less came from the drive's
/// cache, or was of a sector that the drive knows to be blank.
pub const INSTANT_READ: Duration = Duration::from_micros(500);
/// Most seeks of a hard drive take longer than this, and hardly any read of an SSD does.
pub const MECHANICAL_READ: Duration = Duration::from_millis(4);
/// A device is a hard drive if this many of its seeks take that long. The rest may be in its cache.
pub const LEAST_MECHANICAL_READS: Share = Share(0.25);
/// The same for an image, whose reads also wait for the host's other work.
pub const LEAST_MECHANICAL_IMAGE_READS: Share = Share(0.5);
/// A hard drive has a few instant reads by luck. With more than this, it answers without seeking.
pub const MOST_INSTANT_READS: Share = Share(0.1);
/// A zone is measured within this much of the disk from its place, where the rate differs by 1%.
pub const ZONE_REACH: Share = Share(0.02);
/// How many stretches of rows, and then how many others, are tried for one that is not cached.
pub const ZONE_TRIES: usize = 3;
/// Rows tell a zone's rate if they run on for this long: a few of the largest reads.
pub const SHORTEST_ZONE_BYTES: u64 = 6 * MIB;
/// Fewer rows than this are not worth measuring on.
pub const LEAST_CALIBRATION_ROWS_BYTES: u64 = 16 * MIB;
/// So many rows are mostly not in the drive's cache. If they read like an SSD's, it is one.
pub const UNCACHEABLE_BYTES: u64 = 4 * DRIVE_CACHE_BYTES;
/// Rows that reach over less of the disk than this tell too little of its long seeks.
pub const LEAST_SEEK_SPAN: Share = Share(0.5);
/// Blank space that reads this many times faster than any rows is not read from the medium.
pub const SUSPECT_BLANK_FACTOR: f64 = 1.25;
/// What is taken for a hard drive that cannot be measured: the outer rate of a modest one.
pub const ASSUMED_RATE: ByteRate = ByteRate(150_000_000);
/// A hard drive's rate at its inner edge, beside that at the outer.
pub const INNER_RATE: Share = Share(0.45);
/// The shortest and the longest seek of such a drive.
pub const ASSUMED_SEEKS: RangeInclusive<Duration> =
    Duration::from_millis(1)..=Duration::from_millis(18);
/// One turn at 5,400 rpm.
pub const ASSUMED_ROTATION: Duration = Duration::from_micros(11_111);
/// A drive that seemed an SSD while it was blank is measured again once it has been slower than
/// that for this long, which outlasts a hiccup of the host.
pub const UNPROVEN_MODEL_PATIENCE: Duration = Duration::from_secs(5);
/// Any other model is doubted only after this long, and only if most members are slower than theirs.
pub const MODEL_PATIENCE: Duration = Duration::from_secs(60);
/// The rest after a served array has measured a disk doubles from the first to the second, so that
/// a passing slowness is soon undone, and a lasting one costs next to nothing.
pub const CORRECTION_RESTS: RangeInclusive<Duration> =
    Duration::from_secs(120)..=Duration::from_secs(6 * 3600);
/// A model that differs by less than this from the stored one is within the error of measuring.
pub const NOTABLE_CORRECTION: Share = Share(0.05);
/// Bounds the memory of calibration's reads to 64 MiB.
pub const DISKS_CALIBRATED_TOGETHER: usize = 16;

// Reports

/// A screenful or two, and few enough to send with every snapshot.
pub const MOST_EVENTS: usize = 100;
/// Like events this close together share an entry, since refusals and stalls come in floods.
pub const EVENT_MERGE_TIME: Duration = Duration::from_secs(1);
/// Several seconds of a busy hard drive's requests.
pub const TRACE_LENGTH: usize = 512;
/// Enough of a disk's requests to show what it did while another worked.
pub const SHORT_TRACE_LENGTH: usize = 48;
/// The top of the latency histograms: far beyond the time after which a disk has failed.
pub const LONGEST_LATENCY: Duration = Duration::from_secs(3600);
/// The rate by which headroom is told when no title has one: that of a usual HD film.
pub const USUAL_RATE: ByteRate = ByteRate(1_000_000);
/// Where the library lies is sampled at this many places, between which a drive's rate changes by 1%.
pub const LIBRARY_SAMPLES: u64 = 64;
/// Headroom is told for a title with this much on each member, so that its short last group is lost
/// in the mean.
pub const TYPICAL_BYTES_A_MEMBER: u64 = GIB;
/// The rows of a 100 GB film, and more than a terminal has cells.
pub const MOST_MATRIX_ROWS: usize = 20_000;
/// Keeps the snapshot of a failed array small.
pub const MOST_LOST_NAMES: usize = 1000;

// The real runtime

/// A flood of commands is handled this many at a time, so that it does not leave the disks idle.
pub const COMMANDS_A_TURN: usize = 256;
/// A full submission queue is sent and filled again, so this bounds only a system call's batch.
pub const RING_ENTRIES: u32 = 256;
/// Room for the deepest queue on every disk of the largest array.
pub const RING_COMPLETIONS: u32 = 4096;
/// The kernel's threads for requests that block, such as flushes. All disks share them, so there is
/// one for every request that can be under way. They are started only as they are needed.
pub const RING_WORKERS: u32 = RING_COMPLETIONS;
/// EAGAIN means that the kernel was short of something, and one retry nearly always does. A device
/// that gives it this often to one request will never do better.
pub const MOST_RING_RETRIES: u32 = 1000;
/// How long closing waits for the devices. One that takes longer hangs.
pub const RING_DRAIN_TIME: Duration = Duration::from_secs(2);
/// How often it looks meanwhile: less than any request to a drive takes.
pub const RING_DRAIN_POLL: Duration = Duration::from_millis(1);
/// Keeps an idle engine's timeout within what the kernel takes. Waking this seldom costs nothing.
pub const LONGEST_SLEEP: Duration = Duration::from_secs(3600);
/// A killed process's ring keeps its devices for a moment.
pub const DEVICE_LOCK_TIME: Duration = Duration::from_secs(2);
/// How often such a device is tried. The kernel lets go within a few of these.
pub const DEVICE_LOCK_POLL: Duration = Duration::from_millis(10);

// Benchmarking devices

/// Address space for the deepest queues on many devices. Only what is in flight is ever touched.
pub const METER_POOL_BYTES: u64 = 8 * GIB;
/// Room for the largest request.
pub const SMALLEST_MEASURED_BYTES: u64 = 4 * MIB;
/// A drive's own cache can hold this much.
pub const DRIVE_CACHE_BYTES: u64 = 256 * MIB;
/// Only this much of a device's start is ever written: twice its cache.
pub const METER_WRITTEN_BYTES: u64 = 512 * MIB;
/// A disk in use seldom has zeros in this many places.
pub const BLANK_SAMPLES: u64 = 8;
/// As long as a real row, so that the work does not all happen in the nearest cache.
pub const CODING_ROW_BYTES: usize = 8 * MIB as usize;

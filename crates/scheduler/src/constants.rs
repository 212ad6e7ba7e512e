//! Every tuning constant of the scheduler, with the reason for its value.

use std::time::Duration;

use rose_layout::{ByteAmount, Seconds, Share, block};

// The host

/// How often [`Scheduler::tick`](crate::Scheduler::tick) must be called while there are readers.
/// A read may be queued this much late, which is a quarter of the margin that it is given.
pub const TICK: Duration = Duration::from_millis(100);

/// The unit in which the host lends memory. Four blocks keep the count of buffers low, while a
/// slow connection still pins little.
pub const PIECE_BYTES: u64 = 4 * block::BYTES;

/// A request that is handled this soon counts as made when it is handled. A host that takes longer
/// is to blame for the delay, which then shows as a stall and not as a pause.
pub const HANDLING_TIME: Duration = Duration::from_millis(250);

// Admission

/// The share of every disk's time that admission leaves for work without a deadline, so that a
/// rebuild ends even on a full array. It costs one viewer in twenty.
pub const SLACK_SHARE: Share = Share(0.05);

/// How busy those who were admitted earlier may make a disk. At 1 a backlog would never shrink.
pub const MOST_ADMITTED_LOAD: Share = Share(0.995);

/// Scenes shorter than this are smoothed by the buffer, which holds about one row of this playing
/// time. Longer ones are reserved for.
pub const PEAK_SPAN: Duration = Duration::from_secs(8);

/// The step in which viewers' profiles are added up. Any scene of [`PEAK_SPAN`] then counts nearly
/// in full.
pub const SCENE_STEP: Duration = Duration::from_secs(4);

/// A longer title is reserved for at its peak throughout, which bounds the cost of adding up profiles.
pub const LONGEST_VARYING_TITLE: Duration = Duration::from_secs(12 * 3600);

/// Loud scenes that coincide beyond what was reserved use the slack, and then the lead. On a full
/// array the slack is about 0.7 deviations of their sum, and the shortest lead is worth as much.
pub const DEVIATIONS_IN_SLACK_AND_LEAD: f64 = 1.2;

/// Admission counts on this share of the spare lead to be read ahead of loud scenes. Later viewers
/// take little of the memory that buys it, since loud scenes fill the disks first.
pub const DEPENDABLE_LEAD_FOR_LOUD_SCENES: Share = Share(0.75);

/// How exactly the need of loud scenes is found. It costs under one viewer in a hundred.
pub const LOUDNESS_PRECISION: Share = Share(1.0 / 256.0);

/// The playing times that a read may have. Up to a usual row's 8 s they are close together, since
/// each step saves many seeks; the longer ones serve slow streams.
pub const READ_SECONDS: [f64; 10] = [1.0, 1.5, 2.0, 3.0, 4.0, 6.0, 8.0, 12.0, 24.0, 64.0];

/// Part of a row is cut to what a disk transfers in this time, or in [`POSITIONINGS_IN_LONGEST_READ`]
/// if that is longer. Nothing can pass a read that has begun. Only slow drives and the long rows
/// of composites come near it.
pub const LONGEST_READ: Duration = Duration::from_millis(400);

/// With reads this many times as long as reaching them takes, longer ones could save only 2%.
pub const POSITIONINGS_IN_LONGEST_READ: u32 = 50;

/// Reads are counted in so many classes by their time, to find the longest. The first ends at
/// [`LONGEST_SLACK_REQUEST`] and each is √2 times the one before, so the last ends at 27 s.
pub const READ_TIME_CLASSES: usize = 16;

/// A stream so slow that a parity group lasts longer is always read row by row. Its repairs cost
/// little disk time, and a whole group would tie up memory for minutes.
pub const LONGEST_GROUP: Seconds = Seconds(180.0);

/// The times that a sweep may take, the preferred one first. Longer sweeps make seeks shorter, and
/// shorter sweeps need less memory.
pub const SWEEP_PERIODS: [Seconds; 7] = [
    Seconds(2.0),
    Seconds(1.5),
    Seconds(3.0),
    Seconds(1.0),
    Seconds(4.0),
    Seconds(0.5),
    Seconds(0.25),
];

/// Larger reads are chosen only if they add this share to a disk's idle time, since they cost
/// memory and delay starts.
pub const WORTH_LARGER_READS: Share = Share(0.03);

/// A bundle's reads are this many times longer than a title's. It has one buffer where its tracks
/// would have had one each, and spends that on reading a whole period at a time.
pub const BUNDLE_READ_FACTOR: f64 = 8.0;

/// Reads aim to end this long before their first byte is needed, which covers a tick, checking the
/// blocks and a busy host.
pub const DEADLINE_MARGIN: Duration = Duration::from_millis(400);

/// Where memory allows, reads aim to end this much earlier still, so that a drive's retry or a stop
/// of the host harms nobody. More would not fit in a [`FIRST_READ`], and so would delay every start.
pub const LONGEST_OUTLASTED_STOP: Duration = Duration::from_millis(1500);

/// The time allowed for noticing that a disk hangs, beyond what its requests may take. The host
/// must not suspect a disk for a mere retry, and every second here costs a second of buffer.
pub const HANG_DETECTION: Seconds = Seconds(0.75);

/// What a viewer's connection holds on to: the piece that is being sent, and half the time the next.
pub const CONNECTION_MEMORY: ByteAmount = ByteAmount(1.5 * PIECE_BYTES as f64);

/// Of n viewers who share a window, about √n plus this share of n may leave it at one time. The
/// root covers chance, and the share the steady flow of pauses and seeks in a large crowd.
pub const STEADY_LEAVERS: Share = Share(1.0 / 60.0);

/// Standby streams are kept for this many times those leavers at [`USUAL_RISK`], as three
/// deviations are exceeded about that often.
pub const STANDBY_DEVIATIONS: f64 = 3.0;

/// The risk at which [`STANDBY_DEVIATIONS`] applies; it is the default of the array.
pub const USUAL_RISK: f64 = 0.001;

/// Newcomers are refused while a disk owes this much in first reads. They would wait longer than a
/// player does before it gives up.
pub const MOST_START_BACKLOG: Seconds = Seconds(4.0);

/// A newcomer who has not started after this long is refused, so that its answer comes within the
/// 10 s that a person will wait.
pub const NEWCOMER_WAIT: Duration = Duration::from_secs(9);

/// While a first read has waited this long, those behind it would not start in time either.
pub const OVERDUE_START: Duration = Duration::from_secs(5);

/// When to try again after a refusal for too many starts, by when half of their backlog is gone.
pub const RETRY_AFTER_STARTS: Duration = Duration::from_secs(2);

/// When to try again after any other refusal. Nobody knows when a viewer will leave, so this is
/// about as long as a person will wait.
pub const RETRY_AFTER: Duration = Duration::from_secs(5);

// Players who come back

/// A player that closed its connection counts as admitted for this long, if it comes back into the
/// middle of the title. Players with a full buffer stay away for tens of seconds.
pub const RETURN_GRACE: Duration = Duration::from_secs(60);

/// The same for the start of the title. It is short, since newcomers from one address come there too.
pub const RESTART_GRACE: Duration = Duration::from_secs(1);

/// How many such players are remembered, which bounds that list at a few megabytes.
pub const MOST_DEPARTURES: usize = 100_000;

/// How long a seek without a reservation waits for its player's old connection to close. Players
/// close it as soon as the new one answers.
pub const LONGEST_HANDOVER: Duration = Duration::from_secs(5);

/// A window keeps this much of what a reader took after a jump. A player that hangs up has used
/// little of what was sent, and asks for the rest again; sockets hold a megabyte or two.
pub const LOOK_BACK_BYTES: u64 = 4 << 20;

// Seeks

/// A seek counts for about this long, which evens out chance in a crowd and still follows a rush.
pub const SEEK_MEMORY_TIME: Seconds = Seconds(4.0);

/// Fewer seeks in that time are chance, and the disks soon catch up with them.
pub const FEWEST_COSTLY_SEEKS: f64 = 5.0;

/// A window that is left sooner has read little ahead. A scanner's jumps are like that.
pub const SHORTEST_STAY: Duration = Duration::from_secs(2);

/// The share of their transfer rate that hard drives give when they are fully booked.
pub const FULL_TRANSFER: Share = Share(0.9);

/// Those who have just come have yet to seek, so newcomers leave this many times the present cost
/// of seeks besides.
pub const ROOM_FOR_MORE_SEEKS: f64 = 2.0;

/// But no more than this. In simulation it keeps a seek under 2 s when a whole crowd seeks every 15 s.
pub const MOST_ROOM_FOR_MORE_SEEKS: Share = Share(0.15);

/// Amid many seeks a read plays for this share of the time since its window opened, so that little
/// of what is read goes unplayed.
pub const READ_SHARE_OF_STAY: Share = Share(0.3);

/// But for at least this long. Shorter reads lose more to positioning than they save.
pub const LEAST_READ_AMID_SEEKS: Duration = Duration::from_secs(4);

// Memory

/// Admission leaves this share to downloads, so that they go on when the array is full.
pub const DOWNLOAD_MEMORY: Share = Share(1.0 / 64.0);

/// Newcomers leave this share for seeks, during which a player briefly has two windows.
pub const SEEK_MEMORY: Share = Share(0.02);

/// Fetches that are not yet needed leave this share free, so that needed ones seldom have to search
/// for room.
pub const SPARE_MEMORY: Share = Share(1.0 / 8.0);

/// With less than this share free, windows stop keeping bytes for viewers yet to come. It is above
/// [`SPARE_MEMORY`], so that those bytes go before reading ahead has to stop.
pub const COMFORTABLE_MEMORY: Share = Share(1.0 / 4.0);

/// A search for room frees this share more than was asked, so that the next fetch need not search.
pub const EXTRA_ROOM: Share = Share(1.0 / 64.0);

/// No one fetch with its repair, and no one reader's prefetching, takes more than this share, so
/// that others can always go on.
pub const MOST_MEMORY_FOR_ONE: Share = Share(0.5);

/// Downloads are refused once a piece for each would take this share. Each can pin a piece or two
/// in its connection, which nothing can take back.
pub const PINNED_DOWNLOAD_MEMORY: Share = Share(1.0 / 16.0);

/// So many downloads are allowed however small the memory, which is enough for a parallel copy.
pub const LEAST_DOWNLOAD_LIMIT: u64 = 32;

/// Memory counts as short when fewer parity groups than this fit: one to read, and one to repair.
pub const ROOMY_GROUPS: u64 = 2;

// Fetching

/// The playing time in a viewer's first read: enough to start on while the second is on its way.
pub const FIRST_READ: Duration = Duration::from_millis(2500);

/// A viewer who seeks or returns and cannot be started in this time is let go. Its player has given up by then, and its
/// reservation is of use to others.
pub const LONGEST_START: Duration = Duration::from_secs(60);

/// Spare memory buys up to this much more lead than the plan needs, which rides out a disk's
/// retries. More would mostly be read in vain when viewers seek or leave.
pub const MOST_EXTRA_LEAD: Seconds = Seconds(6.0);

/// More when whole groups are read, since viewers who came together all want theirs together.
pub const MOST_EXTRA_GROUP_LEAD: Seconds = Seconds(12.0);

/// A row is not cut into one more part for an excess of under this share of a part, which would
/// make all its reads much smaller than planned.
pub const PART_TOLERANCE: Share = Share(0.1);

/// The end of a row is read with the part before it if it is under this share of a part, as it is
/// not worth a seek of its own.
pub const SHORTEST_LAST_PART: Share = Share(0.25);

/// A download's first read, and its usual one when memory is short. It takes about as long as the
/// seek before it.
pub const SMALL_READ_BYTES: u64 = 1 << 20;

/// When memory is short, a download's read takes at most this share of what is free, so that many
/// can go on.
pub const SHORT_MEMORY_READ: Share = Share(1.0 / 16.0);

/// What is prefetched for a reader who has had to wait once: a small read in hand and one under way.
/// It doubles with each further wait.
pub const LEAST_PREFETCH_BYTES: u64 = 2 * SMALL_READ_BYTES;

/// The most that is prefetched: a row on each of 8 to 16 disks, so that one copy keeps them all busy.
pub const MOST_PREFETCH_BYTES: u64 = 128 << 20;

/// With a disk out, a reader whose prefetch has grown past this gets whole groups. It has shown
/// that it will want the rows that a repair reads anyway.
pub const GROUP_PREFETCH_BYTES: u64 = 4 * LEAST_PREFETCH_BYTES;

/// Prefetching stops for a reader who has not had to wait for this long. A copy waits far more
/// often, so this is a player whose buffer has filled.
pub const PREFETCH_TIMEOUT: Duration = Duration::from_secs(3);

// Sharing windows

/// Viewers further apart than this get a stream each, if the disks have the time. The gap between
/// them would take more memory than a second window does.
pub const WIDEST_GAP: Duration = Duration::from_secs(20);

/// Windows this close are merged. It is half of [`WIDEST_GAP`], so that they do not split again
/// at the next pause.
pub const MERGING_GAP: Duration = Duration::from_secs(10);

/// How long an adaptive window keeps the start of its title, unless disk time is short. Whoever
/// came later would be too far behind to share it.
pub const ENROLLMENT: Duration = WIDEST_GAP;

/// Above this load, memory is spent to save disk time. Below it a stream is cheap.
pub const BUSY_LOAD: Share = Share(0.5);

/// Viewers who leave a window take along this many leads of what it holds: the one that they need,
/// and one in which to queue their own reads.
pub const LEADS_KEPT_AT_SPLIT: u32 = 2;

/// A viewer is reported as paused once it has fallen this far behind its clock. Less is the jitter
/// of a player that reads in bursts.
pub const PAUSED_AFTER: Duration = Duration::from_secs(1);

// Overload

/// Nobody is dropped until a disk has been out for this long, in which a reset of its link is over.
pub const LASTING_LOSS: Duration = Duration::from_secs(1);

/// After a loss that was not reserved for, reads stay small for this long. Changing to whole groups
/// takes full buffers, and at the highest load these need that long to fill again.
pub const RECOVERY_TIME: Duration = Duration::from_secs(45);

/// Under this load, reading row by row soon works off what a change of method piles up.
pub const EASY_LOAD: Share = Share(0.8);

/// How many seconds the forecast of group reads looks ahead. It is longer than [`LONGEST_GROUP`], so
/// every viewer's next group is in it.
pub const FORECAST_SECONDS: usize = 300;

/// The forecast is made anew when it is this old, which is the width of its steps.
pub const FORECAST_LIFETIME: Duration = Duration::from_secs(1);

/// The forecast counts on this share of the extra lead, since later viewers will take some of the
/// memory that buys it.
pub const DEPENDABLE_EXTRA_LEAD: Share = Share(0.5);

// Disk queues

/// A drive counts as mechanical if its longest seek and a turn take this long. Solid-state drives
/// stay far below it, and the fastest hard drives well above.
pub const LEAST_MECHANICAL_POSITIONING: Duration = Duration::from_millis(3);

/// Requests at a hard drive: one in service and one to follow without a gap. Those that are there
/// cannot be recalled for something more urgent.
pub const MECHANICAL_DEPTH: usize = 2;

/// Requests at a solid-state drive, which needs several to reach its rate and ends each quickly.
pub const SOLID_STATE_DEPTH: usize = 8;

/// While there are viewers, a device gets no further request until it is this near the end of those
/// that it has. It is more than a [`TICK`], so the device never waits.
pub const MOST_WORK_AT_DEVICE: Duration = Duration::from_millis(150);

/// No request without a deadline holds a disk for longer. That is ten seeks, so little time is
/// lost to them, and it adds little to every viewer's lead.
pub const LONGEST_SLACK_REQUEST: Duration = Duration::from_millis(150);

/// The time that a request must leave before others' deadlines if it goes ahead of them. It covers
/// an estimate that is wrong by about one read.
pub const OVERTAKING_MARGIN: Seconds = Seconds(0.1);

/// Unused slack time is saved up to this much: enough for one slack request, and too little for a
/// run of them.
pub const MOST_SLACK_CREDIT: Seconds = Seconds(0.25);

/// Once deadlines are being missed, those this close together count as one. Strict order would add
/// long seeks just when the disk can least afford them.
pub const LATE_BATCH: Duration = Duration::from_millis(300);

/// Starts wait while the due work exceeds a sweep plus this share of the burst that the plan
/// allows for. The rest stays free for the burst itself.
pub const BURST_OPEN_TO_STARTS: Share = Share(0.5);

// Broadcasts

/// The most of one row that a broadcast in ROSE order reads at a time. Longer reads would save
/// little more disk time.
pub const LONGEST_TURN_BYTES: u64 = 8 << 20;

/// The share of memory that those reads may fill, which leaves the rest for the lead and for others.
pub const MOST_CYCLE_MEMORY: Share = Share(0.5);

/// A viewer further behind the air time than this has paused, and leaves the showing. It is more
/// than a network's hiccup, and bounds the memory that a viewer can pin.
pub const MOST_LAG: Duration = Duration::from_secs(2);

/// However long a portion plays, a viewer may be this many behind: one that it is playing, and one
/// to spare.
pub const LEAST_LAG_PORTIONS: u64 = 2;

/// A broadcast whose host was held up for longer than this goes on from where it is. Catching up
/// would put its viewers near [`MOST_LAG`] through no fault of theirs.
pub const MOST_CATCHING_UP: Duration = Duration::from_secs(1);

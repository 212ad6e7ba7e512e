//! The server's limits, sizes and timeouts, each with the reason for its value.

use std::time::Duration;

/// The `Retry-After` of trouble that passes by itself, such as a full queue: as long as a person
/// waits before pressing play again.
pub const RETRY_SOON: Duration = Duration::from_secs(5);
/// The `Retry-After` of trouble that lasts until a film ends or the owner acts.
pub const RETRY_LATER: Duration = Duration::from_secs(30);
/// The `Retry-After` of a title that fits only after the array has grown.
pub const RETRY_MUCH_LATER: Duration = Duration::from_secs(3600);
/// After `accept` runs out of descriptors: no spinning, and no delay that a client notices.
pub const ACCEPT_RETRY_INTERVAL: Duration = Duration::from_millis(50);
/// How often a reader who is served without a guarantee asks for one. Each refusal is counted and
/// logged, so it must not be at every read.
pub const ADMISSION_INTERVAL: Duration = Duration::from_secs(2);
/// Pieces of a title written with one system call: enough to make its cost small, while the pool
/// memory that they pin stays low.
pub const BATCH_PIECES: usize = 16;
/// Keeps a question about long names well inside a frame of the control socket.
pub const NAMES_PER_REQUEST: usize = 2048;
/// Takes a burst of requests from thousands of viewers, in a few megabytes.
pub const MAX_WAITING_LOG_LINES: usize = 8192;
/// A log that is being read empties much sooner; one that is not must not keep the server from
/// ending.
pub const LOG_FLUSH_TIMEOUT: Duration = Duration::from_secs(1);
/// From an SSD's read to a hung disk's, in the steps that are usual for Prometheus. Users' queries
/// name these bounds.
pub const LATENCY_BOUNDS_US: [u64; 16] = [
    100, 250, 500, 1_000, 2_500, 5_000, 10_000, 25_000, 50_000, 100_000, 250_000, 500_000,
    1_000_000, 2_500_000, 5_000_000, 10_000_000,
];

/// The cache of an archive.
pub mod archive {
    use std::time::Duration;

    /// Allows for clocks that differ, by as much as S3 itself does.
    pub const SIGNATURE_LIFE: Duration = Duration::from_secs(15 * 60);
    /// Allows for two lost packets, and ends before [`ANSWER_TIMEOUT`].
    pub const CONNECT_TIMEOUT: Duration = Duration::from_secs(5);
    /// A connection that is silent for this long is given up, which leaves time to try again within
    /// [`TRANSFER_TIMEOUT`].
    pub const SILENCE_TIMEOUT: Duration = Duration::from_secs(10);
    /// A store that is busy is asked this often in all, before that counts as an outage.
    pub const BUSY_TRIES: u32 = 5;
    /// The pause after its first refusal. Each is twice the last, so together they take 1.5 s: well
    /// within [`ANSWER_TIMEOUT`].
    pub const FIRST_BUSY_PAUSE: Duration = Duration::from_millis(100);
    /// A store's error document is a few hundred bytes.
    pub const MAX_ERROR_BYTES: u64 = 16 << 10;
    /// Ends a listing whose pages never do. It reaches [`MAX_LISTED`] even with 50 keys a page.
    pub const MAX_LISTING_PAGES: usize = 20_000;
    /// Bounds a listing's memory to some hundred megabytes. Titles past it are still served by
    /// name.
    pub const MAX_LISTED: usize = 1_000_000;
    /// The unit in which a title arrives. A reader waits for a whole one, so it is a fraction of a
    /// second of video.
    pub const CHUNK_BYTES: u64 = 256 << 10;
    /// A transfer's speed says little before it has run for this long, while TCP is speeding up.
    pub const SPEED_SAMPLE_TIME: Duration = Duration::from_secs(2);
    /// How long a request is held before it is told to come back: less than players and proxies
    /// wait.
    pub const START_TIMEOUT: Duration = Duration::from_secs(15);
    /// A play counts half as much a day later, so that last night's titles are still there tonight.
    /// Saved demands are in this unit.
    pub const HALF_LIFE: Duration = Duration::from_secs(24 * 3600);
    /// The index of copies is written anew when it has this many lines more than twice the titles,
    /// so that a small one is not rewritten all the time.
    pub const SPARE_LINES: usize = 1000;
    /// Each fetch has a thread, also while it waits for its turn.
    pub const MAX_FETCHES: usize = 256;
    /// The start of a title that is fetched first. Most containers tell their rate within a
    /// mebibyte.
    pub const HEAD_CHUNKS: usize = 4;
    /// A transfer runs for this long before it turns to where another reader waits, since each turn
    /// costs a request.
    pub const LEAST_RUN_CHUNKS: usize = 8;
    /// A broken transfer is resumed until nothing has come for this long, which outlasts a store's
    /// restart.
    pub const TRANSFER_TIMEOUT: Duration = Duration::from_secs(30);
    /// Before it is resumed, a transfer waits for a quarter of its silence so far, so the tries
    /// thin out.
    pub const BACKOFF_DIVISOR: u32 = 4;
    /// Keeps a store that refuses at once from being asked in a tight loop.
    pub const SHORTEST_RESUME_PAUSE: Duration = Duration::from_millis(50);
    /// How long a title that arrived whole but could not be stored is not fetched again, since
    /// every try costs the whole transfer.
    pub const REFETCH_DELAY: Duration = Duration::from_secs(30);
    /// Free space is an estimate, so this many more titles may go when it seems to be enough. The
    /// bound keeps a title that never fits from emptying the array.
    pub const MAX_EXTRA_RETIREMENTS: usize = 8;
    /// Threads that look names up. More would only pile up behind an archive that hangs.
    pub const MAX_LOOKUPS: usize = 16;
    /// Threads that read staged files. Each read is short, so a few serve many readers.
    pub const MAX_STAGED_READS: usize = 16;
    /// The threads that the archive may block in a runtime: those above, and one that lists.
    pub const ARCHIVE_THREADS: usize = MAX_LOOKUPS + MAX_STAGED_READS + 1;
    /// Transfers share one link, and with more of them none would keep ahead of its viewer.
    pub const MAX_TRANSFERS: usize = 16;
    /// Titles that are probed and written at once. One can be probed while the other is written;
    /// more would only share the same slack.
    pub const MAX_STORES: usize = 2;
    /// Readers of staged files hold memory outside the pool: with [`STAGED_READ_BYTES`] each, 128
    /// MiB.
    pub const MAX_UNADMITTED: usize = 1024;
    /// How long a request waits for what only the archive can tell: enough for a sleeping disk to
    /// spin up.
    pub const ANSWER_TIMEOUT: Duration = Duration::from_secs(10);
    /// How long a stored title waits for word that it has changed. An outage delays its start by no
    /// more.
    pub const RECHECK_TIMEOUT: Duration = Duration::from_millis(250);
    /// Bounds the plays that a crash forgets, and how late the end of an outage is noticed.
    pub const UPKEEP_INTERVAL: Duration = Duration::from_secs(5);
    /// Loads end within a chunk of being told to. One that takes longer is held by the archive, and
    /// is left behind.
    pub const CLOSING_TIMEOUT: Duration = Duration::from_secs(2);
    /// Adds nothing noticeable to the time that stopping takes.
    pub const CLOSING_POLL_INTERVAL: Duration = Duration::from_millis(10);
    /// How soon a sleeping thread notices that the server stops: well within [`CLOSING_TIMEOUT`].
    pub const STOP_POLL_INTERVAL: Duration = Duration::from_millis(50);
    /// As much as a connection buffers, so a slow client holds little more.
    pub const STAGED_READ_BYTES: u64 = 128 << 10;
    /// A player may be between two requests for this long, so its title is retired last.
    pub const RECENTLY_USED: Duration = Duration::from_secs(60);
    /// Spools leave this much of their file system free, for the host's logs and the array's own
    /// files.
    pub const KEPT_FREE_BYTES: u64 = 1 << 30;
    /// On a small file system they leave a tenth, or nothing could be spooled there.
    pub const KEPT_FREE_DIVISOR: u64 = 10;
    /// No media format has a longer extension, and a spool file's name must stay short.
    pub const MAX_EXTENSION_BYTES: usize = 15;
}

/// The control socket.
pub mod control {
    use std::time::Duration;

    /// Above [`MAX_CLIENTS`], so that one too many is told why and not left waiting.
    pub const BACKLOG: i32 = 1024;
    /// Each has a thread and a descriptor. This is room for a mount's streams and for commands
    /// beside them.
    pub const MAX_CLIENTS: usize = 256;
    /// Often enough for a smooth progress bar, and for Ctrl-C to seem immediate.
    pub const PROGRESS_INTERVAL: Duration = Duration::from_millis(100);
    /// How long closing waits for clients' threads: enough for a commit, but not for a hung disk.
    pub const CLOSING_TIMEOUT: Duration = Duration::from_secs(3);
    /// A host greets at once, so one that takes this long is suspended or ending.
    pub const GREETING_TIMEOUT: Duration = Duration::from_secs(2);
    /// Makes the cost of a frame small, and still fits a processor's cache.
    pub const UPLOAD_FRAME_BYTES: usize = 512 << 10;
}

/// The HTTP server.
pub mod http {
    use std::time::Duration;

    /// Far more than an array has viewers, so that it is admission that refuses them.
    pub const DEFAULT_CONNECTIONS: usize = 32_768;
    /// Keeps a connection from one segment to the next, and soon frees one that never asks.
    pub const DEFAULT_IDLE_TIMEOUT: Duration = Duration::from_secs(30);
    /// A viewer keeps the reservation through a break, but not overnight.
    pub const DEFAULT_PAUSE_TIMEOUT: Duration = Duration::from_secs(30 * 60);
    /// As much as can be had, for a crowd that arrives at once. The kernel lowers it to
    /// `net.core.somaxconn`.
    pub const BACKLOG: u32 = 65_535;
    /// Connections past the limit that are being told so. Any more are just closed, since each
    /// takes a descriptor.
    pub const MAX_TURNED_AWAY: usize = 128;
    /// Enough for a distant client to send its request; a silent one soon frees its place.
    pub const TURN_AWAY_TIMEOUT: Duration = Duration::from_secs(2);
    /// Descriptors kept for disks, the control socket, the archive and those being turned away.
    pub const RESERVED_DESCRIPTORS: u64 = 640;
    /// Where the limit on files is too low for that, connections still get a quarter of it.
    pub const LEAST_CONNECTIONS_DIVISOR: u64 = 4;
    /// The limit on files is raised no further than the kernel's usual `fs.nr_open`.
    pub const MAX_OPEN_FILES: u64 = 1 << 20;
    /// Half of the cores are left for the array, which checks every byte that is served.
    pub const CORES_PER_WORKER: usize = 2;
    /// A worker only hands buffers to the kernel, so this many send more than disks can read.
    pub const MAX_WORKERS: usize = 8;
    /// Threads that make lists and metrics: two, so that one long list does not hold the metrics
    /// up.
    pub const PAGE_THREADS: usize = 2;
    /// The playlist reads manifests from the disks. It does so on a thread of its own, so that disks
    /// which are slow to wake hold up no other page.
    pub const PLAYLIST_THREADS: usize = 1;
    /// Holds a day of one-second segments with long names.
    pub const LARGEST_MANIFEST_BYTES: u64 = 16 << 20;
    /// Where Synology, QNAP, Windows, macOS and fsck keep previews, snapshots and removed files.
    pub const HELPER_FOLDERS: [&str; 9] = [
        "@eaDir",
        "#recycle",
        "#snapshot",
        "@Recycle",
        "@Recently-Snapshot",
        "$RECYCLE.BIN",
        "System Volume Information",
        "__MACOSX",
        "lost+found",
    ];
    /// The longest for which Chrome remembers the answer to a preflight.
    pub const PREFLIGHT_LIFETIME: Duration = Duration::from_secs(2 * 3600);
    /// Memory for pages that clients have yet to read: several lists of a large library.
    pub const UNREAD_PAGES_KIB: u32 = 128 << 10;
    /// Only a thread that the archive holds up takes longer to end, and it is left behind.
    pub const CLOSING_TIMEOUT: Duration = Duration::from_secs(1);
    /// Bounds a request's head, and the pool memory that a response pins while its client is slow.
    pub const BUFFER_BYTES: usize = 128 << 10;
    /// Left alone, the kernel takes megabytes, and every viewer seems to read ahead of its rate.
    pub const UNSENT_BYTES: u32 = 128 << 10;
    /// With the two below, a client that vanished is noticed in two minutes, where the kernel's
    /// defaults take two hours.
    pub const KEEPALIVE_AFTER: Duration = Duration::from_secs(60);
    /// Spreads the probes over a minute, which outlasts a short break in a wireless link.
    pub const KEEPALIVE_INTERVAL: Duration = Duration::from_secs(10);
    /// Enough that a few lost packets end no connection.
    pub const KEEPALIVE_PROBES: u32 = 6;
    /// At this speed a film passes in a few seconds.
    pub const FASTEST_SCAN: u16 = 1000;
    /// A rewind with no `from` starts this long before the end, so that it has something to show.
    pub const REWIND_MARGIN: Duration = Duration::from_secs(4);
    /// Longer than any generated secret, and short enough for a URL.
    pub const MAX_TOKEN_BYTES: usize = 1024;
}

/// The mount.
pub mod mount {
    use std::time::Duration;

    /// They only look names up and hand reads on; one may be held up by a long listing.
    pub const FUSE_THREADS: usize = 4;
    /// How long a listing is believed, here and again by the kernel. A new title shows in a moment,
    /// and a scanner does not cause a listing for each file.
    pub const LISTING_LIFE: Duration = Duration::from_secs(1);
    /// A large library is listed so seldom that it takes only this share of the time.
    pub const LISTING_SHARE: f64 = 0.05;
    /// Enough to list a large library. After it, the last listing stands.
    pub const LISTING_TIMEOUT: Duration = Duration::from_secs(10);
    /// Each has a thread and holds some megabytes.
    pub const MAX_OPEN_FILES: usize = 4096;
    /// Where the mount has the array open, every open file may be a viewer.
    pub const MAX_OWN_STREAMS: usize = 4096;
    /// Leaves a server's control socket room for short reads and for other commands.
    pub const MAX_SOCKET_STREAMS: usize = 192;
    /// Half of the clients that [`MAX_SOCKET_STREAMS`] leaves; the others are for commands.
    pub const MAX_SHORT_READS: usize = 32;
    /// The size of read that programs are told to use. Every read is a trip through the kernel, so
    /// it is large.
    pub const BLOCK_BYTES: u32 = 128 << 10;
    /// Whoever reads on for this long is a viewer. ffprobe looks at up to 5 MB by default.
    pub const SUSTAINED_BYTES: u64 = 8 << 20;
    /// So is whoever reads this much and spends [`PACED_TIME`] between the reads. Audio would take
    /// minutes to reach [`SUSTAINED_BYTES`].
    pub const PACED_BYTES: u64 = 256 << 10;
    /// Longer than a scanner spends on a file's head.
    pub const PACED_TIME: Duration = Duration::from_secs(2);
    /// A viewer who seeks more often without playing is no longer one. A player takes a few seeks
    /// to find a scene, and a maker of thumbnails never stops.
    pub const MAX_IDLE_SEEKS: u32 = 4;
    /// The first read in the slack, which is enough for most headers.
    pub const LEAST_FETCH_BYTES: u64 = 64 << 10;
    /// Reads in the slack grow to this size, at which a hard drive loses little to seeks.
    pub const MOST_FETCH_BYTES: u64 = 4 << 20;
    /// A step of up to this much, back or forth, is no seek: players step between interleaved
    /// tracks.
    pub const NEAR_BYTES: u64 = 1 << 20;
    /// A program is taken to have this many reads under way, which may arrive in any order. It is
    /// about what Samba's clients do.
    pub const READS_AT_ONCE: u64 = 8;
    /// As many of Samba's largest reads. Reads that are further apart are seeks.
    pub const MOST_DISORDER_BYTES: u64 = 64 << 20;
    /// Twice the parts into which the kernel cuts those.
    pub const REMEMBERED_READS: usize = 128;
    /// A file that is not read for this long gives up its reservation and its memory, as a
    /// connection does.
    pub const PAUSE_TIMEOUT: Duration = Duration::from_secs(30 * 60);
    /// How long a read waits for a server that has no place for it. It outlasts a restart.
    pub const READ_TIMEOUT: Duration = Duration::from_secs(30);
    /// A waiting read goes on soon after the server is back, without spinning.
    pub const RETRY_INTERVAL: Duration = Duration::from_millis(100);
    /// The unit in which `df` is told of space. Samba and others assume that of a usual disk.
    pub const SPACE_UNIT_BYTES: u32 = 4096;
    /// A file that is copied or probed is read in steps that grow to this: two usual rows.
    pub const MOST_COPIED_BYTES: u64 = 16 << 20;

    /// Starting a thread costs as much as the rest of a small file's `close`, so a few are kept.
    pub const MAX_IDLE_WORKERS: usize = 8;

    // Writing

    /// A commit waits this long after a change, so that it also has the `chmod` and the rename that
    /// follow a copy.
    pub const COMMIT_DELAY: Duration = Duration::from_millis(100);
    /// The least time between commits that nobody asked for. Each costs every disk a few seeks.
    pub const COMMIT_INTERVAL: Duration = Duration::from_secs(1);
    /// A file up to this length is written whole when it is closed, and shares its flush with
    /// others. For a longer one a flush of its own costs less than its transfer.
    pub const SMALL_FILE_BYTES: u64 = 4 << 20;
    /// Small files stay in memory, twice, until their commit, so this many of them bring it on.
    pub const BATCH_BYTES: u64 = 48 << 20;
    /// From half of that on the commit begins in the background, so that no writer waits for it.
    pub const URGENT_BATCH_BYTES: u64 = BATCH_BYTES / 2;
    /// A file keeps this much in memory beyond a group of rows, so that writes which overtake each
    /// other still reach the disks in order. Samba has up to 8 MiB under way.
    pub const REORDER_BYTES: u64 = 16 << 20;
    /// What all files may keep in memory: three large ones on the widest array. The rest is spilled.
    pub const WRITING_MEMORY_BYTES: u64 = 256 << 20;
    /// Short writes are joined up to this length, at which keeping track of one costs next to
    /// nothing and splitting it is still cheap.
    pub const JOINED_WRITE_BYTES: usize = 64 << 10;
    /// Keeping track of this many pieces takes about 25 MiB. A file with more is put in order at once.
    pub const MAX_PIECES: usize = 1 << 18;
    /// A file may lie in a stretch for each of these lengths, which adds at most a seek to every
    /// other row.
    pub const BYTES_A_STRETCH: u64 = 16 << 20;
    /// And in this many more, which is enough for a dozen edits of its tags.
    pub const SPARE_STRETCHES: usize = 32;
    /// If there is no room to put a file in order, it may lie in this many: 48 KiB of the catalog.
    pub const MAX_STRETCHES: usize = 4096;
    /// Bytes that were overwritten may add this share to a file's space before a copy is worth it.
    pub const DEAD_SHARE: f64 = 0.25;
    /// A change to less than this share of a file, as by a tag editor, leaves its rate as it is.
    pub const SAME_RATE_SHARE: f64 = 0.01;
    /// The first bytes of a file, which tell its content type.
    pub const TYPE_HEAD_BYTES: u64 = 16 << 10;
    /// A file of no known type is probed from this length on. A shorter one needs no guarantee.
    pub const UNTYPED_MEDIA_BYTES: u64 = 1 << 20;
    /// More than a title's records take beside its name, so that its commit never finds the
    /// catalog full.
    pub const CATALOG_BYTES_A_FILE: u64 = 256;
    /// For what cannot be foreseen, such as a file in many stretches.
    pub const CATALOG_MARGIN_BYTES: u64 = 64 << 10;
    /// The longest record of a rate.
    pub const LARGEST_PROFILE_BYTES: u64 = 12 << 10;
    /// A file's extended attributes lie in the catalog, and so in memory. This is four times what
    /// ext4 allows, and enough for Samba's.
    pub const MAX_EXTENDED_BYTES: u64 = 16 << 10;
    /// After an unmount the kernel lets go within this time, unless files are still open.
    pub const ENDING_TIMEOUT: Duration = Duration::from_millis(500);
    /// Too short for anybody to notice.
    pub const ENDING_POLL_INTERVAL: Duration = Duration::from_millis(5);
    /// How long the end of a mount waits for rates. With a server's drain, it stays within the time
    /// that systemd is told to allow.
    pub const RATES_TIMEOUT: Duration = Duration::from_secs(10);
}

/// Simulated viewers.
pub mod viewer {
    use std::time::Duration;

    /// Less than real players start on, so that what is smooth here is smooth there.
    pub const START_ON_S: f64 = 1.0;
    /// A larger buffer would hide the server's lateness.
    pub const HOLD_AT_MOST_S: f64 = 2.0;
    /// Short beside the buffer, and cheap for thousands of viewers on one thread.
    pub const TICK: Duration = Duration::from_millis(100);
    /// Keeps a repeating viewer from spinning on a tiny title or a dead server.
    pub const SHORTEST_PLAY: Duration = Duration::from_secs(1);
    /// Bounds a `Retry-After`, so that no answer overflows the clock.
    pub const LONGEST_RETRY: Duration = Duration::from_secs(3600);
    /// A large socket buffer would hide stalls.
    pub const SOCKET_BUFFER_BYTES: u32 = 256 << 10;
    /// Many times the head of a response from Rose or a proxy.
    pub const MAX_HEAD_BYTES: usize = 8192;
    /// Rose sends about ten, and a proxy adds a few.
    pub const MAX_HEADERS: usize = 32;
}

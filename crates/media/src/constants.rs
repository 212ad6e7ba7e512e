//! Every tuning constant of this crate, with the reason for its value. Facts of file formats stand
//! beside their code, and so do the shapes and colours of the generated picture.

use std::ops::{Range, RangeInclusive};
use std::time::Duration;

use rose_layout::{ByteRate, Profile, Share};

// Telling what a file is.

/// Enough for two frames of any MPEG audio, and for the stream headers of an Ogg file.
pub(crate) const SNIFF_BYTES: usize = 16 << 10;
/// One audio header's sync bits turn up by chance, so this many frames must follow each other.
pub(crate) const AUDIO_FRAMES_TO_MATCH: usize = 3;
/// An MPEG-TS sync byte is only one byte, so more packets must line up than audio frames.
pub(crate) const TRANSPORT_PACKETS_TO_MATCH: usize = 5;
/// A WebM file names its kind in its first header, which ends within this many bytes.
pub(crate) const WEBM_MARK_WITHIN_BYTES: usize = 64;
/// The top directory of a disc image lies within this many bytes.
pub(crate) const DISC_DIRECTORY_WITHIN_BYTES: usize = 2 << 20;
/// A container has a handful of parts before its media. This bounds the walk through a damaged one.
pub(crate) const MOST_CONTAINER_PARTS: usize = 4096;

// Telling that a file is incomplete.

/// A gap that so many samples miss changes a rate by only 3%.
pub(crate) const GAP_SAMPLES: u64 = 32;
/// More zeros than the padding of any tag or index, and no more than a download's usual piece.
pub(crate) const GAP_SAMPLE_BYTES: usize = 128 << 10;
/// The samples of a small file are shorter, down to this, if its format has short frames. It is more
/// than such a frame, and than the padding that tag editors leave in an Ogg file.
pub(crate) const SHORTEST_GAP_SAMPLE_BYTES: usize = 12 << 10;
/// A whole segment may seem this much shorter than its playlist says, since playlists may round to
/// whole seconds and the last picture's time is not known.
pub(crate) const MOST_MISSING_TIME: Duration = Duration::from_millis(750);
/// Bytes that belong to no packet are a gap if they would play for longer than this. Fewer change
/// the peak rate by under a quarter.
pub(crate) const LONGEST_HARMLESS_GAP: Duration = Duration::from_secs(2);

// Reading playlists.

/// A playlist is looked for in a file's folder and so many above, as in `film/video/720p/1.m4s`.
pub(crate) const FOLDERS_ABOVE_A_SEGMENT: usize = 2;
/// Holds a day of one-second segments with long names.
pub(crate) const LARGEST_PLAYLIST_BYTES: u64 = 16 << 20;
/// Bounds the time and memory that one manifest can take. Twenty renditions of a four-hour film in
/// segments of two seconds fit.
pub(crate) const MOST_LISTED_SEGMENTS: usize = 150_000;
/// Periods, adaptation sets and representations lie three deep.
pub(crate) const MOST_MANIFEST_DEPTH: usize = 3;
/// No title has a longer name.
pub(crate) const LONGEST_URL_BYTES: usize = 1024;
/// No file has a longer name, so a template need not pad a number further.
pub(crate) const WIDEST_NUMBER: usize = 255;

// Believing a rate.

/// Playing times outside this range are taken for a still picture or a damaged header.
pub(crate) const PLAUSIBLE_TIME: RangeInclusive<Duration> =
    Duration::from_millis(100)..=Duration::from_secs(30 * 24 * 3600);
/// From below the thriftiest speech to beyond uncompressed 4K. Anything else is a damaged header.
pub(crate) const PLAUSIBLE_RATE: RangeInclusive<ByteRate> = ByteRate(100)..=ByteRate(2_000_000_000);
/// A container adds at most this share to its packets, even to the small ones of speech.
pub(crate) const MOST_FRAMING: Share = Share(0.1);

// Running ffprobe.

/// From this size on, a file's extension alone is worth a run. Smaller files are read in one go.
pub(crate) const WORTH_A_GUESS_BYTES: u64 = 64 << 10;
/// How long it may stay silent: long enough for a sleeping disk to spin up.
pub(crate) const FFPROBE_LONGEST_SILENCE: Duration = Duration::from_secs(20);
/// Besides the time to read the file, a run may take this many silences: to start and to end.
pub(crate) const FFPROBE_SILENCES_PER_RUN: u32 = 2;
/// It reads the whole file. Even a network share is faster than this, so a slower run is stuck.
pub(crate) const FFPROBE_SLOWEST_READING: ByteRate = ByteRate(2_000_000);
/// Its lines are about a hundred bytes long. This bounds the memory if one never ends.
pub(crate) const FFPROBE_LONGEST_LINE_BYTES: u64 = 64 << 10;
/// It ends just after it closes its output, and every file of a load waits for that.
pub(crate) const FFPROBE_EXIT_CHECK_INTERVAL: Duration = Duration::from_millis(1);
/// Below this score, out of 100, ffprobe itself doubts its guess of the format.
pub(crate) const FFPROBE_LEAST_SCORE: u8 = 25;

// Making a profile of ffprobe's packets.

/// More than a film has, and a bound on the memory that a damaged file can take.
pub(crate) const MOST_TRACKS: u16 = 256;
/// Where timestamps may jump, a move outside this range of seconds is a splice or a wrap.
/// Reordered frames go back a little, and a still scene leaves a gap.
pub(crate) const SMOOTH_MOVE_S: Range<f64> = -1.0..10.0;
/// Ogg stamps only pages, and ffprobe's guesses for the packets within can be seconds early.
pub(crate) const SMOOTH_OGG_MOVE_S: Range<f64> = -10.0..10.0;
/// Tracks that overlap in time for longer than this, but not in the file, are not interleaved.
/// Muxers usually switch between tracks every second or sooner.
pub(crate) const LONGEST_INTERLEAVE: Duration = Duration::from_secs(2);
/// Finer than a stored profile, so that joining steps while reading costs the profile little.
pub(crate) const MOST_STEPS: usize = 4 * Profile::MAX_STEPS;
/// An index at the end takes no more than this share of a file. A larger trailer is cover art or
/// junk, and gets no steps.
pub(crate) const LARGEST_INDEX: Share = Share(0.5);
/// A last step that plays for less than this share of a step joins the one before, or it would
/// lower the mean of a short title.
pub(crate) const SHORTEST_LAST_STEP: f64 = 0.5;

// Reading the clock of an MPEG stream.

/// The standards ask for a reference at least once a second, so a gap over this is a splice.
pub(crate) const LONGEST_CLOCK_GAP: Duration = Duration::from_secs(10);
/// One sample of a file. It holds several references even at a Blu-ray's rate.
pub(crate) const CLOCK_SAMPLE_BYTES: usize = 4 << 20;
/// Enough to even out busy and quiet scenes, while only 256 MiB of a film are read.
pub(crate) const MOST_CLOCK_SAMPLES: u64 = 64;

// Splicing.

/// A frame at 25 a second, in ticks of 90 kHz: the longest pause between two excerpts, and the
/// one that is assumed until the stream shows its own.
pub(crate) const USUAL_FRAME_TICKS: u64 = 3600;
/// No coded picture is this large, so it bounds the memory that a damaged stream can take.
pub(crate) const LARGEST_PICTURE_BYTES: usize = 32 << 20;

// Generating a clip.

/// A rate that every player shows, with a whole number of milliseconds to a frame.
pub(crate) const FRAMES_PER_SECOND: u32 = 25;
/// Frames from one key frame to the next. A seek lands within two seconds, and the large key
/// frames leave the least rate low.
pub(crate) const FRAMES_PER_GROUP: u32 = 2 * FRAMES_PER_SECOND;
/// Keeps the duration and the sizes of the index within their 32 bits.
pub(crate) const LONGEST_CLIP: Duration = Duration::from_secs(7 * 24 * 3600);
/// A frame is made whole in memory, and at this rate it is 4 MB.
pub(crate) const FASTEST_CLIP: ByteRate = ByteRate(100_000_000);
/// Gives 960 × 528 pixels. Higher rates are reached by padding, which costs less than drawing.
pub(crate) const LARGEST_SCALE: usize = 3;
/// The index is made this many words at a time, so that a long clip's is never whole in memory.
pub(crate) const INDEX_WORDS_AT_ONCE: usize = 4096;

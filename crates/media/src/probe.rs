//! Chooses among the ways of finding a rate.

use std::fmt;
use std::fs::{self, File};
use std::io::Cursor;
use std::ops::RangeInclusive;
use std::path::Path;
use std::time::Duration;

use rose_layout::{ByteRate, Profile};

use crate::ffprobe::Ffprobe;
use crate::format::{self, SNIFF_BYTES, read_at};
use crate::{container, content_type};

/// Playing times outside this range are taken for a still picture or a damaged header.
pub(crate) const PLAUSIBLE_TIME: RangeInclusive<Duration> =
    Duration::from_millis(100)..=Duration::from_secs(30 * 24 * 3600);
const PLAUSIBLE_RATE: RangeInclusive<ByteRate> = ByteRate(100)..=ByteRate(2_000_000_000);
/// From this size on, a media extension alone is worth a run of ffprobe.
const WORTH_A_GUESS_BYTES: u64 = 1 << 20;

/// What was learned about a file.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Probe {
    /// The media type to serve it under.
    pub content_type: String,
    /// Its rate, or `None` for ordinary data.
    pub profile: Option<Profile>,
    /// Where the rate came from.
    pub source: RateSource,
}

/// Where a rate came from.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum RateSource {
    /// The packets that ffprobe listed.
    Ffprobe,
    /// The container's own duration or clock.
    Container,
    /// No rate was found.
    None,
}

impl fmt::Display for RateSource {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::Ffprobe => "ffprobe",
            Self::Container => "container",
            Self::None => "none",
        })
    }
}

impl Probe {
    fn new(content_type: &str) -> Self {
        Self {
            content_type: content_type.to_owned(),
            profile: None,
            source: RateSource::None,
        }
    }

    /// Asks `source` for a profile, unless a believable one is known already.
    fn or_ask(mut self, source: RateSource, ask: impl FnOnce() -> Option<Profile>) -> Self {
        if self.profile.is_none() {
            self.profile = ask().filter(|profile| PLAUSIBLE_RATE.contains(&profile.mean()));
            if self.profile.is_some() {
                self.source = source;
            }
        }
        self
    }
}

/// Finds the content type and rate of a file. Anything but a regular file is left unopened, so a
/// named pipe loses no bytes.
pub fn probe(path: &Path) -> Probe {
    probe_with(&Ffprobe::default(), path)
}

pub(crate) fn probe_with(ffprobe: &Ffprobe, path: &Path) -> Probe {
    let Some((mut file, bytes)) = open_regular(path) else {
        return Probe::new(content_type::of(path, &[], None));
    };
    let head = read_at(&mut file, 0, SNIFF_BYTES);
    let format = format::sniff(&mut file, &head);
    let content_type = content_type::of(path, &head, format);
    let promising = format.is_some()
        || (bytes >= WORTH_A_GUESS_BYTES && content_type::is_audio_or_video(content_type));
    Probe::new(content_type)
        .or_ask(RateSource::Ffprobe, || {
            promising.then(|| ffprobe.profile(&file, bytes, format))?
        })
        .or_ask(RateSource::Container, || {
            container::rate_of_file(file, bytes, format?).map(Profile::Constant)
        })
}

fn open_regular(path: &Path) -> Option<(File, u64)> {
    let metadata = fs::metadata(path).ok().filter(fs::Metadata::is_file)?;
    Some((File::open(path).ok()?, metadata.len()))
}

/// Finds the content type of a stream from its first few MiB, and a constant rate if they tell.
pub fn probe_head(name: &str, head: &[u8]) -> Probe {
    let start = &head[..head.len().min(SNIFF_BYTES)];
    let format = format::sniff(&mut Cursor::new(head), start);
    Probe::new(content_type::of(Path::new(name), start, format))
        .or_ask(RateSource::Container, || {
            container::rate_of_head(head, format?).map(Profile::Constant)
        })
}

/// The rate of `bytes` that play for `seconds`, if that time is believable.
pub(crate) fn rate_over(bytes: u64, seconds: f64) -> Option<ByteRate> {
    let time = Duration::try_from_secs_f64(seconds).ok()?;
    PLAUSIBLE_TIME
        .contains(&time)
        .then(|| ByteRate::of(bytes, time))
}

//! Chooses among the ways of finding a rate.

use std::fmt;
use std::fs::{self, File};
use std::io::Cursor;
use std::path::Path;

use rose_layout::Profile;

use crate::bytes::read_at;
use crate::constants::{PLAUSIBLE_RATE, SNIFF_BYTES, WORTH_A_GUESS_BYTES};
use crate::ffprobe::Ffprobe;
use crate::{container, content_type, format};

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

    /// Takes the profile, if there is one and it is believable.
    fn offer(&mut self, source: RateSource, profile: Option<Profile>) {
        if let Some(profile) = profile
            && PLAUSIBLE_RATE.contains(&profile.mean())
        {
            self.profile = Some(profile);
            self.source = source;
        }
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
    let mut probe = Probe::new(content_type);
    if promising {
        probe.offer(RateSource::Ffprobe, ffprobe.profile(&file, bytes, format));
    }
    if probe.profile.is_none()
        && let Some(format) = format
    {
        let rate = container::rate_of_file(file, bytes, format);
        probe.offer(RateSource::Container, rate.map(Profile::Constant));
    }
    probe
}

fn open_regular(path: &Path) -> Option<(File, u64)> {
    let metadata = fs::metadata(path).ok().filter(fs::Metadata::is_file)?;
    Some((File::open(path).ok()?, metadata.len()))
}

/// Finds the content type of a stream from its first few MiB, and a constant rate if they tell.
pub fn probe_head(name: &str, head: &[u8]) -> Probe {
    let start = &head[..head.len().min(SNIFF_BYTES)];
    let format = format::sniff(&mut Cursor::new(head), start);
    let mut probe = Probe::new(content_type::of(Path::new(name), start, format));
    if let Some(format) = format {
        let rate = container::rate_of_head(head, format);
        probe.offer(RateSource::Container, rate.map(Profile::Constant));
    }
    probe
}

//! Chooses among the ways of finding a rate.

use std::fmt;
use std::fs::{self, File};
use std::io::Cursor;
use std::path::Path;

use rose_layout::Profile;

use crate::bytes::{is_text, read_at};
use crate::constants::{PLAUSIBLE_RATE, SNIFF_BYTES, WORTH_A_GUESS_BYTES};
use crate::ffprobe::Ffprobe;
use crate::format::{self, Format};
use crate::playlists::Playlists;
use crate::rate::rate_over;
use crate::{container, content_type, gaps};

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
    /// Whether it is something to be played, and so ought to have a rate.
    pub is_media: bool,
    /// Whether part of it is missing or blank, so that its rate may be wrong.
    pub is_incomplete: bool,
}

/// What one way of finding a rate came to.
#[derive(Debug, PartialEq)]
pub(crate) struct Finding {
    pub profile: Profile,
    pub is_incomplete: bool,
}

/// Where a rate came from.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum RateSource {
    /// The packets that ffprobe listed.
    Ffprobe,
    /// The container's own duration or clock.
    Container,
    /// The HLS playlist or DASH manifest that lists the file as a segment.
    Playlist,
    /// No rate was found.
    None,
}

impl fmt::Display for RateSource {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::Ffprobe => "ffprobe",
            Self::Container => "container",
            Self::Playlist => "playlist",
            Self::None => "none",
        })
    }
}

impl Probe {
    fn new(content_type: &str, format: Option<Format>) -> Self {
        Self {
            content_type: content_type.to_owned(),
            profile: None,
            source: RateSource::None,
            is_media: format.is_some() || content_type::is_audio_or_video(content_type),
            is_incomplete: false,
        }
    }

    /// Takes the profile, if there is one and it is believable.
    fn offer(&mut self, source: RateSource, profile: Option<Profile>) {
        if let Some(profile) = profile
            && PLAUSIBLE_RATE.contains(&profile.mean())
        {
            self.profile = Some(profile);
            self.source = source;
            self.is_media = true;
        }
    }
}

/// Probes one file. A [`Prober`] is quicker for many.
pub fn probe(path: &Path) -> Probe {
    Prober::default().probe(path)
}

/// Probes files, and reads the playlists beside them only once if they come folder by folder.
#[derive(Default)]
pub struct Prober {
    pub(crate) ffprobe: Ffprobe,
    pub(crate) playlists: Playlists,
}

impl Prober {
    /// Finds the content type and rate of a file. Anything but a regular file is left unopened, so
    /// a named pipe loses no bytes.
    pub fn probe(&mut self, path: &Path) -> Probe {
        let Some((mut file, bytes)) = open_regular(path) else {
            return Probe::new(content_type::of(path, &[], None), None);
        };
        let head = read_at(&mut file, 0, SNIFF_BYTES);
        let format = format::sniff(&mut file, &head);
        let mut probe = Probe::new(content_type::of(path, &head, format), format);
        if format == Some(Format::Mp4) && container::is_mp4_header(&mut file) {
            probe.is_media = false;
            return probe;
        }
        let is_disc = format.is_none() && format::is_video_disc(&mut file);
        probe.is_media |= is_disc;
        let is_candidate = !is_text(&head) && content_type::may_be_media(path, &probe.content_type);
        if !probe.is_media && !is_candidate {
            return probe;
        }
        if let Some(format) = format {
            probe.is_incomplete = container::is_cut_short(&mut file, bytes, format)
                || gaps::has_gap(&mut file, bytes, format);
        }

        let listed = self.playlists.length_of(path).map(|length| match format {
            Some(format) if length.is_nominal => {
                container::seconds_of_segment(&mut file, bytes, format).unwrap_or(length.seconds)
            }
            _ => length.seconds,
        });
        let rate = listed.and_then(|seconds| rate_over(bytes, seconds));
        probe.offer(RateSource::Playlist, rate.map(Profile::Constant));
        if let (Some(seconds), Some(format)) = (listed, format) {
            probe.is_incomplete |=
                container::is_segment_cut_short(&mut file, bytes, format, seconds);
        }
        let is_promising =
            format.is_some() || is_disc || (is_candidate && bytes >= WORTH_A_GUESS_BYTES);
        if probe.profile.is_none()
            && is_promising
            && let Some(finding) = self.ffprobe.profile(&file, bytes, format)
        {
            probe.is_incomplete |= finding.is_incomplete;
            probe.offer(RateSource::Ffprobe, Some(finding.profile));
        }
        if probe.profile.is_none()
            && let Some(format) = format
        {
            probe.offer(
                RateSource::Container,
                container::profile_of_file(file, bytes, format),
            );
        }
        probe
    }
}

fn open_regular(path: &Path) -> Option<(File, u64)> {
    let metadata = fs::metadata(path).ok().filter(fs::Metadata::is_file)?;
    Some((File::open(path).ok()?, metadata.len()))
}

/// Finds the content type of a stream from its first few MiB, and a constant rate if they tell.
pub fn probe_head(name: &str, head: &[u8]) -> Probe {
    let start = &head[..head.len().min(SNIFF_BYTES)];
    let format = format::sniff(&mut Cursor::new(head), start);
    let mut probe = Probe::new(content_type::of(Path::new(name), start, format), format);
    if let Some(format) = format {
        probe.offer(
            RateSource::Container,
            container::profile_of_head(head, format),
        );
    }
    probe
}

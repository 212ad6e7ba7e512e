//! The media type of a file: by its content first, then by its name.

use std::path::Path;

use crate::bytes::{field, find, is_text};
use crate::constants::WEBM_MARK_WITHIN_BYTES;
use crate::format::{Format, ogg_has_video};

const UNKNOWN: &str = "application/octet-stream";

pub(crate) fn of(name: &Path, head: &[u8], format: Option<Format>) -> &'static str {
    let named = by_name(name);
    if let Some(format) = format {
        return of_container(format, head, named);
    }
    if let Some(found) = by_content(head) {
        // Many documents are zip files, and only the name tells which.
        return match named {
            Some(named) if found == "application/zip" => named,
            _ => found,
        };
    }
    // Text is no film whatever its name says: `.ts` is TypeScript too.
    if !head.is_empty() && is_text(head) && named.is_some_and(is_audio_or_video) {
        return "text/plain";
    }
    named.unwrap_or(UNKNOWN)
}

pub(crate) fn is_audio_or_video(content_type: &str) -> bool {
    let playlist = content_type.ends_with("mpegurl") || content_type.ends_with("scpls");
    !playlist && (content_type.starts_with("audio/") || content_type.starts_with("video/"))
}

/// Whether a file of no known signature may be audio or video all the same: its extension says so,
/// or says nothing that Rose knows.
pub(crate) fn may_be_media(name: &Path, content_type: &str) -> bool {
    let is_unknown = content_type == UNKNOWN && name.extension().is_some();
    is_unknown || is_audio_or_video(content_type)
}

fn of_container(format: Format, head: &[u8], named: Option<&str>) -> &'static str {
    // Where the first bytes do not tell sound from film, the name may.
    let sound = named.is_some_and(|named| named.starts_with("audio/"));
    let either = |audio, video| if sound { audio } else { video };
    let first_header = &head[..head.len().min(WEBM_MARK_WITHIN_BYTES)];
    match format {
        Format::Mp4 => match field(head, 8).as_ref() {
            Some(b"M4A " | b"M4B ") => "audio/mp4",
            Some(b"qt  ") => "video/quicktime",
            Some([b'3', b'g', b'p', _]) => "video/3gpp",
            _ => either("audio/mp4", "video/mp4"),
        },
        Format::Matroska if find(first_header, b"webm").is_some() => {
            either("audio/webm", "video/webm")
        }
        Format::Matroska => either("audio/x-matroska", "video/x-matroska"),
        Format::Ogg if ogg_has_video(head) => "video/ogg",
        Format::Ogg => "audio/ogg",
        Format::Avi => "video/x-msvideo",
        Format::Transport { .. } => "video/mp2t",
        Format::Program => "video/mpeg",
        Format::Flv => "video/x-flv",
        Format::Asf => either("audio/x-ms-wma", "video/x-ms-wmv"),
        Format::Mxf => "application/mxf",
        Format::Wav => "audio/wav",
        Format::Aiff => "audio/aiff",
        Format::Caf => "audio/x-caf",
        Format::Flac => "audio/flac",
        Format::Mp3 => "audio/mpeg",
        Format::Aac => "audio/aac",
        Format::Rare(signature) => signature.content_type,
    }
}

fn by_content(head: &[u8]) -> Option<&'static str> {
    let text = head.strip_prefix("\u{feff}".as_bytes()).unwrap_or(head);
    if text.starts_with(b"WEBVTT") {
        Some("text/vtt")
    } else if text.starts_with(b"#EXTM3U") && find(text, b"#EXT-X-").is_some() {
        Some("application/vnd.apple.mpegurl")
    } else if is_text(head) && !head.starts_with(b"%PDF-") {
        // Some signatures are two letters, which any sentence may begin with.
        None
    } else {
        // The containers have been ruled out by stricter tests than these.
        let found = infer::get(head)?.mime_type();
        (!is_audio_or_video(found)).then_some(found)
    }
}

fn by_name(name: &Path) -> Option<&'static str> {
    let extension = name.extension()?.to_str()?.to_ascii_lowercase();
    // Where players expect another type than the general table gives.
    Some(match extension.as_str() {
        "ts" | "m2ts" | "mts" => "video/mp2t",
        "m4a" | "m4b" => "audio/mp4",
        "m4s" => "video/iso.segment",
        "m3u8" => "application/vnd.apple.mpegurl",
        "mpd" => "application/dash+xml",
        "weba" => "audio/webm",
        "vob" => "video/mpeg",
        "eac3" => "audio/eac3",
        "h264" | "264" => "video/h264",
        "y4m" => "video/x-yuv4mpeg",
        other => mime_guess::from_ext(other).first_raw()?,
    })
}

//! The segments of an HLS playlist (RFC 8216).

use super::{ListedLength, Segment};

/// Those that are whole files. A plain list of songs has none, since its times are only rough.
pub(super) fn segments(playlist: &str) -> Vec<Segment> {
    let mut segments = Vec::new();
    if !playlist.contains("#EXT-X-TARGETDURATION") {
        return segments;
    }
    let mut seconds = None;
    let mut is_part_of_a_file = false;
    for line in playlist.lines().map(str::trim) {
        if let Some(fields) = line.strip_prefix("#EXTINF:") {
            let first = fields.split(',').next().unwrap_or_default();
            seconds = first.trim().parse().ok();
        } else if line.starts_with("#EXT-X-BYTERANGE") {
            is_part_of_a_file = true;
        } else if !line.is_empty() && !line.starts_with('#') {
            if let Some(seconds) = seconds.take()
                && !is_part_of_a_file
            {
                segments.push(Segment {
                    url: line.to_owned(),
                    length: ListedLength {
                        seconds,
                        is_nominal: false,
                    },
                });
            }
            is_part_of_a_file = false;
        }
    }
    segments
}

/// Every URL in a playlist: of segments and their headers, and of further playlists.
pub(super) fn urls(playlist: &str) -> impl Iterator<Item = &str> {
    let lines = playlist.trim_start_matches('\u{feff}').lines();
    lines.map(str::trim).filter_map(|line| {
        if !line.starts_with('#') {
            return Some(line).filter(|line| !line.is_empty());
        }
        let (_, quoted) = line.strip_prefix("#EXT-X-")?.split_once("URI=\"")?;
        quoted.split('"').next()
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_whole_files_of_an_hls_playlist_are_segments() {
        let entries =
            "#EXTINF:4.5,a title\r\n\r\na.ts\r\n#EXT-X-BYTERANGE:9@0\n#EXTINF:4,\nb.ts\nc.ts\n";
        let only = Segment {
            url: "a.ts".to_owned(),
            length: ListedLength {
                seconds: 4.5,
                is_nominal: false,
            },
        };
        assert_eq!(
            segments(&format!("#EXT-X-TARGETDURATION:5\n{entries}")),
            [only]
        );
        assert_eq!(segments(entries), []);
    }
}

//! Which files make up an HLS or DASH presentation.

use percent_encoding::percent_decode_str;

use super::{dash, hls};

/// The names of the segments and further playlists that the manifest called `name` lists. None if
/// it is no manifest, as a plain list of songs is not.
pub fn parts_of_presentation(name: &str, manifest: &str) -> Option<Vec<String>> {
    let urls: Vec<String> = if manifest.contains("#EXT-X-") {
        hls::urls(manifest).map(str::to_owned).collect()
    } else if manifest.contains("<MPD") {
        let segments = dash::segments(manifest).into_iter();
        segments.map(|segment| segment.url).collect()
    } else {
        return None;
    };
    Some(urls.iter().filter_map(|url| resolve(name, url)).collect())
}

/// The name that a relative URL in the file `name` leads to.
fn resolve(name: &str, url: &str) -> Option<String> {
    let path = url.split(['?', '#']).next()?;
    if path.starts_with('/') || path.contains("://") {
        return None;
    }
    let path = percent_decode_str(path).decode_utf8().ok()?;
    let mut parts: Vec<&str> = name.split('/').collect();
    parts.pop();
    for part in path.split('/') {
        match part {
            "." => {}
            ".." => drop(parts.pop()?),
            _ => parts.push(part),
        }
    }
    Some(parts.join("/"))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_hls_playlist_names_its_parts_relative_to_itself() {
        let playlist = "\u{feff}#EXTM3U\r\n#EXT-X-MAP:URI=\"init.mp4\",BYTERANGE=\"9@0\"\r\n\
            #EXTINF:4,\r\nlow/a%20b.ts?v=1\r\n../c.ts\r\n../../out.ts\r\nhttp://far/d.ts\r\n";
        let parts = parts_of_presentation("show/v.m3u8", playlist).unwrap();
        assert_eq!(parts, ["show/init.mp4", "show/low/a b.ts", "c.ts"]);
        assert_eq!(parts_of_presentation("songs.m3u8", "#EXTM3U\na.mp3"), None);
    }
}

//! The playing times of segments, from the HLS playlists and DASH manifests near them.
//!
//! A playlist only lends its times to files that are being probed anyway. Nothing that it names is
//! opened.

mod dash;
mod hls;
mod presentation;

use std::collections::HashMap;
use std::fs;
use std::path::{self, Component, Path, PathBuf};

use percent_encoding::percent_decode_str;

pub use self::presentation::parts_of_presentation;
use crate::constants::{FOLDERS_ABOVE_A_SEGMENT, LARGEST_PLAYLIST_BYTES};

/// One entry of a playlist.
#[derive(Debug, PartialEq)]
struct Segment {
    /// Relative to the playlist.
    url: String,
    length: ListedLength,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct ListedLength {
    pub seconds: f64,
    /// Whether it is only what the packager aimed at, so that the segment may be shorter or longer.
    pub is_nominal: bool,
}

type LengthsByFile = HashMap<PathBuf, ListedLength>;

/// What the playlists in the folders round the last file say.
#[derive(Default)]
pub(crate) struct Playlists {
    by_folder: HashMap<PathBuf, LengthsByFile>,
}

impl Playlists {
    /// How long the file plays, if a playlist lists all of it as one segment.
    pub(crate) fn length_of(&mut self, file: &Path) -> Option<ListedLength> {
        let file = without_dots(&path::absolute(file).ok()?);
        self.by_folder.retain(|folder, _| file.starts_with(folder));
        let mut folders = file.ancestors().skip(1).take(1 + FOLDERS_ABOVE_A_SEGMENT);
        folders.find_map(|folder| {
            let known = self.by_folder.entry(folder.to_owned());
            known
                .or_insert_with(|| read_folder(folder))
                .get(&file)
                .copied()
        })
    }
}

fn read_folder(folder: &Path) -> LengthsByFile {
    let mut lengths_by_file = LengthsByFile::new();
    for entry in fs::read_dir(folder).into_iter().flatten().flatten() {
        for segment in read_playlist(&entry.path()).unwrap_or_default() {
            let url = segment.url.split(['?', '#']).next().unwrap_or_default();
            let file = without_dots(&folder.join(&*percent_decode_str(url).decode_utf8_lossy()));
            // A template can name far more segments than there are.
            if file.exists() {
                lengths_by_file.insert(file, segment.length);
            }
        }
    }
    lengths_by_file
}

fn read_playlist(path: &Path) -> Option<Vec<Segment>> {
    let parse = match &*path.extension()?.to_str()?.to_ascii_lowercase() {
        "m3u8" | "m3u" => hls::segments,
        "mpd" => dash::segments,
        _ => return None,
    };
    let metadata = fs::metadata(path).ok()?;
    if !metadata.is_file() || metadata.len() > LARGEST_PLAYLIST_BYTES {
        return None;
    }
    Some(parse(&fs::read_to_string(path).ok()?))
}

/// Resolves `..` as a URL does, without looking at links.
fn without_dots(path: &Path) -> PathBuf {
    let mut plain = PathBuf::new();
    for component in path.components() {
        if component == Component::ParentDir {
            plain.pop();
        } else {
            plain.push(component);
        }
    }
    plain
}

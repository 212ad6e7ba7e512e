//! The playlist: all that a person would play, each thing once.

use std::collections::{HashMap, HashSet};
use std::sync::Mutex;

use rose_array::{Array, TitleInfo};
use rose_media::parts_of_presentation;

use super::listing::{ListedTitle, is_playable};
use super::title_path;
use crate::archive::name_key;
use crate::constants::http::{HELPER_FOLDERS, LARGEST_MANIFEST_BYTES};
use crate::sync::LockThroughPanic;

const MANIFEST_TYPES: [&str; 2] = ["application/vnd.apple.mpegurl", "application/dash+xml"];
/// Such a file cannot be played alone.
const FRAGMENT_TYPE: &str = "video/iso.segment";
const TRANSPORT_STREAM_TYPE: &str = "video/mp2t";

/// What a title that may be a manifest turned out to be.
enum Manifest {
    /// With the names of its parts, by `name_key`.
    Presentation(Vec<String>),
    PlainList,
}

/// Each manifest is read once, so that the playlist does not wake the disks again.
#[derive(Default)]
pub(super) struct Playlist {
    /// By name and version.
    manifests: Mutex<HashMap<(String, String), Manifest>>,
}

/// What the manifests say of the other titles. Names are as `name_key` gives them.
#[derive(Default)]
struct Presentations {
    manifests: HashSet<String>,
    parts: HashSet<String>,
    /// The folders that hold a manifest, and those among them that hold one which cannot be read.
    folders: HashSet<String>,
    unread_folders: HashSet<String>,
}

impl Playlist {
    /// It may read from the array, and so blocks.
    pub fn text(
        &self,
        array: &Array,
        titles: &[ListedTitle],
        base_url: &str,
        query: &str,
    ) -> String {
        let titles = titles.iter().map(|listed| &listed.title);
        let titles: Vec<&TitleInfo> = titles.filter(|title| !is_helper(&title.name)).collect();
        let presentations = self.presentations(array, &titles);
        let mut text = "#EXTM3U\n".to_owned();
        for title in titles.iter().filter(|title| presentations.leave_in(title)) {
            let seconds = title.duration_s.map_or(-1.0, f64::ceil);
            let name = &title.name;
            let path = title_path(name);
            text += &format!("#EXTINF:{seconds},{name}\n{base_url}{path}{query}\n");
        }
        text
    }

    fn presentations(&self, array: &Array, titles: &[&TitleInfo]) -> Presentations {
        let mut known = self.manifests.locked();
        let mut earlier = std::mem::take(&mut *known);
        let mut found = Presentations::default();
        for title in titles {
            if !MANIFEST_TYPES.contains(&title.content_type.as_str()) {
                continue;
            }
            let id = (title.name.clone(), title.version.clone());
            let manifest = earlier.remove(&id).or_else(|| read_manifest(array, title));
            found.add(&name_key(&title.name), manifest.as_ref());
            known.extend(manifest.map(|manifest| (id, manifest)));
        }
        found
    }
}

impl Presentations {
    /// `manifest` is absent if it could not be read, as when only the archive has it.
    fn add(&mut self, name: &str, manifest: Option<&Manifest>) {
        let (folder, _) = split_name(name);
        match manifest {
            Some(Manifest::PlainList) => return,
            Some(Manifest::Presentation(parts)) => self.parts.extend(parts.iter().cloned()),
            None => drop(self.unread_folders.insert(folder.to_owned())),
        }
        self.manifests.insert(name.to_owned());
        self.folders.insert(folder.to_owned());
    }

    fn leave_in(&self, title: &TitleInfo) -> bool {
        let name = name_key(&title.name);
        if self.parts.contains(&name) {
            return false;
        }
        if self.manifests.contains(&name) {
            return true;
        }
        let (folder, file) = split_name(&name);
        let (outer_folder, _) = split_name(folder);
        let is_near =
            |folders: &HashSet<String>| folders.contains(folder) || folders.contains(outer_folder);
        let is_header = title.rate.is_none() && file.contains("init") && is_near(&self.folders);
        let is_likely_segment =
            title.content_type == TRANSPORT_STREAM_TYPE && self.unread_folders.contains(folder);
        let is_fragment = title.content_type == FRAGMENT_TYPE || file.ends_with(".m4s");
        is_playable(title) && !is_header && !is_likely_segment && !is_fragment
    }
}

fn read_manifest(array: &Array, title: &TitleInfo) -> Option<Manifest> {
    if title.bytes > LARGEST_MANIFEST_BYTES {
        return None;
    }
    let mut bytes = Vec::new();
    for piece in array.read(title, 0..title.bytes).ok()? {
        bytes.extend_from_slice(&piece.ok()?);
    }
    Some(
        match parts_of_presentation(&title.name, &String::from_utf8_lossy(&bytes)) {
            Some(parts) => {
                Manifest::Presentation(parts.iter().map(|part| name_key(part)).collect())
            }
            None => Manifest::PlainList,
        },
    )
}

/// Its folder, and the rest.
fn split_name(name: &str) -> (&str, &str) {
    name.rsplit_once('/').unwrap_or(("", name))
}

/// Whether it is a hidden file, or lies in a folder that a system keeps for itself.
fn is_helper(name: &str) -> bool {
    name.split('/').any(|part| {
        // A title may well begin with an ellipsis.
        let is_hidden = part.starts_with('.') && !part.starts_with("..") && part != ".";
        is_hidden
            || HELPER_FOLDERS
                .iter()
                .any(|it| it.eq_ignore_ascii_case(part))
    })
}

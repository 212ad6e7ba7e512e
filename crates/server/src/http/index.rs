//! A folder as an HTML page. It has the form of nginx's, from which Kodi takes times and sizes too.

use std::collections::BTreeMap;

use rose_array::files::is_folder_name;
use rose_array::{Array, TitleInfo};

use super::routes::relative_url;
use crate::archive::{Object, name_key};

const NANOSECONDS_A_SECOND: i128 = 1_000_000_000;
/// Where the times start, after names that are not longer.
const NAME_COLUMNS: usize = 50;

/// What a folder holds, by `name_key`.
#[derive(Default)]
pub(super) struct Index {
    folders: BTreeMap<String, Entry>,
    files: BTreeMap<String, Entry>,
}

struct Entry {
    name: String,
    modified_unix_s: i64,
    /// Absent for a folder.
    bytes: Option<u64>,
}

impl Index {
    /// `prefix` is a folder's name with its slash, or empty. None if there is no such folder.
    pub fn of(array: &Array, archived: &[Object], prefix: &str) -> Option<Self> {
        let depth = prefix.matches('/').count();
        let mut index = Self::default();
        let stored = array.files().entries_of(prefix);
        let mut exists = prefix.is_empty() || !stored.titles.is_empty();
        for folder in &stored.folders {
            exists = true;
            let name = below(&folder.name, depth).split('/').next();
            if let Some(name) = name.filter(|name| is_folder_name(name)) {
                let seconds = whole_seconds(folder.attributes.modified_unix_ns);
                index.add(&format!("{name}/"), seconds, 0);
            }
        }
        for title in &stored.titles {
            index.add_title(&title.info, depth);
        }
        let prefix = name_key(prefix);
        for object in archived {
            if name_key(&object.name).starts_with(&prefix) {
                exists = true;
                index.add_title(&object.describe(), depth);
            }
        }
        exists.then_some(index)
    }

    /// `link_start` is put before every entry's link, and `query` after every link.
    pub fn page(&self, prefix: &str, link_start: &str, query: &str) -> String {
        let heading = format!("Index of /titles/{}", escaped(prefix));
        let link_start = escaped(link_start);
        let query = escaped(query);
        let mut page = format!(
            "<!DOCTYPE html>\n<html>\n<head><meta charset=\"utf-8\"><title>{heading}</title></head>\n\
             <body>\n<h1>{heading}</h1>\n<pre>\n"
        );
        if !prefix.is_empty() {
            page += &format!("<a href=\"../{query}\">../</a>\n");
        }
        for entry in self.folders.values().chain(self.files.values()) {
            page += &entry.line(&link_start, &query);
        }
        page + "</pre>\n</body>\n</html>\n"
    }

    fn add_title(&mut self, title: &TitleInfo, depth: usize) {
        let seconds = match title.modified_unix_ns {
            Some(nanoseconds) => whole_seconds(nanoseconds),
            None => title.added_unix_s as i64,
        };
        self.add(below(&title.name, depth), seconds, title.bytes);
    }

    /// Adds the file at `path` within the folder, or the folder that leads to it.
    fn add(&mut self, path: &str, modified_unix_s: i64, bytes: u64) {
        let (entries, name, bytes) = match path.split_once('/') {
            Some((folder, _)) if is_folder_name(folder) => (&mut self.folders, folder, None),
            _ if path.is_empty() => return,
            _ => (&mut self.files, path, Some(bytes)),
        };
        entries.entry(name_key(name)).or_insert_with(|| Entry {
            name: name.to_owned(),
            modified_unix_s,
            bytes,
        });
    }
}

impl Entry {
    fn line(&self, link_start: &str, query: &str) -> String {
        let slash = if self.bytes.is_none() { "/" } else { "" };
        let url = format!("{link_start}{}", relative_url(&self.name));
        let name = escaped(&self.name);
        let columns = self.name.chars().count() + slash.len();
        let gap = " ".repeat(1 + NAME_COLUMNS.saturating_sub(columns));
        let time = jiff::Timestamp::from_second(self.modified_unix_s).unwrap_or_default();
        let time = time.strftime("%d-%b-%Y %H:%M");
        let size = self.bytes.map_or("-".to_owned(), |bytes| bytes.to_string());
        format!("<a href=\"{url}{slash}{query}\">{name}{slash}</a>{gap}{time} {size:>15}\n")
    }
}

/// What the links of the page at `path` begin with, which is nothing unless that has a part `.`.
///
/// rclone asks for a folder with a colon as `./FOLDER/`, and passes over every link that does not
/// lead there by the same spelling. A plain dot would be folded away, and so it is disguised.
pub(super) fn link_start(path: &str) -> String {
    match path.split_once("/./") {
        Some((_, folders)) => {
            let way_up = "../".repeat(folders.matches('/').count());
            format!("{way_up}%2E/{folders}")
        }
        None => String::new(),
    }
}

/// A name without its first `depth` folders. Another spelling of those may have another length.
fn below(name: &str, depth: usize) -> &str {
    name.splitn(depth + 1, '/').nth(depth).unwrap_or_default()
}

fn whole_seconds(nanoseconds: i128) -> i64 {
    nanoseconds.div_euclid(NANOSECONDS_A_SECOND) as i64
}

/// Text for an element, or for an attribute in double quotes.
fn escaped(text: &str) -> String {
    text.replace('&', "&amp;")
        .replace('<', "&lt;")
        .replace('>', "&gt;")
        .replace('"', "&quot;")
}

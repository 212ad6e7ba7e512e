//! The path that each title gets. Any text can be a title's name, and not any can be a path.

use std::collections::{HashMap, HashSet};

use crate::constants::LONGEST_FILE_NAME_BYTES;

/// Room for `~` and a number.
const SUFFIX_BYTES: usize = 11;

/// Distinct relative paths without `.` or `..`, of which none is a folder of another. A name that
/// is such a path keeps it.
pub fn paths_for(names: &[&str]) -> Vec<String> {
    let mut paths: Vec<String> = names.iter().map(|name| safe_path(name)).collect();
    let mut taken: HashSet<String> = HashSet::new();
    for path in &paths {
        for (at, _) in path.match_indices('/') {
            taken.insert(path[..at].to_owned());
        }
    }
    let mut changed: Vec<usize> = Vec::new();
    for (index, path) in paths.iter().enumerate() {
        if path != names[index] || !taken.insert(path.clone()) {
            changed.push(index);
        }
    }
    let mut last_numbers: HashMap<String, u32> = HashMap::new();
    for index in changed {
        let stem = with_room_for_suffix(&paths[index]);
        while !taken.insert(paths[index].clone()) {
            let number = last_numbers.entry(stem.clone()).or_default();
            *number += 1;
            paths[index] = format!("{stem}~{number}");
        }
    }
    paths
}

fn safe_path(name: &str) -> String {
    let parts = name.split('/').map(|part| match part {
        "" | "." => "_",
        ".." => "__",
        _ => shortened(part, LONGEST_FILE_NAME_BYTES),
    });
    parts.collect::<Vec<_>>().join("/")
}

fn with_room_for_suffix(path: &str) -> String {
    let file_start = path.rfind('/').map_or(0, |at| at + 1);
    shortened(path, file_start + LONGEST_FILE_NAME_BYTES - SUFFIX_BYTES).to_owned()
}

fn shortened(text: &str, most_bytes: usize) -> &str {
    let mut end = text.len().min(most_bytes);
    while !text.is_char_boundary(end) {
        end -= 1;
    }
    &text[..end]
}

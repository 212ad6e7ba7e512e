//! Finding titles by words of their names.

use rose_layout::Profile;
use rose_status::snapshot::{FoundTitles, TitleStatus};
use unicode_normalization::UnicodeNormalization;
use unicode_normalization::char::is_combining_mark;

use crate::catalog::Catalog;

/// Lists at most `most` of those whose names have every word of `search`.
pub(super) fn find_titles(catalog: &Catalog, search: &str, most: usize) -> FoundTitles {
    let search = folded(search);
    let words: Vec<&str> = search.split_whitespace().collect();
    let matches = |name: &str| {
        let name = folded(name);
        words.iter().all(|word| name.contains(word))
    };
    let mut titles = catalog
        .titles()
        .filter(|title| words.is_empty() || matches(&title.name));
    let mut found = FoundTitles::default();
    for title in titles.by_ref().take(most) {
        let mut status = TitleStatus::default();
        status.name = title.name.clone();
        status.bytes = title.bytes();
        status.rate = title.profile.as_ref().map(Profile::mean);
        status.duration_s = title.playing_time().map(|time| time.as_secs_f64());
        status.layout = catalog.volume_of(title).layout.name().to_owned();
        found.listed.push(status);
    }
    found.count = (found.listed.len() + titles.count()) as u64;
    found
}

/// In lower case and without accents, which not every keyboard has.
fn folded(text: &str) -> String {
    if text.is_ascii() {
        return text.to_ascii_lowercase();
    }
    let letters = text.nfd().filter(|symbol| !is_combining_mark(*symbol));
    letters.flat_map(char::to_lowercase).collect()
}

//! Which titles are the segments of one film, and in what order they play.
//!
//! Segments are short titles with a rate, whose names are a [series](rose_layout::series). So
//! nothing has to be recorded, and no playlist has to be read.

use std::hash::{DefaultHasher, Hash, Hasher};
use std::sync::Arc;
use std::time::Duration;

use rose_layout::series;

use super::Catalog;
use super::records::{Layout, TitleRecord};
use crate::base::title::name_key;
use crate::base::tuning::{LONGEST_GUESSED_SEGMENT, LONGEST_SEGMENT, MOST_SEGMENTS};

/// Whether a title that plays for `time` may be a segment.
pub fn may_be_segment(name: &str, time: Duration) -> bool {
    let longest = if is_guess(name) {
        LONGEST_GUESSED_SEGMENT
    } else {
        LONGEST_SEGMENT
    };
    time <= longest && series::is_numbered(name)
}

/// Whether titles of such names could as well be clips that have nothing to do with each other.
pub fn is_guess(name: &str) -> bool {
    !series::has_segment_extension(name)
}

/// The segments of one rendition of a film.
pub struct Segments<'a> {
    /// Stays the same when segments are added.
    pub pattern: u64,
    /// In playing order.
    pub titles: Vec<&'a Arc<TitleRecord>>,
}

impl Catalog {
    /// Those that the title of this name is one of. None if they are too many.
    pub fn segments_with(&self, name: &str) -> Option<Segments<'_>> {
        let series = series::series_of(&name_key(name), &self.titles)?;
        if series.names.len() > MOST_SEGMENTS {
            return None;
        }
        let is_segment = |title: &&Arc<TitleRecord>| {
            let time = title.playing_time();
            time.is_some_and(|time| may_be_segment(&title.name, time))
                && title.bytes() > 0
                && self.volume_of(title).layout == Layout::Rose
        };
        let titles = series.names.iter().map(|name| &self.titles[*name]);
        let mut hasher = DefaultHasher::new();
        series.pattern.hash(&mut hasher);
        Some(Segments {
            pattern: hasher.finish(),
            titles: titles.filter(is_segment).collect(),
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_segment_is_short_and_has_a_number_before_its_extension() {
        let check = |name, seconds| may_be_segment(name, Duration::from_secs(seconds));
        assert!(check("a/s1-007.M4S", 20));
        assert!(check("v1.x/part.12", 4));
        assert!(check("9_720p.ts", 4));
        assert!(!check("01 bell.wav", 4));
        assert!(!check("clip3.mp4", 20));
        assert!(!check("film2.ts", 5000));
        assert!(!check("4/init.m4s", 4));
    }
}

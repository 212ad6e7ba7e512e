//! Which titles are the segments of one film, and in what order they play.
//!
//! Segments are short titles with a rate, whose names differ only in the number before the
//! extension. So nothing has to be recorded, and no playlist has to be read.

use std::hash::{DefaultHasher, Hash, Hasher};
use std::sync::Arc;
use std::time::Duration;

use super::Catalog;
use super::records::{Layout, TitleRecord};
use crate::base::title::name_key;
use crate::base::tuning::{
    LONGEST_GUESSED_SEGMENT, LONGEST_SEGMENT, MOST_SEGMENTS, SEGMENT_EXTENSIONS,
};

/// The name of a segment without its number.
#[derive(Debug, PartialEq, Eq, Hash)]
pub struct SegmentPattern {
    before: String,
    /// With its dot, if there is one.
    extension: String,
}

impl SegmentPattern {
    /// The pattern and the number of a title that plays for `time`, if it may be a segment.
    pub fn of(name: &str, time: Duration) -> Option<(Self, u64)> {
        let name = name_key(name);
        let is_extension = |end: &str| !end.contains('/') && end.contains(char::is_alphabetic);
        let stem_bytes = match name.rsplit_once('.') {
            Some((stem, end)) if is_extension(end) => stem.len(),
            _ => name.len(),
        };
        let (stem, extension) = name.split_at(stem_bytes);
        let before = stem.trim_end_matches(|it: char| it.is_ascii_digit());
        let number = stem[before.len()..].parse().ok()?;
        let pattern = Self {
            before: before.to_owned(),
            extension: extension.to_owned(),
        };
        let longest = if pattern.is_guess() {
            LONGEST_GUESSED_SEGMENT
        } else {
            LONGEST_SEGMENT
        };
        (time <= longest).then_some((pattern, number))
    }

    /// Whether the titles could as well be clips that have nothing to do with each other.
    pub fn is_guess(&self) -> bool {
        let mut extensions = SEGMENT_EXTENSIONS.iter();
        !extensions.any(|it| it.eq_ignore_ascii_case(&self.extension))
    }

    /// The same for equal patterns.
    pub fn id(&self) -> u64 {
        let mut hasher = DefaultHasher::new();
        self.hash(&mut hasher);
        hasher.finish()
    }
}

impl Catalog {
    /// The segments with this pattern in playing order, or none if too many names begin like theirs.
    pub fn segments(&self, pattern: &SegmentPattern) -> Vec<&Arc<TitleRecord>> {
        // A colon is the character after the digits.
        let numbered = format!("{}0", pattern.before)..format!("{}:", pattern.before);
        let mut found = Vec::new();
        for (count, (_, title)) in self.titles.range(numbered).enumerate() {
            if count >= MOST_SEGMENTS {
                return Vec::new();
            }
            let own = title
                .playing_time()
                .and_then(|time| SegmentPattern::of(&title.name, time));
            if let Some((own, number)) = own
                && own == *pattern
                && title.bytes() > 0
                && self.volume_of(title).layout == Layout::Rose
            {
                found.push((number, title));
            }
        }
        found.sort_by_key(|(number, _)| *number);
        found.into_iter().map(|(_, title)| title).collect()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_segment_is_short_and_has_a_number_before_its_extension() {
        let parse = |name, seconds| {
            let (pattern, number) = SegmentPattern::of(name, Duration::from_secs(seconds))?;
            let is_guess = pattern.is_guess();
            Some((pattern.before, number, is_guess))
        };
        assert_eq!(
            parse("a/s1-007.M4S", 20),
            Some(("a/s1-".to_owned(), 7, false))
        );
        assert_eq!(
            parse("v1.x/part.12", 4),
            Some(("v1.x/part.".to_owned(), 12, true))
        );
        assert_eq!(parse("clip3.mp4", 20), None);
        assert_eq!(parse("film2.ts", 5000), None);
        assert_eq!(parse("4/init.m4s", 4), None);
    }
}

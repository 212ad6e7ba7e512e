//! Names that differ only in a number that counts up, as those of a film's segments do.

use std::collections::{BTreeMap, HashMap, HashSet};
use std::ops::Range;

use crate::constants::{MOST_NUMBERS_IN_A_NAME, MOST_RENDITIONS, MOST_SCANNED_NAMES};

/// Only segments are short and have these extensions.
const SEGMENT_EXTENSIONS: [&str; 8] = [
    ".ts", ".m4s", ".m4f", ".fmp4", ".cmfv", ".cmfa", ".aac", ".m2ts",
];

/// Packagers number a film's video, audio and files after these letters, as in `seg-7-v1-a1.ts`.
const TRACK_MARKS: [&str; 3] = ["v", "a", "f"];

/// The names of a series without their counter.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Pattern {
    before: String,
    after: String,
}

/// Names in the order of their counter.
#[derive(Debug)]
pub struct Series<'a> {
    pub pattern: Pattern,
    pub names: Vec<&'a str>,
}

pub fn has_segment_extension(name: &str) -> bool {
    let extension = &name[stem_of(name).end..];
    let mut known = SEGMENT_EXTENSIONS.iter();
    known.any(|it| it.eq_ignore_ascii_case(extension))
}

/// Whether a name is numbered as a segment's is. Songs and clips often begin with a number, so
/// without a segment's extension it must end in one.
pub fn is_numbered(name: &str) -> bool {
    let numbers = numbers_in(name);
    let last = numbers.first();
    last.is_some_and(|last| last.end == stem_of(name).end || has_segment_extension(name))
}

/// Whether `next` is `name` with one of its numbers counted up.
pub fn follows(name: &str, next: &str) -> bool {
    numbers_in(name).into_iter().any(|place| {
        let digits = Pattern::around(name, &place).digits_of(next);
        let number = name[place].parse::<u64>().ok();
        let following = number.and_then(|number| number.checked_add(1));
        following.is_some() && digits.and_then(|digits| digits.parse().ok()) == following
    })
}

/// The series that `name` is part of among the keys of `all`. None if it has no counter, or too
/// many names begin as it does.
pub fn series_of<'a, V>(name: &str, all: &'a BTreeMap<String, V>) -> Option<Series<'a>> {
    let counter = counter_of(name, all)?;
    let mut pattern = Pattern::around(name, &counter);
    let mut numbered = pattern.find(all)?;
    let renditions = renditions_among(numbered.iter().map(|(digits, _)| *digits));
    let own_digits = &name[counter];
    if let Some(own) = renditions.iter().find(|it| it.has(own_digits)) {
        pattern.before.push_str(own.label);
        numbered.retain(|(digits, _)| own.has(digits));
    }
    numbered.sort_by_key(|(digits, _)| in_numeric_order(digits));
    let names = numbered.into_iter().map(|(_, name)| name).collect();
    Some(Series { pattern, names })
}

/// The indexes of `names` in their own order, but with the segments of each film together and in
/// the order in which they play.
pub fn playing_order(names: &[&str]) -> Vec<usize> {
    // Only names that are alike but for their digits can be one series, so only those are searched.
    let without_digits = |name: &str| name.replace(|it: char| it.is_ascii_digit(), "");
    let mut alike: HashMap<String, BTreeMap<String, usize>> = HashMap::new();
    for (index, name) in names.iter().enumerate() {
        if has_segment_extension(name) {
            let segments = alike.entry(without_digits(name)).or_default();
            segments.insert((*name).to_owned(), index);
        }
    }
    let mut is_placed = vec![false; names.len()];
    let mut order = Vec::with_capacity(names.len());
    for (index, name) in names.iter().enumerate() {
        let mut together = Vec::new();
        if !is_placed[index]
            && let Some(segments) = alike.get_mut(&without_digits(name))
        {
            match series_of(name, segments) {
                Some(series) => together.extend(series.names.iter().map(|name| segments[*name])),
                // Each of the others would be searched for in vain too.
                None if segments.len() > MOST_SCANNED_NAMES => segments.clear(),
                None => {}
            }
        }
        together.push(index);
        for index in together {
            if !is_placed[index] {
                is_placed[index] = true;
                order.push(index);
            }
        }
    }
    order
}

impl Pattern {
    fn around(name: &str, number: &Range<usize>) -> Self {
        Self {
            before: name[..number.start].to_owned(),
            after: name[number.end..].to_owned(),
        }
    }

    /// The counter of a name, if that has this pattern.
    fn digits_of<'a>(&self, name: &'a str) -> Option<&'a str> {
        let digits = name.strip_prefix(&self.before)?.strip_suffix(&self.after)?;
        let is_number = !digits.is_empty() && digits.bytes().all(|it| it.is_ascii_digit());
        is_number.then_some(digits)
    }

    /// The counters and the names that have this pattern.
    fn find<'a, V>(&self, all: &'a BTreeMap<String, V>) -> Option<Vec<(&'a str, &'a str)>> {
        // A colon is the character after the digits.
        let numbered = format!("{}0", self.before)..format!("{}:", self.before);
        let mut found = Vec::new();
        for (count, (name, _)) in all.range(numbered).enumerate() {
            if count >= MOST_SCANNED_NAMES {
                return None;
            }
            if let Some(digits) = self.digits_of(name) {
                found.push((digits, name.as_str()));
            }
        }
        Some(found)
    }

    /// How many names with this pattern count up without a gap through `digits`, as far as that
    /// matters for telling a counter.
    fn unbroken_count<V>(&self, digits: &str, all: &BTreeMap<String, V>) -> usize {
        let Ok(number) = digits.parse::<u64>() else {
            return 0;
        };
        let exists = |number: &u64| {
            let Self { before, after } = self;
            let name = |width: usize| format!("{before}{number:0width$}{after}");
            all.contains_key(&name(digits.len())) || all.contains_key(&name(0))
        };
        let lower = (0..number).rev().take(MOST_RENDITIONS);
        let higher = (number..=u64::MAX).skip(1).take(MOST_RENDITIONS);
        1 + lower.take_while(exists).count() + higher.take_while(exists).count()
    }
}

/// Where the last part of a name lies, less its extension.
fn stem_of(name: &str) -> Range<usize> {
    let start = name.rfind('/').map_or(0, |slash| slash + 1);
    match name[start..].rsplit_once('.') {
        Some((stem, end)) if end.contains(char::is_alphabetic) => start..start + stem.len(),
        _ => start..name.len(),
    }
}

/// Where the last few numbers of a name's stem lie, the last one first.
fn numbers_in(name: &str) -> Vec<Range<usize>> {
    let stem = stem_of(name);
    let mut numbers = Vec::new();
    let mut rest = &name[..stem.end];
    while numbers.len() < MOST_NUMBERS_IN_A_NAME
        && let Some(last) = rest.rfind(|it: char| it.is_ascii_digit())
        && last >= stem.start
    {
        rest = rest[..=last].trim_end_matches(|it: char| it.is_ascii_digit());
        numbers.push(rest.len()..last + 1);
    }
    numbers
}

/// Which of a name's numbers counts the segments: the last that takes more values than there can
/// be renditions, or else the one that takes the most.
fn counter_of<V>(name: &str, all: &BTreeMap<String, V>) -> Option<Range<usize>> {
    let mut counter = None;
    let mut most_values = 0;
    for place in numbers_in(name) {
        let pattern = Pattern::around(name, &place);
        let mut values = pattern.unbroken_count(&name[place.clone()], all);
        if place.end == stem_of(name).end {
            // Otherwise the number of a short film would pass for its counter.
            if values > 1 && !ends_in_track_mark(&pattern.before) {
                return Some(place);
            }
            // It may be a time, which goes up in larger steps.
            values = pattern.find(all)?.len();
        } else if values < 2 {
            continue;
        }
        if values > MOST_RENDITIONS {
            return Some(place);
        }
        if values > most_values {
            most_values = values;
            counter = Some(place);
        }
    }
    counter
}

fn ends_in_track_mark(text: &str) -> bool {
    let last_word = text.rsplit(|it: char| !it.is_alphabetic()).next();
    last_word.is_some_and(|word| TRACK_MARKS.contains(&word))
}

fn in_numeric_order(digits: &str) -> (usize, &str) {
    let significant = digits.trim_start_matches('0');
    (significant.len(), significant)
}

/// Numbers that are a label followed by a count from 0.
struct Rendition<'a> {
    label: &'a str,
    numbers: HashSet<&'a str>,
}

impl Rendition<'_> {
    fn has(&self, digits: &str) -> bool {
        self.numbers.contains(digits)
    }
}

/// ffmpeg puts the counter right after a rendition's own number, so `v010` follows `v09` and `v10`
/// begins another. Empty unless all the numbers can be read in that way and no plainer one.
fn renditions_among<'a>(numbers: impl Iterator<Item = &'a str>) -> Vec<Rendition<'a>> {
    let mut shortest_first: Vec<&str> = numbers.collect();
    shortest_first.sort_by_key(|digits| digits.len());
    let mut unexplained: HashSet<&str> = shortest_first.iter().copied().collect();
    let mut renditions = Vec::new();
    for first in shortest_first {
        if !unexplained.contains(first) {
            continue;
        }
        let Some(label) = first.strip_suffix('0') else {
            return Vec::new();
        };
        let take = |count: u64| unexplained.take(format!("{label}{count}").as_str());
        let numbers = (0..).map_while(take).collect();
        renditions.push(Rendition { label, numbers });
    }
    let lengths = renditions.iter().map(|rendition| rendition.numbers.len());
    let shortest = lengths.clone().min().unwrap_or(0);
    let longest = lengths.max().unwrap_or(0);
    // The sound may have one more segment than the picture. Runs of ten are those of any counter.
    let are_alike = shortest > 1 && longest <= shortest + 1 && longest != 10;
    if renditions.len() > 1 && are_alike {
        renditions
    } else {
        Vec::new()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Each of the films must be told from the others by any of its names, and be put in order.
    fn check(labels: &[&str], counts: Range<u64>, name: fn(&str, u64) -> String) {
        let film = |label: &&str| counts.clone().map(|count| name(label, count)).collect();
        let films: Vec<Vec<String>> = labels.iter().map(film).collect();
        let all: BTreeMap<String, ()> = films.concat().into_iter().map(|it| (it, ())).collect();
        let mut patterns = HashSet::new();
        for film in &films {
            for name in film {
                let series = series_of(name, &all).unwrap();
                assert_eq!(&series.names, film, "{name}");
                patterns.insert(series.pattern);
            }
        }
        assert_eq!(patterns.len(), films.len());

        let sorted: Vec<&str> = all.keys().map(String::as_str).collect();
        let order = playing_order(&sorted).into_iter();
        let ordered: Vec<String> = order.map(|index| sorted[index].to_owned()).collect();
        assert_eq!(ordered.len(), sorted.len());
        for loaded in ordered.chunks(films[0].len()) {
            assert!(films.iter().any(|film| film == loaded), "{loaded:?}");
        }
    }

    #[test]
    fn the_names_that_packagers_give_are_told_apart_and_put_in_order() {
        let many = ["1", "2", "3", "4", "5", "6", "7", "8", "9", "10", "11"];
        check(&["1", "2"], 0..120, |a, n| format!("t{a}/s{n}.ts"));
        check(&["0", "1"], 0..40, |a, n| format!("v{a}_{n:03}.M4S"));
        check(&["1", "2", "3"], 1..41, |a, n| {
            format!("f/seg-{n}-v{a}-a1.ts")
        });
        check(&["1", "2"], 1..5, |a, n| format!("seg-{n:02}-v{a}.m4s"));
        check(&["720", "1080"], 1..20, |a, n| format!("s_{n}_{a}.ts"));
        check(&["720", "1080"], 1..20, |a, n| format!("s_{n}_{a}p.ts"));
        check(&["1", "2"], 0..20, |a, n| format!("s{a}-{}.m4s", n * 4000));
        check(&many, 0..3, |a, n| format!("clip{a}_{n}.ts"));
    }

    #[test]
    fn a_series_that_is_too_long_to_search_keeps_its_order() {
        let numbers = 0..=MOST_SCANNED_NAMES;
        let names: Vec<String> = numbers.clone().map(|it| format!("{it}.ts")).collect();
        let names: Vec<&str> = names.iter().map(String::as_str).collect();
        assert!(playing_order(&names).into_iter().eq(numbers));
    }

    #[test]
    fn a_counter_right_after_the_number_of_a_rendition_is_told_from_a_plain_one() {
        for count in [6, 40, 130] {
            check(&["0", "1", "2"], 0..count, |a, n| format!("v{a}{n}.ts"));
            check(&["720", "1080"], 0..count, |a, n| format!("out{a}{n}.ts"));
        }
        for counts in [0..40, 10..150, 90..105, 100..119] {
            check(&[""], counts.clone(), |_, n| format!("v{n}.ts"));
            check(&[""], counts, |_, n| format!("v{n:03}.ts"));
        }
    }

    #[test]
    fn a_name_follows_another_if_one_number_is_counted_up() {
        assert!(follows("a/seg-9-v1.ts", "a/seg-10-v1.ts"));
        assert!(follows("part.009", "part.010"));
        assert!(!follows("t1/s1.ts", "t2/s1.ts"));
        assert!(!follows("s1.ts", "s10.ts"));
        assert!(!follows("é99999999999999999999.ts", "é.ts"));
    }
}

//! Which bytes a request selects: the preconditions and ranges of RFC 9110, sections 13 and 14.

use std::ops::Range;
use std::time::SystemTime;

use hyper::header::{
    HeaderMap, HeaderName, IF_MATCH, IF_MODIFIED_SINCE, IF_NONE_MATCH, IF_RANGE,
    IF_UNMODIFIED_SINCE, RANGE,
};

/// What a request's conditions are held against.
pub(super) struct Representation {
    pub bytes: u64,
    /// Strong, with its quotes.
    pub etag: String,
    /// In whole seconds.
    pub modified: SystemTime,
}

#[derive(Debug, PartialEq, Eq)]
pub(super) enum Selection {
    Whole,
    Part(Range<u64>),
    NotModified,
    PreconditionFailed,
    Unsatisfiable,
}

impl Representation {
    /// Evaluates the headers in the order of section 13.2.2. Only GET has ranges.
    pub fn select(&self, headers: &HeaderMap, is_get: bool) -> Selection {
        let failed = match self.is_listed(headers, IF_MATCH, false) {
            Some(listed) => !listed,
            None => date(headers, IF_UNMODIFIED_SINCE).is_some_and(|since| self.modified > since),
        };
        if failed {
            return Selection::PreconditionFailed;
        }
        let unchanged = self
            .is_listed(headers, IF_NONE_MATCH, true)
            .unwrap_or_else(|| {
                date(headers, IF_MODIFIED_SINCE).is_some_and(|since| self.modified <= since)
            });
        if unchanged {
            return Selection::NotModified;
        }
        let same_as_clients_part = !headers.contains_key(IF_RANGE)
            || single(headers, IF_RANGE) == Some(&self.etag)
            || date(headers, IF_RANGE) == Some(self.modified);
        match single(headers, RANGE) {
            Some(ranges) if is_get && same_as_clients_part && self.bytes > 0 => {
                select_ranges(ranges, self.bytes)
            }
            _ => Selection::Whole,
        }
    }

    /// Whether the header's list of tags names this one, if the header is there.
    fn is_listed(&self, headers: &HeaderMap, name: HeaderName, weak_too: bool) -> Option<bool> {
        headers.get(&name)?;
        let lines = headers.get_all(name).into_iter();
        let mut tags = lines.flat_map(|line| line.as_bytes().split(|&byte| byte == b','));
        Some(tags.any(|tag| {
            let tag = tag.trim_ascii();
            let opaque = match tag.strip_prefix(b"W/") {
                Some(weak) if weak_too => weak,
                _ => tag,
            };
            tag == b"*" || opaque == self.etag.as_bytes()
        }))
    }
}

fn single(headers: &HeaderMap, name: HeaderName) -> Option<&str> {
    let mut lines = headers.get_all(name).into_iter();
    let first = lines.next()?.to_str().ok()?;
    lines.next().is_none().then_some(first.trim())
}

fn date(headers: &HeaderMap, name: HeaderName) -> Option<SystemTime> {
    httpdate::parse_http_date(single(headers, name)?).ok()
}

/// Ranges that join up are one part. Scattered ones get the whole, since a viewer is one stream.
fn select_ranges(header: &str, bytes: u64) -> Selection {
    let list = match header.split_once('=') {
        Some((unit, list)) if unit.eq_ignore_ascii_case("bytes") => list,
        _ => return Selection::Whole,
    };
    let specs = list
        .split(',')
        .map(str::trim)
        .filter(|spec| !spec.is_empty());
    let ranges: Option<Vec<_>> = specs.map(|spec| resolve(spec, bytes)).collect();
    let mut ranges = ranges.unwrap_or_default();
    ranges.retain(|range| !range.is_empty());
    ranges.sort_by_key(|range| range.start);
    let Some(mut joined) = ranges.first().cloned() else {
        return Selection::Unsatisfiable;
    };
    for range in ranges {
        if range.start > joined.end {
            return Selection::Whole;
        }
        joined.end = joined.end.max(range.end);
    }
    Selection::Part(joined)
}

/// The bytes that one range names, which may be none; `None` if it is malformed.
fn resolve(spec: &str, bytes: u64) -> Option<Range<u64>> {
    match spec.split_once('-')? {
        ("", suffix) => Some(bytes.saturating_sub(number(suffix)?)..bytes),
        (first, "") => Some(number(first)?..bytes),
        (first, last) => {
            let first = number(first)?;
            let last = number(last)?;
            (first <= last).then_some(first..last.saturating_add(1).min(bytes))
        }
    }
}

/// A number too large to hold is still well formed, and lies past the end.
fn number(digits: &str) -> Option<u64> {
    let well_formed = !digits.is_empty() && digits.bytes().all(|byte| byte.is_ascii_digit());
    well_formed.then(|| digits.parse().unwrap_or(u64::MAX))
}

#[cfg(test)]
mod tests {
    use super::Selection::*;
    use super::*;

    const BEFORE: &str = "Sat, 01 Jan 2000 00:00:00 GMT";
    const MODIFIED: &str = "Sat, 01 Jan 2000 00:00:01 GMT";
    const AFTER: &str = "Sat, 01 Jan 2000 00:00:02 GMT";

    fn select(bytes: u64, lines: &[(&'static str, &str)], is_get: bool) -> Selection {
        let mut headers = HeaderMap::new();
        for (name, value) in lines {
            headers.append(*name, value.parse().unwrap());
        }
        let title = Representation {
            bytes,
            etag: "\"v1\"".into(),
            modified: httpdate::parse_http_date(MODIFIED).unwrap(),
        };
        title.select(&headers, is_get)
    }

    #[test]
    fn ranges() {
        for (header, expected) in [
            ("bytes=0-1", Part(0..2)),
            ("bytes=0-", Part(0..100)),
            ("BYTES=99-99", Part(99..100)),
            ("bytes=-10", Part(90..100)),
            ("bytes=-1000", Part(0..100)),
            ("bytes=90-99999999999999999999999", Part(90..100)),
            ("bytes=10-19, ,0-9", Part(0..20)),
            ("bytes=200-300,5-6", Part(5..7)),
            ("bytes=0-0,-1", Whole),
            ("frames=0-1", Whole),
            ("bytes=100-", Unsatisfiable),
            ("bytes=99999999999999999999999-", Unsatisfiable),
            ("bytes=-0", Unsatisfiable),
            ("bytes=5-4", Unsatisfiable),
            ("bytes=+1-2", Unsatisfiable),
            ("bytes=-", Unsatisfiable),
            ("bytes=", Unsatisfiable),
        ] {
            assert_eq!(
                select(100, &[("range", header)], true),
                expected,
                "{header}"
            );
        }
        assert_eq!(select(100, &[("range", "bytes=0-1")], false), Whole);
        assert_eq!(select(0, &[("range", "bytes=0-")], true), Whole);
    }

    #[test]
    fn preconditions() {
        let cases: [(&[_], _); 18] = [
            (&[("if-match", "\"v0\", \"v1\"")], Part(0..2)),
            (&[("if-match", "*")], Part(0..2)),
            (&[("if-match", "W/\"v1\"")], PreconditionFailed),
            (&[("if-unmodified-since", BEFORE)], PreconditionFailed),
            (&[("if-unmodified-since", MODIFIED)], Part(0..2)),
            (
                &[("if-match", "*"), ("if-unmodified-since", BEFORE)],
                Part(0..2),
            ),
            (&[("if-none-match", "W/\"v1\"")], NotModified),
            (
                &[("if-none-match", "\"v0\""), ("if-none-match", "\"v1\"")],
                NotModified,
            ),
            (
                &[("if-none-match", "\"v0\""), ("if-modified-since", AFTER)],
                Part(0..2),
            ),
            (&[("if-modified-since", MODIFIED)], NotModified),
            (&[("if-modified-since", BEFORE)], Part(0..2)),
            (&[("if-modified-since", "yesterday")], Part(0..2)),
            (&[("if-range", "\"v1\"")], Part(0..2)),
            (&[("if-range", MODIFIED)], Part(0..2)),
            (&[("if-range", "\"v0\"")], Whole),
            (&[("if-range", "W/\"v1\"")], Whole),
            (&[("if-range", AFTER)], Whole),
            (&[("if-range", "")], Whole),
        ];
        for (conditions, expected) in cases {
            let lines = [conditions, &[("range", "bytes=0-1")]].concat();
            assert_eq!(select(100, &lines, true), expected, "{conditions:?}");
        }
    }

    #[test]
    fn any_header_selects_bytes_inside_the_title() {
        let mut random = fastrand::Rng::with_seed(7);
        let mut parts = 0;
        for _ in 0..20_000 {
            let list: String = (0..random.usize(..10))
                .map(|_| {
                    random
                        .choice("0159--, ".chars().collect::<Vec<_>>())
                        .unwrap()
                })
                .collect();
            if let Part(range) = select_ranges(&format!("bytes={list}"), 100) {
                assert!(range.start < range.end && range.end <= 100, "{list}");
                parts += 1;
            }
        }
        assert!(parts > 1000);
    }
}

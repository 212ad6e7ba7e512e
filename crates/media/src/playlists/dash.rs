//! The segments of a DASH manifest (ISO/IEC 23009-1).

use std::rc::Rc;

use xmlparser::{ElementEnd, Token, Tokenizer};

use super::{ListedLength, Segment};
use crate::constants::{
    LONGEST_URL_BYTES, MOST_LISTED_SEGMENTS, MOST_MANIFEST_DEPTH, WIDEST_NUMBER,
};

/// An `S` element: segments of one length that follow one another. Times are in ticks.
#[derive(Clone, Copy, Default)]
struct Run {
    start: Option<u64>,
    length: u64,
    /// How many follow the first. Absent if they go on to the end of the period.
    repeats: Option<u64>,
}

/// What an element says of the segments within it. Each inherits what those round it say.
#[derive(Clone, Default)]
struct Description<'a> {
    base_url: Rc<String>,
    period_s: Option<f64>,
    id: &'a str,
    bandwidth: &'a str,
    template: Option<&'a str>,
    ticks_a_second: Option<u64>,
    first_number: Option<u64>,
    /// Of every segment, if there are no runs.
    length: Option<u64>,
    runs: Rc<Vec<Run>>,
    urls: Rc<Vec<&'a str>>,
}

/// Those that are whole files, as far as the manifest is well formed.
pub(super) fn segments(manifest: &str) -> Vec<Segment> {
    let mut segments = Vec::new();
    let mut outer = Vec::new();
    let mut description = Description::default();
    let mut element = "";
    for token in Tokenizer::from(manifest).map_while(Result::ok) {
        match token {
            Token::ElementStart { local, .. } => {
                element = local.as_str();
                if is_level(element) {
                    outer.push(description.clone());
                }
                description.begin(element);
            }
            Token::Attribute { local, value, .. } => {
                description.set(element, local.as_str(), value.as_str())
            }
            Token::Text { text } if element == "BaseURL" => {
                Rc::make_mut(&mut description.base_url).push_str(text.as_str().trim());
            }
            Token::ElementEnd { end, .. } => {
                let closed = match end {
                    ElementEnd::Open => continue,
                    ElementEnd::Close(_, local) => local.as_str(),
                    ElementEnd::Empty => element,
                };
                element = "";
                if closed == "Representation" {
                    description.list(&mut segments);
                }
                if is_level(closed) {
                    description = outer.pop().unwrap_or_default();
                }
            }
            _ => {}
        }
        if outer.len() > MOST_MANIFEST_DEPTH || description.base_url.len() > LONGEST_URL_BYTES {
            break;
        }
    }
    segments
}

fn is_level(element: &str) -> bool {
    matches!(element, "Period" | "AdaptationSet" | "Representation")
}

impl<'a> Description<'a> {
    fn begin(&mut self, element: &str) {
        match element {
            "SegmentTimeline" => self.runs = Rc::default(),
            "S" => Rc::make_mut(&mut self.runs).push(Run {
                repeats: Some(0),
                ..Run::default()
            }),
            _ => {}
        }
    }

    fn set(&mut self, element: &str, attribute: &str, value: &'a str) {
        let number = value.parse().ok();
        match (element, attribute) {
            ("MPD", "mediaPresentationDuration") | ("Period", "duration") => {
                self.period_s = seconds_of(value)
            }
            ("Representation", "id") => self.id = value,
            ("Representation", "bandwidth") => self.bandwidth = value,
            ("SegmentTemplate", "media") => self.template = Some(value),
            ("SegmentTemplate" | "SegmentList", "timescale") => self.ticks_a_second = number,
            ("SegmentTemplate" | "SegmentList", "startNumber") => self.first_number = number,
            ("SegmentTemplate" | "SegmentList", "duration") => self.length = number,
            ("SegmentURL", "media") => Rc::make_mut(&mut self.urls).push(value),
            // The segments are parts of a file.
            ("SegmentURL", "mediaRange") => self.ticks_a_second = Some(0),
            ("S", _) => match (Rc::make_mut(&mut self.runs).last_mut(), attribute) {
                (Some(run), "t") => run.start = number,
                (Some(run), "d") => run.length = number.unwrap_or(0),
                (Some(run), "r") => run.repeats = number,
                _ => {}
            },
            _ => {}
        }
    }

    /// Adds the segments of a representation.
    fn list(&self, segments: &mut Vec<Segment>) {
        let ticks_a_second = self.ticks_a_second.unwrap_or(1) as f64;
        let one_run = [Run {
            length: self.length.unwrap_or(0),
            ..Run::default()
        }];
        let runs: &[Run] = if self.runs.is_empty() {
            &one_run
        } else {
            &self.runs
        };
        let mut index = 0;
        let mut time = 0;
        let mut left_s = self.period_s.unwrap_or(f64::INFINITY);
        for run in runs {
            time = run.start.unwrap_or(time);
            let length_s = run.length as f64 / ticks_a_second;
            if !length_s.is_normal() {
                return;
            }
            for _ in 0..=run.repeats.unwrap_or(u64::MAX) {
                // Where the lengths are only nominal, the last one is what the period leaves.
                let seconds = if run.repeats.is_some() {
                    length_s
                } else {
                    length_s.min(left_s)
                };
                if seconds <= 0.0 || segments.len() >= MOST_LISTED_SEGMENTS {
                    return;
                }
                let Some(url) = self.url_of(index, time) else {
                    return;
                };
                let length = ListedLength {
                    seconds,
                    is_nominal: self.runs.is_empty(),
                };
                segments.push(Segment { url, length });
                index += 1;
                time = time.saturating_add(run.length);
                left_s -= seconds;
            }
        }
    }

    fn url_of(&self, index: usize, time: u64) -> Option<String> {
        let mut url = String::clone(&self.base_url);
        let Some(template) = self.template else {
            return Some(url + self.urls.get(index)?);
        };
        let number = self.first_number.unwrap_or(1).checked_add(index as u64)?;
        // Text and the names of values take turns between the dollar signs.
        for (turn, part) in template.split('$').enumerate() {
            if turn % 2 == 0 {
                url += part;
                continue;
            }
            let (name, format) = part.split_once('%').unwrap_or((part, "1d"));
            let width = format
                .strip_suffix('d')?
                .parse::<usize>()
                .ok()?
                .min(WIDEST_NUMBER);
            url += &match name {
                "" => "$".to_owned(),
                "RepresentationID" => self.id.to_owned(),
                "Bandwidth" => format!("{:0>width$}", self.bandwidth),
                "Number" => format!("{number:0width$}"),
                "Time" => format!("{time:0width$}"),
                _ => return None,
            };
            if url.len() > LONGEST_URL_BYTES {
                return None;
            }
        }
        (url.len() <= LONGEST_URL_BYTES).then_some(url)
    }
}

/// A time such as `PT1H2M3.5S`.
fn seconds_of(time: &str) -> Option<f64> {
    let (days, mut rest) = time.strip_prefix('P')?.split_once('T')?;
    let mut seconds = match days.strip_suffix('D') {
        Some(days) => days.rsplit(['Y', 'M']).next()?.parse::<f64>().ok()? * 86_400.0,
        None => 0.0,
    };
    for (unit, unit_s) in [('H', 3600.0), ('M', 60.0), ('S', 1.0)] {
        if let Some((count, after)) = rest.split_once(unit) {
            seconds += count.parse::<f64>().ok()? * unit_s;
            rest = after;
        }
    }
    Some(seconds)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn listed(adaptation_set: &str) -> Vec<String> {
        let manifest = format!(
            r#"<MPD mediaPresentationDuration="PT0H0M9.0S"><Period><AdaptationSet>{adaptation_set}</AdaptationSet></Period></MPD>"#
        );
        let describe = |it: &Segment| format!("{} {}", it.url, it.length.seconds);
        segments(&manifest).iter().map(describe).collect()
    }

    #[test]
    fn a_template_is_inherited_and_ends_with_the_period() {
        let set = r#"<BaseURL>v/</BaseURL>
            <SegmentTemplate media="$RepresentationID$-$Number%03d$.m4s" duration="6"/>
            <Representation id="a"/><Representation id="b"><BaseURL>b/</BaseURL></Representation>"#;
        assert_eq!(
            listed(set),
            [
                "v/a-001.m4s 6",
                "v/a-002.m4s 3",
                "v/b/b-001.m4s 6",
                "v/b/b-002.m4s 3"
            ]
        );
    }

    #[test]
    fn a_timeline_gives_times_and_lengths() {
        let set = r#"<Representation><SegmentTemplate media="$Time$" timescale="10"><SegmentTimeline>
            <S t="5" d="40" r="1"/><S d="15"/></SegmentTimeline></SegmentTemplate></Representation>"#;
        assert_eq!(listed(set), ["5 4", "45 4", "85 1.5"]);
    }

    #[test]
    fn a_list_names_whole_files_or_nothing() {
        let list = |entry: &str| {
            listed(&format!(
                r#"<Representation><SegmentList duration="4">{entry}</SegmentList></Representation>"#
            ))
        };
        assert_eq!(list(r#"<SegmentURL media="a"/>"#), ["a 4"]);
        assert_eq!(list(r#"<SegmentURL media="a" mediaRange="0-9"/>"#), [""; 0]);
    }

    #[test]
    fn an_endless_timeline_is_cut_off() {
        let manifest = r#"<Representation><SegmentTemplate media="a"><S d="1" r="-1"/></SegmentTemplate></Representation>"#;
        assert_eq!(segments(manifest).len(), MOST_LISTED_SEGMENTS);
    }
}

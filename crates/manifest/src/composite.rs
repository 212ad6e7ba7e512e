//! The manifest of a composite object, in TOML.
//!
//! ```toml
//! name = "lecture"
//! frequency = 0.4
//!
//! [[element]]
//! file = "camera.ts"
//! rate = "400Mbit"
//!
//! [[element]]
//! shared = "logo.png"
//! ```

use std::path::{Path, PathBuf};

use rose_layout::ByteRate;
use rose_layout::balanced::MAX_ELEMENTS;
use serde::Deserialize;
use toml::{Spanned, Value};

use crate::RateReader;
use crate::error::{Error, Problem, quoted};
use crate::json::whole_number;
use crate::names::{SeenNames, file_in};
use crate::text::{self, line_at};

/// How a class may be written besides its number, from class 1 on.
const CLASS_NAMES: [&str; 3] = ["one", "two", "three"];

/// Elements that are asked for together.
#[derive(Clone, Debug, PartialEq)]
pub struct Composite {
    pub name: String,
    /// The chance that the object is asked for, from 0 to 1.
    pub frequency: f64,
    /// At least one, with distinct names.
    pub elements: Vec<Element>,
}

/// One part of a composite object.
#[derive(Clone, Debug, PartialEq)]
pub struct Element {
    /// Where its table begins in the manifest, counted from 1.
    pub line: usize,
    pub name: String,
    /// The chance that it is asked for when the object is, from 0 to 1.
    pub frequency: f64,
    pub content: Content,
}

/// Where an element's bytes come from.
#[derive(Clone, Debug, PartialEq)]
pub enum Content {
    /// A file to load. A relative path has been joined to the manifest's directory.
    New { file: PathBuf, class: Class },
    /// The name of a title that the array has.
    Shared(String),
}

/// What decides how many disks an element is spread over.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Class {
    /// Class one: it plays at a rate. With no rate given, it has the file's own.
    Rate(Option<ByteRate>),
    /// Class two: it is kept whole.
    Whole,
    /// Class three: it is read from this many disks at once.
    Parallel(u16),
}

/// The manifest as TOML gives it, before any check.
#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Written {
    name: Spanned<String>,
    frequency: Option<Spanned<Value>>,
    #[serde(default, alias = "elements")]
    element: Vec<Spanned<WrittenElement>>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct WrittenElement {
    name: Option<String>,
    file: Option<PathBuf>,
    shared: Option<String>,
    class: Option<Spanned<Value>>,
    rate: Option<Spanned<String>>,
    parallelism: Option<Spanned<Value>>,
    frequency: Option<Spanned<Value>>,
}

impl Composite {
    pub fn read(path: &Path, rates: RateReader) -> Result<Self, Error> {
        Self::load(path, rates).map_err(|problem| problem.in_file(path))
    }

    fn load(path: &Path, rates: RateReader) -> Result<Self, Problem> {
        let text = text::decode_unicode(&text::read(path)?)?;
        let reader = ManifestReader {
            text: &text,
            directory: path.parent().unwrap_or(path),
            rates,
        };
        reader.composite()
    }
}

struct ManifestReader<'a> {
    text: &'a str,
    directory: &'a Path,
    rates: RateReader,
}

impl ManifestReader<'_> {
    fn composite(&self) -> Result<Composite, Problem> {
        let written: Written = toml::from_str(self.text).map_err(|error| Problem {
            line: error.span().map(|span| line_at(self.text, span.start)),
            text: error.message().to_owned(),
        })?;
        if written.name.get_ref().is_empty() {
            return Err(self.problem(&written.name, "the name is empty"));
        }
        if !(1..=MAX_ELEMENTS).contains(&written.element.len()) {
            let problem = format!("an object needs from 1 to {MAX_ELEMENTS} [[element]] tables");
            return Err(Problem::new(problem));
        }
        let frequency = self.frequency(&written.frequency)?;
        let mut elements = Vec::new();
        let mut names = SeenNames::default();
        for written in &written.element {
            let element = self.element(written)?;
            if let Some(line) = names.add(&element.name, element.line) {
                let name = quoted(&element.name);
                let problem =
                    format!("the element on line {line} is called {name} too; rename one");
                return Err(Problem::at(element.line, problem));
            }
            elements.push(element);
        }
        Ok(Composite {
            name: written.name.into_inner(),
            frequency,
            elements,
        })
    }

    fn element(&self, table: &Spanned<WrittenElement>) -> Result<Element, Problem> {
        let written = table.get_ref();
        let has_class =
            written.class.is_some() || written.rate.is_some() || written.parallelism.is_some();
        let (own_name, content) = match (&written.file, &written.shared) {
            (Some(file), None) => {
                let content = Content::New {
                    file: file_in(self.directory, file),
                    class: self.class(table)?,
                };
                (file.file_name().and_then(|name| name.to_str()), content)
            }
            (None, Some(_)) if has_class => {
                let problem =
                    "a shared element is already placed, so it takes no class, rate or parallelism";
                return Err(self.problem(table, problem));
            }
            (None, Some(title)) => (Some(title.as_str()), Content::Shared(title.clone())),
            _ => return Err(self.problem(table, "an element needs either `file` or `shared`")),
        };
        let own_name = own_name.unwrap_or_default();
        let name = written.name.as_deref().unwrap_or(own_name);
        if name.is_empty() || own_name.is_empty() {
            return Err(self.problem(table, "the element's name, file or shared title is empty"));
        }
        Ok(Element {
            line: line_at(self.text, table.span().start),
            name: name.to_owned(),
            frequency: self.frequency(&written.frequency)?,
            content,
        })
    }

    /// With no class given, a rate means class one and a parallelism class three.
    fn class(&self, table: &Spanned<WrittenElement>) -> Result<Class, Problem> {
        let written = table.get_ref();
        let number = written.class.as_ref().map(|class| self.class_number(class));
        match (number.transpose()?, &written.rate, &written.parallelism) {
            (Some(1), None, None) => Ok(Class::Rate(None)),
            (None | Some(1), Some(rate), None) => Ok(Class::Rate(Some(self.rate(rate)?))),
            (None | Some(2), None, None) => Ok(Class::Whole),
            (None | Some(3), None, Some(disks)) => Ok(Class::Parallel(self.parallelism(disks)?)),
            _ => {
                let problem = "class 1 may have a rate, class 3 needs a parallelism, and no other \
                               class has either";
                Err(self.problem(table, problem))
            }
        }
    }

    fn class_number(&self, written: &Spanned<Value>) -> Result<u64, Problem> {
        let given = written.get_ref();
        for (class, name) in (1..).zip(CLASS_NAMES) {
            let is_named = given
                .as_str()
                .is_some_and(|it| it.eq_ignore_ascii_case(name));
            if is_named || number(given).and_then(whole_number) == Some(class) {
                return Ok(class);
            }
        }
        let problem = "the class is 1 (has a rate), 2 (kept whole) or 3 (has a parallelism)";
        Err(self.problem(written, problem))
    }

    fn rate(&self, written: &Spanned<String>) -> Result<ByteRate, Problem> {
        let text = written.get_ref();
        (self.rates)(text)
            .map_err(|why| self.problem(written, format!("the rate {}: {why}", quoted(text))))
    }

    fn parallelism(&self, written: &Spanned<Value>) -> Result<u16, Problem> {
        let problem = "the parallelism is a number of disks, from 1 to 65535";
        match number(written.get_ref())
            .and_then(whole_number)
            .map(u16::try_from)
        {
            Some(Ok(disks @ 1..)) => Ok(disks),
            _ => Err(self.problem(written, problem)),
        }
    }

    fn frequency(&self, written: &Option<Spanned<Value>>) -> Result<f64, Problem> {
        let Some(written) = written else {
            return Ok(1.0);
        };
        let chance = number(written.get_ref()).filter(|it| (0.0..=1.0).contains(it));
        chance.ok_or_else(|| {
            self.problem(written, "a frequency is a chance, from 0 to 1, such as 0.4")
        })
    }

    fn problem<T>(&self, place: &Spanned<T>, text: impl std::fmt::Display) -> Problem {
        Problem::at(line_at(self.text, place.span().start), text)
    }
}

/// A number in any of TOML's spellings, or in quotes.
fn number(value: &Value) -> Option<f64> {
    match value {
        Value::Integer(number) => Some(*number as f64),
        Value::Float(number) => Some(*number),
        Value::String(text) => text.trim().parse().ok(),
        _ => None,
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn parse(text: &str) -> Result<Composite, Problem> {
        let reader = ManifestReader {
            text,
            directory: Path::new("/talks"),
            rates: |text| match text {
                "1MB/s" => Ok(ByteRate(1_000_000)),
                _ => Err("no".into()),
            },
        };
        reader.composite()
    }

    #[test]
    fn the_three_classes_and_a_shared_element() {
        let object = parse(
            r#"name = "lecture"
            frequency = 0.4
            element = [
                { name = "video", file = "a/v.ts", rate = "1MB/s", frequency = 1 },
                { file = "sound.aac", class = "one" },
                { file = "/slides.pdf", class = 2.0, frequency = "25e-2" },
                { file = "scan.tif", parallelism = 3e0 },
                { shared = "logo.png" },
            ]"#,
        );
        let object = object.unwrap();
        assert_eq!((object.name.as_str(), object.frequency), ("lecture", 0.4));
        let new = |file: &str, class| Content::New {
            file: file.into(),
            class,
        };
        let expected = [
            (
                "video",
                1.0,
                new("/talks/a/v.ts", Class::Rate(Some(ByteRate(1_000_000)))),
            ),
            ("sound.aac", 1.0, new("/talks/sound.aac", Class::Rate(None))),
            ("slides.pdf", 0.25, new("/slides.pdf", Class::Whole)),
            ("scan.tif", 1.0, new("/talks/scan.tif", Class::Parallel(3))),
            ("logo.png", 1.0, Content::Shared("logo.png".into())),
        ];
        let found = object.elements.iter();
        let found = found.map(|it| (it.name.as_str(), it.frequency, it.content.clone()));
        assert_eq!(Vec::from_iter(found), expected);
    }

    #[test]
    fn a_problem_names_its_line_and_cause() {
        for (element, line, cause) in [
            ("", 3, "either `file` or `shared`"),
            ("file = 'a'\nshared = 'b'", 3, "either `file` or `shared`"),
            ("shared = 'b'\nclass = 1", 3, "already placed"),
            ("file = ''", 3, "is empty"),
            ("file = 'a'\nrat = '1MB/s'", 5, "unknown field `rat`"),
            ("file = 'a'\nrate = '8'", 5, "the rate \"8\""),
            ("file = 'a'\nclass = 4", 5, "the class is 1"),
            ("file = 'a'\nclass = 3", 3, "needs a parallelism"),
            ("file = 'a'\nparallelism = 0", 5, "from 1 to 65535"),
            ("file = 'a'\nfrequency = nan", 5, "from 0 to 1"),
            ("file = a.ts", 4, "quoted"),
            (
                "file = 'a'\n[[element]]\nfile = 'b/a'",
                5,
                "line 3 is called \"a\" too",
            ),
        ] {
            let problem = parse(&format!("name = 'x'\n\n[[element]]\n{element}")).unwrap_err();
            assert_eq!(problem.line, Some(line), "{element}");
            assert!(problem.text.contains(cause), "{element}: {}", problem.text);
        }
        assert!(
            parse("name = 'x'")
                .unwrap_err()
                .text
                .contains("[[element]]")
        );
    }
}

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

use std::collections::HashMap;
use std::path::{Path, PathBuf};

use rose_layout::ByteRate;
use rose_layout::balanced::MAX_ELEMENTS;
use serde::Deserialize;
use toml::{Spanned, Value};
use unicode_normalization::UnicodeNormalization;

use crate::text::{self, line_at, quoted};
use crate::{Error, Problem, RateReader};

/// Elements that are asked for together.
#[derive(Clone, Debug, PartialEq)]
pub struct Composite {
    pub name: String,
    /// The chance that the object is asked for, from 0 to 1.
    pub frequency: f64,
    /// At least one, with distinct names.
    pub elements: Vec<Element>,
}

#[derive(Clone, Debug, PartialEq)]
pub struct Element {
    pub line: usize,
    pub name: String,
    /// The chance that it is asked for when the object is, from 0 to 1.
    pub frequency: f64,
    pub content: Content,
}

#[derive(Clone, Debug, PartialEq)]
pub enum Content {
    /// A file to load. A relative path has been joined to the manifest's directory.
    New { file: PathBuf, class: Class },
    /// The name of a title that the array has.
    Shared(String),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Class {
    /// Class one. With no rate given, it has the file's own.
    Rate(Option<ByteRate>),
    /// Class two.
    Whole,
    /// Class three.
    Parallel(u16),
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Written {
    name: Spanned<String>,
    frequency: Option<Spanned<f64>>,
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
    parallelism: Option<Spanned<i64>>,
    frequency: Option<Spanned<f64>>,
}

impl Composite {
    pub fn read(path: &Path, rates: RateReader) -> Result<Self, Error> {
        let parse = |bytes: Vec<u8>| {
            let text = text::decode(&bytes, None)?;
            if text.guessed {
                return Err(Problem::new("it is in a code page; save it as UTF-8"));
            }
            let manifest = Manifest {
                text: &text.content,
                directory: path.parent().unwrap_or(path),
                rates,
            };
            manifest.composite()
        };
        (text::read(path).and_then(parse)).map_err(|problem| problem.of(path))
    }
}

struct Manifest<'a> {
    text: &'a str,
    directory: &'a Path,
    rates: RateReader,
}

impl Manifest<'_> {
    fn composite(&self) -> Result<Composite, Problem> {
        let written: Written = toml::from_str(self.text).map_err(|error| Problem {
            line: error.span().map(|span| line_at(self.text, span.start)),
            text: error.message().to_owned(),
        })?;
        if written.name.get_ref().is_empty() {
            return Err(self.problem(&written.name, "the name is empty"));
        } else if !(1..=MAX_ELEMENTS).contains(&written.element.len()) {
            let problem = format!("an object needs from 1 to {MAX_ELEMENTS} [[element]] tables");
            return Err(Problem::new(problem));
        }
        let frequency = self.frequency(&written.frequency)?;
        let (mut elements, mut lines) = (Vec::new(), HashMap::new());
        for written in &written.element {
            let element = self.element(written)?;
            if let Some(line) = lines.insert(element.name.nfc().collect::<String>(), element.line) {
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
                    file: self.directory.join(file),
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
        let number = written.class.as_ref().map(|class| {
            let names = ["one", "two", "three"];
            let is_named = |&number: &usize| match class.get_ref() {
                Value::Integer(given) => *given == number as i64,
                Value::String(given) => given.eq_ignore_ascii_case(names[number - 1]),
                _ => false,
            };
            let problem = "the class is 1 (has a rate), 2 (kept whole) or 3 (has a parallelism)";
            (1..=3)
                .find(is_named)
                .ok_or_else(|| self.problem(class, problem))
        });
        match (number.transpose()?, &written.rate, &written.parallelism) {
            (Some(1), None, None) => Ok(Class::Rate(None)),
            (None | Some(1), Some(rate), None) => match (self.rates)(rate.get_ref()) {
                Ok(rate) => Ok(Class::Rate(Some(rate))),
                Err(why) => Err(self.problem(rate, format!("the rate {}: {why}", quoted(rate.get_ref())))),
            },
            (None | Some(2), None, None) => Ok(Class::Whole),
            (None | Some(3), None, Some(degree)) => match u16::try_from(*degree.get_ref()) {
                Ok(degree @ 1..) => Ok(Class::Parallel(degree)),
                _ => Err(self.problem(degree, "the parallelism is a number of disks, from 1 to 65535")),
            },
            _ => Err(self.problem(
                table,
                "class 1 may have a rate, class 3 needs a parallelism, and no other class has either",
            )),
        }
    }

    fn frequency(&self, written: &Option<Spanned<f64>>) -> Result<f64, Problem> {
        match written {
            None => Ok(1.0),
            Some(given) if (0.0..=1.0).contains(given.get_ref()) => Ok(*given.get_ref()),
            Some(given) => Err(self.problem(given, "a frequency is a chance, from 0 to 1")),
        }
    }

    fn problem<T>(&self, place: &Spanned<T>, text: impl std::fmt::Display) -> Problem {
        Problem::at(line_at(self.text, place.span().start), text)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn parse(text: &str) -> Result<Composite, Problem> {
        let manifest = Manifest {
            text,
            directory: Path::new("/talks"),
            rates: |text| {
                (text == "1MB/s")
                    .then_some(ByteRate(1_000_000))
                    .ok_or("no".into())
            },
        };
        manifest.composite()
    }

    #[test]
    fn the_three_classes_and_a_shared_element() {
        let object = parse(
            r#"name = "lecture"
            frequency = 0.4
            element = [
                { name = "video", file = "a/v.ts", rate = "1MB/s", frequency = 1 },
                { file = "sound.aac", class = "one" },
                { file = "/slides.pdf", class = 2, frequency = 0.25 },
                { file = "scan.tif", parallelism = 3 },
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

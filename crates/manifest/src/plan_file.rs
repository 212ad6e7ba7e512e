//! A saved broadcast plan.

use std::fmt::Display;
use std::fs::{self, Permissions};
use std::io::{self, Write};
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};

use rose_layout::ByteRate;
use rose_layout::matrix::{Matrix, Order};
use serde::{Deserialize, Serialize};

use crate::constants::WAIT_TOLERANCE;
use crate::error::{Error, Problem, quoted};
use crate::names::file_in;
use crate::{json, text};

const VERSION: u32 = 1;

/// The field that marks a file as a plan.
#[derive(Deserialize)]
struct Version {
    rose_plan: u32,
}

/// A title of a plan.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct PlannedTitle {
    pub name: String,
    /// Absolute.
    pub file: PathBuf,
    pub length_s: f64,
    pub rate: ByteRate,
    pub copies: usize,
    /// The longest time to its next start, in seconds.
    pub wait_s: f64,
}

/// What `rose plan -o` saves.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct PlanFile {
    rose_plan: u32,
    pub layout: Order,
    /// The seconds that one cycle of the broadcast takes.
    pub width_s: f64,
    /// In the order of the matrix's titles.
    pub titles: Vec<PlannedTitle>,
    /// Made for the sizes known when planning; [`Matrix::resized`] fits it to the files.
    pub matrix: Matrix,
}

impl PlanFile {
    /// `contents` are the name, absolute path and rate of each title of the matrix.
    pub fn new(
        layout: Order,
        matrix: Matrix,
        contents: impl IntoIterator<Item = (String, PathBuf, ByteRate)>,
    ) -> Self {
        let titles = contents.into_iter().zip(&matrix.titles).enumerate();
        let titles = titles.map(|(title, ((name, file, rate), entry))| PlannedTitle {
            name,
            file,
            length_s: rate.time_for(entry.bytes).as_secs_f64(),
            rate,
            copies: entry.copies(),
            wait_s: matrix.longest_wait(title).as_secs_f64(),
        });
        Self {
            rose_plan: VERSION,
            layout,
            width_s: matrix.width().as_secs_f64(),
            titles: titles.collect(),
            matrix,
        }
    }

    /// Reads a plan, and checks that its matrix is sound and keeps the waits that it states.
    pub fn load(path: &Path) -> Result<Self, Error> {
        let load = || Self::parse(&text::decode_unicode(&text::read(path)?)?);
        load().map_err(|problem| problem.in_file(path))
    }

    fn parse(json: &str) -> Result<Self, Problem> {
        let Version { rose_plan } = json::parse(json).map_err(unusable)?;
        if rose_plan != VERSION {
            let why = format!("it is of version {rose_plan}, and this Rose reads {VERSION}");
            return Err(unusable(why));
        }
        let mut plan: Self = json::parse(json).map_err(unusable)?;
        plan.check().map_err(unusable)?;
        for title in &mut plan.titles {
            title.file = file_in(Path::new("/"), &title.file);
        }
        Ok(plan)
    }

    fn check(&self) -> Result<(), String> {
        let matrix = &self.matrix;
        if !matrix.is_valid() || matrix.titles.len() != self.titles.len() {
            return Err("its matrix is damaged".to_owned());
        }
        for (index, title) in self.titles.iter().enumerate() {
            let name = quoted(&title.name);
            let wait_error_s = (title.wait_s - matrix.longest_wait(index).as_secs_f64()).abs();
            if title.copies != matrix.titles[index].copies()
                || wait_error_s > WAIT_TOLERANCE.as_secs_f64()
            {
                return Err(format!("the copies or wait of {name} are not its matrix's"));
            }
            if !title.file.is_absolute() {
                return Err(format!("the file of {name} is not an absolute path"));
            }
        }
        Ok(())
    }

    /// Writes the plan whole or not at all. It replaces an earlier plan, and no other file.
    pub fn save(&self, path: &Path) -> Result<(), Error> {
        self.write(path)
            .map_err(|error| Problem::new(format!("cannot save the plan: {error}")).in_file(path))
    }

    fn write(&self, path: &Path) -> io::Result<()> {
        let path = fs::canonicalize(path).or_else(|_| std::path::absolute(path))?;
        if !is_replaceable(&path) {
            return Err(io::Error::other(
                "it exists and is not a plan; choose another name",
            ));
        }
        let json = serde_json::to_string_pretty(self)? + "\n";
        // A temporary file is private by default, and a plan should follow the umask.
        let mut file = tempfile::Builder::new()
            .permissions(Permissions::from_mode(0o666))
            .tempfile_in(path.parent().unwrap_or(&path))?;
        file.write_all(json.as_bytes())?;
        file.as_file().sync_all()?;
        file.persist(path)?;
        Ok(())
    }
}

fn unusable(why: impl Display) -> Problem {
    Problem::new(format!(
        "it is not a usable plan ({why}); make one with `rose plan -o`"
    ))
}

fn is_replaceable(path: &Path) -> bool {
    if !path.is_file() {
        return !path.exists();
    }
    let content = text::read(path).and_then(|bytes| text::decode_unicode(&bytes));
    content.is_ok_and(|it| it.is_empty() || json::parse::<Version>(&it).is_ok())
}

#[cfg(test)]
mod tests {
    use rose_layout::matrix::Title;

    use super::*;

    fn plan() -> PlanFile {
        let rate = ByteRate(1000);
        let title = Title {
            bytes: 25_000,
            rate,
            copies: 2,
        };
        let matrix = Matrix::with_channels(&[title], 5).unwrap();
        PlanFile::new(Order::Columns, matrix, [("a".into(), "/a.ts".into(), rate)])
    }

    #[test]
    fn a_plan_comes_back_and_replaces_only_a_plan() {
        let directory = tempfile::tempdir().unwrap();
        let path = directory.path().join("plan");
        for _ in 0..2 {
            plan().save(&path).unwrap();
            assert_eq!(PlanFile::load(&path).unwrap(), plan());
        }
        fs::write(&path, "title,length").unwrap();
        assert!(
            plan()
                .save(&path)
                .unwrap_err()
                .to_string()
                .contains("is not a plan")
        );
        assert_eq!(fs::read(&path).unwrap(), b"title,length");
    }

    #[test]
    fn a_plan_that_another_program_saved_is_still_a_plan() {
        let directory = tempfile::tempdir().unwrap();
        let path = directory.path().join("plan");
        let json = serde_json::to_value(plan()).unwrap().to_string();
        let json = json
            .replace("\"copies\":2", "\"copies\":2.0")
            .replace(":1000", ":1e3");
        let utf16: Vec<u8> = json.encode_utf16().flat_map(u16::to_be_bytes).collect();
        fs::write(&path, utf16).unwrap();
        assert_eq!(PlanFile::load(&path).unwrap(), plan());
        plan().save(&path).unwrap();
    }

    #[test]
    fn a_plan_that_was_tampered_with_is_refused() {
        let json = serde_json::to_string(&plan()).unwrap();
        for (from, to, cause) in [
            ("\"rose_plan\":1", "\"rose_plan\":2", "version 2"),
            ("\"copies\":2", "\"copies\":3", "copies or wait of \"a\""),
            ("\"starts\":[0,", "\"starts\":[9,", "matrix is damaged"),
            ("/a.ts", "a.ts", "not an absolute path"),
            ("\"column\"", "\"spiral\"", "unknown variant"),
        ] {
            let problem = PlanFile::parse(&json.replace(from, to)).unwrap_err();
            assert!(problem.text.contains(cause), "{}", problem.text);
        }
    }
}

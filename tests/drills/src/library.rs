//! Numbered titles whose every byte is known.

use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use anyhow::Result;
use rose_array::{NewTitle, Profile};
use rose_server::viewer::{Check, Part, Viewer};
use test_harness::content::{self, WAV_HEADER_BYTES};

use crate::constants::{MOST_TITLES, PART_BYTES, TITLE_RATE, TITLE_SHIFT_BYTES};
use crate::shape::Fetching;

/// Each title is a stretch of one run of noise, shifted by its number.
#[derive(Clone)]
pub struct Library {
    noise: Arc<Vec<u8>>,
    pub title_bytes: usize,
    pub fetching: Fetching,
}

impl Library {
    pub fn new(seed: u64, title_length: Duration) -> Self {
        let title_bytes = TITLE_RATE.bytes_in(title_length) as usize;
        let mut noise = content::noise(seed, title_bytes + MOST_TITLES * TITLE_SHIFT_BYTES);
        // Each title is a WAV file, so that Rose finds its rate by itself.
        let header = content::wav_header(TITLE_RATE.0 as u32, title_bytes - WAV_HEADER_BYTES);
        for start in noise.chunks_mut(TITLE_SHIFT_BYTES).take(MOST_TITLES) {
            start[..header.len()].copy_from_slice(&header);
        }
        Self {
            noise: Arc::new(noise),
            title_bytes,
            fetching: Fetching::Whole,
        }
    }

    /// It does not end in its number, or short titles would be taken for segments.
    pub fn name(number: usize) -> String {
        format!("{number:03}-title")
    }

    /// The names under which a title is stored.
    pub fn stored_names(&self, title: &str) -> Vec<String> {
        if self.fetching != Fetching::Segments {
            return vec![title.to_owned()];
        }
        let numbers = 0..self.title_bytes.div_ceil(PART_BYTES);
        numbers
            .map(|number| format!("{title}/{number}.ts"))
            .collect()
    }

    pub fn viewer_of(&self, title: &str) -> Viewer {
        let mut viewer = Viewer::new(title, TITLE_RATE);
        viewer.check = Some(self.check());
        let whole = |title: String| Part {
            range: 0..self.content(&title).len() as u64,
            title,
        };
        match self.fetching {
            Fetching::Whole | Fetching::Seeks => {}
            Fetching::Ranges => viewer.fetch_in_ranges(self.title_bytes as u64, PART_BYTES as u64),
            Fetching::Segments => {
                viewer.parts = self.stored_names(title).into_iter().map(whole).collect()
            }
        }
        viewer
    }

    /// Nothing, for a name that is not the library's.
    pub fn content(&self, name: &str) -> &[u8] {
        if let Some((title, segment)) = name.split_once('/') {
            let number = segment.strip_suffix(".ts").and_then(|it| it.parse().ok());
            let mut segments = self.content(title).chunks(PART_BYTES);
            return number.and_then(|it| segments.nth(it)).unwrap_or_default();
        }
        let number = name
            .strip_suffix("-title")
            .and_then(|digits| digits.parse().ok());
        match number {
            Some(number @ ..MOST_TITLES) => {
                &self.noise[number * TITLE_SHIFT_BYTES..][..self.title_bytes]
            }
            _ => &[],
        }
    }

    pub fn describe(&self, name: &str) -> NewTitle {
        let mut title = NewTitle::new(name);
        title.profile = Some(Profile::Constant(TITLE_RATE));
        title.bytes = Some(self.content(name).len() as u64);
        title
    }

    /// Makes a directory with a file for each title.
    pub fn export(&self, names: &[String], directory: &Path) -> Result<()> {
        std::fs::create_dir(directory)?;
        for name in names {
            std::fs::write(directory.join(name), self.content(name))?;
        }
        Ok(())
    }

    pub fn check(&self) -> Check {
        let library = self.clone();
        Arc::new(move |name, offset, bytes| {
            let rest = library.content(name).get(offset as usize..);
            rest.is_some_and(|rest| rest.starts_with(bytes))
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_check_catches_flipped_misplaced_foreign_and_surplus_bytes() {
        let library = Library::new(1, Duration::from_secs(1));
        let check = library.check();
        let name = Library::name(7);
        let mut bytes = library.content(&name)[500..600].to_vec();
        assert!(check(&name, 500, &bytes));
        assert!(!check(&name, 501, &bytes));
        assert!(!check(&Library::name(8), 500, &bytes));
        assert!(!check("stranger", 0, &bytes));
        assert!(!check(&name, TITLE_RATE.0, &[0]));
        bytes[99] ^= 1;
        assert!(!check(&name, 500, &bytes));
    }
}

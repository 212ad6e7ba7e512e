//! Numbered titles whose every byte is known.

use std::path::Path;
use std::sync::Arc;

use anyhow::Result;
use rose_array::{ByteRate, NewTitle, Profile};
use rose_server::viewer::Check;

pub const RATE: ByteRate = ByteRate(1_000_000);
const MOST_TITLES: usize = 1000;
/// A prime, so that no two titles have a block in common.
const SHIFT: usize = 4099;

/// Each title is a stretch of one run of noise, shifted by its number.
#[derive(Clone)]
pub struct Library {
    noise: Arc<Vec<u8>>,
    pub title_bytes: usize,
}

impl Library {
    pub fn new(seed: u64, title_seconds: u64) -> Self {
        let title_bytes = (title_seconds * RATE.0) as usize;
        let mut noise = vec![0; title_bytes + MOST_TITLES * SHIFT];
        fastrand::Rng::with_seed(seed).fill(&mut noise);
        let header = wave_header(title_bytes as u32);
        for start in noise.chunks_mut(SHIFT).take(MOST_TITLES) {
            start[..header.len()].copy_from_slice(&header);
        }
        Self {
            noise: Arc::new(noise),
            title_bytes,
        }
    }

    pub fn name(number: usize) -> String {
        format!("title-{number:03}")
    }

    /// Nothing, for a name that is not the library's.
    pub fn content(&self, name: &str) -> &[u8] {
        let number = name.strip_prefix("title-").and_then(|it| it.parse().ok());
        match number {
            Some(number @ ..MOST_TITLES) => &self.noise[number * SHIFT..][..self.title_bytes],
            _ => &[],
        }
    }

    pub fn describe(&self, name: &str) -> NewTitle {
        let mut title = NewTitle::new(name);
        title.profile = Some(Profile::Constant(RATE));
        title.bytes = Some(self.title_bytes as u64);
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

/// Makes a file 16-bit stereo that plays at [`RATE`], so that Rose finds the rate by itself.
fn wave_header(file_bytes: u32) -> Vec<u8> {
    let (number, rate) = (u32::to_le_bytes, RATE.0 as u32);
    let fields = [
        *b"RIFF",
        number(file_bytes - 8),
        *b"WAVE",
        *b"fmt ",
        number(16),
        [1, 0, 2, 0],
        number(rate / 4),
        number(rate),
        [4, 0, 16, 0],
        *b"data",
        number(file_bytes - 44),
    ];
    fields.concat()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_check_catches_flipped_misplaced_foreign_and_surplus_bytes() {
        let library = Library::new(1, 1);
        let (check, name) = (library.check(), Library::name(7));
        let mut bytes = library.content(&name)[500..600].to_vec();
        assert!(check(&name, 500, &bytes));
        assert!(!check(&name, 501, &bytes));
        assert!(!check(&Library::name(8), 500, &bytes));
        assert!(!check("stranger", 0, &bytes));
        assert!(!check(&name, RATE.0, &[0]));
        bytes[99] ^= 1;
        assert!(!check(&name, 500, &bytes));
    }
}

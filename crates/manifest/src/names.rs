//! Names that Unicode can spell in two ways: finding one that is given twice, or its file.

use std::collections::HashMap;
use std::path::{Path, PathBuf};

use unicode_normalization::UnicodeNormalization;

/// The names seen so far. Two ways to encode the same accented letter make the same name.
#[derive(Default)]
pub struct SeenNames {
    lines: HashMap<String, usize>,
}

impl SeenNames {
    /// Notes a name, and gives the line where it was seen before, if it was.
    pub fn add(&mut self, name: &str, line: usize) -> Option<usize> {
        self.lines.insert(name.nfc().collect(), line)
    }
}

/// The file in `directory` that `written` names. An editor may have changed the Unicode form of its
/// accents, so the other form is taken if only that one exists.
pub fn file_in(directory: &Path, written: &Path) -> PathBuf {
    let as_written = directory.join(written);
    let Some(text) = written.to_str().filter(|_| !as_written.exists()) else {
        return as_written;
    };
    let forms: [String; 2] = [text.nfc().collect(), text.nfd().collect()];
    let mut others = forms.iter().map(|form| directory.join(form));
    others.find(|other| other.exists()).unwrap_or(as_written)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_file_is_found_in_either_form_of_its_accents() {
        let directory = tempfile::tempdir().unwrap();
        let directory = directory.path();
        for (stored, written) in [("\u{e9}.ts", "e\u{301}.ts"), ("a\u{308}.ts", "\u{e4}.ts")] {
            std::fs::write(directory.join(stored), "").unwrap();
            assert_eq!(file_in(directory, written.as_ref()), directory.join(stored));
        }
        assert_eq!(file_in(directory, "ü".as_ref()), directory.join("ü"));
    }
}

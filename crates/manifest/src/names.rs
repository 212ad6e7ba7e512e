//! Finding a name that is given twice in a file.

use std::collections::HashMap;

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

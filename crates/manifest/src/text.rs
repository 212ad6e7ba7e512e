//! From a file's bytes to text.

use std::fs::File;
use std::io::Read;
use std::path::Path;

use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE, WINDOWS_1252};
use rose_layout::Size;

use crate::Problem;

const MAX_FILE_BYTES: u64 = 128 << 20;

pub fn read(path: &Path) -> Result<Vec<u8>, Problem> {
    let mut bytes = Vec::new();
    File::open(path)
        .and_then(|file| file.take(MAX_FILE_BYTES + 1).read_to_end(&mut bytes))
        .map_err(|error| Problem::new(format!("cannot read it: {error}")))?;
    if bytes.len() as u64 > MAX_FILE_BYTES {
        let limit = Size(MAX_FILE_BYTES);
        return Err(Problem::new(format!("it is over the limit of {limit}")));
    }
    Ok(bytes)
}

/// Text whose lines all end in `\n`.
pub struct Text {
    pub content: String,
    /// Whether it is in some code page, and was taken to be in Windows-1252.
    pub guessed: bool,
}

/// A byte-order mark outranks `label`, which outranks what the bytes look like.
pub fn decode(bytes: &[u8], label: Option<&str>) -> Result<Text, Problem> {
    if bytes.starts_with(b"PK\x03\x04") || bytes.starts_with(b"\xd0\xcf\x11\xe0") {
        return Err(Problem::new(
            "it is a workbook or an archive, not text; save it as CSV",
        ));
    }
    let named = label.map(|label| {
        Encoding::for_label_no_replacement(label.as_bytes()).ok_or_else(|| {
            Problem::new(format!(
                "{label:?} is no encoding; try windows-1251 or shift_jis"
            ))
        })
    });
    let zeros_from = |first| {
        bytes
            .iter()
            .skip(first)
            .step_by(2)
            .filter(|&&it| it == 0)
            .count()
    };
    let (encoding, mark, guessed) = match (Encoding::for_bom(bytes), named.transpose()?) {
        (Some((encoding, mark)), _) => (encoding, mark, false),
        (None, Some(encoding)) => (encoding, 0, false),
        _ if zeros_from(1) > bytes.len() / 8 => (UTF_16LE, 0, false),
        _ if zeros_from(0) > bytes.len() / 8 => (UTF_16BE, 0, false),
        _ if is_mostly_utf8(bytes) => (UTF_8, 0, false),
        _ => (WINDOWS_1252, 0, true),
    };
    let (content, malformed) = encoding.decode_without_bom_handling(&bytes[mark..]);
    // DOS programs end a file with Ctrl-Z.
    let content = content
        .trim_end_matches('\u{1a}')
        .replace("\r\n", "\n")
        .replace('\r', "\n");
    if let Some(at) = content.find(|c| c == '\0' || malformed && c == char::REPLACEMENT_CHARACTER) {
        let problem = format!(
            "this is not {} text; save the file as UTF-8",
            encoding.name()
        );
        return Err(Problem::at(line_at(&content, at), problem));
    }
    Ok(Text { content, guessed })
}

/// A stray byte in UTF-8 is damage to report, and no sign of a code page.
fn is_mostly_utf8(bytes: &[u8]) -> bool {
    let (mut sound, mut stray) = (0, 0);
    for chunk in bytes.utf8_chunks() {
        sound += chunk.valid().chars().filter(|c| !c.is_ascii()).count();
        stray += chunk.invalid().len();
    }
    stray <= sound / 2
}

/// The number, from 1, of the line that holds the byte at `offset`.
pub fn line_at(text: &str, offset: usize) -> usize {
    1 + text.bytes().take(offset).filter(|&it| it == b'\n').count()
}

/// The start of a user's value, in quotes, for a message.
pub fn quoted(value: &str) -> String {
    match value.char_indices().nth(60) {
        Some((end, _)) => format!("{:?}...", &value[..end]),
        None => format!("{value:?}"),
    }
}

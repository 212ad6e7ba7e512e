//! From a file's bytes to text.

use std::fs::File;
use std::io::Read;
use std::path::Path;

use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE, WINDOWS_1252};
use rose_layout::Size;

use crate::constants::{LARGEST_FILE, UTF8_CHARS_PER_STRAY_BYTE, UTF16_BYTES_PER_ZERO};
use crate::error::Problem;

const ZIP_SIGNATURE: &[u8] = b"PK\x03\x04";
const OLD_WORKBOOK_SIGNATURE: &[u8] = b"\xd0\xcf\x11\xe0";

pub fn read(path: &Path) -> Result<Vec<u8>, Problem> {
    let mut bytes = Vec::new();
    File::open(path)
        .and_then(|file| file.take(LARGEST_FILE.0 + 1).read_to_end(&mut bytes))
        .map_err(|error| Problem::new(format!("cannot read it: {error}")))?;
    if Size(bytes.len() as u64) > LARGEST_FILE {
        return Err(Problem::new(format!(
            "it is over the limit of {LARGEST_FILE}"
        )));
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
    if bytes.starts_with(ZIP_SIGNATURE) || bytes.starts_with(OLD_WORKBOOK_SIGNATURE) {
        return Err(Problem::new(
            "it is a workbook or an archive, not text; save it as CSV",
        ));
    }
    let named = label.map(encoding_named).transpose()?;
    let (known, body) = match Encoding::for_bom(bytes) {
        Some((encoding, mark_bytes)) => (Some(encoding), &bytes[mark_bytes..]),
        None => (named.or_else(|| encoding_by_look(bytes)), bytes),
    };
    let guessed = known.is_none();
    let encoding = known.unwrap_or(WINDOWS_1252);
    let (content, malformed) = encoding.decode_without_bom_handling(body);
    // DOS programs end a file with Ctrl-Z.
    let content = content
        .trim_end_matches('\u{1a}')
        .replace("\r\n", "\n")
        .replace('\r', "\n");
    let is_damage = |c| c == '\0' || (malformed && c == char::REPLACEMENT_CHARACTER);
    if let Some(at) = content.find(is_damage) {
        let problem = format!(
            "this is not {} text; save the file as UTF-8",
            encoding.name()
        );
        return Err(Problem::at(line_at(&content, at), problem));
    }
    Ok(Text { content, guessed })
}

/// For a kind of file that has no way to name its code page.
pub fn decode_unicode(bytes: &[u8]) -> Result<String, Problem> {
    let text = decode(bytes, None)?;
    if text.guessed {
        let first_odd = text.content.find(|it: char| !it.is_ascii()).unwrap_or(0);
        let problem = "it is in a code page, which could be any of several; save it as UTF-8";
        return Err(Problem::at(line_at(&text.content, first_odd), problem));
    }
    Ok(text.content)
}

fn encoding_named(label: &str) -> Result<&'static Encoding, Problem> {
    Encoding::for_label_no_replacement(label.as_bytes()).ok_or_else(|| {
        Problem::new(format!(
            "{label:?} is no encoding; try windows-1251 or shift_jis"
        ))
    })
}

/// The form of Unicode that `bytes` look like, if any.
fn encoding_by_look(bytes: &[u8]) -> Option<&'static Encoding> {
    let has_many_zeros_from = |first| {
        let every_other = bytes.iter().skip(first).step_by(2);
        let zeros = every_other.filter(|&&byte| byte == 0).count();
        zeros > bytes.len() / UTF16_BYTES_PER_ZERO
    };
    if has_many_zeros_from(1) {
        Some(UTF_16LE)
    } else if has_many_zeros_from(0) {
        Some(UTF_16BE)
    } else if is_mostly_utf8(bytes) {
        Some(UTF_8)
    } else {
        None
    }
}

/// A stray byte in UTF-8 is damage to report, and no sign of a code page.
fn is_mostly_utf8(bytes: &[u8]) -> bool {
    let mut sound = 0;
    let mut stray = 0;
    for chunk in bytes.utf8_chunks() {
        sound += chunk.valid().chars().filter(|c| !c.is_ascii()).count();
        stray += chunk.invalid().len();
    }
    stray <= sound / UTF8_CHARS_PER_STRAY_BYTE
}

/// The number, from 1, of the line that holds the byte at `offset`.
pub fn line_at(text: &str, offset: usize) -> usize {
    1 + text
        .bytes()
        .take(offset)
        .filter(|&byte| byte == b'\n')
        .count()
}

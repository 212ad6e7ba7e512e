//! Titles as callers see them.

use rose_layout::{ByteRate, Profile};
use serde::{Deserialize, Serialize};
use unicode_normalization::UnicodeNormalization;

use super::error::{Error, Result};
use super::tuning::{LONGEST_CONTENT_TYPE_BYTES, LONGEST_NAME_BYTES};

/// A stored title.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
#[non_exhaustive]
pub struct TitleInfo {
    /// The name as it was given.
    pub name: String,
    /// Its length.
    pub bytes: u64,
    /// The mean rate in bytes a second; absent for ordinary data.
    pub rate: Option<ByteRate>,
    /// The rate that admission reserves: that of the most demanding scene.
    pub peak_rate: Option<ByteRate>,
    /// How many seconds it plays at its mean rate; absent for ordinary data.
    pub duration_s: Option<f64>,
    /// Its media type, such as `video/mp4`.
    pub content_type: String,
    /// How it lies on the disks: `rose`, `column`, `merged` or `balanced`.
    pub layout: String,
    /// The name that it shares with the tracks or elements that it was loaded with.
    pub bundle: Option<String>,
    /// For a title that is broadcast, the longest time from one start to the next.
    pub longest_wait_s: Option<f64>,
    /// When it was loaded, in seconds since 1970.
    pub added_unix_s: u64,
    /// When the file that it came from was last changed, in nanoseconds since 1970, if that is known.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub modified_unix_ns: Option<i128>,
    /// For a title in the trash, when it was removed or replaced, in seconds since 1970.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub removed_unix_s: Option<u64>,
    /// New with every load, even under an old name, and so fit for an ETag. Only a shared element
    /// of a composite object has another title's version, as it has that title's bytes.
    pub version: String,
}

/// What is known of a title before its bytes are read.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct NewTitle {
    /// Any printable text of up to 1,024 bytes. Spellings that Unicode holds equal are one name.
    pub name: String,
    /// Absent for ordinary data.
    pub profile: Option<Profile>,
    /// Its media type, such as `video/mp4`.
    pub content_type: String,
    /// The length, when known. A title that cannot fit is then refused at once, and a source that
    /// turns out shorter or longer is an error.
    pub bytes: Option<u64>,
    /// When its file was last changed, in nanoseconds since 1970. Format 1 does not keep it.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub modified_unix_ns: Option<i128>,
    /// Whether a [`Loader`](crate::Loader) may give it a name that is taken. The title that had the
    /// name then goes to the trash, in the same commit.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub replaces: bool,
}

impl NewTitle {
    /// Ordinary data of unknown length.
    pub fn new(name: impl Into<String>) -> Self {
        Self {
            name: name.into(),
            profile: None,
            content_type: "application/octet-stream".to_owned(),
            bytes: None,
            modified_unix_ns: None,
            replaces: false,
        }
    }

    /// Says what is wrong with the description, if anything.
    pub fn check(&self) -> Result<()> {
        let name = &self.name;
        let header_safe = self
            .content_type
            .bytes()
            .all(|byte| (b' '..=b'~').contains(&byte));
        let problem = if name.is_empty() {
            "a title's name cannot be empty".to_owned()
        } else if name.len() > LONGEST_NAME_BYTES {
            format!(
                "a name of {} bytes is over the limit of {LONGEST_NAME_BYTES}; choose a shorter one",
                name.len()
            )
        } else if name.chars().any(char::is_control) {
            format!("the name {name:?} has a control character; choose another")
        } else if !header_safe || self.content_type.len() > LONGEST_CONTENT_TYPE_BYTES {
            format!(
                "the content type of {name:?} must be printable ASCII of at most {LONGEST_CONTENT_TYPE_BYTES} bytes"
            )
        } else if self
            .profile
            .as_ref()
            .is_some_and(|profile| !profile.is_valid())
        {
            format!(
                "the rate of {name:?} must be above zero, in at most {} steps",
                Profile::MAX_STEPS
            )
        } else {
            return Ok(());
        };
        Err(Error::invalid(problem))
    }
}

/// The form under which names are compared.
pub fn name_key(name: &str) -> String {
    if name.is_ascii() {
        name.to_owned()
    } else {
        name.nfc().collect()
    }
}

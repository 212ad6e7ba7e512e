//! A title, as a list shows it.

use rose_units::ByteRate;
use serde::{Deserialize, Serialize};

/// One of the titles that a [`Detail`](super::Detail) asks for.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
#[non_exhaustive]
pub struct TitleStatus {
    /// Its name.
    pub name: String,
    /// Its length.
    pub bytes: u64,
    /// The mean rate in bytes a second; absent for ordinary data.
    pub rate: Option<ByteRate>,
    /// How many seconds it plays at that rate.
    pub duration_s: Option<f64>,
    /// How it lies on the disks, such as `rose`.
    pub layout: String,
}

/// The titles that match a search.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
#[non_exhaustive]
pub struct FoundTitles {
    /// The first of them, by name.
    pub listed: Vec<TitleStatus>,
    /// How many there are in all.
    pub count: u64,
}

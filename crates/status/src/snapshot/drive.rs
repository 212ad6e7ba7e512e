//! What a drive says of itself.

use serde::{Deserialize, Serialize};

/// What is known of the drive that a disk is on. An image has none of it.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
#[non_exhaustive]
pub struct DriveInfo {
    /// The serial number, which is also printed on the drive.
    pub serial: Option<String>,
}

//! What a drive is called whatever its path, and a disk as its owner named it.

use std::path::PathBuf;

use serde::{Deserialize, Serialize};

use super::tuning::LONGEST_DRIVE_NAME_PART;

const SERIAL: &str = "serial=";

/// Words such as `serial=ZL2A wwid=naa.5000c500 partition=1`. A copy on another drive has others.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct DriveName(pub String);

impl DriveName {
    /// None if the drive has neither a serial number nor a worldwide id.
    pub fn new(serial: &str, wwid: &str, partition: Option<u32>) -> Option<Self> {
        let mut words: Vec<String> = Vec::new();
        for (key, value) in [(SERIAL, one_word(serial)), ("wwid=", one_word(wwid))] {
            if !value.is_empty() {
                words.push(format!("{key}{value}"));
            }
        }
        if words.is_empty() {
            return None;
        }
        words.extend(partition.map(|number| format!("partition={number}")));
        Some(Self(words.join(" ")))
    }

    pub fn serial(&self) -> Option<&str> {
        self.0.split(' ').find_map(|word| word.strip_prefix(SERIAL))
    }
}

/// Drives pad their texts with spaces or zeros. Those inside become one underscore, as in udev.
fn one_word(text: &str) -> String {
    let parts = text.split(|c: char| !c.is_ascii_graphic());
    let parts: Vec<&str> = parts.filter(|part| !part.is_empty()).collect();
    let mut word = parts.join("_");
    word.truncate(LONGEST_DRIVE_NAME_PART);
    word
}

/// A disk that the owner gave for an array's directory. No other is ever opened.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct NamedDisk {
    pub path: PathBuf,
    /// The drive that was at the path then. With it, the disk is that drive wherever it is now.
    pub drive: Option<DriveName>,
}

impl NamedDisk {
    /// What it is called while it is out and another disk of the array has its path.
    pub fn stand_in_path(&self) -> PathBuf {
        let name = match &self.drive {
            Some(drive) => drive.serial().unwrap_or(&drive.0).replace([' ', '/'], "_"),
            None => self.path.to_string_lossy().replace('/', "_"),
        };
        PathBuf::from(format!("/missing/{name}"))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_name_is_plain_words_whatever_the_drive_says() {
        let name = DriveName::new("  WD-1\0\0", "t10.ATA   Disk\u{1b} 7\n", Some(2)).unwrap();
        assert_eq!(name.0, "serial=WD-1 wwid=t10.ATA_Disk_7 partition=2");
        assert_eq!(name.serial(), Some("WD-1"));
        assert_eq!(DriveName::new("", "eui.1", None).unwrap().serial(), None);
        assert_eq!(DriveName::new(" \n", "", Some(1)), None);
    }
}

//! What a drive is called whatever its path, and a disk as its owner named it.

use std::path::PathBuf;

use serde::{Deserialize, Serialize};

use super::tuning::LONGEST_DRIVE_NAME_PART;

const SERIAL: &str = "serial=";
const WWID: &str = "wwid=";
const PARTITION: &str = "partition=";

/// Words such as `serial=ZL2A wwid=naa.5000c500 partition=1`. A copy on another drive has others.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct DriveName(pub String);

impl DriveName {
    /// None if the drive has neither a serial number nor a worldwide id.
    pub fn new(serial: &str, wwid: &str, partition: Option<u32>) -> Option<Self> {
        let mut words: Vec<String> = Vec::new();
        for (key, value) in [(SERIAL, one_word(serial)), (WWID, one_word(wwid))] {
            if !value.is_empty() {
                words.push(format!("{key}{value}"));
            }
        }
        if words.is_empty() {
            return None;
        }
        words.extend(partition.map(|number| format!("{PARTITION}{number}")));
        Some(Self(words.join(" ")))
    }

    pub fn serial(&self) -> Option<&str> {
        self.value_of(SERIAL)
    }

    /// Whether the two agree in something, and in all that both tell. Another controller or kernel
    /// may leave a part out, or give another kind of worldwide id.
    pub fn may_be(&self, other: &Self) -> bool {
        let in_both = |key: &str| self.value_of(key).zip(other.value_of(key));
        let is_one_kind =
            |(own, others): &(&str, &str)| own.split('.').next() == others.split('.').next();
        let comparable = [in_both(SERIAL), in_both(WWID).filter(is_one_kind)];
        let comparable = Vec::from_iter(comparable.into_iter().flatten());
        !comparable.is_empty()
            && comparable.iter().all(|(own, others)| own == others)
            && self.value_of(PARTITION) == other.value_of(PARTITION)
    }

    fn value_of(&self, key: &str) -> Option<&str> {
        self.0.split(' ').find_map(|word| word.strip_prefix(key))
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

    #[test]
    fn a_drive_is_known_by_either_part_unless_the_other_speaks_against_it() {
        let name = |serial, wwid| DriveName::new(serial, wwid, None).unwrap();
        let own = name("A", "naa.1");
        for same in [name("A", ""), name("", "naa.1"), name("A", "t10.A")] {
            assert!(own.may_be(&same), "{same:?}");
        }
        let partition = DriveName::new("A", "naa.1", Some(1)).unwrap();
        for other in [
            name("A", "naa.2"),
            name("B", "naa.1"),
            name("", "t10.A"),
            partition,
        ] {
            assert!(!own.may_be(&other), "{other:?}");
        }
    }
}

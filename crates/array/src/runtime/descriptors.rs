//! Making sure beforehand that the process may open enough files.

use std::fs::File;

use crate::base::error::{Error, ErrorKind, Result};
use crate::base::tuning::SPARE_DESCRIPTORS;

/// Refuses unless this many more disks can be opened, with what an array needs beside them. A disk
/// that cannot be opened would else be taken for missing.
pub fn check_room_for(disks: usize) -> Result<()> {
    let needed = disks + SPARE_DESCRIPTORS;
    let mut opened: Vec<File> = Vec::new();
    while opened.len() < needed {
        match File::open("/dev/null") {
            Ok(file) => opened.push(file),
            Err(error) if error.raw_os_error() == Some(nix::libc::EMFILE) => {
                let message = format!(
                    "this takes {needed} more open files, and the limit leaves {}; raise it, as with `ulimit -n`",
                    opened.len()
                );
                return Err(Error::new(ErrorKind::Io, message).caused_by(error));
            }
            Err(_) => break,
        }
    }
    Ok(())
}

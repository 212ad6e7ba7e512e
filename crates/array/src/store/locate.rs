//! Where the disks that the owner named are now. Nothing here opens a disk.
//!
//! A drive is found by the name that the array's directory has for it, and never by the one in the
//! catalog: the directory may be that of a copy, whose catalog names the drives of the original.

use std::collections::BTreeSet;
use std::path::{Path, PathBuf};

use super::host::{DiskIdentity, Host, join_all};
use crate::base::drive_name::{DriveName, NamedDisk};
use crate::base::tuning::LOOK_TIME;

/// The path at which a disk may be opened, or why there is none.
pub type Whereabouts = Result<PathBuf, String>;

/// A disk of the directory, as it is now.
pub struct Located {
    pub named: NamedDisk,
    /// What it is called. No two have the same.
    pub path: PathBuf,
    /// Why it is not to be opened there.
    pub absence: Option<String>,
}

/// Notes which drive is at each path. A name that two drives share, as in some USB enclosures,
/// tells nothing, and is left out.
pub async fn name_disks(host: &dyn Host, paths: &[PathBuf]) -> Vec<NamedDisk> {
    let names = join_all(paths.iter().map(|path| drive_at(host, path))).await;
    let mut drives = Vec::new();
    if names.iter().any(Option::is_some) {
        drives = list_drives(host).await.unwrap_or_default();
    }
    let is_unique = |name: &DriveName| paths_of(name, &drives).len() <= 1;
    let named = |(path, name): (&PathBuf, Option<DriveName>)| NamedDisk {
        path: path.clone(),
        drive: name.filter(is_unique),
    };
    paths.iter().zip(names).map(named).collect()
}

pub async fn locate(host: &dyn Host, disk: &NamedDisk) -> Whereabouts {
    let mut found = whereabouts(host, std::slice::from_ref(disk)).await;
    found.remove(0)
}

/// Locates the disks of one array, of which no two are then at the same device by mistake.
pub async fn locate_all(host: &dyn Host, disks: &[NamedDisk]) -> Vec<Located> {
    let mut found = whereabouts(host, disks).await;
    let mut taken: Vec<DiskIdentity> = Vec::new();
    // A drive's name outranks a bare path, which may have come to lead to that drive.
    for has_name in [true, false] {
        for (disk, place) in disks.iter().zip(&mut found) {
            if disk.drive.is_some() == has_name
                && let Some(identity) = place.as_ref().ok().and_then(|path| host.identify(path))
            {
                if taken.contains(&identity) {
                    *place = Err("another disk of the array is at its path".to_owned());
                } else if has_name {
                    taken.push(identity);
                }
            }
        }
    }
    let mut paths: BTreeSet<PathBuf> = found.iter().flatten().cloned().collect();
    let mut located = Vec::new();
    for (disk, place) in disks.iter().zip(found) {
        let is_taken = || {
            let identity = host.identify(&disk.path);
            identity.is_some_and(|identity| taken.contains(&identity))
        };
        let path = match &place {
            Ok(path) => path.clone(),
            Err(_) if is_taken() || paths.contains(&disk.path) => disk.stand_in_path(),
            Err(_) => disk.path.clone(),
        };
        paths.insert(path.clone());
        located.push(Located {
            named: disk.clone(),
            path,
            absence: place.err(),
        });
    }
    located
}

async fn whereabouts(host: &dyn Host, disks: &[NamedDisk]) -> Vec<Whereabouts> {
    let at_paths = join_all(disks.iter().map(async |disk| match disk.drive {
        Some(_) => drive_at(host, &disk.path).await,
        None => None,
    }))
    .await;
    let mut drives = None;
    if disks
        .iter()
        .zip(&at_paths)
        .any(|(disk, at_path)| disk.drive != *at_path)
    {
        drives = list_drives(host).await;
    }
    let find = |(disk, at_path): (&NamedDisk, Option<DriveName>)| match (&disk.drive, &drives) {
        (Some(name), Some(drives)) if disk.drive != at_path => match paths_of(name, drives)[..] {
            [path] => Ok(path.to_owned()),
            [] if at_path.is_some() => {
                Err("its drive is not attached, and the one at its path is another".to_owned())
            }
            [] => Err("its drive is not attached".to_owned()),
            _ => Err("several drives have its serial number, and none is at its path".to_owned()),
        },
        // Without the kernel's list, as in some containers, the path is all that there is to go by.
        _ => Ok(disk.path.clone()),
    };
    disks.iter().zip(at_paths).map(find).collect()
}

/// Those of the drives with exactly this name, or else of those that may have had it.
fn paths_of<'a>(name: &DriveName, drives: &'a [(DriveName, PathBuf)]) -> Vec<&'a Path> {
    let has_exact_match = drives.iter().any(|(other, _)| other == name);
    let named = drives
        .iter()
        .filter(|(other, _)| other == name || (!has_exact_match && other.may_be(name)));
    named.map(|(_, path)| path.as_path()).collect()
}

pub async fn drive_at(host: &dyn Host, path: &Path) -> Option<DriveName> {
    host.within(LOOK_TIME, host.drive_at(path)).await.ok()?
}

async fn list_drives(host: &dyn Host) -> Option<Vec<(DriveName, PathBuf)>> {
    let listing = host.within(LOOK_TIME, host.list_drives()).await;
    // A list that does not come is no leave to open whatever is at a path.
    listing.unwrap_or(Some(Vec::new()))
}

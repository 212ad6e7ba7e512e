//! Random operations, each done on the mount and in a plain directory, with the same outcome.

use std::fs::{self, File, Permissions};
use std::io;
use std::os::unix::fs::{FileExt, PermissionsExt};
use std::path::{Path, PathBuf};
use std::time::{Duration, UNIX_EPOCH};

use fastrand::Rng;

use super::{assert_same_trees, close, narrow_array, remount, writable};
use crate::mounting::has_fuse;
use crate::support::*;

const SEEDS: u64 = 4;
const ROUNDS: usize = 3;
const STEPS_A_ROUND: usize = 250;
/// How many files may be open at a time.
const SLOTS: usize = 3;
/// Several groups of rows.
const LONGEST_WRITE: usize = 26 * MIB;

#[derive(Debug)]
enum Operation {
    Open {
        slot: usize,
        path: PathBuf,
        empties: bool,
    },
    Close {
        slot: usize,
    },
    Write {
        slot: usize,
        offset: u64,
        start: usize,
        length: usize,
    },
    Read {
        slot: usize,
        offset: u64,
        length: usize,
    },
    SetLength {
        slot: usize,
        length: u64,
    },
    Sync {
        slot: usize,
    },
    SetTime {
        slot: usize,
        unix_s: u64,
    },
    ReadWhole(PathBuf),
    Rename(PathBuf, PathBuf),
    RemoveFile(PathBuf),
    MakeFolder(PathBuf),
    RemoveFolder(PathBuf),
    SetMode(PathBuf, u32),
    /// Of the top folder, which makes the mount commit.
    SyncFolder,
}

/// Few names, so that operations meet.
fn any_path(random: &mut Rng) -> PathBuf {
    let depth = [1, 1, 1, 2, 2, 3][random.usize(..6)];
    (0..depth)
        .map(|_| ["a", "b", "c"][random.usize(..3)])
        .collect()
}

/// Mostly small.
fn any_length(random: &mut Rng) -> usize {
    let most = match random.u8(..100) {
        0..4 => LONGEST_WRITE,
        4..20 => 6 * MIB,
        _ => 1 << random.u32(..18),
    };
    random.usize(..=most)
}

fn any_operation(random: &mut Rng) -> Operation {
    let slot = random.usize(..SLOTS);
    let path = any_path(random);
    let offset = any_length(random) as u64;
    let length = any_length(random);
    match random.u8(..100) {
        0..16 => Operation::Open {
            slot,
            path,
            empties: random.u8(..4) == 0,
        },
        16..21 => Operation::Close { slot },
        21..44 => Operation::Write {
            slot,
            offset,
            start: random.usize(..MIB),
            length,
        },
        44..54 => Operation::Read {
            slot,
            offset,
            length,
        },
        54..58 => Operation::SetLength {
            slot,
            length: offset,
        },
        58..61 => Operation::Sync { slot },
        61..63 => Operation::SetTime {
            slot,
            unix_s: random.u64(..1 << 31),
        },
        63..67 => Operation::ReadWhole(path),
        67..79 => Operation::Rename(path, any_path(random)),
        79..84 => Operation::RemoveFile(path),
        84..90 => Operation::MakeFolder(path),
        90..94 => Operation::RemoveFolder(path),
        // The owner keeps every right, so that the test also runs without root.
        94..96 => Operation::SetMode(path, 0o700 | random.u32(..0o100)),
        _ => Operation::SyncFolder,
    }
}

/// One of the two folders, with its open files.
struct Side {
    folder: PathBuf,
    open: [Option<File>; SLOTS],
}

impl Side {
    fn new(folder: PathBuf) -> Self {
        fs::create_dir(&folder).unwrap();
        let open = Default::default();
        Self { folder, open }
    }

    fn file(&self, slot: usize) -> io::Result<&File> {
        Ok(self.open[slot]
            .as_ref()
            .ok_or(io::ErrorKind::NotConnected)?)
    }

    fn close(&mut self, slot: usize) -> io::Result<()> {
        self.open[slot].take().map_or(Ok(()), close)
    }

    /// Gives what the operation has read.
    fn apply(&mut self, operation: &Operation, noise: &[u8]) -> io::Result<Vec<u8>> {
        let folder = self.folder.clone();
        let at = |path: &Path| folder.join(path);
        match operation {
            Operation::Open {
                slot,
                path,
                empties,
            } => {
                self.close(*slot)?;
                let mut options = File::options();
                options
                    .read(true)
                    .write(true)
                    .create(true)
                    .truncate(*empties);
                self.open[*slot] = Some(options.open(at(path))?);
            }
            Operation::Close { slot } => self.close(*slot)?,
            Operation::Write {
                slot,
                offset,
                start,
                length,
            } => {
                let file = self.file(*slot)?;
                file.write_all_at(&noise[*start..][..*length], *offset)?;
                return Ok(file.metadata()?.len().to_le_bytes().to_vec());
            }
            Operation::Read {
                slot,
                offset,
                length,
            } => {
                let file = self.file(*slot)?;
                let left = file.metadata()?.len().saturating_sub(*offset);
                let mut bytes = vec![0; left.min(*length as u64) as usize];
                file.read_exact_at(&mut bytes, *offset)?;
                return Ok(bytes);
            }
            Operation::SetLength { slot, length } => self.file(*slot)?.set_len(*length)?,
            Operation::Sync { slot } => self.file(*slot)?.sync_all()?,
            Operation::SetTime { slot, unix_s } => {
                let time = UNIX_EPOCH + Duration::from_secs(*unix_s);
                let file = self.file(*slot)?;
                file.set_modified(time)?;
                assert_eq!(file.metadata()?.modified()?, time);
            }
            Operation::ReadWhole(path) => return fs::read(at(path)),
            Operation::Rename(old, new) => fs::rename(at(old), at(new))?,
            Operation::RemoveFile(path) => fs::remove_file(at(path))?,
            Operation::MakeFolder(path) => fs::create_dir(at(path))?,
            Operation::RemoveFolder(path) => fs::remove_dir(at(path))?,
            Operation::SetMode(path, mode) => {
                fs::set_permissions(at(path), Permissions::from_mode(*mode))?;
            }
            Operation::SyncFolder => File::open(&folder)?.sync_all()?,
        }
        Ok(Vec::new())
    }
}

#[test]
fn random_operations_do_what_they_do_in_a_plain_directory() {
    if !has_fuse() {
        return;
    }
    let dir = narrow_array(400);
    let noise = noise(0, LONGEST_WRITE + MIB);
    let mut mount = writable(&dir);
    for seed in 0..SEEDS {
        let mut random = Rng::with_seed(seed);
        let mut mounted = Side::new(dir.path(format!("m/{seed}")));
        let mut plain = Side::new(dir.path(seed.to_string()));
        for _ in 0..ROUNDS {
            for _ in 0..STEPS_A_ROUND {
                let operation = any_operation(&mut random);
                println!("seed {seed}: {operation:?}");
                match (
                    mounted.apply(&operation, &noise),
                    plain.apply(&operation, &noise),
                ) {
                    (Ok(got), Ok(expected)) => assert_same(&got, &expected),
                    (got, expected) => {
                        let kind = |outcome: io::Result<_>| outcome.err().map(|it| it.kind());
                        assert_eq!(kind(got), kind(expected));
                    }
                }
            }
            for slot in 0..SLOTS {
                mounted.close(slot).unwrap();
                plain.close(slot).unwrap();
            }
            let times = "find m -printf '%p %T@\\n' | sort";
            let times_before = dir.shell(times).ok().text();
            mount = remount(&dir, mount);
            assert_same_trees(&mounted.folder, &plain.folder, |_| Vec::new());
            assert_eq!(dir.shell(times).ok().text(), times_before);
        }
        fs::remove_dir_all(&mounted.folder).unwrap();
    }
    let _mount = remount(&dir, mount);
    assert_eq!(super::used_bytes(&dir), 0);
    assert_eq!(dir.run("scrub a --json").ok().json()["repaired"], 0);
}

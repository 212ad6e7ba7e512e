//! Recognising what a device already holds, so that it is not overwritten by mistake.

use std::fs::File;
use std::io;
use std::os::unix::fs::FileExt;
use std::path::Path;

use rose_units::DiskOffset;

use super::device;
use crate::base::tuning::DISK_EDGE_BYTES;
use crate::engine::io::Device;
use crate::format::label;

pub const ROSE_DISK: &str = "a disk of a Rose array";
const MD_MAGIC: &[u8] = b"\xfc\x4e\x2b\xa9";

/// What is recognised by these bytes at this offset. Earlier entries are more specific.
const AT_THE_START: &[(&str, usize, &[u8])] = &[
    ("a GPT partition table", 512, b"EFI PART"),
    ("a GPT partition table", 4096, b"EFI PART"),
    ("an ext2, ext3 or ext4 file system", 1080, b"\x53\xef"),
    ("an XFS file system", 0, b"XFSB"),
    ("a btrfs file system", 0x10040, b"_BHRfS_M"),
    ("an NTFS file system", 3, b"NTFS    "),
    ("an exFAT file system", 3, b"EXFAT   "),
    ("a FAT file system", 54, b"FAT1"),
    ("a FAT file system", 82, b"FAT32"),
    ("an F2FS file system", 1024, b"\x10\x20\xf5\xf2"),
    ("an EROFS file system", 1024, b"\xe2\xe1\xf5\xe0"),
    ("a SquashFS file system", 0, b"hsqs"),
    ("a cramfs file system", 0, b"\x45\x3d\xcd\x28"),
    ("a Minix file system", 1040, b"\x8f\x13"),
    ("a Minix file system", 1040, b"\x78\x24"),
    ("a Minix file system", 1048, b"\x5a\x4d"),
    ("a NILFS file system", 1030, b"\x34\x34"),
    ("an HFS+ file system", 1024, b"H+\0\x04"),
    ("an APFS container", 32, b"NXSB"),
    ("a JFS file system", 0x8000, b"JFS1"),
    ("a ReiserFS file system", 0x10034, b"ReIsEr"),
    ("an ISO 9660 file system", 0x8001, b"CD001"),
    ("a UDF file system", 0x8001, b"BEA01"),
    ("a bcache or bcachefs volume", 4120, b"\xc6\x85\x73\xf6"),
    (
        "a ZFS pool member",
        (256 << 10) - (128 << 10) - 40,
        b"\x11\x7a\x0c\xb1\x7a\xda\x10\x02",
    ),
    ("a Ceph volume", 0, b"bluestore block device"),
    ("a LUKS volume", 0, b"LUKS\xba\xbe"),
    ("an LVM volume", 512, b"LABELONE"),
    ("a Linux RAID member", 0, MD_MAGIC),
    ("a Linux RAID member", 4096, MD_MAGIC),
    ("swap space", 4086, b"SWAPSPACE2"),
    ("a QEMU disk image", 0, b"QFI\xfb"),
    ("an MP4 file", 4, b"ftyp"),
    ("a Matroska file", 0, b"\x1a\x45\xdf\xa3"),
    ("an AVI or WAV file", 0, b"RIFF"),
    // A label's partition entry, which has no GPT after it.
    (
        ROSE_DISK,
        label::PROTECTIVE_ENTRY.0,
        label::PROTECTIVE_ENTRY.1,
    ),
    ("an MBR partition table", 510, b"\x55\xaa"),
    // Last, since other programs leave these bytes as they are.
    (ROSE_DISK, 0, label::MAGIC),
    (ROSE_DISK, label::OFFSETS[1].0 as usize, label::MAGIC),
];

/// Signatures that start one of the last sectors, which these formats count in 512 bytes.
const AT_THE_END: &[(&str, &[u8])] = &[
    ("a GPT partition table", b"EFI PART"),
    ("a Linux RAID member", MD_MAGIC),
];
const END_SECTOR_BYTES: usize = 512;
/// The oldest Linux RAID format keeps its signature up to 128 KiB before the end.
const END_SECTORS: usize = 256;

/// Whether a file or device has a label near its start. It must not be a pipe.
pub fn has_label(path: &Path) -> bool {
    let Ok(file) = File::open(path) else {
        return false;
    };
    label::OFFSETS.iter().any(|offset| {
        let mut magic = [0; label::MAGIC.len()];
        file.read_exact_at(&mut magic, offset.0).is_ok() && magic == *label::MAGIC
    })
}

/// What the device holds, if it is anything known.
pub fn recognise(device: &Device) -> io::Result<Option<&'static str>> {
    let usable = device.bytes / device.sector * device.sector;
    let edge = DISK_EDGE_BYTES.min(usable);
    if edge == 0 {
        return Ok(None);
    }
    let start = device::read(device, DiskOffset::ZERO, edge)?;
    let end = device::read(device, DiskOffset(usable - edge), edge)?;
    for (content, at, magic) in AT_THE_START {
        if start.get(*at..).is_some_and(|rest| rest.starts_with(magic)) {
            return Ok(Some(content));
        }
    }
    for (content, magic) in AT_THE_END {
        let mut sectors = end.chunks(END_SECTOR_BYTES).rev().take(END_SECTORS);
        if sectors.any(|sector| sector.starts_with(magic)) {
            return Ok(Some(content));
        }
    }
    Ok(None)
}

//! Damage to labels and to the catalog. Each place is found from what docs/format.md says.

use super::*;

const SECTOR: usize = 4096;

/// The offsets of the checkpoint and of each later record in the half that the label points to.
fn records(array: &TrackedArray, disk: usize) -> Vec<u64> {
    let number =
        |bytes: &[u8], at: usize| u64::from_le_bytes(bytes[at..at + 8].try_into().unwrap());
    let label = array.bytes_at(disk, 0, SECTOR);
    let mut offset = number(&label, 152) + number(&label, 72) * number(&label, 64);
    let mut stamp = 0;
    let mut offsets = Vec::new();
    loop {
        let header = array.bytes_at(disk, offset, 80);
        if !header.starts_with(b"ROSE-LOG") || number(&header, 40) != stamp {
            return offsets;
        }
        offsets.push(offset);
        stamp = number(&header, 32);
        offset += (80 + number(&header, 16)).next_multiple_of(SECTOR as u64);
    }
}

fn with_titles(create_options: &str) -> TrackedArray {
    let array = TrackedArray::new(create_options);
    for number in 0..4 {
        array.add(&format!("t{number}"), 200_000);
    }
    array
}

#[test]
fn a_damaged_record_on_the_only_disk_is_never_taken_for_the_end_of_the_log() {
    for record in [2, 4] {
        let array = with_titles("--images 1 --parity 0 --size 16MiB");
        array.flip_bit(0, records(&array, 0)[record] + 90);
        let before = array.images([0]);
        array.run("add a t0 --name more").fails("damaged record");
        assert!(array.images([0]) == before);
    }
}

#[test]
fn logs_that_are_each_damaged_in_another_place_mend_each_other() {
    let array = with_titles("--images 3 --size 16MiB");
    for disk in 0..3 {
        array.flip_bit(disk, records(&array, disk)[disk] + 90);
    }
    array.assert_whole();
}

#[test]
fn a_damaged_checkpoint_on_the_only_disk_is_made_again_from_the_other_half() {
    for is_scrubbed in [false, true] {
        let array = with_titles("--images 1 --parity 0 --size 16MiB");
        if is_scrubbed {
            array.scrub();
        }
        array.flip_bit(0, records(&array, 0)[0] + 90);
        array.assert_whole();
    }
}

#[test]
fn members_whose_ends_were_overwritten_are_known_and_mended() {
    let start = 0;
    let end = 14 * MIB as u64;
    for places in [&[start][..], &[end], &[start, end]] {
        let array = TrackedArray::new("--images 4 --size 16MiB");
        array.add("x", 9 * MIB);
        for disk in 0..2 {
            for offset in places {
                array.overwrite(disk, *offset, &vec![0; 2 * MIB]);
            }
        }
        array.assert_intact("degraded");
        array.scrub();
        array.assert_whole();
        assert!(array.bytes_at(0, 0, 8) == b"ROSEDISK");
        assert!(array.bytes_at(1, 16 * MIB as u64 - 65536, 8) == b"ROSEDISK");
    }
}

#[test]
fn a_log_is_not_taken_to_be_empty_when_the_receipt_is_gone_too() {
    let harms: [fn(&TrackedArray); 2] = [
        |array| array.overwrite(0, 0, &vec![0; 2 * MIB]),
        |array| {
            array.flip_bit(0, records(array, 0)[1] + 90);
            array.flip_bit(0, 65536 + 30);
        },
    ];
    for harm in harms {
        let array = with_titles("--images 1 --parity 0 --size 16MiB");
        harm(&array);
        let before = array.images([0]);
        array.run("add a t0 --name more").fails("damaged");
        assert!(array.images([0]) == before);
    }
}

#[test]
fn a_member_that_was_given_a_file_system_is_left_alone() {
    let cases = [
        (2 * MIB, 0, "XFSB", "an XFS file system"),
        (SECTOR, 0, "XFSB", "an XFS file system"),
        (0, 512, "EFI PART", "a GPT partition table"),
        (0, 4086, "SWAPSPACE2", "swap space"),
    ];
    for (cleared_bytes, offset, signature, content) in cases {
        let array = TrackedArray::new("--images 3 --size 16MiB");
        array.add("x", 3 * MIB);
        array.overwrite(0, 0, &vec![0; cleared_bytes]);
        array.overwrite(0, offset, signature.as_bytes());
        let before = array.images([0]);
        array.assert_intact("degraded");
        array.run("status a").says(content);
        array.add("y", MIB);
        assert!(array.images([0]) == before);
    }
}

#[test]
fn a_label_with_a_damaged_magic_is_not_taken_for_a_partition_table() {
    let array = with_titles("--images 1 --parity 0 --size 16MiB");
    array.flip_bit(0, 2);
    array.scrub();
    array.assert_whole();
}

#[test]
fn truncated_disks_are_read_as_far_as_they_go_when_parity_cannot_stand_in() {
    let array = TrackedArray::new("--images 3 --size 16MiB");
    let content = array.add("x", 9 * MIB);
    array.shell("truncate -s 15M a/*.img").ok();
    let status = array.run("status a --read-only").ok();
    assert!(status.text().contains("truncated"));
    array.run("export a out --salvage").ok();
    assert_same(&fs::read(array.path("out/x")).unwrap(), &content);
}

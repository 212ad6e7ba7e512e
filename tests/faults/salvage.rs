//! Getting out what is left when parity is not enough.

use std::collections::BTreeSet;

use super::*;

/// The content of a block.
const PAYLOAD: usize = (64 << 10) - 8;

#[test]
fn a_bad_block_costs_only_itself() {
    TrackedArray::served_and_not("--images 3 --size 32MiB --parity 0", |array| {
        let whole = array.add("whole", MIB);
        let content = array.add("x", 9 * MIB);
        for block in [2, 3, 7] {
            let (disk, offset) = array.locate(&content[block * PAYLOAD..]);
            array.flip_bit(disk, offset + 100);
        }
        let holes = [2 * PAYLOAD..4 * PAYLOAD, 7 * PAYLOAD..8 * PAYLOAD];
        let left = with_holes(&content, &holes);
        let before = array.images(0..3);

        array.run("get a x -o got").fails("--salvage");
        let got = array.run("get a x --salvage").fails("written as zeros");
        assert_eq!(holes_in(&got.stderr, "x"), holes);
        assert_same(&got.stdout, &left);
        array.run("get a x --salvage -o got").fails("hole");
        assert_same(&fs::read(array.path("got")).unwrap(), &left);
        assert_same(&array.run("get a whole --salvage").ok().stdout, &whole);
        array.shell("$ROSE get a x --salvage | head -c 1").ok();

        array.run("export a plain").fails("1 title not exported");
        assert_eq!(array.listing("plain"), ["whole"]);
        let exported = array.run("export a all --salvage").fails("gone");
        assert_eq!(holes_in(&exported.text(), "x"), holes);
        assert_same(&fs::read(array.path("all/x")).unwrap(), &left);
        assert!(array.images(0..3) == before);
    });
}

#[test]
fn a_failed_array_gives_every_block_that_its_disks_have() {
    let array = TrackedArray::new("--images 6 --size 32MiB");
    let content = array.add("x", 40 * MIB);
    array.unplug(1);
    array.unplug(4);
    let images = array.images([0, 2, 3, 5]);
    let sectors = images.iter().flat_map(|image| image.chunks(512));
    let sector_starts: BTreeSet<&[u8]> = sectors.map(|sector| &sector[..16]).collect();

    let check = || {
        let got = array.run("get a x --salvage").fails("failed");
        let holes = holes_in(&got.stderr, "x");
        assert_same(&got.stdout, &with_holes(&content, &holes));
        let lost_bytes: usize = holes.iter().map(|hole| hole.len()).sum();
        assert!((1..content.len() / 2).contains(&lost_bytes));
        for hole in holes {
            let mut starts = content[hole].windows(16).step_by(8);
            assert!(!starts.any(|start| sector_starts.contains(start)));
        }
    };
    check();
    let server = array.serve("");
    check();
    server.stop();
}

#[test]
fn a_damaged_catalog_gives_what_it_still_has_and_says_so() {
    let array = TrackedArray::new("--images 2 --size 16MiB");
    let content = array.add("x", MIB);
    let name = "the later title";
    array.run_with("add a x --name", &[name]).ok();
    for (disk, bytes) in array.images(0..2).iter().enumerate() {
        let mut places = bytes.windows(name.len());
        let offset = places.position(|place| place == name.as_bytes()).unwrap();
        array.flip_bit(disk, offset as u64);
    }
    fs::remove_file(array.path("a/array.json")).unwrap();
    array.run("assemble a a/disk0.img a/disk1.img").ok();
    array.run("ls a").fails("--salvage");
    array
        .run("export a out --salvage")
        .fails("catalog is damaged");
    assert_same(&fs::read(array.path("out/x")).unwrap(), &content);
    let got = array.run("get a x --salvage").fails("catalog is damaged");
    assert_same(&got.stdout, &content);
}

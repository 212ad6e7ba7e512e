//! `get`, and where its output goes.

use std::fs;
use std::os::unix::fs::{FileTypeExt, PermissionsExt, symlink};

use crate::support::*;

#[test]
fn a_file_is_replaced_whole_through_its_link_and_keeps_its_mode() {
    served_and_not(|dir| {
        let content = dir.add_title("x", 3 * MIB, "");
        dir.run("get a x -o new").ok();
        assert_same(&fs::read(dir.path("new")).unwrap(), &content);

        let old = dir.new_file("out/old", 4 * MIB);
        fs::set_permissions(dir.path("out/old"), fs::Permissions::from_mode(0o600)).unwrap();
        symlink("out/old", dir.path("link")).unwrap();
        dir.run("get a absent -o link").fails("absent");
        assert_same(&fs::read(dir.path("out/old")).unwrap(), &old);
        dir.run("get a x -o link").ok();
        assert_same(&fs::read(dir.path("out/old")).unwrap(), &content);
        let replaced = fs::metadata(dir.path("out/old")).unwrap();
        assert_eq!(replaced.permissions().mode() & 0o777, 0o600);
        assert_eq!(dir.listing("out"), ["old"]);

        dir.run("get a x -o out").fails("directory");
        dir.run("get a x -o absent/x").fails("absent/x");
    });
}

#[test]
fn pipes_are_written_in_place_and_may_close_early() {
    served_and_not(|dir| {
        let content = dir.add_title("x", 3 * MIB, "");
        let head = dir.shell("$ROSE get a x | head -c 10").ok();
        assert_eq!(head.stdout, content[..10]);
        assert_eq!(head.stderr, "");
        let piped = dir.shell("mkfifo fifo; cat fifo & $ROSE get a x -o fifo && wait");
        assert_same(&piped.ok().stdout, &content);
        let fifo = fs::metadata(dir.path("fifo")).unwrap();
        assert!(fifo.file_type().is_fifo());
        dir.shell("$ROSE get a x > /dev/full").fails("No space");
    });
}

#[test]
fn the_array_is_never_written_over() {
    served_and_not(|dir| {
        let content = dir.add_title("x", MIB, "");
        symlink(dir.disks().remove(0), dir.path("alias")).unwrap();
        dir.run("get a x -o alias").fails("own disks");
        dir.shell("$ROSE get a x 1<> alias").fails("own disks");
        dir.shell("head -c 2M alias > other.img").ok();
        dir.run("get a x -o other.img").fails("another array");
        for name in dir.listing("a") {
            dir.run(&format!("get a x -o a/{name}")).fails("array's");
        }
        assert_eq!(dir.status()["state"], "healthy");
        dir.assert_holds("x", &content);
    });
}

//! `get`, and where its output goes.

use std::fs;
use std::os::unix::fs::{FileTypeExt, PermissionsExt, symlink};

use crate::support::*;

#[test]
fn a_file_is_replaced_whole_through_its_link_and_keeps_its_mode() {
    served_and_not(|site| {
        let content = site.title("x", 3 * MIB, "");
        site.run("get a x -o new").ok();
        assert_same(&fs::read(site.path("new")).unwrap(), &content);

        let old = site.file("out/old", 4 * MIB);
        fs::set_permissions(site.path("out/old"), fs::Permissions::from_mode(0o600)).unwrap();
        symlink("out/old", site.path("link")).unwrap();
        site.run("get a absent -o link").fails("absent");
        assert_same(&fs::read(site.path("out/old")).unwrap(), &old);
        site.run("get a x -o link").ok();
        assert_same(&fs::read(site.path("out/old")).unwrap(), &content);
        let mode = fs::metadata(site.path("out/old"))
            .unwrap()
            .permissions()
            .mode();
        assert_eq!(mode & 0o777, 0o600);
        assert_eq!(site.listing("out"), ["old"]);

        site.run("get a x -o out").fails("directory");
        site.run("get a x -o absent/x").fails("absent/x");
    });
}

#[test]
fn pipes_are_written_in_place_and_may_close_early() {
    served_and_not(|site| {
        let content = site.title("x", 3 * MIB, "");
        let head = site.shell("$ROSE get a x | head -c 10").ok();
        assert_eq!((&head.stdout[..], &head.stderr[..]), (&content[..10], ""));
        let piped = site.shell("mkfifo fifo; cat fifo & $ROSE get a x -o fifo && wait");
        assert_same(&piped.ok().stdout, &content);
        assert!(
            fs::metadata(site.path("fifo"))
                .unwrap()
                .file_type()
                .is_fifo()
        );
        site.shell("$ROSE get a x > /dev/full").fails("No space");
    });
}

#[test]
fn the_array_is_never_written_over() {
    served_and_not(|site| {
        let content = site.title("x", MIB, "");
        symlink(site.disks().remove(0), site.path("alias")).unwrap();
        site.run("get a x -o alias").fails("own disks");
        site.shell("$ROSE get a x 1<> alias").fails("own disks");
        for name in site.listing("a") {
            site.run(&format!("get a x -o a/{name}")).fails("array's");
        }
        assert_eq!(site.status()["state"], "healthy");
        site.assert_holds("x", &content);
    });
}

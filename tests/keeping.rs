//! Keeping a library: folders, renaming, updating, times and the trash.

use std::fs;

use crate::support::*;

fn trash(dir: &TestDir) -> Vec<String> {
    let listed = dir.run("ls a --trash --json").ok().json();
    let titles = listed.as_array().unwrap().iter();
    titles
        .map(|title| title["name"].as_str().unwrap().to_owned())
        .collect()
}

#[test]
fn an_update_adds_only_what_is_new_or_changed_and_times_are_kept() {
    served_and_not(|dir| {
        for name in ["same", "longer", "touched"] {
            dir.new_file(&format!("in/{name}"), 100);
        }
        dir.shell("touch -d '1960-02-03 04:05:06.789' in/*").ok();
        dir.run("add a in --prefix show/").ok();
        let longer = dir.new_file("in/longer", 200);
        dir.shell("touch -r in/same in/longer; touch in/touched in/new")
            .ok();
        dir.run("add a in --prefix show/").fails("--update");
        dir.run("rm a show/new").ok();

        let update = "add a in --prefix show/ --update";
        dir.run(update).ok().says("3 titles").says("1 unchanged");
        dir.assert_holds("show/longer", &longer);
        assert_eq!(trash(dir), ["show/new", "show/longer", "show/touched"]);
        dir.run(update).ok().says("0 titles").says("4 unchanged");

        dir.run("export a out").ok();
        let time = |path: String| fs::metadata(dir.path(path)).unwrap().modified().unwrap();
        for name in dir.listing("in") {
            assert_eq!(time(format!("out/show/{name}")), time(format!("in/{name}")));
        }
        dir.run("add a in --update --layout merged")
            .misused("default layout");
    });
}

#[test]
fn titles_and_folders_are_renamed_whole_and_overwrite_nothing() {
    served_and_not(|dir| {
        let content = dir.new_file("in/s/s/x", 100);
        for name in ["in/s/x", "in/sx", "in/t/x", "in/é/y"] {
            dir.new_file(name, 10);
        }
        dir.run("add a in").ok();
        let before = dir.titles();
        dir.run("mv a sx t/x").fails("already exists");
        dir.run("mv a s t").fails("already exists");
        dir.run("mv a s sx").fails("already exists");
        dir.run("mv a sx t").fails("is a folder");
        dir.run("mv a s s/inner").fails("into itself");
        dir.run("mv a none other").fails("no title");
        dir.run(&format!("mv a s {}", "n".repeat(1021)))
            .fails("over the limit");
        assert_eq!(dir.titles(), before);

        dir.run("mv a sx t/").ok().says("1 title");
        dir.run("mv a s top/s").ok().says("2 titles");
        dir.run("mv a top/s/ top/").ok();
        dir.run("mv a e\u{301} t").ok();
        assert_eq!(dir.names(), ["t/sx", "t/x", "t/y", "top/s/x", "top/x"]);
        dir.assert_holds("top/s/x", &content);
        assert_eq!(dir.titles()[3]["version"], before[0]["version"]);
    });
}

#[test]
fn removed_and_replaced_titles_come_back_from_the_trash() {
    served_and_not(|dir| {
        let first = dir.new_file("in/show/1", MIB);
        dir.new_file("in/show/extras/2", 10);
        dir.new_file("in/shows", 10);
        dir.run("add a in").ok();
        dir.run("rm a show").fails("-r");
        dir.run("rm a -r show none").fails("no title");
        dir.run_with("rm a -r", &[""]).fails("no title");
        dir.run("rm a -r show/").ok().says("2 titles");
        assert_eq!(dir.names(), ["shows"]);
        assert!(dir.run("ls a --trash").ok().text().contains("ago"));

        dir.run("undelete a show none").fails("--trash");
        dir.run("undelete a show").ok().says("2 titles");
        dir.assert_holds("show/1", &first);
        assert!(trash(dir).is_empty());

        let version = dir.titles()[0]["version"].as_str().unwrap().to_owned();
        let [second, _] = [20, 30].map(|length| {
            let content = dir.new_file("in/show/1", length);
            dir.run("add a in --update").ok();
            content
        });
        dir.run("undelete a show/1").ok();
        dir.assert_holds("show/1", &second);
        dir.run(&format!("undelete a show/1 --version {version}"))
            .ok();
        dir.assert_holds("show/1", &first);
        assert_eq!(trash(dir), ["show/1", "show/1"]);
    });
}

#[test]
fn the_trash_looks_like_free_space_and_gives_way() {
    served_and_not(|dir| {
        let empty = dir.status();
        let free_bytes = empty["free_bytes"].as_u64().unwrap() as usize;
        for name in ["old", "newer"] {
            dir.add_title(name, free_bytes * 2 / 5, "");
            dir.run(&format!("rm a {name}")).ok();
        }
        let status = dir.status();
        assert_eq!(status["free_bytes"], empty["free_bytes"]);
        assert_eq!(status["disks"][0]["used_bytes"], 0);

        let content = dir.add_title("film", free_bytes / 2, "");
        assert_eq!(trash(dir), ["newer"]);
        dir.run("undelete a old").fails("the trash has no");
        dir.run("undelete a newer").ok();
        dir.assert_holds("film", &content);
        dir.assert_holds("newer", &fs::read(dir.path("newer")).unwrap());
    });
}

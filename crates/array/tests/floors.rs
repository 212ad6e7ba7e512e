//! Reads the crate's sources, and checks the two rules that let the simulator run them.
//!
//! A floor uses only the floors that lib.rs declares before it. And the floors below `runtime` get
//! threads, time, files and random numbers only from their host.

use std::fs;
use std::path::{Path, PathBuf};

use proc_macro2::{Delimiter, Group, TokenStream, TokenTree};

/// The first floor that may reach the real machine.
const RUNTIME: &str = "runtime";

/// What reaches the machine, by any one part of its path.
const MACHINE_NAMES: [(&str, &[&str]); 6] = [
    ("a thread", &["thread", "thread_local", "block_on"]),
    (
        "a real clock",
        &["Instant", "SystemTime", "UNIX_EPOCH", "futures_timer"],
    ),
    (
        "the file system",
        &[
            "fs",
            ".canonicalize()",
            ".exists()",
            ".is_dir()",
            ".is_file()",
            ".is_symlink()",
            ".metadata()",
            ".read_dir()",
            ".read_link()",
            ".symlink_metadata()",
            ".try_exists()",
        ],
    ),
    ("a system call", &["libc", "memmap2", "nix", "rustix"]),
    ("io_uring", &["io_uring"]),
    ("global randomness", &["new_v4", "RandomState"]),
];

/// A path such as `std::time::Duration` in its parts, or a call such as `.exists()`.
type Name = Vec<String>;

/// The names in some code, outside its comments, its strings and its `#[cfg(test)]` items.
fn names_in(code: &str) -> Vec<Name> {
    let mut names = Vec::new();
    collect_names(code.parse().unwrap(), &[], &mut names);
    names
}

/// `prefix` is the path before the braces, if `tokens` are those of `prefix::{...}`.
fn collect_names(tokens: TokenStream, prefix: &[String], names: &mut Vec<Name>) {
    let tokens = Vec::from_iter(tokens);
    let mut rest = &tokens[..];
    while let Some((first, after)) = rest.split_first() {
        rest = match (first, after) {
            (TokenTree::Group(attribute), _) if is_cfg_test(attribute) => after_item(after),
            (TokenTree::Group(group), _) => {
                collect_names(group.stream(), &[], names);
                after
            }
            (
                dot,
                [
                    TokenTree::Ident(method),
                    TokenTree::Group(arguments),
                    after @ ..,
                ],
            ) if is_mark(dot, '.') && arguments.stream().is_empty() => {
                names.push(vec![format!(".{method}()")]);
                after
            }
            (TokenTree::Ident(_), _) => collect_path(rest, prefix.to_vec(), names),
            _ => after,
        };
    }
}

/// Reads the rest of `path` from `tokens`, and gives the tokens after it.
fn collect_path<'a>(
    tokens: &'a [TokenTree],
    mut path: Name,
    names: &mut Vec<Name>,
) -> &'a [TokenTree] {
    let (first, after) = tokens.split_first().expect("a path ends with `::`");
    if let TokenTree::Group(branches) = first {
        collect_names(branches.stream(), &path, names);
        return after;
    }
    path.push(first.to_string());
    match after {
        [one, two, more @ ..] if is_mark(one, ':') && is_mark(two, ':') => {
            collect_path(more, path, names)
        }
        _ => {
            names.push(path);
            after
        }
    }
}

fn is_mark(token: &TokenTree, mark: char) -> bool {
    matches!(token, TokenTree::Punct(punct) if punct.as_char() == mark)
}

fn is_cfg_test(attribute: &Group) -> bool {
    attribute.to_string().replace(' ', "") == "[cfg(test)]"
}

/// A field ends with a comma, and any other item with a semicolon or a block.
fn after_item(tokens: &[TokenTree]) -> &[TokenTree] {
    let end = tokens.iter().position(|token| match token {
        TokenTree::Group(group) => group.delimiter() == Delimiter::Brace,
        _ => is_mark(token, ';') || is_mark(token, ','),
    });
    end.map_or(&[], |end| &tokens[end + 1..])
}

/// What `name` takes from the crate's root, in a file that is `depth` modules below it.
fn item_of_root(name: &[String], depth: usize) -> Option<&String> {
    let steps_up = name.iter().take_while(|part| *part == "super").count();
    if name[0] == "crate" {
        name.get(1)
    } else if steps_up >= depth {
        name.get(steps_up)
    } else {
        None
    }
}

/// What of the real machine `name` reaches.
fn part_of_machine(name: &[String]) -> Option<&'static str> {
    let parts = Vec::from_iter(name.iter().map(String::as_str));
    match parts[..] {
        [.., "Rng", "new" | "default"] => return Some("global randomness"),
        ["fastrand", item, ..] if item != "Rng" => return Some("global randomness"),
        ["tokio", module, ..] if module != "sync" => return Some("tokio's runtime"),
        ["std", "env" | "net" | "process", ..] => return Some("a system call"),
        [.., "path", "absolute"] => return Some("the file system"),
        _ => {}
    }
    let mut kinds = MACHINE_NAMES.iter();
    let (kind, _) = kinds.find(|(_, names)| parts.iter().any(|part| names.contains(part)))?;
    Some(kind)
}

fn source_directory() -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("src")
}

/// From the ground up.
fn floors() -> Vec<String> {
    let root = fs::read_to_string(source_directory().join("lib.rs")).unwrap();
    let names = names_in(&root);
    let declarations = names.windows(2).filter(|pair| pair[0] == ["mod"]);
    let modules = declarations.map(|pair| pair[1][0].clone());
    modules
        .filter(|module| !root.contains(&format!("mod {module} {{")))
        .collect()
}

/// How `code` breaks the rules, if it is that of `file`, whose path starts with its floor.
fn breaches(file: &Path, code: &str) -> Vec<String> {
    let floors = floors();
    let level_of = |module: &str| floors.iter().position(|floor| floor == module);
    let mut module = file.with_extension("");
    if module.ends_with("mod") {
        module.pop();
    }
    let floor = module.iter().next().unwrap().to_str().unwrap();
    let level = level_of(floor).expect("lib.rs does not declare the floor");
    let is_below_runtime = level < level_of(RUNTIME).unwrap();

    let mut breaches = Vec::new();
    for name in names_in(code) {
        let written = name.join("::");
        if let Some(item) = item_of_root(&name, module.iter().count()) {
            match level_of(item) {
                Some(used) if used <= level => {}
                Some(_) => breaches.push(format!("{written} is of a later floor")),
                None => breaches.push(format!("{written} hides which floor it is of")),
            }
        }
        if is_below_runtime && let Some(part) = part_of_machine(&name) {
            breaches.push(format!("{written} is {part}"));
        }
    }
    breaches
}

fn source_files(directory: &Path) -> Vec<PathBuf> {
    let mut files = Vec::new();
    for entry in fs::read_dir(directory).unwrap() {
        let path = entry.unwrap().path();
        if path.is_dir() {
            files.extend(source_files(&path));
        } else if path.extension().is_some_and(|extension| extension == "rs") {
            files.push(path);
        }
    }
    files
}

#[test]
fn every_floor_keeps_the_rules() {
    let mut found = Vec::new();
    for floor in floors() {
        let files = source_files(&source_directory().join(&floor));
        assert!(!files.is_empty(), "{floor} has no sources");
        for path in files {
            let file = path.strip_prefix(source_directory()).unwrap();
            for breach in breaches(file, &fs::read_to_string(&path).unwrap()) {
                found.push(format!("{}: {breach}", file.display()));
            }
        }
    }
    assert!(found.is_empty(), "{}", found.join("\n"));
}

#[track_caller]
fn check(file: &str, code: &str, expected: &[&str]) {
    assert_eq!(breaches(Path::new(file), code), expected, "{code}");
}

#[test]
fn a_later_floor_is_found_however_it_is_named() {
    let expected = ["crate::store::Store is of a later floor"];
    for code in [
        "use crate::store::Store;",
        "use crate::{base::Error, store::{Store}};",
        "fn f() { assert!(crate::store::Store); }",
        "#[cfg(test)] mod tests { } use crate::store::Store;",
        "#[cfg(test)] use crate::api::Array; use crate::store::Store;",
        "struct S { #[cfg(test)] count: u8, store: crate::store::Store }",
    ] {
        check("engine/disk.rs", code, &expected);
    }
    for (file, name) in [
        ("engine/mod.rs", "super::jobs"),
        ("engine/disk.rs", "super::super::jobs"),
        ("runtime/ring.rs", "crate::api"),
    ] {
        let expected = format!("{name} is of a later floor");
        check(file, &format!("use {name};"), &[&expected]);
    }
    for name in ["crate::Array", "crate::*"] {
        let expected = format!("{name} hides which floor it is of");
        check("engine/disk.rs", &format!("use {name};"), &[&expected]);
    }
}

#[test]
fn the_machine_is_found_below_the_runtime_and_allowed_from_there_on() {
    for (code, expected) in [
        ("std::thread::spawn(f)", "std::thread::spawn is a thread"),
        (
            "use std::time::{Duration, Instant as Time};",
            "std::time::Instant is a real clock",
        ),
        ("use std::{fmt, fs};", "std::fs is the file system"),
        ("path.exists()", ".exists() is the file system"),
        ("use nix::unistd;", "nix::unistd is a system call"),
        ("use io_uring::IoUring;", "io_uring::IoUring is io_uring"),
        ("fastrand::u64(..)", "fastrand::u64 is global randomness"),
        ("Rng::new()", "Rng::new is global randomness"),
        ("Uuid::new_v4()", "Uuid::new_v4 is global randomness"),
        ("tokio::spawn(f)", "tokio::spawn is tokio's runtime"),
    ] {
        check("upkeep/scrub.rs", code, &[expected]);
        check("runtime/system.rs", code, &[]);
    }
}

#[test]
fn earlier_floors_the_host_comments_and_tests_are_allowed() {
    let code = r#"
        //! It has no thread. See [`crate::Array`].
        use super::jobs;
        use crate::{catalog::Catalog, engine::io};
        use tokio::sync::oneshot;

        fn f(host: &dyn Host) {
            let random = fastrand::Rng::with_seed(host.random());
            host.exists("std::fs"); // Not Instant::now().
        }

        #[cfg(test)]
        mod tests {
            use crate::api::Array;
            use std::time::Instant;
        }
    "#;
    check("engine/disk.rs", code, &[]);
}

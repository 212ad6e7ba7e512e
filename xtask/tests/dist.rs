//! The Debian package has the files, modes and scripts that installations rely on.

use std::path::Path;
use std::process::Command;
use std::{env, fs, iter};

use anyhow::Result;
use test_harness::{needs, process};

const XTASK: &str = env!("CARGO_BIN_EXE_xtask");
const CARGO: &str = env!("CARGO");

/// The mode and the path of one file of each kind.
const FILES: [(&str, &str); 12] = [
    ("-rw-------", "etc/default/rose"),
    ("-rwxr-xr-x", "usr/bin/rose"),
    ("-rw-r--r--", "usr/lib/systemd/system/rose.service"),
    ("-rw-r--r--", "usr/share/bash-completion/completions/rose"),
    ("-rw-r--r--", "usr/share/doc/rose/copyright"),
    ("-rw-r--r--", "usr/share/doc/rose/deploy/haproxy.cfg"),
    ("-rw-r--r--", "usr/share/doc/rose/docs/operation.md"),
    (
        "-rw-r--r--",
        "usr/share/fish/vendor_completions.d/rose.fish",
    ),
    ("-rw-r--r--", "usr/share/man/man1/rose.1.gz"),
    ("-rw-r--r--", "usr/share/man/man1/rose-serve.1.gz"),
    ("-rw-r--r--", "usr/share/zsh/vendor-completions/_rose"),
    ("drwxr-xr-x", "usr/share/doc/rose/"),
];

/// Packages the debug build of `rose`, and gives the package's path.
fn build_package(target: &Path) -> Result<String> {
    // cargo-deb looks for cargo in the PATH, which sudo resets.
    let toolchain = Path::new(CARGO).with_file_name("");
    let path = env::var_os("PATH").unwrap_or_default();
    let path = env::join_paths(iter::once(toolchain).chain(env::split_paths(&path)))?;
    let mut dist = Command::new(XTASK);
    dist.args(["dist", "--binary"])
        .arg(Path::new(XTASK).with_file_name("rose"))
        .env("CARGO_TARGET_DIR", target)
        .env("PATH", path);
    process::run(&mut dist)
}

#[test]
fn the_package_has_its_files_modes_and_scripts() -> Result<()> {
    let cargo_deb = process::run(Command::new(CARGO).args(["deb", "--version"]));
    if !needs::has("cargo-deb", cargo_deb.is_ok()) || !needs::has_programs(&["dpkg-shlibdeps"]) {
        return Ok(());
    }
    let target = tempfile::tempdir()?;
    let package = build_package(target.path())?;
    let name = format!("/dist/rose_{}_", env!("CARGO_PKG_VERSION"));
    assert!(package.contains(&name), "{package}");
    let dpkg_deb = |arguments: &[&str]| process::run(Command::new("dpkg-deb").args(arguments));

    let listing = dpkg_deb(&["--contents", &package])?;
    for (mode, path) in FILES {
        let line = listing.lines().find(|line| line.ends_with(path));
        let owned_by_root = format!("{mode} 0/0 ");
        assert!(line.expect(path).starts_with(&owned_by_root), "{line:?}");
    }
    let depends = dpkg_deb(&["--field", &package, "Depends"])?;
    assert!(depends.contains("libc6 (>= "), "{depends}");
    assert!(depends.contains("passwd"), "{depends}");
    let conffiles = dpkg_deb(&["--info", &package, "conffiles"])?;
    assert_eq!(conffiles, "/etc/default/rose");
    let scripts = Path::new(env!("CARGO_MANIFEST_DIR")).join("../deploy/debian");
    for script in ["postinst", "prerm"] {
        let source = fs::read_to_string(scripts.join(script))?;
        assert_eq!(dpkg_deb(&["--info", &package, script])?, source.trim());
    }
    Ok(())
}

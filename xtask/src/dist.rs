//! `cargo xtask dist`: a Debian package for this machine's architecture.

use std::fs::{self, Permissions};
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};

use anyhow::{Context, Result, ensure};
use clap::Args;

const VERSION: &str = env!("CARGO_PKG_VERSION");
const PROGRAM: &str = "usr/bin/rose";
const SETTINGS: &str = "etc/default/rose";

/// Files of the checkout, with their place and mode in the package.
const FILES: &[(&str, &str, u32)] = &[
    ("LICENSE", "usr/share/doc/rose/copyright", 0o644),
    (
        "deploy/rose.service",
        "usr/lib/systemd/system/rose.service",
        0o644,
    ),
    ("deploy/rose.default", SETTINGS, 0o644),
    ("deploy/debian/conffiles", "DEBIAN/conffiles", 0o644),
    ("deploy/debian/postinst", "DEBIAN/postinst", 0o755),
    ("deploy/debian/prerm", "DEBIAN/prerm", 0o755),
];

const COMPLETIONS: &[(&str, &str)] = &[
    ("bash", "usr/share/bash-completion/completions/rose"),
    ("fish", "usr/share/fish/vendor_completions.d/rose.fish"),
    ("zsh", "usr/share/zsh/vendor-completions/_rose"),
];

#[derive(Args)]
pub struct Dist {
    /// Package this binary, and build none
    #[arg(long, value_name = "FILE")]
    binary: Option<PathBuf>,
}

impl Dist {
    pub fn run(self) -> Result<()> {
        let architecture = text_of(Command::new("dpkg").arg("--print-architecture"))?;
        let metadata =
            text_of(crate::cargo().args(["metadata", "--no-deps", "--format-version=1"]))?;
        let metadata: serde_json::Value = serde_json::from_str(&metadata)?;
        let directory = |key: &str| {
            metadata[key]
                .as_str()
                .map(Path::new)
                .context("no directory")
        };
        let (checkout, target) = (directory("workspace_root")?, directory("target_directory")?);
        let binary = match self.binary {
            Some(binary) => std::path::absolute(binary)?,
            None => {
                text_of(crate::cargo().args(["build", "--release", "--locked", "--bin", "rose"]))?;
                target.join("release/rose")
            }
        };

        let scratch = tempfile::tempdir()?;
        let tree = Tree(scratch.path().join("debian/rose"));
        tree.add_program(&binary)?;
        tree.add_files(checkout)?;
        let control = fs::read_to_string(checkout.join("deploy/debian/control"))?
            .replace("@VERSION@", VERSION)
            .replace("@ARCHITECTURE@", &architecture)
            .replace(
                "@LIBRARIES@",
                &libraries_of(&tree.0.join(PROGRAM), scratch.path())?,
            )
            .replace("@KIBIBYTES@", &tree.kibibytes()?);
        tree.write("DEBIAN/control", control, 0o644)?;

        let package = target.join(format!("dist/rose_{VERSION}_{architecture}.deb"));
        fs::create_dir_all(target.join("dist"))?;
        // Whatever the umask, everybody may read what is installed, except the file with the keys.
        text_of(Command::new("chmod").args(["-R", "a+rX,go-w"]).arg(&tree.0))?;
        text_of(Command::new("chmod").arg("600").arg(tree.0.join(SETTINGS)))?;
        let build = ["--root-owner-group", "--build"];
        text_of(
            Command::new("dpkg-deb")
                .args(build)
                .args([&tree.0, &package]),
        )?;
        println!("{}", package.display());
        Ok(())
    }
}

/// The package's files, as they will be installed.
struct Tree(PathBuf);

impl Tree {
    fn write(&self, place: &str, content: impl AsRef<[u8]>, mode: u32) -> Result<()> {
        let path = self.0.join(place);
        fs::create_dir_all(path.parent().context("no parent")?)?;
        fs::write(&path, content)?;
        Ok(fs::set_permissions(path, Permissions::from_mode(mode))?)
    }

    fn copy(&self, source: &Path, place: &str, mode: u32) -> Result<()> {
        let content = fs::read(source).with_context(|| format!("cannot read {source:?}"))?;
        self.write(place, content, mode)
    }

    /// The binary, and what it says of itself.
    fn add_program(&self, binary: &Path) -> Result<()> {
        self.copy(binary, PROGRAM, 0o755)?;
        text_of(Command::new("strip").arg(self.0.join(PROGRAM)))?;
        for (shell, place) in COMPLETIONS {
            let script = text_of(Command::new(binary).args(["completions", shell]))?;
            self.write(place, script + "\n", 0o644)?;
        }
        let pages = self.0.join("usr/share/man/man1");
        text_of(Command::new(binary).arg("man").arg(&pages))?;
        text_of(
            Command::new("gzip")
                .args(["-9", "--no-name", "--recursive"])
                .arg(pages),
        )
        .map(drop)
    }

    fn add_files(&self, checkout: &Path) -> Result<()> {
        for (source, place, mode) in FILES {
            self.copy(&checkout.join(source), place, *mode)?;
        }
        // They keep their places, so the links between them hold.
        for directory in ["docs", "deploy"] {
            for entry in fs::read_dir(checkout.join(directory))? {
                let entry = entry?;
                let place = format!(
                    "usr/share/doc/rose/{directory}/{}",
                    entry.file_name().display()
                );
                if entry.file_type()?.is_file() {
                    self.copy(&entry.path(), &place, 0o644)?;
                }
            }
        }
        Ok(())
    }

    fn kibibytes(&self) -> Result<String> {
        let usage = text_of(
            Command::new("du")
                .args(["-sk", "--apparent-size"])
                .arg(&self.0),
        )?;
        Ok(usage.chars().take_while(char::is_ascii_digit).collect())
    }
}

/// The packages of the shared libraries that `binary` needs, each with its least version.
fn libraries_of(binary: &Path, scratch: &Path) -> Result<String> {
    // The tool runs only in what looks like a source package.
    fs::write(scratch.join("debian/control"), "Source: rose\n")?;
    let found = text_of(
        Command::new("dpkg-shlibdeps")
            .current_dir(scratch)
            .arg("-O")
            .arg(binary),
    )?;
    let libraries = found.strip_prefix("shlibs:Depends=");
    Ok(libraries
        .context("dpkg-shlibdeps named no library")?
        .to_owned())
}

fn text_of(command: &mut Command) -> Result<String> {
    let program = command.get_program().to_owned();
    let output = (command.stderr(Stdio::inherit()).output())
        .with_context(|| format!("cannot run {program:?}; packaging needs dpkg-dev"))?;
    ensure!(output.status.success(), "{program:?} failed");
    Ok(String::from_utf8(output.stdout)?.trim().to_owned())
}

//! nginx over one ext4 file system on each drive, with no redundancy.

use std::fs::{self, File};
use std::io::{Read, Write};
use std::os::unix::fs::{OpenOptionsExt, symlink};
use std::path::PathBuf;
use std::process::Command;

use anyhow::Result;
use model_drives::Behaviour;
use nix::fcntl::{OFlag, PosixFadviseAdvice, posix_fadvise, posix_fallocate};
use test_harness::{Ending, Mount, Process, Server, process, server};

use crate::constants::common::SECTOR_BYTES;
use crate::constants::viewers::NGINX_WRITE_BYTES;
use crate::content::Content;
use crate::drives::Drives;
use crate::library::{Library, LibraryFile};

#[derive(Clone, Copy, PartialEq)]
pub enum Tuning {
    /// Through the page cache, as Debian sets it up.
    Sendfile,
    /// Direct reads of so many MiB, on a pool of threads.
    Direct(u32),
}

/// The library's files. Title `n` is on drive `n` modulo their number.
pub struct NginxFiles {
    root: PathBuf,
    mounts: Vec<Mount>,
    paths: Vec<PathBuf>,
}

impl NginxFiles {
    pub fn build(library: &Library, drives: &mut Drives) -> Result<Self> {
        let mut files = Self {
            root: drives.scratch().join("nginx"),
            mounts: Vec::new(),
            paths: Vec::new(),
        };
        if files.root.exists() {
            fs::remove_dir_all(&files.root)?;
        }
        drives.set_behaviour(Behaviour::Instant)?;
        fs::create_dir_all(files.root.join("titles"))?;
        for (number, drive) in drives.paths.iter().enumerate() {
            let mut mkfs = Command::new("mkfs.ext4");
            mkfs.args(["-q", "-F", "-m", "0", "-T", "largefile"]).args([
                "-O",
                "^has_journal",
                "-E",
                "nodiscard,lazy_itable_init=0",
            ]);
            process::run(mkfs.arg(drive))?;
            let directory = files.root.join(number.to_string());
            files
                .mounts
                .push(Mount::new(drive, &directory, &["-o", "noatime"])?);
        }
        let mut memory = vec![0; NGINX_WRITE_BYTES + SECTOR_BYTES as usize];
        let aligned = memory.as_ptr().align_offset(SECTOR_BYTES as usize);
        let buffer = &mut memory[aligned..][..NGINX_WRITE_BYTES];
        for title in 0..library.titles {
            for file in library.files_of(title) {
                files.add(title, &file, buffer)?;
            }
        }
        for mount in &files.mounts {
            nix::unistd::syncfs(File::open(mount.directory())?)?;
        }
        drives.set_behaviour(Behaviour::Timed)?;
        Ok(files)
    }

    fn add(&mut self, title: u64, stored: &LibraryFile, buffer: &mut [u8]) -> Result<()> {
        let mount = &self.mounts[title as usize % self.mounts.len()];
        let path = mount.directory().join(stored.number.to_string());
        let mut options = File::options();
        options.write(true).create_new(true);
        let mut file = options.custom_flags(OFlag::O_DIRECT.bits()).open(&path)?;
        // In one piece, which is nginx's best case.
        posix_fallocate(&file, 0, stored.bytes as i64)?;
        let mut content = Content::new(stored.number, stored.bytes);
        while let length @ 1.. = content.read(buffer)? {
            file.write_all(&buffer[..length])?;
        }
        let link = self.root.join("titles").join(&stored.name);
        fs::create_dir_all(link.parent().unwrap_or(&self.root))?;
        symlink(&path, link)?;
        self.paths.push(path);
        Ok(())
    }

    /// Starts nginx with no title's bytes in the page cache, and all their metadata.
    pub fn serve(&self, tuning: Tuning) -> Result<Server> {
        for path in &self.paths {
            let file = File::open(path)?;
            posix_fadvise(&file, 0, 0, PosixFadviseAdvice::POSIX_FADV_DONTNEED)?;
        }
        let address = server::free_address()?;
        let reading = match tuning {
            Tuning::Sendfile => "sendfile on;".to_owned(),
            Tuning::Direct(mib) => {
                format!("aio threads; directio 4k; directio_alignment 4k; output_buffers 2 {mib}m;")
            }
        };
        let kinds = ["client_body", "proxy", "fastcgi", "uwsgi", "scgi"];
        let temporaries = kinds
            .map(|kind| format!("{kind}_temp_path temporary;"))
            .join(" ");
        let settings = format!(
            "daemon off; user root; pid pid; error_log errors; worker_processes auto;\n\
             thread_pool default threads=256;\n\
             events {{ worker_connections 8192; }}\n\
             http {{ access_log off; {temporaries}\n\
             server {{ listen {address}; root .; {reading} }} }}\n"
        );
        fs::write(self.root.join("nginx.conf"), settings)?;
        let mut nginx = Command::new("nginx");
        nginx
            .args(["-c", "nginx.conf", "-e", "errors", "-p"])
            .arg(&self.root);
        let process = Process::start(&mut nginx)?.ended_by(Ending::Terminate);
        Server::listening_on(address, process)
    }
}

//! nginx over one ext4 file system on each drive, with no redundancy.

use std::fs::{self, File};
use std::io::{Read, Write};
use std::net::{TcpListener, TcpStream};
use std::os::unix::fs::{OpenOptionsExt, symlink};
use std::path::PathBuf;
use std::process::Command;
use std::time::Duration;

use anyhow::{Result, ensure};
use nix::fcntl::{OFlag, PosixFadviseAdvice, posix_fadvise, posix_fallocate};

use crate::audience::{Library, Server};
use crate::content::Content;
use crate::export::Behaviour;
use crate::process::{self, Running};
use crate::shelf::Shelf;

const WRITE_BYTES: usize = 8 << 20;

#[derive(Clone, Copy, PartialEq)]
pub enum Tuning {
    /// Through the page cache, as Debian sets it up.
    Sendfile,
    /// Direct reads of so many MiB, on a pool of threads.
    Direct(u32),
}

/// The library's files. Title `n` is on drive `n` modulo their number.
pub struct Site {
    root: PathBuf,
    mounts: Vec<PathBuf>,
}

impl Site {
    pub fn build(library: &Library, shelf: &mut Shelf) -> Result<Self> {
        let mut site = Self {
            root: shelf.scratch().join("nginx"),
            mounts: Vec::new(),
        };
        shelf.behave(Behaviour::Instant)?;
        for (number, drive) in shelf.drives.iter().enumerate() {
            let mut format = Command::new("mkfs.ext4");
            format.args([
                "-q",
                "-F",
                "-m",
                "0",
                "-T",
                "largefile4",
                "-O",
                "^has_journal",
            ]);
            process::run(
                format
                    .args(["-E", "nodiscard,lazy_itable_init=0"])
                    .arg(drive),
            )?;
            let mount = site.root.join(number.to_string());
            fs::create_dir_all(&mount)?;
            process::run(
                Command::new("mount")
                    .args(["-o", "noatime"])
                    .args([drive, &mount]),
            )?;
            site.mounts.push(mount);
        }
        fs::create_dir(site.root.join("titles"))?;
        let mut memory = vec![0; WRITE_BYTES + 4096];
        let aligned = memory.as_ptr().align_offset(4096);
        let buffer = &mut memory[aligned..][..WRITE_BYTES];
        for number in 0..library.titles {
            site.add(number, library.title_bytes, buffer)?;
        }
        process::run(Command::new("sync").arg("--file-system").args(&site.mounts))?;
        shelf.behave(Behaviour::Timed)?;
        Ok(site)
    }

    fn add(&self, number: u64, bytes: u64, buffer: &mut [u8]) -> Result<()> {
        let path = self.mounts[number as usize % self.mounts.len()].join(number.to_string());
        let mut options = File::options();
        options.write(true).create_new(true);
        let mut file = options.custom_flags(OFlag::O_DIRECT.bits()).open(&path)?;
        // In one piece, which is nginx's best case.
        posix_fallocate(&file, 0, bytes as i64)?;
        let mut content = Content::new(number, bytes);
        while let length @ 1.. = content.read(buffer)? {
            file.write_all(&buffer[..length])?;
        }
        Ok(symlink(path, self.root.join(format!("titles/{number}")))?)
    }

    /// Starts nginx with no title's bytes in the page cache, and all their metadata.
    pub fn serve(&self, tuning: Tuning) -> Result<Server> {
        for title in fs::read_dir(self.root.join("titles"))? {
            let file = File::open(title?.path())?;
            posix_fadvise(&file, 0, 0, PosixFadviseAdvice::POSIX_FADV_DONTNEED)?;
        }
        let address = TcpListener::bind("127.0.0.1:0")?.local_addr()?;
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
        let mut process = Running::start(&mut nginx)?;
        while TcpStream::connect(address).is_err() {
            ensure!(process.0.try_wait()?.is_none(), "nginx did not start");
            process::wait(Duration::from_millis(20))?;
        }
        Ok(Server { process, address })
    }
}

impl Drop for Site {
    fn drop(&mut self) {
        for mount in &self.mounts {
            if let Err(error) = process::run(Command::new("umount").arg(mount)) {
                eprintln!("{error:#}");
            }
        }
    }
}

//! Binding and finding the socket, however deep its directory lies.

use std::fs::{self, File};
use std::io;
use std::os::fd::AsRawFd;
use std::os::unix::fs::{FileTypeExt, OpenOptionsExt};
use std::os::unix::net::{UnixListener, UnixStream};
use std::path::{Path, PathBuf};
use std::time::Duration;

use nix::libc;
use nix::sys::stat::{Mode, fchmod};
use socket2::{Domain, SockAddr, Socket, Type};

use crate::constants::control::BACKLOG;

const FILE_NAME: &str = "control.sock";
const MAX_PATH_BYTES: usize = 107;

/// A path to the socket that fits a socket address.
pub(super) struct Address {
    path: PathBuf,
    /// Keeps a path through `/proc/self/fd` valid.
    _directory: Option<File>,
}

impl Address {
    pub fn of(directory: &Path) -> io::Result<Self> {
        let path = directory.join(FILE_NAME);
        if path.as_os_str().len() <= MAX_PATH_BYTES {
            return Ok(Self {
                path,
                _directory: None,
            });
        }
        let directory = File::options()
            .read(true)
            .custom_flags(libc::O_PATH | libc::O_DIRECTORY)
            .open(directory)?;
        Ok(Self {
            path: format!("/proc/self/fd/{}/{FILE_NAME}", directory.as_raw_fd()).into(),
            _directory: Some(directory),
        })
    }

    /// The caller holds the array's lock, so a socket found here is stale.
    pub fn bind(&self) -> io::Result<UnixListener> {
        self.unlink();
        let socket = Socket::new(Domain::UNIX, Type::STREAM, None)?;
        // Linux gives the file the mode that the socket has when it is bound.
        fchmod(&socket, Mode::S_IRUSR | Mode::S_IWUSR)?;
        socket.bind(&SockAddr::unix(&self.path)?)?;
        socket.listen(BACKLOG)?;
        Ok(socket.into())
    }

    /// Waits at most `timeout` for room in the listener's backlog.
    pub fn connect(&self, timeout: Duration) -> io::Result<UnixStream> {
        let socket = Socket::new(Domain::UNIX, Type::STREAM, None)?;
        socket.set_write_timeout(Some(timeout))?;
        socket.connect(&SockAddr::unix(&self.path)?)?;
        socket.set_write_timeout(None)?;
        Ok(socket.into())
    }

    /// Removes the socket, but no other kind of file. One that stays makes the next `bind` fail.
    pub fn unlink(&self) {
        if fs::symlink_metadata(&self.path).is_ok_and(|found| found.file_type().is_socket()) {
            let _ = fs::remove_file(&self.path);
        }
    }
}

#[cfg(test)]
mod tests {
    use std::os::unix::fs::PermissionsExt;

    use super::*;

    #[test]
    fn a_deep_directory_gets_a_private_socket_in_place_of_a_stale_one() {
        let root = tempfile::tempdir().unwrap();
        let directory = root.path().join("d".repeat(200));
        fs::create_dir(&directory).unwrap();
        let address = Address::of(&directory).unwrap();
        drop(address.bind().unwrap());
        assert!(address.connect(Duration::from_secs(1)).is_err());

        let _listener = address.bind().unwrap();
        address.connect(Duration::from_secs(1)).unwrap();
        let found = fs::metadata(directory.join(FILE_NAME)).unwrap();
        assert_eq!(found.permissions().mode() & 0o777, 0o600);
    }

    #[test]
    fn a_file_under_the_sockets_name_is_kept() {
        let root = tempfile::tempdir().unwrap();
        fs::write(root.path().join(FILE_NAME), "notes").unwrap();
        assert!(Address::of(root.path()).unwrap().bind().is_err());
        assert_eq!(fs::read(root.path().join(FILE_NAME)).unwrap(), b"notes");
    }
}

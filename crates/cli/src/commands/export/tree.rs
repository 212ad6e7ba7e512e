//! The directory that titles are exported to. Nothing in it is overwritten, and no link is followed.

use std::fs::{self, File};
use std::io;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};

pub struct Tree {
    root: PathBuf,
    array_directory: PathBuf,
}

impl Tree {
    /// Makes `root` if need be.
    pub fn open(root: &Path, array_directory: &Path) -> Result<Self> {
        fs::create_dir_all(root).with_context(|| format!("cannot make {root:?}"))?;
        let tree = Self {
            root: fs::canonicalize(root)?,
            array_directory: fs::canonicalize(array_directory)?,
        };
        tree.check_not_the_arrays(&tree.root)?;
        Ok(tree)
    }

    /// Makes the folders of a new file, and gives its whole path.
    pub fn prepare(&self, relative: &str) -> Result<PathBuf> {
        let mut path = self.root.clone();
        for part in Path::new(relative) {
            self.make_folder(&path)?;
            path.push(part);
        }
        ensure!(
            path.symlink_metadata().is_err(),
            "{path:?} already exists, and is left as it is"
        );
        Ok(path)
    }

    /// Makes all that was written durable. One flush costs far less than one for each file.
    pub fn flush(&self) -> Result<()> {
        let flush = || io::Result::Ok(nix::unistd::syncfs(File::open(&self.root)?)?);
        flush().with_context(|| format!("cannot flush {:?}", self.root))
    }

    fn make_folder(&self, path: &Path) -> Result<()> {
        self.check_not_the_arrays(path)?;
        let Ok(found) = path.symlink_metadata() else {
            return fs::create_dir(path).with_context(|| format!("cannot make {path:?}"));
        };
        ensure!(
            found.is_dir(),
            "{path:?} is a file or a link, and not a folder"
        );
        Ok(())
    }

    fn check_not_the_arrays(&self, folder: &Path) -> Result<()> {
        ensure!(
            folder != self.array_directory,
            "{folder:?} is the array's directory; write somewhere else"
        );
        Ok(())
    }
}

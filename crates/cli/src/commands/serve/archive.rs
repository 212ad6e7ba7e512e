//! The options that put an archive behind the array.

use std::path::{Path, PathBuf};
use std::time::Duration;
use std::{env, fs};

use anyhow::{Context, Result, bail};
use clap::Args;
use rose_array::Array;
use rose_server::archive::{Archive, Bucket, Directory, Endpoint, Location, Options};

use crate::constants::serve::{DEFAULT_RECHECK, DEFAULT_REGION};
use crate::output::Usage;
use crate::units;

#[derive(Args)]
#[command(next_help_heading = "Archive")]
pub struct ArchiveOptions {
    /// Make the array a cache of this directory, or of s3://BUCKET[/PREFIX]
    #[arg(long, value_name = "DIR|URL")]
    archive: Option<PathBuf>,
    /// Never retire this title, or with a final slash, those in this directory; may repeat
    #[arg(long, value_name = "NAME", requires = "archive")]
    pin: Vec<String>,
    /// More pins, one a line; edits count without a restart
    #[arg(long, value_name = "FILE", requires = "archive")]
    pin_file: Option<PathBuf>,
    /// How long a title or the listing is taken not to have changed [default: 60s]
    #[arg(long, value_name = "TIME", requires = "archive", value_parser = units::time)]
    recheck: Option<Duration>,
    /// The store's URL; its keys are in ROSE_S3_ACCESS_KEY and ROSE_S3_SECRET_KEY
    #[arg(long, value_name = "URL", requires = "archive")]
    s3_endpoint: Option<String>,
    /// The region that requests are signed for [default: us-east-1]
    #[arg(long, value_name = "NAME", requires = "s3_endpoint")]
    s3_region: Option<String>,
    /// Where objects wait on their way into the array [default: the array's directory]
    #[arg(long, value_name = "DIR", requires = "s3_endpoint")]
    spool: Option<PathBuf>,
}

impl ArchiveOptions {
    /// Checks the options. Nothing is sent to a store yet.
    pub fn location(&self, array: &Path) -> Result<Option<Location>> {
        let Some(archive) = &self.archive else {
            return Ok(None);
        };
        if let Some(path) = &self.pin_file {
            fs::read_to_string(path)
                .with_context(|| format!("cannot read the pins in {path:?}"))?;
        }
        if let Some(path) = &self.spool {
            tempfile::tempfile_in(path).with_context(|| format!("cannot spool in {path:?}"))?;
        }
        let bucket = archive.to_str().and_then(|it| it.strip_prefix("s3://"));
        let location = match (bucket, &self.s3_endpoint) {
            (Some(bucket), Some(url)) => {
                let endpoint = Endpoint {
                    url: url.clone(),
                    region: self.s3_region.as_deref().unwrap_or(DEFAULT_REGION).into(),
                    access_key: key("ROSE_S3_ACCESS_KEY")?,
                    secret_key: key("ROSE_S3_SECRET_KEY")?,
                };
                Location::Bucket(Bucket::new(bucket, endpoint).map_err(Usage)?.into())
            }
            (None, None) => Location::Directory(
                Directory::new(archive, array)
                    .with_context(|| format!("cannot use {archive:?} as the archive"))?,
            ),
            _ => bail!(Usage(
                "an s3:// archive and --s3-endpoint go together; there is no default endpoint"
                    .into()
            )),
        };
        Ok(Some(location))
    }

    pub fn open(&self, array: &Array, directory: &Path, location: Location) -> Result<Archive> {
        let options = Options {
            recheck: self.recheck.unwrap_or(DEFAULT_RECHECK),
            pins: self.pin.clone(),
            pin_file: self.pin_file.clone(),
            spool: self.spool.clone(),
        };
        Ok(Archive::open(array, directory, location, options)?)
    }
}

fn key(variable: &str) -> Result<String, Usage> {
    let key = env::var(variable).ok().filter(|key| !key.is_empty());
    key.ok_or_else(|| Usage(format!("set {variable}; keys are looked for nowhere else")))
}

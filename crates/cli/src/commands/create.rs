//! `create` and `assemble`.

use std::fs;
use std::path::{Path, PathBuf};

use anyhow::{Result, bail};
use clap::{ArgGroup, Args, value_parser};
use rose_array::{Array, CreateOptions, DriveModel};

use super::status;
use crate::constants::MAX_MODEL_FILE_BYTES;
use crate::output::Usage;
use crate::stop::Stop;
use crate::units;

#[derive(Args)]
#[command(
    group(ArgGroup::new("disks").required(true).args(["images", "devices"])),
    override_usage = "rose create <ARRAY> --images <N> --size <SIZE> [OPTIONS]\n       \
                      rose create <ARRAY> --device <PATH>... [OPTIONS]"
)]
pub struct Create {
    /// The directory to make
    array: PathBuf,
    /// Make this many member images in the directory
    #[arg(long, value_name = "N", requires = "size", value_parser = value_parser!(u16).range(1..))]
    images: Option<u16>,
    /// The size of each image, such as 64MiB or 2GB
    #[arg(long, conflicts_with = "devices", value_parser = units::size)]
    size: Option<u64>,
    /// Make this many more images as spares
    #[arg(long, value_name = "N", conflicts_with = "devices")]
    spares: Option<u16>,
    /// Block devices or existing files to use as members
    #[arg(long = "device", value_name = "PATH", num_args = 1..)]
    devices: Vec<PathBuf>,
    /// A block device or existing file to keep as a spare
    #[arg(long = "spare", value_name = "PATH", num_args = 1.., conflicts_with = "images")]
    spare_devices: Vec<PathBuf>,
    /// How many disks may be lost, 0 to 3
    #[arg(long, value_name = "N", default_value_t = 1, value_parser = value_parser!(u8).range(..=3))]
    parity: u8,
    #[arg(long, value_name = "NAME|FILE", value_parser = model, help = model_help())]
    model: Option<DriveModel>,
    /// Overwrite devices and files that hold anything but zeros
    #[arg(long)]
    force: bool,
}

impl Create {
    pub fn run(self) -> Result<()> {
        let members = self.images.map_or(self.devices.len(), usize::from);
        if members <= self.parity.into() {
            bail!(Usage(format!(
                "parity {} needs at least {} members; give more, or --parity {}",
                self.parity,
                self.parity + 1,
                members - 1
            )));
        }
        let mut options = match self.size {
            Some(bytes) => CreateOptions::images(members, self.spares.unwrap_or(0).into(), bytes),
            None => CreateOptions::devices(self.devices, self.spare_devices),
        };
        options.parity = self.parity;
        options.model = self.model;
        options.force = self.force;
        // It takes moments, and an array half made is of no use to anyone.
        Stop::catching_once()?;
        Array::create(&self.array, &options)?;
        status::report(&self.array)
    }
}

#[derive(Args)]
pub struct Assemble {
    /// The directory to make
    array: PathBuf,
    /// The members and spares, in any order
    #[arg(required = true, value_name = "PATH")]
    paths: Vec<PathBuf>,
}

impl Assemble {
    pub fn run(self) -> Result<()> {
        Array::assemble(&self.array, &self.paths)?;
        status::report(&self.array)
    }
}

fn model_names() -> String {
    let names: Vec<_> = DriveModel::built_in().map(|model| model.name).collect();
    names.join(", ")
}

fn model_help() -> String {
    let names = model_names();
    format!("Time each disk like this drive: {names}, or a JSON file")
}

fn model(name: &str) -> Result<DriveModel, String> {
    if let Some(model) = DriveModel::named(name) {
        return Ok(model);
    }
    let file = fs::metadata(name).map_err(|error| {
        let names = model_names();
        format!("it is not one of {names}, and cannot be read as a file: {error}")
    })?;
    if file.len() > MAX_MODEL_FILE_BYTES {
        return Err("the file does not describe a drive: it is far too long".to_owned());
    }
    let model: DriveModel =
        rose_manifest::read_json(Path::new(name), "a drive").map_err(|error| error.to_string())?;
    if !model.is_valid() {
        return Err(
            "a model needs 1 to 64 zones of 100000 bytes a second or more, settle_us up to \
                    stroke_us, no time over 10 s, and a name of at most 64 bytes"
                .to_owned(),
        );
    }
    Ok(model)
}

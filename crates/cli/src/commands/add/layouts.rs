//! `add` in the layouts other than plain ROSE rows.

use std::path::{Path, PathBuf};
use std::time::Duration;

use anyhow::{Result, bail};
use clap::{Args, ValueEnum, value_parser};
use rose_array::Detail;
use rose_array::compose::{Composition, Content, Element, Programme, TitleFile};
use rose_layout::matrix::{self, Matrix, Order};
use rose_manifest::composite::{self, Class, Composite};
use rose_server::handle::ArrayHandle;

use super::load::RateChoice;
use crate::commands::reload::{describe_file, describe_files};
use crate::constants::add::{
    DEFAULT_CYCLE_TIME, DEFAULT_GAPS_PERCENT, HEADROOM_DIVISOR, MAX_CHANNELS, MAX_GAPS_PERCENT,
};
use crate::output::Usage;
use crate::units;

#[derive(Clone, Copy, PartialEq, ValueEnum)]
pub enum Layout {
    /// Each row lies in one piece, and successive rows go to successive disks
    Rose,
    /// The files form one matrix in column order, which is broadcast without seeks
    Column,
    /// The files are tracks that play together, and are read as one disk stream
    Merged,
    /// The files are manifests of composite objects, whose elements go to the least busy disks
    Balanced,
}

#[derive(Clone, Copy, PartialEq, ValueEnum)]
enum GapPolicy {
    /// Gaps spread over the period, which needs less buffer
    Uniform,
    /// The first gaps
    Greedy,
}

#[derive(Args)]
#[command(next_help_heading = "Layouts")]
pub struct LayoutOptions {
    /// How the titles are laid out on the disks
    #[arg(long, value_name = "NAME", default_value = "rose", ignore_case = true)]
    pub layout: Layout,
    /// With column, the channels of the matrix [default: enough for a wait of 5 s]
    #[arg(long, value_name = "C", value_parser = value_parser!(u32).range(1..=MAX_CHANNELS))]
    channels: Option<u32>,
    /// With merged, the percentage kept free for later tracks [default: 10]
    #[arg(long, value_name = "PERCENT", value_parser = percent, conflicts_with = "into")]
    gaps: Option<u8>,
    /// With merged, put the files into the gaps of this bundle, or of the one with this track
    #[arg(long, value_name = "NAME")]
    into: Option<String>,
    /// With --into, which gaps to take [default: uniform]
    #[arg(long, requires = "into")]
    policy: Option<GapPolicy>,
}

impl LayoutOptions {
    pub fn check(&self) -> Result<(), Usage> {
        let misuse = |problem: &str| Err(Usage(problem.to_owned()));
        if self.channels.is_some() && self.layout != Layout::Column {
            return misuse("--channels needs --layout column");
        }
        if self.gaps.is_some() && self.layout != Layout::Merged {
            return misuse("--gaps needs --layout merged");
        }
        if self.into.is_some() && self.layout != Layout::Merged {
            return misuse("--into needs --layout merged");
        }
        Ok(())
    }

    /// What to load, in the order in which to do it. A `name` is that of a bundle.
    pub fn compose(
        &self,
        handle: &mut dyn ArrayHandle,
        paths: &[PathBuf],
        name: Option<&str>,
        rate: RateChoice,
    ) -> Result<Vec<Composition>> {
        if self.layout == Layout::Balanced {
            if name.is_some() {
                bail!(Usage(
                    "a manifest names its object, so leave out --name".into()
                ));
            }
            return paths.iter().map(|path| composite(path, rate)).collect();
        }
        let names_bundle = self.layout == Layout::Merged && self.into.is_none();
        let title_name = if names_bundle { None } else { name };
        let mut files = describe_files(paths, title_name, rate)?;
        Ok(match &self.into {
            Some(bundle) => {
                // A bundle that was given a name holds its tracks under it.
                let named = handle.titles()?.iter().any(|title| {
                    title.bundle.as_ref() == Some(bundle)
                        && title.name.starts_with(&format!("{bundle}/"))
                });
                if named && name.is_none() {
                    prefix(&mut files, bundle);
                }
                let greedy = self.policy == Some(GapPolicy::Greedy);
                files
                    .into_iter()
                    .map(|track| Composition::MergedInto {
                        bundle: bundle.clone(),
                        track,
                        greedy,
                    })
                    .collect()
            }
            None if names_bundle => {
                let bundle = name.unwrap_or(&files[0].0.name).to_owned();
                if let Some(name) = name {
                    prefix(&mut files, name);
                }
                vec![Composition::Merged {
                    bundle,
                    tracks: files,
                    gap_share: f64::from(self.gaps.unwrap_or(DEFAULT_GAPS_PERCENT)) / 100.0,
                }]
            }
            None => vec![Composition::Matrix(Programme {
                matrix: self.matrix(handle, &files)?,
                order: Order::Columns,
                titles: files,
            })],
        })
    }

    fn matrix(&self, handle: &mut dyn ArrayHandle, files: &[TitleFile]) -> Result<Matrix> {
        let lay_out = |(title, _): &TitleFile| {
            let rate = match &title.profile {
                Some(profile) if title.bytes != Some(0) => profile.mean(),
                _ => bail!(
                    "{:?} is empty or has no rate, so it cannot be broadcast; give --rate",
                    title.name
                ),
            };
            Ok(matrix::Title {
                bytes: title.bytes.unwrap_or(0),
                rate,
                copies: 1,
            })
        };
        let titles: Vec<matrix::Title> = files.iter().map(lay_out).collect::<Result<_>>()?;
        let channels = match self.channels {
            Some(channels) => channels,
            None => {
                let admission = handle.snapshot(&Detail::default())?.admission;
                let fastest = titles.iter().map(|title| title.rate.0).max().unwrap_or(1);
                let headroom = admission.headroom.saturating_mul(admission.headroom_rate.0);
                let affordable = headroom / fastest / HEADROOM_DIVISOR;
                let length: Duration = titles
                    .iter()
                    .map(|title| title.rate.time_for(title.bytes))
                    .sum();
                (length.div_duration_f64(DEFAULT_CYCLE_TIME).ceil() as u64)
                    .min(affordable)
                    .clamp(1, matrix::MAX_ROWS) as u32
            }
        };
        Ok(Matrix::with_channels(&titles, channels)?)
    }
}

/// The names of the titles that a composition adds.
pub fn names(composition: &Composition) -> Vec<String> {
    let name = |(title, _): &TitleFile| title.name.clone();
    let element = |element: &Element| match &element.content {
        Content::Paced(file) | Content::Whole(file) | Content::Parallel(file, _) => name(file),
        Content::Shared { name, .. } => name.clone(),
    };
    match composition {
        Composition::Matrix(Programme { titles: files, .. })
        | Composition::Merged { tracks: files, .. } => files.iter().map(name).collect(),
        Composition::MergedInto { track, .. } => vec![name(track)],
        Composition::Balanced { elements, .. } => elements.iter().map(element).collect(),
    }
}

fn prefix(files: &mut [TitleFile], bundle: &str) {
    for (title, _) in files {
        title.name = format!("{bundle}/{}", title.name);
    }
}

fn composite(manifest: &Path, rate: RateChoice) -> Result<Composition> {
    let object = Composite::read(manifest, units::rate)?;
    let element = |element: composite::Element| {
        let name = format!("{}/{}", object.name, element.name);
        let content = match element.content {
            composite::Content::Shared(title) => Content::Shared { name, title },
            composite::Content::New {
                file,
                class: Class::Rate(stated),
            } => Content::Paced(describe_file(
                &name,
                &file,
                stated.map_or(rate, RateChoice::Forced),
            )?),
            composite::Content::New {
                file,
                class: Class::Whole,
            } => Content::Whole(describe_file(&name, &file, rate)?),
            composite::Content::New {
                file,
                class: Class::Parallel(disks),
            } => Content::Parallel(describe_file(&name, &file, rate)?, disks),
        };
        Ok(Element {
            frequency: object.frequency * element.frequency,
            content,
        })
    };
    let elements = object
        .elements
        .iter()
        .cloned()
        .map(element)
        .collect::<Result<_>>()?;
    Ok(Composition::Balanced {
        bundle: object.name,
        elements,
    })
}

fn percent(text: &str) -> Result<u8, String> {
    let percent = text
        .trim()
        .trim_end_matches('%')
        .parse()
        .ok()
        .filter(|percent| *percent <= MAX_GAPS_PERCENT);
    percent.ok_or_else(|| {
        format!("write a whole percentage from 0 to {MAX_GAPS_PERCENT}, such as 20%")
    })
}

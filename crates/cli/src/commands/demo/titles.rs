//! What the demo plays, and how much room that takes.

use std::path::PathBuf;

use anyhow::{Result, bail, ensure};
use rose_array::{ByteRate, NewTitle, Profile};
use rose_media::Clip;
use rose_server::handle::ArrayHandle;

use crate::commands::add::inputs::{self, Found, Input};
use crate::commands::add::load::{self, RateChoice};
use crate::commands::add::taken_names::IfTaken;
use crate::constants::demo::{
    CLIP_RATE, CLIP_TIME, CLIPS, IMAGE_MARGIN_DIVISOR, IMAGE_OVERHEAD_BYTES, IMAGE_UNIT_BYTES,
    MOST_CONTENT_BYTES, TITLE_OVERHEAD_BYTES,
};
use crate::output::{counted, note, progress_bar};
use crate::stop::Stop;

pub enum DemoTitles {
    Clips,
    Files(Found),
}

impl DemoTitles {
    /// Files that are named are all taken. Directories give what fits, and one file at least.
    pub fn of(paths: &[PathBuf]) -> Result<Self> {
        if paths.is_empty() {
            return Ok(Self::Clips);
        }
        if let Some(stream) = paths
            .iter()
            .find(|it| it.exists() && !it.is_dir() && !it.is_file())
        {
            bail!(
                "{stream:?} is neither a file nor a directory; give the demo video or audio files"
            );
        }
        let mut found = inputs::find(paths, None)?;
        let offered = found.inputs.len();
        let mut taken_bytes = 0;
        found.inputs.retain(|input| {
            let fits = taken_bytes == 0 || taken_bytes + space_for(input) <= MOST_CONTENT_BYTES;
            let taken = paths.contains(&input.path) || (fits && is_media(input));
            if taken {
                taken_bytes += space_for(input);
            }
            taken
        });
        ensure!(!found.inputs.is_empty(), "found no video or audio to play");
        if found.inputs.len() < offered {
            let taken = found.inputs.len();
            let files = counted(offered, "file");
            note!("taking {taken} of {files}: video and audio, as far as they fit a small array");
        }
        Ok(Self::Files(found))
    }

    pub fn image_bytes(&self, data_disks: usize) -> u64 {
        let content: u64 = match self {
            Self::Clips => clips()
                .map(|clip| clip.bytes() + TITLE_OVERHEAD_BYTES)
                .sum(),
            Self::Files(found) => found.inputs.iter().map(space_for).sum(),
        };
        let share = content / data_disks as u64;
        (share + share / IMAGE_MARGIN_DIVISOR + IMAGE_OVERHEAD_BYTES)
            .next_multiple_of(IMAGE_UNIT_BYTES)
    }

    pub fn load(self, handle: &mut dyn ArrayHandle, stop: &Stop) -> Result<()> {
        let Self::Files(found) = self else {
            return load_clips(handle, stop);
        };
        let rate = RateChoice::Probed { fallback: None };
        match load::load(handle, found, rate, IfTaken::Refuse, stop, &mut |_| {})?.ended_by {
            Some(cause) => bail!(cause),
            None => Ok(()),
        }
    }
}

fn space_for(input: &Input) -> u64 {
    input.bytes().unwrap_or(0) + TITLE_OVERHEAD_BYTES
}

/// Goes by the name, since a large library would take minutes to probe.
fn is_media(input: &Input) -> bool {
    rose_media::probe_head(&input.name, &[]).is_media
}

fn clips() -> impl Iterator<Item = Clip> {
    (0..CLIPS).map(|seed| Clip::new(seed, CLIP_TIME, CLIP_RATE))
}

fn load_clips(handle: &mut dyn ArrayHandle, stop: &Stop) -> Result<()> {
    let bar = progress_bar(Some(clips().map(|clip| clip.bytes()).sum()));
    for (number, clip) in (1..).zip(clips()) {
        ensure!(!stop.is_set(), "interrupted");
        let mut title = NewTitle::new(format!("clip-{number}.{}", Clip::EXTENSION));
        title.content_type = Clip::CONTENT_TYPE.to_owned();
        title.bytes = Some(clip.bytes());
        title.profile = Some(Profile::Constant(ByteRate::of(clip.bytes(), CLIP_TIME)));
        bar.set_message(title.name.clone());
        handle.add(&title, &mut bar.wrap_read(clip))?;
    }
    Ok(handle.commit()?)
}

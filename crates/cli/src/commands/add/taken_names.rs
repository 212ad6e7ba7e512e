//! What becomes of inputs whose names are taken.

use std::fs;
use std::os::unix::fs::MetadataExt;

use anyhow::Result;
use rose_array::TitleInfo;
use rose_server::handle::ArrayHandle;

use super::inputs::{Input, modified_unix_ns};
use crate::output::note;

#[derive(Clone, Copy, PartialEq)]
pub enum IfTaken {
    Refuse,
    /// The title is replaced, unless its file has not changed.
    Update,
}

#[derive(Default)]
pub struct Selection {
    pub to_load: Vec<Input>,
    pub unchanged: usize,
}

/// Reports each input that is refused.
pub fn select(
    handle: &mut dyn ArrayHandle,
    inputs: Vec<Input>,
    if_taken: IfTaken,
) -> Result<Selection> {
    let names: Vec<String> = inputs.iter().map(|input| input.name.clone()).collect();
    let mut selection = Selection::default();
    if if_taken == IfTaken::Update {
        for (input, title) in inputs.into_iter().zip(handle.find(&names)?) {
            if title.is_some_and(|title| is_unchanged(&input, &title)) {
                selection.unchanged += 1;
            } else {
                selection.to_load.push(input);
            }
        }
        return Ok(selection);
    }
    for (input, taken) in inputs.into_iter().zip(handle.taken(&names)?) {
        let Input { name, path, .. } = &input;
        if taken {
            note!("cannot add {path:?}: the name {name:?} is taken; give --update or --name");
        } else {
            selection.to_load.push(input);
        }
    }
    Ok(selection)
}

/// Judged by length and time, as rsync does. A stream has neither.
fn is_unchanged(input: &Input, title: &TitleInfo) -> bool {
    if input.bytes() != Some(title.bytes) {
        return false;
    }
    let Ok(file) = fs::metadata(&input.path) else {
        return false;
    };
    match title.modified_unix_ns {
        Some(stored) => stored == modified_unix_ns(&file),
        None => i128::from(file.mtime()) < i128::from(title.added_unix_s),
    }
}

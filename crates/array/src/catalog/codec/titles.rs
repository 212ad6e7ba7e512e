//! The records of titles.

use std::sync::Arc;

use rose_layout::{Profile, Repeat, Run, Runs, TitleMap};
use rose_units::{ByteRate, VolumeOffset};

use crate::catalog::records::{Attributes, TitleRecord, VolumeId};
use crate::format::changes as stored;

const NANOSECONDS_A_SECOND: i128 = 1_000_000_000;

pub(super) fn store_title(title: &TitleRecord) -> stored::Title {
    stored::Title {
        name: title.name.clone(),
        version: stored::Fixed(title.version),
        bundle: title.bundle.clone(),
        added_unix_s: title.added_unix_s,
        content_type: title.content_type.clone(),
        profile: title.profile.as_ref().map(store_profile),
        volume: stored::Fixed(title.volume.0),
        part: title.part,
        copies: title.copies.iter().map(store_map).collect(),
    }
}

pub(super) fn load_title(title: stored::Title) -> TitleRecord {
    TitleRecord {
        name: title.name,
        version: title.version.0,
        bundle: title.bundle,
        added_unix_s: title.added_unix_s,
        content_type: title.content_type,
        profile: title.profile.map(load_profile),
        volume: VolumeId(title.volume.0),
        part: title.part,
        copies: title.copies.into_iter().map(load_map).collect(),
        attributes: None,
    }
}

fn store_profile(profile: &Profile) -> stored::Profile {
    match profile {
        Profile::Steps { step_ms, bytes } => stored::Profile::Steps {
            step_ms: *step_ms,
            bytes: bytes.clone(),
        },
        constant => stored::Profile::Constant {
            bytes_a_second: constant.mean().0,
        },
    }
}

fn load_profile(profile: stored::Profile) -> Profile {
    match profile {
        stored::Profile::Constant { bytes_a_second } => Profile::Constant(ByteRate(bytes_a_second)),
        stored::Profile::Steps { step_ms, bytes } => Profile::Steps { step_ms, bytes },
    }
}

fn store_map(map: &TitleMap) -> stored::TitleMap {
    let runs = map.runs.0.iter().map(|run| stored::Run {
        start: run.start.0,
        bytes: run.bytes,
        stride: run.stride,
        count: run.count,
    });
    stored::TitleMap {
        runs: runs.collect(),
        repeat: map.repeat.map(|repeat| stored::Repeat {
            stride: repeat.stride,
            bytes: repeat.bytes,
        }),
    }
}

fn load_map(map: stored::TitleMap) -> TitleMap {
    let runs = map.runs.into_iter().map(|run| Run {
        start: VolumeOffset(run.start),
        bytes: run.bytes,
        stride: run.stride,
        count: run.count,
    });
    TitleMap {
        runs: Runs(runs.collect()),
        repeat: map.repeat.map(|repeat| Repeat {
            stride: repeat.stride,
            bytes: repeat.bytes,
        }),
    }
}

pub(super) fn store_attributes(attributes: &Attributes) -> stored::Attributes {
    stored::Attributes {
        modified_unix_s: attributes.modified_unix_ns.div_euclid(NANOSECONDS_A_SECOND) as i64,
        modified_nanoseconds: attributes.modified_unix_ns.rem_euclid(NANOSECONDS_A_SECOND) as u32,
        mode: attributes.mode,
        owner: attributes.owner,
        group: attributes.group,
        extended: attributes.extended.clone(),
    }
}

pub(super) fn load_attributes(attributes: stored::Attributes) -> Arc<Attributes> {
    let whole_seconds = i128::from(attributes.modified_unix_s) * NANOSECONDS_A_SECOND;
    Arc::new(Attributes {
        modified_unix_ns: whole_seconds + i128::from(attributes.modified_nanoseconds),
        mode: attributes.mode,
        owner: attributes.owner,
        group: attributes.group,
        extended: attributes.extended,
    })
}

//! The next step for someone at the command line. Errors leave it out, since a program that embeds
//! the array has no `rose` command to offer its users.

use super::error::{Error, Reason};

/// An error's text, followed by the command that helps if there is one.
pub fn explain(error: &Error) -> String {
    match error.reason().and_then(advice) {
        Some(advice) => format!("{error}; {advice}"),
        None => error.to_string(),
    }
}

fn advice(reason: Reason) -> Option<&'static str> {
    Some(match reason {
        Reason::NoArray => "make one with `rose create`, or from its disks with `rose assemble`",
        Reason::DirectoryDamaged => "`rose assemble` makes it anew from the disks",
        Reason::DirectoryCopied => "name the disks that it is to use with `rose assemble`",
        Reason::NoDiskFound => "attach them, and run `rose assemble` if they were moved or copied",
        Reason::ClonedDisk => "take the clone away, or run `rose assemble` without it",
        Reason::Diverged => {
            "to choose one, run `rose assemble` with only its disks, and then take each other disk back with `rose replace ARRAY DISK DISK --force`, which overwrites it"
        }
        Reason::CatalogDamaged => {
            "`rose export --salvage` gives back what is left, and leaving these disks out of `rose assemble` goes back to an older catalog"
        }
        Reason::WriteProtected => "run as a user who may write them, or use --read-only",
        Reason::ReadOnly => {
            "wait for the command that has it open, or serve it without --read-only"
        }
        Reason::ArrayFailed => "bring back or replace the disks that `rose status` names",
        Reason::NotHealthy | Reason::RebuildUnderWay => "see `rose status`",
        Reason::DiskFailed => "see `rose status`, then try again",
        Reason::NoRoomForLayout => {
            "remove titles, add disks, or join the free space up with `rose rebalance`"
        }
        Reason::NoRoomToRebuild => "remove titles, or add a member with `rose grow`",
        Reason::NoSpare => "add one with `rose spare`",
        Reason::NoSuchDisk => "`rose status` lists them",
        Reason::DiskIsOut => "give it twice to `rose replace` to use what is there now",
        Reason::DiskHoldsData => "use --force to overwrite it",
        Reason::ImageExists => "`rose assemble` opens the array that it is part of",
        Reason::TooFewMembers => "add members or use a lower --parity",
        Reason::SurviveAboveParity => "use a --survive no higher than the parity",
        Reason::EngineCannotStart => "raise the limit on memory, or serve with a smaller --memory",
        Reason::NotRehearsing => "serve it with --rehearsal",
        Reason::NoSuchTitle => "`rose ls` lists the titles",
        Reason::TitleLost => {
            "bring back the disks that `rose status` names, or add it again; --salvage gives what is left of it"
        }
        Reason::DamagedTitles => "`rose scrub` names them",
        Reason::NeedsUpgrade => "`rose upgrade` takes it there",
        Reason::NotInTrash => "`rose ls --trash` lists what can be brought back",
        Reason::IsFolder => "use -r to remove it with all that is in it",
        Reason::NoRate => "give --rate",
        Reason::SourceNotAFile => "use plain `rose add` for a pipe",
        Reason::NotABundle => "only a bundle that was added with --layout merged has them",
        Reason::MeasuredDiskInArray => "measure it without --write",
        Reason::MeasuredDiskHoldsData => "leave out --write, or use --force to overwrite it",
        Reason::MeasuredFileIsSparse => "fill it with data first, or let --write do so",
        Reason::CatalogFull
        | Reason::ArrayFull
        | Reason::HostFull
        | Reason::NameTaken
        | Reason::SourceChanged
        | Reason::ViewerDropped => return None,
    })
}

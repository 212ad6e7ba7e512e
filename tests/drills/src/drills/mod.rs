//! The drills. Each fails by returning an error, or by harming a viewer.

mod disks;
mod hiccups;
mod hosts;
mod names;
mod nodes;
mod players;
mod reshaping;
mod upkeep;
mod worn_drives;

use anyhow::Result;

use crate::ext4;
use crate::run::Run;

pub struct Drill {
    pub name: &'static str,
    pub about: &'static str,
    pub script: Script,
    /// What this machine lacks to run it, if anything.
    pub unmet_need: fn() -> Option<&'static str>,
}

type Script = fn(&mut Run<'_>) -> Result<()>;

const fn drill(name: &'static str, script: Script, about: &'static str) -> Drill {
    Drill {
        name,
        about,
        script,
        unmet_need: || None,
    }
}

pub const DRILLS: &[Drill] = &[
    drill("disk-loss", disks::loss, "A member dies"),
    drill(
        "double-loss",
        disks::double_loss,
        "Two members die under double parity",
    ),
    drill(
        "slow-disk",
        disks::slow,
        "A member becomes ten times slower, and recovers",
    ),
    drill(
        "hung-disk",
        disks::hung,
        "A member answers nothing for 15 s",
    ),
    drill(
        "short-hang",
        hiccups::hang,
        "With no reserve, a member answers nothing for 1.5 s",
    ),
    drill(
        "short-slowdown",
        hiccups::slowdown,
        "With no reserve, a member is four times slower for 2 s",
    ),
    drill(
        "host-pause",
        hiccups::host_pause,
        "With no reserve, the server stands still for 1 s",
    ),
    Drill {
        unmet_need: model_drives::unmet_need,
        ..drill(
            "slow-sector",
            worn_drives::slow_sector,
            "Sectors take 7 s and 35 s to fail (needs root)",
        )
    },
    Drill {
        unmet_need: model_drives::unmet_need,
        ..drill(
            "sleeping-array",
            worn_drives::sleep,
            "All drives sleep, and take 25 s to spin up (needs root)",
        )
    },
    Drill {
        unmet_need: ext4::unmet_need,
        ..drill(
            "renamed-disk",
            names::rename,
            "A member is unplugged, and returns under another letter (needs root)",
        )
    },
    drill(
        "bit-rot",
        disks::rot,
        "Bits flip in a member's image while it is read",
    ),
    drill(
        "rebuild",
        upkeep::rebuild,
        "A member dies and the spare takes over",
    ),
    drill(
        "reload",
        upkeep::reload,
        "Titles are exchanged through the spare",
    ),
    drill(
        "kill-during-reload",
        upkeep::kill_during_reload,
        "The server is killed in the middle of a reload",
    ),
    Drill {
        unmet_need: reshaping::unmet_need,
        ..drill(
            "reshape",
            reshaping::reshape,
            "rsync writes to the mount while a member leaves, and a rebalance follows (needs rsync)",
        )
    },
    Drill {
        unmet_need: ext4::unmet_need,
        ..drill(
            "power-cut",
            hosts::power_cut,
            "All disks lose their unflushed writes during a load (needs root)",
        )
    },
    drill(
        "stale-member",
        upkeep::stale_member,
        "A member misses changes and returns, and then another dies",
    ),
    Drill {
        unmet_need: ext4::unmet_need,
        ..drill(
            "host-full",
            hosts::full,
            "The file system under thin images fills up (needs root)",
        )
    },
    drill(
        "overload",
        hosts::overload,
        "Three times as many viewers come as fit, beside downloads and a scrub",
    ),
    drill(
        "ranges",
        players::ranges,
        "Players fetch ranges, and a member dies",
    ),
    drill(
        "segments",
        players::segments,
        "Players fetch segments, and a member dies",
    ),
    drill("seeks", players::seeks, "Players keep seeking"),
    Drill {
        unmet_need: nodes::unmet_need,
        ..drill(
            "nodes",
            nodes::fill_and_kill_one,
            "Of three nodes behind HAProxy, one fills up and then dies (needs haproxy)",
        )
    },
];

//! The one line that says whether anyone is about to stall, and which disk is why.

use rose_status::Snapshot;
use rose_status::snapshot::{ArrayState, DiskState, Role, ViewerStatus};

use crate::model::{Model, Period};
use crate::text::{self, counted};

/// A viewer is at risk once it has less in hand than this share of the time that reads are queued
/// ahead by.
const RISK_SHARE: f64 = 0.1;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Severity {
    Good,
    Warning,
    Bad,
}

pub struct Verdict {
    pub severity: Severity,
    pub headline: String,
    pub reason: String,
    pub blames_a_disk: bool,
}

pub fn at_risk(viewer: &ViewerStatus, now: &Snapshot) -> bool {
    let low = |in_hand_s: f64| in_hand_s < now.admission.lead_s * RISK_SHARE;
    !viewer.paused && viewer.in_hand_s.is_some_and(low)
}

/// The seconds that the worst-off playing viewer has in hand.
pub fn least_in_hand_s(now: &Snapshot) -> Option<f64> {
    let playing = now.viewers.iter().filter(|viewer| !viewer.paused);
    playing
        .filter_map(|viewer| viewer.in_hand_s)
        .reduce(f64::min)
}

/// The member that is in the worst trouble, if any is.
pub fn culprit(model: &Model) -> Option<usize> {
    let disks = model.now.disks.iter().enumerate();
    let members = disks.filter(|(_, disk)| disk.role == Role::Member);
    let ranked = members.filter_map(|(index, disk)| match disk.state {
        DiskState::Failed | DiskState::Missing => Some((0, index)),
        DiskState::Slow => Some((1, index)),
        DiskState::Rebuilding => Some((3, index)),
        _ => model.lagging[index].then_some((2, index)),
    });
    ranked.min().map(|(_, index)| index)
}

fn trouble(model: &Model) -> Option<String> {
    let disk = &model.now.disks[culprit(model)?];
    let name_of = |disk| text::shorten(&text::disk_name(disk), 24);
    let name = name_of(disk);
    let mut disks = model.now.disks.iter();
    let heir = disks
        .find(|disk| disk.state == DiskState::Rebuilding)
        .map(name_of);
    let ending = heir.map_or(".".into(), |heir| format!("; {heir} takes over."));
    Some(match disk.state {
        DiskState::Failed => format!("{name} has failed{ending}"),
        DiskState::Missing => format!("{name} is missing{ending}"),
        DiskState::Slow => format!("{name} is slow and is being read round."),
        DiskState::Rebuilding => format!("{name} is being rebuilt."),
        _ => format!("{name} lags far behind the others."),
    })
}

impl Verdict {
    pub fn of(model: &Model) -> Self {
        let (now, trouble) = (&model.now, trouble(model));
        let stalls = model.total(Period::Recent, |all| all.stalls_total);
        let dropped = model.total(Period::Recent, |all| all.dropped_total);
        let (severity, headline) = if now.state == ArrayState::Failed {
            (
                Severity::Bad,
                "More disks are out than parity covers.".into(),
            )
        } else if stalls > 0 {
            (
                Severity::Bad,
                format!("{} just now.", counted(stalls, "stall")),
            )
        } else if dropped > 0 {
            let dropped = counted(dropped, "viewer");
            (
                Severity::Warning,
                format!("{dropped} dropped to keep the rest smooth."),
            )
        } else if now.viewers.iter().any(|viewer| at_risk(viewer, now)) {
            let least = least_in_hand_s(now).unwrap_or_default();
            (
                Severity::Warning,
                format!("A viewer has only {least:.1} s in hand."),
            )
        } else {
            let headline = match now.admission.viewers {
                0 => "Nobody is watching.".into(),
                1 => "The one viewer is on time.".into(),
                viewers => format!("All {viewers} viewers are on time."),
            };
            (Severity::Good, headline)
        };
        let blames_a_disk = trouble.is_some();
        let reason = trouble.unwrap_or_else(|| match now.admission.headroom {
            _ if now.titles == 0 => "The array has no titles; `rose add` loads some.".into(),
            _ if now.state != ArrayState::Healthy => format!("The array is {}.", now.state),
            _ if severity != Severity::Good => "No disk stands out.".into(),
            0 => "The array is full, so newcomers are refused.".into(),
            more => format!("There is room for {more} more."),
        });
        Self {
            severity,
            headline,
            reason,
            blames_a_disk,
        }
    }
}

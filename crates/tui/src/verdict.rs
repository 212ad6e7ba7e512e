//! The one line that says whether anyone is about to stall, and which disk is why.

use rose_status::Snapshot;
use rose_status::snapshot::{ArrayState, DiskState, DiskStatus, Role, ViewerStatus};

use crate::constants::{LONGEST_NAME_IN_VERDICT, RISK_SHARE};
use crate::history::{History, Period};
use crate::text::{self, counted};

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

/// What can be wrong with a member, the worst first.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Trouble {
    Out,
    Slow,
    Lagging,
    Rebuilding,
}

fn trouble_of(history: &History, index: usize) -> Option<Trouble> {
    let disk = &history.now.disks[index];
    if disk.role != Role::Member {
        return None;
    }
    match disk.state {
        DiskState::Failed | DiskState::Missing => Some(Trouble::Out),
        DiskState::Slow => Some(Trouble::Slow),
        DiskState::Rebuilding => Some(Trouble::Rebuilding),
        _ if history.lagging[index] => Some(Trouble::Lagging),
        _ => None,
    }
}

/// The index of the member that is in the worst trouble, if any is.
pub fn worst_member(history: &History) -> Option<usize> {
    let troubled =
        (0..history.now.disks.len()).filter_map(|index| Some((trouble_of(history, index)?, index)));
    troubled.min().map(|(_, index)| index)
}

fn describe_trouble(disk: &DiskStatus, now: &Snapshot) -> String {
    let name_of = |disk| text::shorten(&text::disk_name(disk), LONGEST_NAME_IN_VERDICT);
    let name = name_of(disk);
    let replacement = now
        .disks
        .iter()
        .find(|disk| disk.state == DiskState::Rebuilding);
    let ending = match replacement {
        Some(replacement) => format!("; {} takes over.", name_of(replacement)),
        None => ".".into(),
    };
    match disk.state {
        DiskState::Failed => format!("{name} has failed{ending}"),
        DiskState::Missing => format!("{name} is missing{ending}"),
        DiskState::Slow => format!("{name} is slow and is being read round."),
        DiskState::Rebuilding => format!("{name} is being rebuilt."),
        _ => format!("{name} lags far behind the others."),
    }
}

/// How the viewers fare.
fn headline(history: &History) -> (Severity, String) {
    let now = &history.now;
    if now.state == ArrayState::Failed {
        return (
            Severity::Bad,
            "More disks are out than parity covers.".into(),
        );
    }
    let stalls = history.total(Period::Recent, |all| all.stalls_total);
    if stalls > 0 {
        let stalls = counted(stalls, "stall");
        return (Severity::Bad, format!("{stalls} just now."));
    }
    let dropped = history.total(Period::Recent, |all| all.dropped_total);
    if dropped > 0 {
        let dropped = counted(dropped, "viewer");
        return (
            Severity::Warning,
            format!("{dropped} dropped to keep the rest smooth."),
        );
    }
    if now.viewers.iter().any(|viewer| at_risk(viewer, now)) {
        let least = least_in_hand_s(now).unwrap_or_default();
        return (
            Severity::Warning,
            format!("A viewer has only {least:.1} s in hand."),
        );
    }
    let headline = match now.admission.viewers {
        0 => "Nobody is watching.".into(),
        1 => "The one viewer is on time.".into(),
        viewers => format!("All {viewers} viewers are on time."),
    };
    (Severity::Good, headline)
}

/// What follows the headline when no member is in trouble.
fn describe_array(now: &Snapshot, severity: Severity) -> String {
    if now.titles == 0 {
        "The array has no titles; `rose add` loads some.".into()
    } else if now.state != ArrayState::Healthy {
        format!("The array is {}.", now.state)
    } else if severity != Severity::Good {
        "No disk stands out.".into()
    } else if now.admission.headroom == 0 {
        "The array is full, so newcomers are refused.".into()
    } else {
        format!("There is room for {} more.", now.admission.headroom)
    }
}

impl Verdict {
    pub fn of(history: &History) -> Self {
        let now = &history.now;
        let (severity, headline) = headline(history);
        let member = worst_member(history);
        let reason = match member {
            Some(index) => describe_trouble(&now.disks[index], now),
            None => describe_array(now, severity),
        };
        Self {
            severity,
            headline,
            reason,
            blames_a_disk: member.is_some(),
        }
    }
}

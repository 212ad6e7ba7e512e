//! The entries of the array's log.

use serde::{Deserialize, Serialize};

use crate::named_states::named_states;

/// Something that happened.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
#[non_exhaustive]
pub struct Event {
    /// Counts up, so that a follower can tell which events it has seen.
    pub sequence: u64,
    /// When it happened, in seconds on the clock of
    /// [`Snapshot::uptime_s`](super::Snapshot::uptime_s).
    pub at_s: f64,
    /// What it is about.
    pub kind: EventKind,
    /// What happened, in words.
    pub text: String,
    /// How many events this entry stands for: itself, and those like it in the second that
    /// followed.
    pub count: u64,
    /// The [`DiskStatus::place`](super::DiskStatus::place) of the disk that it is about, if any.
    pub place: Option<u16>,
    /// Whether it tells that a fault is over.
    pub recovery: bool,
}

named_states! {
    /// What an event is about.
    EventKind {
        /// Ordinary progress.
        #[default]
        Info = "info",
        /// A viewer was turned away.
        Refusal = "refusal",
        /// A viewer's bytes came after they were due.
        Stall = "stall",
        /// A disk or its data went wrong.
        Fault = "fault",
    }
}

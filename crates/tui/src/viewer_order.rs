//! The orders that the list of viewers can be put in.

use std::cmp::Ordering;

use rose_status::snapshot::ViewerStatus;

use crate::text;

#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub enum ViewerOrder {
    #[default]
    InHand,
    Title,
    Position,
    Rate,
    Stalls,
    Id,
}

impl ViewerOrder {
    pub const ALL: [Self; 6] = [
        Self::InHand,
        Self::Title,
        Self::Position,
        Self::Rate,
        Self::Stalls,
        Self::Id,
    ];

    pub fn compare(self, a: &ViewerStatus, b: &ViewerStatus) -> Ordering {
        let ordering = match self {
            Self::InHand => seconds_to_stall(a).total_cmp(&seconds_to_stall(b)),
            Self::Title => a.title.cmp(&b.title).then(a.position.cmp(&b.position)),
            Self::Position => progress(b).total_cmp(&progress(a)),
            Self::Rate => b.rate.cmp(&a.rate),
            Self::Stalls => b.stalls.cmp(&a.stalls),
            Self::Id => Ordering::Equal,
        };
        ordering.then(a.id.cmp(&b.id))
    }
}

fn seconds_to_stall(viewer: &ViewerStatus) -> f64 {
    match viewer.in_hand_s {
        Some(seconds) if !viewer.paused => seconds,
        _ => f64::INFINITY,
    }
}

fn progress(viewer: &ViewerStatus) -> f64 {
    text::share(viewer.position, viewer.title_bytes)
}

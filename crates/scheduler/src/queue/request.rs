//! One piece of work for a disk.

use rose_layout::{DiskOffset, Moment};

use crate::FetchId;

/// The host's name for a request.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct RequestId(pub u64);

/// What a request's lateness would cost.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Urgency {
    /// A viewer stalls unless it ends by then.
    Due(Moment),
    /// Someone waits for it, but was promised nothing yet. The earliest moment goes first.
    Soon(Moment),
    /// It lives on the time that is left.
    Slack,
}

/// One transfer, or with no bytes a flush.
#[derive(Clone, Copy, Debug)]
pub struct Request {
    pub id: RequestId,
    /// The fetch that it is part of.
    pub fetch: Option<FetchId>,
    pub offset: DiskOffset,
    pub bytes: u64,
    pub urgency: Urgency,
}

//! What passes between the scheduler and its host.

use std::ops::Range;
use std::sync::Arc;

use rose_layout::{GroupSlice, Moment, TitleOffset, VolumeOffset};

use crate::{BroadcastId, ReaderId, Urgency};

/// Names a fetch.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct FetchId(pub u64);

/// Blocks that the host should read, check and hand to
/// [`Scheduler::fetched`](crate::Scheduler::fetched).
#[derive(Debug)]
pub struct Fetch<T> {
    pub id: FetchId,
    pub title: Arc<T>,
    pub slice: GroupSlice,
    /// The bytes that are wanted from the slice.
    pub taken: Range<VolumeOffset>,
    /// Where the first of them belongs in the content.
    pub offset: TitleOffset,
    pub urgency: Urgency,
}

/// Checked bytes of a content. The memory is free again when the last clone of `bytes` is dropped.
#[derive(Clone, Debug)]
pub struct Piece<B> {
    pub range: Range<TitleOffset>,
    pub bytes: B,
}

/// Why the scheduler closed a reader or ended a broadcast.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Ending {
    /// The content cannot be read from this offset on.
    Unreadable(TitleOffset),
    /// The array can no longer carry it.
    Dropped,
    /// A newcomer could not be started in time, and so is not admitted after all.
    Refused,
    /// The same for a viewer who was admitted before.
    NotStarted,
    /// A broadcast's viewer fell behind, or the broadcast ended. This is not a drop: the host
    /// resumes the viewer on demand or at a later showing.
    LeftShowing,
}

/// Something for the host to pass on.
#[derive(Debug)]
pub enum Output<T, B> {
    /// The answer to [`Scheduler::want`](crate::Scheduler::want): `range` of the content, which the
    /// pieces cover. For a broadcast's viewer that is the broadcast's content, not its own title.
    Deliver {
        reader: ReaderId,
        range: Range<TitleOffset>,
        pieces: Vec<Piece<B>>,
    },
    /// A reader's admission is no longer [provisional](crate::Scheduler::is_provisional).
    Admitted(ReaderId),
    /// The scheduler has closed a reader.
    Ended {
        reader: ReaderId,
        title: Arc<T>,
        why: Ending,
    },
    /// A viewer's bytes are overdue.
    Stalled(Arc<T>),
    /// The fetch now has this deadline. Its queued requests have been given it already.
    Promised(FetchId, Moment),
    /// Nobody waits for the fetch any more.
    Cancelled(FetchId),
    /// Viewers can join the broadcast from now on.
    OnAir(BroadcastId),
    /// The broadcast has ended, with no reason if it was retired. This comes before the
    /// [`Output::Ended`] of its viewers, so that the host does not send them back to it.
    OffAir(BroadcastId, Option<Ending>),
}

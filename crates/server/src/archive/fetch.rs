//! One title on its way into the array, as those who wait for it see it.

use std::collections::VecDeque;
use std::ops::Range;
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use rose_array::{ByteRate, TitleInfo};
use tokio::sync::watch;

use super::origin::Object;
use super::staging::Staged;
use crate::constants::RETRY_SOON;
use crate::constants::archive::{CHUNK_BYTES, SPEED_SAMPLE_TIME, START_TIMEOUT};
use crate::failure::Failure;
use crate::sync::LockThroughPanic;

pub(super) struct Fetch {
    pub object: Object,
    pub progress: watch::Sender<FetchProgress>,
    /// Chunks that readers wait for, the first asked for first.
    awaited: Mutex<VecDeque<usize>>,
}

#[derive(Default)]
pub(super) struct FetchProgress {
    pub staged: Option<Arc<Staged>>,
    /// Present while the staged file is being filled.
    pub transfer: Option<Transfer>,
    pub outcome: Option<Result<TitleInfo, Failure>>,
}

pub(super) struct Transfer {
    pub arrived: Vec<bool>,
    pub arrived_bytes: u64,
    pub began: Instant,
    /// Set once the head has been looked at: the title's rate, if the head tells it.
    pub rate: Option<Option<ByteRate>>,
}

impl FetchProgress {
    fn has(&self, chunk: usize) -> bool {
        self.staged.is_some() && self.transfer.as_ref().is_none_or(|it| it.arrived[chunk])
    }
}

/// How long play must wait so that a transfer that keeps its speed stays ahead of it to the end.
fn head_start(bytes: u64, rate: ByteRate, arrived_bytes: u64, elapsed: Duration) -> Duration {
    let remaining = elapsed.mul_f64((bytes - arrived_bytes) as f64 / arrived_bytes.max(1) as f64);
    remaining.saturating_sub(rate.time_for(bytes))
}

/// The fetch goes on after a timeout, so asking again later helps.
async fn within_start_timeout<T>(
    waiting: impl Future<Output = Result<T, Failure>>,
) -> Result<T, Failure> {
    match tokio::time::timeout(START_TIMEOUT, waiting).await {
        Ok(outcome) => outcome,
        Err(_) => Err(Failure::Later("the title is still on its way", RETRY_SOON)),
    }
}

impl Fetch {
    pub fn new(object: Object) -> Self {
        Self {
            object,
            progress: watch::Sender::default(),
            awaited: Mutex::default(),
        }
    }

    pub fn outcome(&self) -> Option<Result<TitleInfo, Failure>> {
        self.progress.borrow().outcome.clone()
    }

    pub fn span_of(&self, chunks: Range<usize>) -> Range<u64> {
        let offset = |chunk| (chunk as u64 * CHUNK_BYTES).min(self.object.bytes);
        offset(chunks.start)..offset(chunks.end)
    }

    /// The missing chunk that has been waited for longest.
    pub fn most_awaited(&self) -> Option<usize> {
        let mut awaited = self.awaited.locked();
        let progress = self.progress.borrow();
        awaited.retain(|&chunk| !progress.has(chunk));
        awaited.front().copied()
    }

    /// The staged file, once it holds `offset`. `None` if the title is to be had only in the array.
    pub async fn staged_at(&self, offset: u64) -> Result<Option<Arc<Staged>>, Failure> {
        let chunk = (offset / CHUNK_BYTES) as usize;
        if !self.progress.borrow().has(chunk) {
            let mut awaited = self.awaited.locked();
            if !awaited.contains(&chunk) {
                awaited.push_back(chunk);
            }
        }
        let mut changes = self.progress.subscribe();
        let _ = (changes.wait_for(|it| it.has(chunk) || it.outcome.is_some())).await;
        let progress = changes.borrow();
        match &progress.outcome {
            _ if progress.has(chunk) => Ok(progress.staged.clone()),
            Some(Err(failure)) => Err(failure.clone()),
            _ => Ok(None),
        }
    }

    /// Waits until a response from `offset` can begin with no stall in sight.
    pub async fn await_start(&self, offset: u64) -> Result<(), Failure> {
        let waiting = async {
            self.staged_at(offset).await?;
            let mut changes = self.progress.subscribe();
            while !self.may_start(&changes.borrow_and_update(), offset)? {
                let _ = changes.changed().await;
            }
            Ok(())
        };
        within_start_timeout(waiting).await
    }

    /// Waits until the title is in the array.
    pub async fn await_stored(&self) -> Result<TitleInfo, Failure> {
        let waiting = async {
            let mut changes = self.progress.subscribe();
            let _ = changes.wait_for(|it| it.outcome.is_some()).await;
            self.outcome().ok_or(Failure::Changed)?
        };
        within_start_timeout(waiting).await
    }

    fn may_start(&self, progress: &FetchProgress, offset: u64) -> Result<bool, Failure> {
        let transfer = match (&progress.outcome, &progress.transfer) {
            (Some(Err(failure)), _) => return Err(failure.clone()),
            (None, Some(transfer)) if offset == 0 => transfer,
            _ => return Ok(true),
        };
        let Some(Some(rate)) = transfer.rate else {
            return Ok(transfer.rate.is_some());
        };
        let elapsed = transfer.began.elapsed();
        let wait = head_start(self.object.bytes, rate, transfer.arrived_bytes, elapsed);
        if wait > START_TIMEOUT && elapsed > SPEED_SAMPLE_TIME {
            let reason = "the archive sends this title more slowly than it plays";
            return Err(Failure::Later(reason, wait));
        }
        Ok(wait.is_zero())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_slow_transfer_needs_a_head_start_that_shrinks() {
        let wait = |arrived_bytes, seconds| {
            head_start(
                1000,
                ByteRate(10),
                arrived_bytes,
                Duration::from_secs(seconds),
            )
            .as_secs()
        };
        assert_eq!(wait(20, 1), 0);
        // At half the rate of play, half must be there.
        assert_eq!([wait(50, 10), wait(250, 50), wait(500, 100)], [90, 50, 0]);
    }
}

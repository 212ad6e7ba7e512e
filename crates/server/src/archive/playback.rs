//! A response's bytes of an archived title: from the staged file until the array admits the viewer.

use std::future::poll_fn;
use std::ops::Range;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Instant;

use rose_array::{Bytes, ErrorKind, PlayOptions, Stream, TitleInfo};
use tokio::sync::OwnedSemaphorePermit;

use super::ArchivedTitle;
use super::fetch::Fetch;
use super::staging::Staged;
use crate::constants::archive::{CHUNK_BYTES, STAGED_READ_BYTES};
use crate::constants::{ADMISSION_INTERVAL, RETRY_SOON};
use crate::failure::Failure;

pub(crate) struct ArchivePlayback {
    title: ArchivedTitle,
    /// What is still to be sent.
    range: Range<u64>,
    player: Player,
    reading_from: ReadingFrom,
    /// A copy is fetched again only once for a response, in case the disks spoil that one too.
    refetched: bool,
}

/// Who asks the array for the title, and how.
#[derive(Clone, Copy)]
struct Player {
    id: u64,
    options: PlayOptions,
}

enum ReadingFrom {
    Array(Box<TitleInfo>, Box<Stream>),
    Staged {
        fetch: Arc<Fetch>,
        next_admission: Instant,
        _place: OwnedSemaphorePermit,
    },
}

impl ArchivedTitle {
    /// Plays a range that is not empty, or says why not before any byte is sent.
    pub async fn play(
        self,
        range: Range<u64>,
        id: u64,
        options: PlayOptions,
    ) -> Result<ArchivePlayback, Failure> {
        let mut player = Player { id, options };
        let cache = &self.cache;
        let reading_from = match &self.stored {
            Some(stored) => {
                cache.counters.hits.fetch_add(1, Relaxed);
                cache.copies.note_use(stored, range.start == 0);
                match self.admit(stored, &range, player).await {
                    Err(failure) if failure.is(ErrorKind::Damaged) => {
                        self.join_fetch(Some(stored), &range, player).await?
                    }
                    admitted => admitted?,
                }
            }
            None => {
                cache.counters.misses.fetch_add(1, Relaxed);
                self.join_fetch(None, &range, player).await?
            }
        };
        player.options.goes_on_from_the_start = range.start == 0;
        Ok(ArchivePlayback {
            title: self,
            range,
            player,
            reading_from,
            refetched: false,
        })
    }

    /// The array's copy, which is loaded first if need be. A scan needs it, since only the array
    /// knows the title's rate and cuts excerpts.
    pub async fn load_copy(&self) -> Result<TitleInfo, Failure> {
        let cache = &self.cache;
        if let Some(stored) = &self.stored {
            cache.counters.hits.fetch_add(1, Relaxed);
            cache.copies.note_use(stored, false);
            return Ok(stored.clone());
        }
        cache.counters.misses.fetch_add(1, Relaxed);
        let _place = self.take_waiting_place()?;
        cache.fetch(&self.object, None)?.await_stored().await
    }

    /// The array's copy, for a request that must load nothing.
    pub fn present_copy(&self) -> Result<TitleInfo, Failure> {
        let absent = Failure::Later("the title is not in the array yet", RETRY_SOON);
        self.stored.clone().ok_or(absent)
    }

    fn take_waiting_place(&self) -> Result<OwnedSemaphorePermit, Failure> {
        let place = self.cache.unadmitted.clone().try_acquire_owned();
        place.map_err(|_| Failure::Later("too many viewers wait for the archive", RETRY_SOON))
    }

    async fn admit(
        &self,
        stored: &TitleInfo,
        range: &Range<u64>,
        player: Player,
    ) -> Result<ReadingFrom, Failure> {
        let stream = self
            .cache
            .array
            .play_with(stored, range.clone(), player.id, player.options)
            .await?;
        Ok(ReadingFrom::Array(
            Box::new(stored.clone()),
            Box::new(stream),
        ))
    }

    /// The start of `range`, within one chunk, since only that is known to have arrived.
    async fn read_staged(&self, staged: Arc<Staged>, range: &Range<u64>) -> Result<Bytes, Failure> {
        let offset = range.start;
        let length = (range.end - offset)
            .min(CHUNK_BYTES - offset % CHUNK_BYTES)
            .min(STAGED_READ_BYTES);
        let read = move || staged.read(offset, length as usize);
        match self.cache.reading.run(read).await? {
            Ok(bytes) => Ok(bytes.into()),
            Err(error) => self.cache.origin.track_outage(Err(error)),
        }
    }

    async fn join_fetch(
        &self,
        lost: Option<&TitleInfo>,
        range: &Range<u64>,
        player: Player,
    ) -> Result<ReadingFrom, Failure> {
        let place = self.take_waiting_place()?;
        let fetch = self.cache.fetch(&self.object, lost)?;
        fetch.await_start(range.start).await?;
        match fetch.outcome().transpose()? {
            Some(stored) => self.admit(&stored, range, player).await,
            None => Ok(ReadingFrom::Staged {
                fetch,
                next_admission: Instant::now(),
                _place: place,
            }),
        }
    }
}

impl ArchivePlayback {
    pub async fn next(&mut self) -> Result<Option<Bytes>, Failure> {
        while !self.range.is_empty() {
            if let Some(bytes) = self.read_or_move().await? {
                self.range.start += bytes.len() as u64;
                return Ok(Some(bytes));
            }
        }
        Ok(None)
    }

    /// Gives `None` after moving to another source.
    async fn read_or_move(&mut self) -> Result<Option<Bytes>, Failure> {
        let title = &self.title;
        let range = &self.range;
        let player = self.player;
        self.reading_from = match &mut self.reading_from {
            ReadingFrom::Array(stored, stream) => match poll_fn(|it| stream.poll_next(it)).await {
                Some(Err(error)) if error.kind() == ErrorKind::Damaged && !self.refetched => {
                    self.refetched = true;
                    title.join_fetch(Some(stored), range, player).await?
                }
                next => return Ok(Some(next.ok_or(Failure::Changed)??)),
            },
            ReadingFrom::Staged {
                fetch,
                next_admission,
                ..
            } => {
                let staged = fetch.staged_at(range.start).await?;
                let mut admitted = Err(Failure::Changed);
                if let Some(Ok(stored)) = fetch.outcome()
                    && *next_admission <= Instant::now()
                {
                    *next_admission = Instant::now() + ADMISSION_INTERVAL;
                    admitted = title.admit(&stored, range, player).await;
                }
                match staged {
                    Some(staged) if admitted.is_err() => {
                        return title.read_staged(staged, range).await.map(Some);
                    }
                    _ => admitted?,
                }
            }
        };
        Ok(None)
    }
}

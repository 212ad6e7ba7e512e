//! Tracks that play together, interleaved so that one disk stream fetches them all.
//!
//! The volume is a [`Pattern`] of sectors, repeated. Every period holds the same playing time of
//! every track, so the tracks never drift apart; for that, a track leaves the end of its last
//! sector in each period empty. Sectors that no track owns are gaps, kept for later tracks.
//!
//! This follows Rangan and Vin, *Efficient Storage Techniques for Digital Continuous Multimedia*,
//! with two corrections. The last cycle of their Table 2 is 3,840 sectors, the least common multiple,
//! and not 11,520. The 425 sectors of their HDTV example are about a block and its gap together, and
//! not the gap: 25,600 sectors a second at 60 frames leave 426.7 for both.

mod buffering;
#[cfg(test)]
mod tests;

use std::ops::Range;
use std::time::Duration;

pub use buffering::{Buffering, Start};

use crate::{ByteRate, Run, Runs, TitleOffset, VolumeOffset};

/// The most sectors in a period.
pub const MAX_PERIOD: usize = 4096;
const MAX_SECTOR_BYTES: u64 = 1 << 30;
/// Keeps every offset far from overflow.
const MAX_VOLUME_BYTES: u64 = 1 << 60;

/// A track to merge. It has a length and no rate, since rounding the rate of subtitles to whole
/// bytes would put them minutes out of step.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Track {
    pub bytes: u64,
    pub length: Duration,
}

impl Track {
    pub fn at_rate(bytes: u64, rate: ByteRate) -> Self {
        let length = rate.time_for(bytes);
        Self { bytes, length }
    }

    fn is_empty(&self) -> bool {
        self.bytes == 0 || self.length.is_zero()
    }

    /// The bytes that play in `time`, rounded up.
    fn bytes_in(&self, time: Duration) -> u64 {
        let product = u128::from(self.bytes).saturating_mul(time.as_nanos());
        let bytes = product.div_ceil(self.length.as_nanos());
        bytes.clamp(1, self.bytes.into()) as u64
    }

    /// How long `bytes` play, rounded down.
    fn time_for(&self, bytes: u64) -> Duration {
        let nanos = self.length.as_nanos().saturating_mul(bytes.into()) / u128::from(self.bytes);
        Duration::from_nanos(u64::try_from(nanos).unwrap_or(u64::MAX))
    }
}

/// The bounds of a new pattern.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Shape {
    pub sector_bytes: u64,
    /// The most sectors in a period.
    pub longest_period: usize,
    /// The share of the period to keep as gaps, from 0 to below 1.
    pub gap_share: f64,
}

/// Which gaps a later track takes.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Policy {
    /// The first ones. The track starts soon, but is read long before it plays.
    Greedy,
    /// Gaps spread evenly over the period, which needs much less buffer.
    Uniform,
}

/// Why tracks cannot be merged.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum Refusal {
    #[error("merging needs a track, and each track needs content and a playing time")]
    Empty,
    #[error("the tracks are too large or too fast to merge")]
    TooLarge,
    #[error("{tracks} tracks need a sector each, and a period has only {sectors} besides its gaps")]
    TooManyTracks { tracks: usize, sectors: usize },
    /// The merge condition fails: the tracks' shares of the period would add up to more than 1.
    #[error(
        "the track needs {needed} of every {period} sectors, and only {free} are gaps, which is \
         room for {room}; remove a track, or merge them all anew"
    )]
    NoRoom {
        needed: u64,
        free: usize,
        period: usize,
        /// The fastest track that would fit.
        room: ByteRate,
    },
}

/// A track as it is stored in a pattern.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Strand {
    pub bytes: u64,
    /// What each period holds of it.
    pub share_bytes: u64,
}

impl Strand {
    /// How many it needs in each period.
    fn sectors(&self, sector_bytes: u64) -> u64 {
        self.share_bytes.div_ceil(sector_bytes)
    }
}

/// Who owns each sector of the period. Tracks are numbered as they were given, and keep their
/// numbers when others are removed.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Pattern {
    pub sector_bytes: u64,
    /// How long a period plays.
    pub period_time: Duration,
    /// How many periods the volume has.
    pub periods: u64,
    /// The number of the track in each sector of the period; none in a gap.
    pub owners: Vec<Option<u16>>,
    /// By number; none where a track was removed.
    pub strands: Vec<Option<Strand>>,
}

impl Pattern {
    /// Off-line merging, by scaled placement with toggling.
    pub fn new(tracks: &[Track], shape: Shape) -> Result<Self, Refusal> {
        if tracks.is_empty() || tracks.iter().any(Track::is_empty) {
            return Err(Refusal::Empty);
        }
        let sector_bytes = shape.sector_bytes.clamp(1, MAX_SECTOR_BYTES);
        let longest_period = shape.longest_period.min(MAX_PERIOD);
        let filled_share = 1.0 - shape.gap_share.clamp(0.0, 1.0);
        let sectors = (longest_period as f64 * filled_share) as usize;
        if tracks.len() > sectors {
            let tracks = tracks.len();
            return Err(Refusal::TooManyTracks { tracks, sectors });
        }
        let lengths = tracks.iter().map(|track| track.length);
        let length_ns = lengths.max().unwrap_or_default().as_nanos();
        let most_period_ns = longest_period_time(tracks, sector_bytes, sectors).as_nanos();
        if most_period_ns == 0 || length_ns > u64::MAX.into() {
            return Err(Refusal::TooLarge);
        }
        // Equal periods, so that the last is not mostly empty.
        let periods = length_ns.div_ceil(most_period_ns);
        let period_time = Duration::from_nanos(length_ns.div_ceil(periods) as u64);
        let strands = tracks.iter().map(|track| Strand {
            bytes: track.bytes,
            share_bytes: track.bytes_in(period_time),
        });
        let strands: Vec<Strand> = strands.collect();
        let used: u64 = strands
            .iter()
            .map(|strand| strand.sectors(sector_bytes))
            .sum();
        let period = ((used as f64 / filled_share).ceil() as u64).min(longest_period as u64);
        let pattern = Self {
            sector_bytes,
            period_time,
            periods: periods as u64,
            owners: toggle(&strands, sector_bytes, period - used),
            strands: strands.into_iter().map(Some).collect(),
        };
        if !pattern.is_valid() {
            return Err(Refusal::TooLarge);
        }
        Ok(pattern)
    }

    /// On-line merging: gives a later track some of the gaps, moves nothing, and returns the
    /// track's number. One that outlasts the volume is stored faster than it plays.
    pub fn merge(&mut self, track: Track, policy: Policy) -> Result<usize, Refusal> {
        if track.is_empty() {
            return Err(Refusal::Empty);
        }
        let share_bytes = track
            .bytes_in(self.period_time)
            .max(track.bytes.div_ceil(self.periods));
        let gaps: Vec<usize> = self.owned_by(None).collect();
        let needed = share_bytes.div_ceil(self.sector_bytes);
        if needed > gaps.len() as u64 {
            let gap_bytes = gaps.len() as u64 * self.sector_bytes;
            return Err(Refusal::NoRoom {
                needed,
                free: gaps.len(),
                period: self.period(),
                room: ByteRate((gap_bytes as f64 / self.period_time.as_secs_f64()) as u64),
            });
        }
        let unused_number = self.strands.iter().position(Option::is_none);
        let number = unused_number.unwrap_or(self.strands.len());
        if number == self.strands.len() {
            self.strands.push(None);
        }
        self.strands[number] = Some(Strand {
            bytes: track.bytes,
            share_bytes,
        });
        for sector in 0..needed as usize {
            let gap = match policy {
                Policy::Greedy => sector,
                Policy::Uniform => sector * gaps.len() / needed as usize,
            };
            self.owners[gaps[gap]] = Some(number as u16);
        }
        Ok(number)
    }

    /// Turns a track's sectors into gaps, and tells whether there was such a track.
    pub fn remove(&mut self, track: usize) -> bool {
        for owner in &mut self.owners {
            owner.take_if(|owner| usize::from(*owner) == track);
        }
        self.strands.get_mut(track).and_then(Option::take).is_some()
    }

    /// Whether each track has just the sectors it needs. Ask this first of a pattern that was read
    /// from somewhere.
    pub fn is_valid(&self) -> bool {
        (1..=MAX_SECTOR_BYTES).contains(&self.sector_bytes)
            && (1..=MAX_PERIOD).contains(&self.period())
            && self.strands.len() <= self.period()
            && !self.period_time.is_zero()
            && self
                .period_bytes()
                .checked_mul(self.periods)
                .is_some_and(|bytes| (1..=MAX_VOLUME_BYTES).contains(&bytes))
            && self
                .owners
                .iter()
                .flatten()
                .all(|&owner| self.strand(owner.into()).is_some())
            && (0..self.strands.len()).all(|track| self.has_its_sectors(track))
    }

    /// The sectors in a period.
    pub fn period(&self) -> usize {
        self.owners.len()
    }

    pub fn period_bytes(&self) -> u64 {
        self.period() as u64 * self.sector_bytes
    }

    /// The length of the volume, gaps included.
    pub fn volume_bytes(&self) -> u64 {
        self.period_bytes() * self.periods
    }

    /// How many sectors of a period are gaps.
    pub fn gaps(&self) -> usize {
        self.owned_by(None).count()
    }

    /// The sectors that a track owns in every period, ascending.
    pub fn positions(&self, track: usize) -> impl Iterator<Item = usize> + '_ {
        self.owned_by(Some(track))
    }

    /// Where a track's bytes lie in the first period. The runs repeat every
    /// [`Self::period_bytes`] until the track ends.
    pub fn period_runs(&self, track: usize) -> Runs {
        let mut runs: Vec<Run> = Vec::new();
        for (position, bytes) in self.contents(track) {
            let start = VolumeOffset(position as u64 * self.sector_bytes);
            match runs.last_mut() {
                Some(last) if last.start + last.bytes == start => last.bytes += bytes,
                _ => runs.push(Run::single(start, bytes)),
            }
        }
        Runs(runs)
    }

    /// The bytes of the volume from the track's `offset` to the end of that sector's content.
    pub fn piece_at(
        &self,
        track: usize,
        TitleOffset(offset): TitleOffset,
    ) -> Option<Range<VolumeOffset>> {
        let strand = self.strand(track).filter(|strand| offset < strand.bytes)?;
        let period = offset / strand.share_bytes;
        let within = offset % strand.share_bytes;
        let (position, bytes) = self
            .contents(track)
            .nth((within / self.sector_bytes) as usize)?;
        let sector =
            VolumeOffset(period * self.period_bytes() + position as u64 * self.sector_bytes);
        let start = sector + within % self.sector_bytes;
        Some(start..(sector + bytes).min(start + (strand.bytes - offset)))
    }

    /// A number that no track has needs none.
    fn has_its_sectors(&self, track: usize) -> bool {
        let Some(strand) = self.strand(track) else {
            return true;
        };
        strand.share_bytes > 0
            && strand.bytes.div_ceil(strand.share_bytes) <= self.periods
            && strand.sectors(self.sector_bytes) == self.positions(track).count() as u64
    }

    fn strand(&self, track: usize) -> Option<Strand> {
        *self.strands.get(track)?
    }

    fn owned_by(&self, owner: Option<usize>) -> impl Iterator<Item = usize> + '_ {
        (0..self.period()).filter(move |&at| self.owners[at].map(usize::from) == owner)
    }

    /// Each of a track's positions, and how much of that sector it fills.
    fn contents(&self, track: usize) -> impl Iterator<Item = (usize, u64)> + '_ {
        let mut left = self.strand(track).map_or(0, |strand| strand.share_bytes);
        self.positions(track).map(move |position| {
            let bytes = left.min(self.sector_bytes);
            left -= bytes;
            (position, bytes)
        })
    }
}

/// Scaled placement: the longest playing time of all tracks that `sectors` hold. Each sector in
/// turn goes to the track that would run out first.
fn longest_period_time(tracks: &[Track], sector_bytes: u64, sectors: usize) -> Duration {
    let time_in = |track: &Track, sectors: u64| {
        let room = sectors * sector_bytes;
        if room >= track.bytes {
            Duration::MAX
        } else {
            track.time_for(room)
        }
    };
    let mut counts = vec![1; tracks.len()];
    let mut times: Vec<Duration> = tracks.iter().map(|track| time_in(track, 1)).collect();
    for _ in tracks.len()..sectors {
        let shortest = (0..tracks.len())
            .min_by_key(|&track| times[track])
            .unwrap_or(0);
        counts[shortest] += 1;
        times[shortest] = time_in(&tracks[shortest], counts[shortest]);
    }
    times.into_iter().min().unwrap_or_default()
}

/// Cuts the period into merge cycles, one for each sector of the fastest track. A track that needs
/// k sectors a cycle toggles between ⌊k⌋ and ⌈k⌉, and gets each in the cycle where it starts to
/// play. The gaps are spread in the same way.
fn toggle(strands: &[Strand], sector_bytes: u64, gaps: u64) -> Vec<Option<u16>> {
    let fastest = strands
        .iter()
        .map(|strand| strand.share_bytes)
        .max()
        .unwrap_or(0);
    let cycles = fastest.div_ceil(sector_bytes);
    let mut sectors = Vec::new();
    for (strand, track) in strands.iter().zip(0u16..) {
        for sector in 0..strand.sectors(sector_bytes) {
            let cycle = sector * fastest / strand.share_bytes;
            sectors.push((cycle, Some(track)));
        }
    }
    sectors.extend((0..gaps).map(|gap| (gap * cycles / gaps, None)));
    sectors.sort_by_key(|&(cycle, _)| cycle);
    sectors.into_iter().map(|(_, owner)| owner).collect()
}

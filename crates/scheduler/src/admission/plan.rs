//! How reads are made under the present load.

use rose_layout::{ByteAmount, ByteFlow, ByteRate, Seconds, Share};

use super::Test;
use crate::Content;
use crate::constants::{LONGEST_GROUP, PIECE_BYTES, READ_SECONDS};
use crate::content::{Cut, Footprint};
use crate::queue::Rules;

/// One of the sizes that a plan may give all reads: an entry of [`READ_SECONDS`], or whole groups.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct ReadSize(usize);

impl ReadSize {
    pub const SMALLEST: Self = Self(0);
    pub const GROUPS: Self = Self(READ_SECONDS.len());

    /// The smallest first.
    pub fn all() -> impl Iterator<Item = Self> {
        (Self::SMALLEST.0..=Self::GROUPS.0).map(Self)
    }

    /// Its place in [`Self::all`].
    pub fn index(self) -> usize {
        self.0
    }

    /// What it means for one stream. One that cannot be read in groups gets the longest parts.
    pub fn cut(self, footprint: &Footprint, rate: ByteRate, longest_part_bytes: u64) -> Cut {
        let rate = ByteFlow::from(rate);
        // A mirror's repair reads nothing twice, however it is cut.
        let is_mirrored = footprint.data_rows == 1 && footprint.parity_rows > 0;
        let suits_groups =
            !is_mirrored && footprint.spans_groups && footprint.group() / rate <= LONGEST_GROUP;
        if self == Self::GROUPS && suits_groups {
            return Cut::Group;
        }
        let playing_time = Seconds(READ_SECONDS[self.0.min(READ_SECONDS.len() - 1)]);
        let part = rate * playing_time * footprint.read_factor;
        Cut::Part(part.whole().min(longest_part_bytes).max(PIECE_BYTES))
    }
}

/// A read size and a sweep period, with what follows from them.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Plan {
    pub(super) read_size: ReadSize,
    pub(super) test: Test,
    /// The most that is read at once, unless whole groups are.
    pub longest_part_bytes: u64,
    pub rules: Rules,
    /// The share of the busiest disk's time that is promised.
    pub load: Share,
    /// The memory that is promised.
    pub memory: ByteAmount,
}

impl Plan {
    pub fn reads_groups(&self) -> bool {
        self.read_size == ReadSize::GROUPS
    }

    /// How a content is cut into reads.
    pub fn cut(&self, content: &Content) -> Cut {
        let rate = content.rates().under(self.test).mean;
        self.read_size
            .cut(&content.footprint, rate, self.longest_part_bytes)
    }
}

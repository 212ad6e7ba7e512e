//! Every tuning constant of the layouts, with the reason for its value. The limits on what can be
//! stored stand beside the types that they bound.

use std::time::Duration;

use crate::Share;

// Profiles

/// A first step of over this many times any other holds a header. No opening scene is so much
/// busier than the busiest of the rest.
pub const HEADER_FACTOR: u64 = 2;

/// A smaller header costs the disks nothing to speak of, so it counts as part of the play.
pub const LEAST_HEADER_BYTES: u64 = 32 << 10;

// Series of names

/// Few films have more renditions, so a number that takes more values counts segments.
pub const MOST_RENDITIONS: usize = 8;

/// The counter is among so many of a name's last numbers: those of a file, a video track, a sound
/// track and a size may follow it.
pub const MOST_NUMBERS_IN_A_NAME: usize = 5;

/// Bounds the time to find a series to a few milliseconds. Eight renditions of a six-hour film in
/// segments of 2 s fit.
pub const MOST_SCANNED_NAMES: usize = 100_000;

// ROSE rows

/// The playing time of a row: long enough to make its seek cheap, and short enough that a viewer
/// soon moves on to the next disk.
pub const ROW_PLAYING_TIME: Duration = Duration::from_secs(8);

/// The row of a title without a rate. A hard drive gives nearly nine tenths of its rate in such reads.
pub const USUAL_ROW_BYTES: u64 = 8 << 20;

/// Seeks take about a seventh of a hard drive's time with such rows, and much more with shorter ones.
pub const SHORTEST_ROW_BYTES: u64 = 6 << 20;

/// Longer rows would save little more disk time, and take memory to read.
pub const LONGEST_ROW_BYTES: u64 = 16 << 20;

/// Rows are multiples of this, so that they divide into whole blocks and whole buffers.
pub const ROW_STEP_BYTES: u64 = 1 << 20;

/// Bounds the memory that loading or repairing a group takes. It holds nine usual rows: the most
/// data rows and one of parity.
pub const LARGEST_GROUP_BYTES: u64 = 72 << 20;

/// A repair reads this many rows. Wider groups would make it dearer, and save little more space.
pub const MOST_DATA_ROWS: usize = 8;

/// Below this, spreading a title's end over one more disk costs a seek and saves little space.
pub const SHORTEST_TAIL_ROW_BYTES: u64 = 256 << 10;

// The broadcast matrix

/// A broadcast holds a few portions of every channel in memory, and a showing starts on one. So
/// longer portions would cost memory and waiting.
pub const LONGEST_PORTION: Duration = Duration::from_millis(250);

/// Shorter portions would be a few packets each, and cost more to hand out than to send.
pub const SHORTEST_PORTION: Duration = Duration::from_millis(10);

/// A narrow matrix gets shorter portions, so that it has this many columns to stagger copies over.
pub const FEWEST_COLUMNS: u32 = 64;

/// Titles with over this share of the fastest one's rate always share rows with it, since they
/// waste little of a cell.
pub const LIKE_RATE: Share = Share(0.95);

/// Titles with no more than this share of it never do, since they would waste half of each cell.
pub const UNLIKE_RATE: Share = Share(0.5);

/// Titles between those shares are mixed until they fill this many rows. Fewer would leave too few
/// titles to fill the gaps between staggered copies.
pub const MIXED_ROWS: u64 = 8;

/// How strictly the copies of a title are staggered.
#[derive(Clone, Copy)]
pub struct Leeway {
    /// A copy may start this share of the distance between its title's starts early or late.
    pub share: Share,
    /// Whether a copy starts further off than that, rather than after a gap.
    pub gapless: bool,
}

/// Every copy starts just when it is due.
pub const NO_LEEWAY: Leeway = with_gaps(0.0);

/// No cell is left empty, so some width always fits.
pub const GAPLESS_LEEWAY: Leeway = without_gaps(0.05);

/// The ways of packing that are tried. Even starts need gaps, and gaps make the matrix wider; which
/// costs more waiting depends on the titles.
pub const LEEWAYS: [Leeway; 6] = [
    NO_LEEWAY,
    with_gaps(0.005),
    with_gaps(0.1),
    with_gaps(0.025),
    without_gaps(0.01),
    GAPLESS_LEEWAY,
];

/// So many copies beyond the titles' first pack well in any case, and are slow to lay.
pub const MANY_COPIES: u32 = 5000;

/// For those, only the last so many of [`LEEWAYS`] are tried.
pub const LEEWAYS_FOR_MANY_COPIES: usize = 3;

/// A way of packing is given up at this many times the width that the content needs. The gapless
/// ways give shorter waits long before.
pub const MOST_WIDENING: u64 = 3;

/// The search for a width begins with steps that divide the least width into this many parts,
/// divided by the number of copies. Few copies are quick to lay, and gain most from a lucky width.
pub const FINE_STEPS_TIMES_COPIES: u64 = 200_000;

/// However many copies there are, the first steps lengthen the waits by at most half a percent.
pub const FEWEST_FINE_STEPS: u64 = 200;

/// Later steps grow with the width that has been added: by one part in this number, divided by the
/// number of copies. So a search lays about as many copies in all, however many the matrix has.
pub const GROWTH_DIVISOR_TIMES_COPIES: u64 = 20_000;

/// Steps that grew faster would pass over most widths that fit.
pub const LEAST_GROWTH_DIVISOR: u64 = 2;

/// Steps that grew more slowly would take long to give up a way of packing that does not fit.
pub const MOST_GROWTH_DIVISOR: u64 = 200;

/// How many of the copies that are due next are looked at. Later ones seldom have the leeway to go
/// first, and looking at all would make packing quadratic.
pub const LOOKAHEAD: usize = 8;

// Plans

/// On disks, fewer copies that lengthen the model's wait by these shares are tried. They take less
/// space, and leave room for the gaps that staggering needs.
pub const TOLERATED_LOSSES: [Share; 3] = [Share(0.1), Share(0.03), Share(0.005)];

/// On disks, more copies must shorten the true wait by this share. Nobody would notice less.
pub const WORTH_MORE_SPACE: Share = Share(0.01);

/// When padding makes a plan too large, the next attempt gets at most this share of the space, so
/// that the attempts soon end.
pub const MOST_SPACE_FOR_RETRY: Share = Share(0.98);

/// The most copies beyond each title's first. It bounds the time to lay them out.
pub const MOST_EXTRA_COPIES: usize = 50_000;

/// A large catalog may have this many for each title if that is more, so that its popular titles
/// still get theirs.
pub const EXTRA_COPIES_PER_TITLE: usize = 2;

/// The search for the best copies gives up its proof after this many partial solutions, which bounds
/// its time and memory.
pub const MOST_SEARCH_STATES: usize = 1_000_000;

/// Products this close differ only by rounding, and the fewer copies win.
pub const TIE: Share = Share(1e-10);

/// A plan this close to its lower bound is the best. It is above [`TIE`], which the search allows.
pub const NEGLIGIBLE_EXCESS: Share = Share(1e-9);

// Composite objects

/// What is never asked for still takes room, and should spread like the rest.
pub const LEAST_FREQUENCY: f64 = 0.01;

const fn with_gaps(share: f64) -> Leeway {
    Leeway {
        share: Share(share),
        gapless: false,
    }
}

const fn without_gaps(share: f64) -> Leeway {
    Leeway {
        share: Share(share),
        gapless: true,
    }
}

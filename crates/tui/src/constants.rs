//! Every tuning constant of the dashboard, with the reason for its value. Colours and symbols are
//! in `theme`, and a length that only makes room for one piece of text stands beside that text.
//!
//! Widths and heights are in character cells. Where a constant is in seconds and no `Duration`, it
//! is compared with a snapshot's times, which may be any number at all.

use std::ops::RangeInclusive;
use std::time::Duration;

use ratatui::layout::Size;

// Asking the feed.

/// Slow enough to read the figures, as with `iostat` and `top`.
pub const DEFAULT_INTERVAL: Duration = Duration::from_secs(1);
/// A snapshot takes the array's time, and nobody reads more than ten a second.
pub const SHORTEST_INTERVAL: Duration = Duration::from_millis(100);
/// Keeps sums of times far from overflow.
pub const LONGEST_INTERVAL: Duration = Duration::from_secs(86_400);
/// What `+` and `-` step through: round figures, each about twice the last.
pub const INTERVAL_STEPS: [Duration; 7] = [
    SHORTEST_INTERVAL,
    Duration::from_millis(250),
    Duration::from_millis(500),
    Duration::from_secs(1),
    Duration::from_secs(2),
    Duration::from_secs(5),
    Duration::from_secs(10),
];
/// A new view gets its snapshot soon, but a held key must not turn into a flood of them.
pub const SNAPSHOT_DELAY_AFTER_CHANGE: Duration = Duration::from_millis(50);
/// A command's effect shows this soon, however long the interval is.
pub const SNAPSHOT_DELAY_AFTER_COMMAND: Duration = SHORTEST_INTERVAL;
/// After a slow snapshot the array is still left alone for this share of an interval.
pub const LEAST_REST_SHARE: f64 = 0.5;
/// Room for a burst of keys. Beyond it the feed is stuck, and more commands would only pile up.
pub const MOST_WAITING_REQUESTS: usize = 32;
/// How long quitting waits for the feed to be dropped. A hung feed must not keep the user waiting.
pub const LONGEST_WAIT_TO_QUIT: Duration = Duration::from_millis(500);
/// How late a snapshot may be before the picture is marked as old. A busy array may be a little
/// late, which should raise no alarm.
pub const OVERDUE_AFTER: Duration = Duration::from_secs(2);
/// For the views that list viewers: more than anyone scrolls through, in a snapshot that is small.
pub const MOST_LISTED_VIEWERS: usize = 1000;
/// For the titles that are listed, or that `t` steps through, likewise.
pub const MOST_LISTED_TITLES: usize = 1000;
/// A few words tell any title from the others, and a key that is held down adds no more than this.
pub const LONGEST_SEARCH_BYTES: usize = 200;
/// For the other views: enough to know whether anyone is at risk.
pub const FEWEST_LISTED_VIEWERS: usize = 8;

// The terminal and the keys.

/// How often a waiting loop looks at the stop flag: too soon for a person to notice.
pub const TICK: Duration = Duration::from_millis(100);
/// Also the most that are handled between two pictures, so that a flood of keys still shows some.
pub const MOST_WAITING_MESSAGES: usize = 16;
/// A larger terminal is drawn on in part, which bounds memory and keeps sums of cells in 16 bits.
pub const LARGEST_SCREEN: Size = Size::new(1000, 400);
/// For a terminal that does not know its size, such as a serial line: the traditional one.
pub const ASSUMED_SCREEN: Size = Size::new(80, 24);
/// How long suspending waits for a read of the keyboard. Only half an escape sequence takes longer.
pub const LONGEST_KEYBOARD_READ: Duration = Duration::from_secs(1);
/// How often it looks meanwhile, so that Ctrl-Z feels immediate.
pub const KEYBOARD_CHECK_INTERVAL: Duration = Duration::from_millis(2);
/// Long enough to read one line.
pub const NOTICE_TIME: Duration = Duration::from_secs(4);
/// How far PgUp and PgDn move: less than a list shows on the traditional screen.
pub const PAGE_LINES: isize = 10;
/// What `a` and `d` add and remove: a step that shows in the figures. The help names both steps.
pub const SMALL_VIEWER_STEP: u32 = 10;
/// What `A` and `D` add and remove: a few presses fill an array.
pub const LARGE_VIEWER_STEP: u32 = 100;
/// How many times slower `z` makes a disk: well past where the array stops relying on it.
pub const REHEARSED_SLOWDOWN: f64 = 8.0;

// What is remembered.

/// How far back "recent" reaches: enough requests for a p99, and trouble clears from it soon.
pub const RECENT_S: f64 = 10.0;
/// Snapshots come a little late. Without this, "recent" would often be an interval short.
pub const RECENT_SLACK_S: f64 = 0.4;
/// Enough to cover [`RECENT_S`] at the shortest interval.
pub const MOST_INTERVAL_ENDS: usize = 128;
/// A key can bring a snapshot early. Rates over less than this share of an interval jump about.
pub const SHORTEST_INTERVAL_SHARE: f64 = 0.7;
/// Rates are taken over at least this, so that two snapshots of one moment divide by no zero.
pub const SHORTEST_RATE_TIME_S: f64 = 1e-3;
/// A job moves in large pieces, so its recent speed is taken over more than this.
pub const SHORTEST_JOB_SPEED_TIME_S: f64 = 1.0;
/// Fills a chart across a wide terminal.
pub const MOST_SAMPLES: usize = 240;
/// Many screens of the log.
pub const MOST_EVENTS: usize = 500;
/// A full array refuses someone every second, which must not push faults out of the log.
pub const MOST_REFUSALS: usize = 100;
/// More names than fit on their line.
pub const MOST_SPARES: usize = 32;
/// Twelve to a decade, which is finer than the lines of a heat map.
pub const HEAT_BINS: usize = 96;

// Judging the array.

/// A disk lags when its p99 is this many times that of the median member...
pub const LAG_P99_FACTOR: u64 = 3;
/// ...and long enough to matter to a viewer...
pub const LAG_LEAST_P99: Duration = Duration::from_millis(50);
/// ...and its median is this many times theirs, so that one unlucky request does not count.
pub const LAG_MEDIAN_FACTOR: u64 = 2;
/// With fewer recent requests, a disk's median means too little to compare.
pub const LAG_LEAST_REQUESTS: u64 = 5;
/// A viewer is at risk once it has less in hand than this share of the time that reads are queued
/// ahead by. Healthy viewers use much of that time, since reads wait for the head's sweep.
pub const RISK_SHARE: f64 = 0.1;

// Scales and charts.

/// Times under 10 µs, such as waits in an empty queue, gather at a scale's left end and do not
/// stretch it. In decades of microseconds.
pub const INSTANT_DECADES: f64 = 1.0;
/// A scale with no times shows 1 ms to 100 ms, where a hard drive's will be.
pub const EMPTY_SCALE_DECADES: RangeInclusive<f64> = 3.0..=5.0;
/// In half decades. So many always hold a whole decade to put a name to.
pub const NARROWEST_SCALE: u32 = 3;
/// With this many cells to a half decade, its name stands well clear of the next.
pub const CELLS_TO_NAME_HALF_DECADES: u32 = 10;
/// A share that prints as 1% or more gets at least one cell of a meter.
pub const LEAST_METERED_SHARE: f64 = 0.005;
/// A count is shared among neighbouring cells of a heat map. Less than this is only spill.
pub const LEAST_HEAT_COUNT: f64 = 0.05;
/// The peak of a trend reaches this share of its chart, and stays clear of the frame.
pub const TREND_PEAK_SHARE: f64 = 0.9;
/// More requests to a column of the head's chart than this, and the sweeps blur.
pub const REQUESTS_PER_COLUMN: usize = 2;
/// Requests further apart than this belong to different sweeps.
pub const LONGEST_PAUSE_IN_SWEEP_S: f64 = 0.4;
/// A move over this share of the chart is the way back. It is left out, so that sweeps stand apart.
pub const LONGEST_MOVE_IN_SWEEP: f64 = 1.0 / 3.0;
/// Older requests say nothing of what the head does now, and would squeeze the newer ones.
pub const LONGEST_TRACE_S: f64 = 30.0;
/// A column of the chart of disks at once is shorter than a seek, so that seeks show.
pub const OVERLAP_COLUMN_S: f64 = 0.008;
/// That chart takes a line for each disk, and must leave room for the others.
pub const MOST_OVERLAP_DISKS: usize = 8;
/// The meter of time in hand is full at the best-off viewer's, but within these multiples of the
/// time that reads are queued ahead by, which keeps a shortage visible.
pub const FULL_IN_HAND_LEADS: RangeInclusive<f64> = 2.0..=8.0;
/// That time counts as at least this, so that the meter has a scale on an array that gives none.
pub const SHORTEST_LEAD_S: f64 = 0.5;

// What gives way on a small screen: the lines around every view.

/// On a lower screen the view needs the line more than the tabs do.
pub const HEIGHT_FOR_TABS: u16 = 12;
/// The names of all six tabs fit from here on.
pub const WIDTH_FOR_TAB_NAMES: u16 = 60;
/// Leaves room in the verdict for what is said of the disk.
pub const LONGEST_NAME_IN_VERDICT: u16 = 24;

// The overview.

/// Warnings get one line in this many: one on the traditional screen. The jobs view has them all.
pub const LINES_PER_WARNING: u16 = 16;
/// In less, the cards' figures are cut off or the disks lose their room.
pub const ROOM_FOR_CARDS: Size = Size::new(60, 12);
/// From this width the cards have whole phrases, and from this height a third line as well.
pub const ROOM_FOR_LARGE_CARDS: Size = Size::new(136, 26);
/// How the four cards share a narrow screen: by their longest lines, which just fit in 80.
pub const SMALL_CARD_WIDTHS: [u16; 4] = [22, 20, 19, 19];
/// From this width the histograms fit in the table of disks.
pub const WIDTH_FOR_HISTOGRAMS_IN_TABLE: u16 = 132;
/// A narrower histogram has no room for the names of its decades.
pub const NARROWEST_HISTOGRAM: u16 = 25;
/// With more histograms across, they are labelled by place, since names would crowd them.
pub const MOST_NAMED_HISTOGRAMS_ACROSS: u16 = 2;
/// The histograms are left out before the table gets shorter than a usual array and its spare.
pub const FEWEST_DISK_ROWS: u16 = 5;
/// A taller chart for each disk shows nothing more.
pub const TALLEST_DISK_ROW: u16 = 4;
/// A frame and three lines, below which a trend has no shape.
pub const LOWEST_TRENDS: u16 = 5;
/// Rows of disks grow only once the trends have this much, which shows several events as well.
pub const GOOD_TRENDS_HEIGHT: u16 = 9;
/// In less, a second trend would leave too little for the text of events.
pub const WIDTH_FOR_VIEWER_TREND: u16 = 100;
/// Room for the title of the trend of bytes served, and for its peak.
pub const NARROWEST_SERVED_TREND: u16 = 28;
/// In the table of disks a name may always take this much, which holds `nvme0n1`.
pub const SHORT_DISK_NAME: u16 = 8;
/// The other columns need about this much. Names may take a quarter of the rest.
pub const DISK_FIGURES_WIDTH: u16 = 60;
/// From here the column of past load is wide enough for its long heading.
pub const WIDTH_FOR_LONG_HEADING: u16 = 90;
/// From here every column of that table fits with two spaces between.
pub const WIDTH_FOR_SPACED_DISK_TABLE: u16 = 110;

// The other views.

/// The chart of disks at once is left out unless the four others keep this many lines.
pub const LEAST_DISK_CHARTS_HEIGHT: u16 = 16;
/// From here a histogram's count fits beside its percentiles.
pub const WIDTH_FOR_REQUEST_COUNT: u16 = 50;
/// From here the time that a chart covers fits beside its legend.
pub const WIDTH_FOR_TIME_SPAN: u16 = 32;
/// A taller heat map labels every other line, since neighbours would read nearly the same.
pub const TALLEST_FULLY_LABELLED_HEAT_MAP: u16 = 10;
/// In less, the line of the whole title would leave room for only one line of tiles.
pub const HEIGHT_FOR_WHOLE_TITLE: u16 = 10;
/// Keeps a small title's tiles from growing into slabs.
pub const TALLEST_TILE_LINE: u16 = 7;
/// From here the table of viewers has room for their windows and for wide gaps.
pub const WIDTH_FOR_SPACED_VIEWER_TABLE: u16 = 100;
/// From here a position is given as a time, and its meter still has ten cells.
pub const WIDTH_FOR_POSITION_AS_TIME: u16 = 18;
/// Keeps several disks on each line of places.
pub const LONGEST_NAME_IN_PLACES: u16 = 16;

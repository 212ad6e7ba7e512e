//! The timing and the size of the README's picture.

use std::time::Duration;

/// Wide enough for the overview's panels to stand side by side, and still legible in a README.
pub const PICTURE_COLUMNS: u16 = 140;
pub const PICTURE_ROWS: u16 = 36;

/// The keys that add viewers, step by step, so that the graphs show a rising load.
pub const ARRIVAL_KEYS: [&str; 3] = ["", "aa", "a"];

/// Long enough for each step to show in the graphs.
pub const TIME_AFTER_ARRIVAL: Duration = Duration::from_secs(20);

/// Short enough to catch a rebuild that lasts only a moment.
pub const FRAME_INTERVAL: Duration = Duration::from_millis(200);

/// After so many frames a long rebuild has made progress that shows.
pub const FRAMES_OF_REBUILD: u32 = 30;

//! What a file is and how fast it plays, and a generated video for the demo.
//!
//! Probing never fails: a file whose rate cannot be found is ordinary data.

mod audio_frames;
mod bytes;
mod clip;
mod constants;
mod container;
mod content_type;
mod ffprobe;
mod format;
mod gaps;
mod playlists;
mod probe;
mod rate;
mod splice;
#[cfg(test)]
mod tests;
mod transport;

pub use clip::Clip;
pub use playlists::parts_of_presentation;
pub use probe::{Probe, Prober, RateSource, probe, probe_head};
pub use splice::Splicer;

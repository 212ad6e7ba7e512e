//! The real array on seeded faulty disks in memory, as docs/testing.md describes.
//!
//! A broken promise is a panic, which [`trial`] reports with the steps that led to it.

#[cfg(test)]
mod disk;
#[cfg(test)]
mod faults;
#[cfg(test)]
mod machine;
#[cfg(test)]
mod model;
pub mod parsers;
#[cfg(test)]
mod scenarios;
#[cfg(test)]
mod seeds;
#[cfg(test)]
mod sweeps;
#[cfg(test)]
mod trial;
#[cfg(test)]
mod world;

//! A device that is being measured.

use rose_array::meter::Target;

use crate::constants::{SEQUENTIAL_BYTES, SEQUENTIAL_DEPTH};
use crate::flow::{self, Flow, Request};
use crate::offsets;

/// An open device and its index in the report.
#[derive(Clone, Copy)]
pub struct Device<'a> {
    pub index: usize,
    pub target: &'a Target,
}

impl<'a> Device<'a> {
    /// `name` tells the flow from the device's others in the log.
    pub fn flow(
        self,
        name: &str,
        depth: usize,
        requests: impl Iterator<Item = Request> + 'a,
    ) -> Flow<'a> {
        let log_name = format!("d{}-{name}", self.index);
        Flow::new(self.target, log_name, depth, requests)
    }

    /// Reads in sequence from the byte offset `from`.
    pub fn sequential_reads(self, name: &str, from: u64) -> Flow<'a> {
        let offsets = offsets::in_sequence(&self.target.area, from, SEQUENTIAL_BYTES);
        let reads = flow::reads(offsets, SEQUENTIAL_BYTES);
        self.flow(name, SEQUENTIAL_DEPTH, reads)
    }
}

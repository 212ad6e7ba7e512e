//! Rehearses faults against the real binary.

fn main() {}

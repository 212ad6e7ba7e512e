//! Makes the figures in the performance page.

fn main() {}

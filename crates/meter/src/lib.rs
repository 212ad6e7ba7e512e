//! Benchmarking devices through Rose's own spindles.

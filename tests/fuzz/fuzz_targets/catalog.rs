//! A log record and the catalog in it, and opening and reading the array that it describes.
#![no_main]

use rose_array::simulation::parsers;

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    parsers::catalog(bytes);
    parsers::catalog(&parsers::vary(parsers::sample_catalog(), bytes));
});

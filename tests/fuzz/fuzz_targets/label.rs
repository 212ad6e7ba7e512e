//! A disk's label, and opening the array that it points to.
#![no_main]

use rose_array::simulation::parsers;

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    parsers::label(&parsers::vary(parsers::sample_label(), bytes));
});

//! The frames of the control socket, as the host and a client read them.
#![no_main]

use rose_server::control::parse_all;

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    parse_all(bytes);
    // In a sound frame, so that the message's parser is reached too.
    parse_all(&[b"M", &(bytes.len() as u32).to_le_bytes()[..], bytes].concat());
});

//! Stores a title in a throw-away array, and streams it back as an admitted viewer.
//!
//! ```sh
//! cargo run --example store_and_stream
//! ```

use std::error::Error;

use rose_array::{Array, ByteRate, CreateOptions, ErrorKind, NewTitle, OpenOptions, Profile};

/// Any number that stays the same across one player's requests.
const PLAYER: u64 = 1;

fn main() -> Result<(), Box<dyn Error>> {
    let scratch = tempfile::tempdir()?;
    let directory = scratch.path().join("array");
    // Four image files with single parity, and no spare.
    Array::create(&directory, &CreateOptions::images(4, 0, 32 << 20))?;
    let array = Array::open(&directory, &OpenOptions::default())?;

    let film: Vec<u8> = (0..2_000_000_u32).flat_map(u32::to_le_bytes).collect();
    let mut title = NewTitle::new("film.raw");
    title.bytes = Some(film.len() as u64);
    // Without a rate it would be ordinary data, to which nothing is promised.
    title.profile = Some(Profile::Constant(ByteRate(1_000_000)));
    let mut loader = array.loader();
    let stored = loader.add(&title, &mut film.as_slice())?;
    loader.commit()?;
    println!("stored {} bytes as {}", stored.bytes, stored.name);

    // Any executor will do. Async code goes on to read with `Stream::poll_next`.
    let executor = tokio::runtime::Builder::new_current_thread().build()?;
    let stream = match executor.block_on(array.play(&stored, 0..stored.bytes, PLAYER)) {
        Err(refusal) if refusal.kind() == ErrorKind::Refused => {
            let wait = refusal.retry_after().unwrap_or_default();
            return Err(format!("the array is full; ask again in {wait:?}").into());
        }
        admitted => admitted?,
    };
    let mut played = Vec::new();
    for piece in stream {
        // A piece pins the array's memory, so pass it on and let it go.
        played.extend_from_slice(&piece?);
    }
    assert!(played == film);
    println!("played {} bytes, each checked on the way", played.len());
    Ok(())
}

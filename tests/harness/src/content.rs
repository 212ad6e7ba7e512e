//! Made-up content for titles.

/// Random bytes that depend only on the seed.
pub fn noise(seed: u64, length: usize) -> Vec<u8> {
    let mut bytes = vec![0; length];
    fastrand::Rng::with_seed(seed).fill(&mut bytes);
    bytes
}

pub const WAV_HEADER_BYTES: usize = 44;

/// The start of a WAV file of 16-bit stereo, the simplest file in which Rose finds a rate.
pub fn wav_header(bytes_per_s: u32, sample_bytes: usize) -> Vec<u8> {
    const FORMAT_CHUNK_BYTES: u32 = 16;
    const PCM: u16 = 1;
    const CHANNELS: u16 = 2;
    const BITS_PER_SAMPLE: u16 = 16;
    const FRAME_BYTES: u16 = CHANNELS * BITS_PER_SAMPLE / 8;
    // It leaves out the first tag and itself.
    let riff_bytes = WAV_HEADER_BYTES + sample_bytes - 8;
    let fields: [&[u8]; 12] = [
        b"RIFF",
        &(riff_bytes as u32).to_le_bytes(),
        b"WAVEfmt ",
        &FORMAT_CHUNK_BYTES.to_le_bytes(),
        &PCM.to_le_bytes(),
        &CHANNELS.to_le_bytes(),
        &(bytes_per_s / u32::from(FRAME_BYTES)).to_le_bytes(),
        &bytes_per_s.to_le_bytes(),
        &FRAME_BYTES.to_le_bytes(),
        &BITS_PER_SAMPLE.to_le_bytes(),
        b"data",
        &(sample_bytes as u32).to_le_bytes(),
    ];
    fields.concat()
}

/// A whole WAV file of noise.
pub fn wav(bytes_per_s: u32, sample_bytes: usize) -> Vec<u8> {
    let mut file = wav_header(bytes_per_s, sample_bytes);
    file.extend(noise(1, sample_bytes));
    file
}

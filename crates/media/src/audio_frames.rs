//! Tells AAC and MP3 files, which have no signature, by their frames.

use crate::bytes::field;
use crate::constants::AUDIO_FRAMES_TO_MATCH;

pub(crate) fn is_aac(head: &[u8]) -> bool {
    starts_with_frames(head, adts_frame_bytes)
}

pub(crate) fn is_mpeg_audio(head: &[u8]) -> bool {
    starts_with_frames(head, mpeg_audio_frame_bytes)
}

/// `frame_bytes` gives the length of the frame at the start of some bytes, if one is there.
fn starts_with_frames(mut head: &[u8], frame_bytes: fn(&[u8]) -> Option<usize>) -> bool {
    for _ in 0..AUDIO_FRAMES_TO_MATCH {
        match frame_bytes(head).and_then(|bytes| head.get(bytes..)) {
            Some(rest) => head = rest,
            None => return false,
        }
    }
    true
}

fn adts_frame_bytes(frame: &[u8]) -> Option<usize> {
    const HEADER_BYTES: usize = 7;
    let header = u64::from_be_bytes(field(frame, 0)?);
    let has_sync = header >> 48 & 0xfff6 == 0xfff0;
    let bytes = (header >> 21 & 0x1fff) as usize;
    (has_sync && bytes >= HEADER_BYTES).then_some(bytes)
}

/// Layers II and III of MPEG-1, 2 and 2.5.
fn mpeg_audio_frame_bytes(frame: &[u8]) -> Option<usize> {
    const MPEG1_LAYER2: [usize; 14] = [
        32, 48, 56, 64, 80, 96, 112, 128, 160, 192, 224, 256, 320, 384,
    ];
    const MPEG1_LAYER3: [usize; 14] = [
        32, 40, 48, 56, 64, 80, 96, 112, 128, 160, 192, 224, 256, 320,
    ];
    const MPEG2: [usize; 14] = [8, 16, 24, 32, 40, 48, 56, 64, 80, 96, 112, 128, 144, 160];
    let [0xff, kind @ 0xe0..=0xff, rates] = field(frame, 0)? else {
        return None;
    };
    // The version is 3 for MPEG-1, 2 for MPEG-2 and 0 for MPEG-2.5. Layer III is 1 and II is 2.
    let version = kind >> 3 & 3;
    let layer = kind >> 1 & 3;
    let (kbit_rates, samples) = match (version, layer) {
        (3, 1) => (MPEG1_LAYER3, 1152),
        (3, 2) => (MPEG1_LAYER2, 1152),
        (0 | 2, 1) => (MPEG2, 576),
        (0 | 2, 2) => (MPEG2, 1152),
        _ => return None,
    };
    let bytes_per_s = kbit_rates.get(usize::from(rates >> 4).checked_sub(1)?)? * 125;
    let mpeg1_hertz = [44_100, 48_000, 32_000].get(usize::from(rates >> 2 & 3))?;
    // Each later version halves the sample rates.
    let hertz = mpeg1_hertz >> (3 - version).min(2);
    let padding = usize::from(rates >> 1 & 1);
    Some(samples * bytes_per_s / hertz + padding)
}

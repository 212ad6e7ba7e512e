//! The unit of checking: 64 KiB on disk, of which the last 8 bytes are its checksum.
//!
//! A row is a sequence of blocks; only its last may be shorter.

/// A full block on disk.
pub const BYTES: u64 = 64 << 10;
/// The checksum that ends every block.
pub const TRAILER: u64 = 8;
/// The content of a full block.
pub const PAYLOAD: u64 = BYTES - TRAILER;

/// How much content `disk_bytes` of a row hold.
pub fn payload_in(disk_bytes: u64) -> u64 {
    disk_bytes - disk_bytes.div_ceil(BYTES) * TRAILER
}

/// The shortest row, in whole sectors, that holds `payload` bytes.
pub fn row_for(payload: u64, sector: u64) -> u64 {
    (payload + payload.div_ceil(PAYLOAD) * TRAILER).next_multiple_of(sector)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_row_is_the_shortest_that_holds_its_content() {
        for payload in [1, 4088, 4089, PAYLOAD, PAYLOAD + 1, 7 * PAYLOAD + 4089] {
            let row = row_for(payload, 4096);
            assert!(
                payload_in(row) >= payload && payload_in(row - 4096) < payload,
                "{payload}"
            );
        }
    }
}

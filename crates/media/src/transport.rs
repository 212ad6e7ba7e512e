//! The packets and timestamps of an MPEG transport stream (MPEG-TS).

use crate::bytes::field;

pub(crate) const PACKET_BYTES: usize = 188;
/// How far apart packets lie: bare, after a 4-byte time code, or before 16 bytes of correction.
pub(crate) const STRIDES: [usize; 3] = [PACKET_BYTES, 192, 204];
/// The first byte of every packet.
pub(crate) const SYNC: u8 = 0x47;
/// The id of the packets that hold the association table, which lists the programmes.
pub(crate) const ASSOCIATION_PID: u16 = 0;
pub(crate) const TICKS_PER_SECOND: u64 = 90_000;
/// The clock has 33 bits and wraps every 26.5 hours.
pub(crate) const CLOCK_MASK: u64 = (1 << 33) - 1;

// In the second byte.
const DAMAGED: u8 = 0x80;
const BEGINS_UNIT: u8 = 0x40;
// In the fourth byte.
const HAS_ADAPTATION: u8 = 0x20;
const HAS_CONTENT: u8 = 0x10;
const COUNTER: u8 = 0x0f;
// In the flags of the adaptation field.
const RANDOM_ACCESS: u8 = 0x40;
const HAS_CLOCK: u8 = 0x10;

pub(crate) type Packet = [u8; PACKET_BYTES];

/// Whether `bytes` have the start of a packet at `offset`.
pub(crate) fn is_packet_at(bytes: &[u8], offset: usize) -> bool {
    let Some([SYNC, _, _, control]) = field(bytes, offset) else {
        return false;
    };
    control & (HAS_ADAPTATION | HAS_CONTENT) != 0
}

/// A packet's first bytes: as far as the whole ticks of its clock reference, if it has one.
#[derive(Clone, Copy)]
pub(crate) struct PacketHead(pub(crate) [u8; 11]);

impl PacketHead {
    pub(crate) fn of(packet: &Packet) -> Self {
        Self(std::array::from_fn(|index| packet[index]))
    }

    pub(crate) fn has_sync(self) -> bool {
        self.0[0] == SYNC
    }

    pub(crate) fn is_damaged(self) -> bool {
        self.0[1] & DAMAGED != 0
    }

    /// Whether a picture or a table begins in the packet.
    pub(crate) fn begins_unit(self) -> bool {
        self.0[1] & BEGINS_UNIT != 0
    }

    /// The id that all packets of one track or table share.
    pub(crate) fn pid(self) -> u16 {
        pid_in(self.0[1], self.0[2])
    }

    pub(crate) fn begins_key_frame(self) -> bool {
        let is_marked = self.adaptation_bytes().is_some_and(|bytes| bytes > 0)
            && self.0[5] & RANDOM_ACCESS != 0;
        self.begins_unit() && is_marked
    }

    /// The clock reference, in ticks.
    pub(crate) fn clock(self) -> Option<u64> {
        let [.., flags, a, b, c, d, e] = self.0;
        // The flags take one byte and the reference six.
        let has_clock = self.adaptation_bytes()? >= 7 && flags & HAS_CLOCK != 0;
        has_clock.then(|| u64::from_be_bytes([0, 0, 0, a, b, c, d, e]) >> 7)
    }

    /// Where in the packet its content starts.
    pub(crate) fn content_offset(self) -> usize {
        match self.adaptation_bytes() {
            None => 4,
            Some(bytes) => (5 + bytes).min(PACKET_BYTES),
        }
    }

    /// The length of the adaptation field, which lies between the header and the content.
    fn adaptation_bytes(self) -> Option<usize> {
        (self.0[3] & HAS_ADAPTATION != 0).then_some(self.0[4].into())
    }
}

fn pid_in(high: u8, low: u8) -> u16 {
    u16::from_be_bytes([high & 0x1f, low])
}

/// Adds `ticks` to the packet's clock reference, if it has one.
pub(crate) fn shift_clock(packet: &mut Packet, ticks: u64) {
    if PacketHead::of(packet).clock().is_none() {
        return;
    }
    // The ticks are followed by 15 bits of finer time, which stay.
    let mut reference = [0; 8];
    reference[2..].copy_from_slice(&packet[6..12]);
    let shifted = u64::from_be_bytes(reference).wrapping_add(ticks << 15);
    packet[6..12].copy_from_slice(&shifted.to_be_bytes()[2..]);
}

/// Gives the packet the number that follows `counter`. One without content repeats the number.
pub(crate) fn renumber(packet: &mut Packet, counter: &mut u8) {
    if packet[3] & HAS_CONTENT != 0 {
        *counter = (*counter + 1) & COUNTER;
    }
    packet[3] = packet[3] & !COUNTER | *counter;
}

/// The id of the packets with the first programme's map, from the start of the association table.
pub(crate) fn first_map_pid(content: &[u8]) -> Option<u16> {
    // A byte that says how many more to skip, and the table's header of eight.
    let start = 1 + usize::from(*content.first()?) + 8;
    let (programmes, _) = content.get(start..)?.as_chunks::<4>();
    // Programme zero describes the network.
    let &[_, _, high, low] = programmes.iter().find(|entry| entry[..2] != [0, 0])?;
    Some(pid_in(high, low))
}

/// Whether content that begins a unit is a picture.
pub(crate) fn is_picture_start(content: &[u8]) -> bool {
    matches!(content, [0, 0, 1, 0xe0..=0xef, ..])
}

/// A timestamp as it is stored: its 33 bits between marker bits.
pub(crate) type Timestamp = [u8; 5];

/// The timestamps in a picture's first packet: when it is shown, then when it is decoded if that
/// differs.
pub(crate) fn timestamps(packet: &mut Packet) -> &mut [Timestamp] {
    let header = PacketHead::of(packet).content_offset();
    let count = match packet.get(header + 7).map(|flags| flags >> 6) {
        Some(0b11) => 2,
        Some(0b10) => 1,
        _ => 0,
    };
    let start = header + 9;
    let bytes = packet.get_mut(start..start + count * size_of::<Timestamp>());
    bytes.unwrap_or_default().as_chunks_mut().0
}

pub(crate) fn read_timestamp(stamp: &Timestamp) -> u64 {
    let [a, b, c, d, e] = stamp.map(u64::from);
    (a >> 1 & 7) << 30 | b << 22 | c >> 1 << 15 | d << 7 | e >> 1
}

pub(crate) fn write_timestamp(stamp: &mut Timestamp, ticks: u64) {
    *stamp = [
        stamp[0] & 0xf1 | (ticks >> 29) as u8 & 0x0e,
        (ticks >> 22) as u8,
        (ticks >> 14) as u8 | 1,
        (ticks >> 7) as u8,
        (ticks << 1) as u8 | 1,
    ];
}

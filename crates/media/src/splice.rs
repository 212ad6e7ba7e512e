//! Joining excerpts of an MPEG transport stream into one that a player can decode.
//!
//! Each excerpt is cut down to whole pictures from its first key frame on, and its clock is moved
//! so that it follows the one before. Sound is left out.

use std::collections::HashMap;

use crate::constants::{LARGEST_PICTURE_BYTES, USUAL_FRAME_TICKS};
use crate::transport::{self, ASSOCIATION_PID, CLOCK_MASK, PACKET_BYTES, Packet, PacketHead};

/// Takes a transport stream's bytes with jumps in them, and gives a stream without.
#[derive(Debug, Default)]
pub struct Splicer {
    /// The offset that follows the last bytes.
    next_offset: u64,
    /// The start of a packet whose end has not come yet.
    partial: Vec<u8>,
    map_pid: Option<u16>,
    has_sent_map: bool,
    video_pid: Option<u16>,
    /// The packets of the picture that is coming in; none until a key frame begins.
    picture: Vec<Packet>,
    /// The ticks that are added to this excerpt's timestamps, once that is known.
    shift: Option<u64>,
    sent: Option<SentTimes>,
    /// The number of the last packet that was sent with each id.
    counters: HashMap<u16, u8>,
}

/// How far the clocks of the output have come, in ticks.
#[derive(Clone, Copy, Debug)]
struct SentTimes {
    /// When the last picture is decoded.
    decoded: u64,
    /// How long that is after the picture before.
    frame: u64,
    /// The latest time at which any picture is shown.
    latest_shown: u64,
}

impl SentTimes {
    /// The times after a picture that follows `earlier`.
    fn after(earlier: Option<Self>, shown: u64, decoded: u64) -> Self {
        let mut times = Self {
            decoded,
            frame: USUAL_FRAME_TICKS,
            latest_shown: shown.max(decoded),
        };
        if let Some(earlier) = earlier {
            times.frame = decoded
                .saturating_sub(earlier.decoded)
                .clamp(1, USUAL_FRAME_TICKS);
            times.latest_shown = times.latest_shown.max(earlier.latest_shown);
        }
        times
    }

    /// The shift that makes a picture follow these times. Both clocks must go on, and a picture
    /// may be shown later than it is decoded.
    fn shift_to_follow(self, shown: u64, decoded: u64) -> u64 {
        let sent_delay = self.latest_shown - self.decoded;
        let own_delay = shown.wrapping_sub(decoded) & CLOCK_MASK;
        let wanted = self.decoded + self.frame + sent_delay.saturating_sub(own_delay);
        wanted.wrapping_sub(decoded)
    }
}

impl Splicer {
    /// Takes the bytes at `offset` of the title, and gives what is ready to be sent.
    pub fn push(&mut self, offset: u64, mut bytes: &[u8]) -> Vec<u8> {
        if offset != self.next_offset {
            self.begin_excerpt();
        }
        self.next_offset = offset + bytes.len() as u64;
        if self.partial.is_empty() {
            let to_next_packet = offset.next_multiple_of(PACKET_BYTES as u64) - offset;
            bytes = bytes.get(to_next_packet as usize..).unwrap_or_default();
        }
        let mut input = std::mem::take(&mut self.partial);
        input.extend(bytes);
        let (packets, rest) = input.as_chunks::<PACKET_BYTES>();
        let mut output = Vec::new();
        for packet in packets {
            self.take(*packet, &mut output);
        }
        self.partial = rest.to_vec();
        output
    }

    fn begin_excerpt(&mut self) {
        self.partial.clear();
        self.picture.clear();
        self.shift = None;
    }

    fn take(&mut self, packet: Packet, output: &mut Vec<u8>) {
        let head = PacketHead::of(&packet);
        if !head.has_sync() {
            return;
        }
        let pid = head.pid();
        let content = &packet[head.content_offset()..];
        if pid == ASSOCIATION_PID {
            if self.map_pid.is_none() && head.begins_unit() {
                self.map_pid = transport::first_map_pid(content);
            }
            return self.send(packet, output);
        }
        if Some(pid) == self.map_pid {
            self.has_sent_map = true;
            return self.send(packet, output);
        }
        if head.begins_unit() && transport::is_picture_start(content) {
            self.video_pid.get_or_insert(pid);
        }
        if Some(pid) != self.video_pid || !self.has_sent_map {
            return;
        }
        if self.picture.is_empty() && !head.begins_key_frame() {
            return;
        }
        if head.begins_unit() {
            self.send_picture(output);
        }
        self.picture.push(packet);
        if self.picture.len() * PACKET_BYTES > LARGEST_PICTURE_BYTES {
            self.picture.clear();
        }
    }

    fn send_picture(&mut self, output: &mut Vec<u8>) {
        let mut packets = std::mem::take(&mut self.picture);
        if let Some(first) = packets.first_mut() {
            self.shift_timestamps(first);
        }
        for mut packet in packets {
            transport::shift_clock(&mut packet, self.shift.unwrap_or(0));
            self.send(packet, output);
        }
    }

    /// Moves the times in a picture's first packet. An excerpt's first picture decides by how much.
    fn shift_timestamps(&mut self, packet: &mut Packet) {
        let stamps = transport::timestamps(packet);
        let Some(shown) = stamps.first().map(transport::read_timestamp) else {
            return;
        };
        let decoded = stamps.get(1).map_or(shown, transport::read_timestamp);
        let shift = *self.shift.get_or_insert_with(|| match self.sent {
            Some(sent) => sent.shift_to_follow(shown, decoded),
            None => 0,
        });
        let shifted = |ticks: u64| ticks.wrapping_add(shift) & CLOCK_MASK;
        self.sent = Some(SentTimes::after(
            self.sent,
            shifted(shown),
            shifted(decoded),
        ));
        for stamp in stamps {
            transport::write_timestamp(stamp, shifted(transport::read_timestamp(stamp)));
        }
    }

    /// Numbers the packets anew, so that those left out are not taken for lost.
    fn send(&mut self, mut packet: Packet, output: &mut Vec<u8>) {
        let pid = PacketHead::of(&packet).pid();
        transport::renumber(&mut packet, self.counters.entry(pid).or_default());
        output.extend(packet);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn damaged_packets_give_whole_packets_and_no_panic() {
        let mut splicer = Splicer::default();
        let mut random = fastrand::Rng::with_seed(1);
        let mut sent = 0;
        for number in 0..200_000 {
            let mut packet: Packet = [0; PACKET_BYTES];
            random.fill(&mut packet);
            packet[..3].copy_from_slice(&[transport::SYNC, random.u8(..) & 0x40, random.u8(..3)]);
            let content = PacketHead::of(&packet).content_offset();
            let start: &[u8] = if packet[2] == 0 {
                &[0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 1, 0, 1]
            } else {
                &[0, 0, 1, 0xe0]
            };
            for (byte, wanted) in packet[content..].iter_mut().zip(start) {
                *byte = *wanted;
            }
            sent += splicer
                .push((number + number / 50) * PACKET_BYTES as u64, &packet)
                .len();
        }
        assert!(sent.is_multiple_of(PACKET_BYTES) && splicer.sent.is_some());
    }
}

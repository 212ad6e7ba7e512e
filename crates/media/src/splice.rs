//! Joining excerpts of an MPEG transport stream into one that a player can decode.
//!
//! Each excerpt is cut down to whole pictures from its first key frame on, and its clock is moved
//! so that it follows the one before. Sound is left out, as on a tape recorder.

use std::collections::HashMap;

const PACKET: usize = 188;
const SYNC: u8 = 0x47;
/// Timestamps have 33 bits, at 90 kHz.
const CLOCK_MASK: u64 = (1 << 33) - 1;
const USUAL_FRAME_TICKS: u64 = 3600;
/// A picture larger than this is no picture.
const MOST_PICTURE_BYTES: usize = 32 << 20;

type Packet = [u8; PACKET];

/// Takes a transport stream's bytes with jumps in them, and gives a stream without.
#[derive(Debug, Default)]
pub struct Splicer {
    /// The offset that follows the last bytes.
    next: u64,
    partial: Vec<u8>,
    map_pid: Option<u16>,
    has_map: bool,
    video_pid: Option<u16>,
    /// The packets of the picture that is coming in; none until a key frame begins.
    picture: Vec<Packet>,
    /// What is added to this excerpt's timestamps, once it is known.
    shift: Option<u64>,
    /// The last decoding time sent, the step before it, and the latest presentation time.
    sent: Option<(u64, u64, u64)>,
    counters: HashMap<u16, u8>,
}

impl Splicer {
    /// Takes the bytes at `offset` of the title, and gives what is ready to be sent.
    pub fn push(&mut self, offset: u64, mut bytes: &[u8]) -> Vec<u8> {
        if offset != std::mem::replace(&mut self.next, offset + bytes.len() as u64) {
            self.partial.clear();
            self.picture.clear();
            self.shift = None;
        }
        if self.partial.is_empty() {
            bytes = &bytes
                [((offset.next_multiple_of(PACKET as u64) - offset) as usize).min(bytes.len())..];
        }
        let mut input = std::mem::take(&mut self.partial);
        input.extend(bytes);
        let ((packets, rest), mut output) = (input.as_chunks::<PACKET>(), Vec::new());
        packets
            .iter()
            .filter(|packet| packet[0] == SYNC)
            .for_each(|packet| self.take(*packet, &mut output));
        self.partial = rest.to_vec();
        output
    }

    fn take(&mut self, packet: Packet, output: &mut Vec<u8>) {
        let (pid, begins, content) = (
            pid(&packet),
            packet[1] & 0x40 != 0,
            &packet[content_at(&packet)..],
        );
        if pid == 0 || Some(pid) == self.map_pid {
            self.map_pid = self
                .map_pid
                .or_else(|| first_map(content).filter(|_| begins));
            self.has_map |= pid != 0;
            return self.send(packet, output);
        }
        if begins && matches!(content, [0, 0, 1, 0xe0..=0xef, ..]) {
            self.video_pid.get_or_insert(pid);
        }
        if Some(pid) != self.video_pid || !self.has_map {
            return;
        }
        let is_key = begins && packet[3] & 0x20 != 0 && packet[4] > 0 && packet[5] & 0x40 != 0;
        if self.picture.is_empty() && !is_key {
            return;
        }
        if begins {
            self.send_picture(output);
        }
        self.picture.push(packet);
        if self.picture.len() * PACKET > MOST_PICTURE_BYTES {
            self.picture.clear();
        }
    }

    fn send_picture(&mut self, output: &mut Vec<u8>) {
        let mut packets = std::mem::take(&mut self.picture);
        let Some(first) = packets.first_mut() else {
            return;
        };
        let header = content_at(first);
        let stamps = first.get(header + 7).map_or(0, |flags| {
            usize::from(flags >> 7) + usize::from(flags >> 6 == 3)
        });
        let fields = first
            .get_mut(header + 9..header + 9 + 5 * stamps)
            .unwrap_or_default()
            .as_chunks_mut::<5>()
            .0;
        if let (Some(shown), Some(decoded)) = (
            fields.first().map(read_stamp),
            fields.last().map(read_stamp),
        ) {
            // Both clocks must go on, and a key frame is shown later than it is decoded.
            let follows = |(last, step, last_shown): (u64, u64, u64)| {
                (last + step).wrapping_sub(decoded).wrapping_add(
                    (last_shown - last).saturating_sub(shown.wrapping_sub(decoded) & CLOCK_MASK),
                )
            };
            let shift = *self
                .shift
                .get_or_insert_with(|| self.sent.map_or(0, follows));
            let (shown, decoded) = (
                shown.wrapping_add(shift) & CLOCK_MASK,
                decoded.wrapping_add(shift) & CLOCK_MASK,
            );
            let step = self.sent.map_or(USUAL_FRAME_TICKS, |(last, ..)| {
                decoded.saturating_sub(last).clamp(1, USUAL_FRAME_TICKS)
            });
            self.sent = Some((
                decoded,
                step,
                self.sent.map_or(0, |sent| sent.2).max(shown).max(decoded),
            ));
            fields
                .iter_mut()
                .for_each(|field| write_stamp(field, read_stamp(field).wrapping_add(shift)));
        }
        for mut packet in packets {
            if packet[3] & 0x20 != 0 && packet[4] >= 7 && packet[5] & 0x10 != 0 {
                let reference = u64::from_be_bytes([
                    0, 0, packet[6], packet[7], packet[8], packet[9], packet[10], packet[11],
                ]);
                packet[6..12].copy_from_slice(
                    &reference
                        .wrapping_add(self.shift.unwrap_or(0) << 15)
                        .to_be_bytes()[2..],
                );
            }
            self.send(packet, output);
        }
    }

    /// Numbers the packets anew, so that those left out are not taken for lost.
    fn send(&mut self, mut packet: Packet, output: &mut Vec<u8>) {
        let counter = self.counters.entry(pid(&packet)).or_default();
        *counter = (*counter + (packet[3] >> 4 & 1)) % 16;
        packet[3] = packet[3] & 0xf0 | *counter;
        output.extend(packet);
    }
}

fn pid(packet: &Packet) -> u16 {
    u16::from_be_bytes([packet[1] & 0x1f, packet[2]])
}

/// Where the content starts, after any adaptation field.
fn content_at(packet: &Packet) -> usize {
    if packet[3] & 0x20 == 0 {
        4
    } else {
        (5 + usize::from(packet[4])).min(PACKET)
    }
}

/// The stream that holds the first programme's map, from the start of the association table.
fn first_map(content: &[u8]) -> Option<u16> {
    let programmes = content
        .get(9 + usize::from(*content.first()?)..)?
        .as_chunks::<4>()
        .0;
    programmes
        .iter()
        .find(|entry| entry[..2] != [0, 0])
        .map(|entry| u16::from_be_bytes([entry[2] & 0x1f, entry[3]]))
}

fn read_stamp(field: &[u8; 5]) -> u64 {
    let [a, b, c, d, e] = field.map(u64::from);
    (a >> 1 & 7) << 30 | b << 22 | c >> 1 << 15 | d << 7 | e >> 1
}

fn write_stamp(field: &mut [u8; 5], time: u64) {
    *field = [
        field[0] & 0xf1 | (time >> 29) as u8 & 0x0e,
        (time >> 22) as u8,
        (time >> 14) as u8 | 1,
        (time >> 7) as u8,
        (time << 1) as u8 | 1,
    ];
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn damaged_packets_give_whole_packets_and_no_panic() {
        let (mut splicer, mut random) = (Splicer::default(), fastrand::Rng::with_seed(1));
        let mut sent = 0;
        for number in 0..200_000 {
            let mut packet: Packet = [0; PACKET];
            random.fill(&mut packet);
            packet[..3].copy_from_slice(&[SYNC, random.u8(..) & 0x40, random.u8(..3)]);
            let content = content_at(&packet);
            let start: &[u8] = if packet[2] == 0 {
                &[0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 1, 0, 1]
            } else {
                &[0, 0, 1, 0xe0]
            };
            packet[content..]
                .iter_mut()
                .zip(start)
                .for_each(|(byte, wanted)| *byte = *wanted);
            sent += splicer
                .push((number + number / 50) * PACKET as u64, &packet)
                .len();
        }
        assert!(sent.is_multiple_of(PACKET) && splicer.sent.is_some());
    }
}

//! One direction of a TCP connection: tells new bytes from those that were sent or captured again.
//!
//! The difference matters, because a retransmission is a sign of a bad network and a second copy
//! from a mirror port is not.

use super::packet::{PacketHeader, beyond};
use crate::compact::first_bytes;
use crate::time::{MILLISECOND, Stamp};

/// A copy within this time is the same packet captured twice, as on a mirror port. No TCP stack
/// retransmits so soon.
pub(super) const MIRROR_COPY_WINDOW: i64 = 2 * MILLISECOND;
/// So many packets are remembered, since a switch may send a short burst before its copies.
const RECENT_PACKETS: usize = 8;
/// So many bytes tell two segments apart: an MBAP header with function, address and quantity.
const COMPARED_BYTES: usize = 12;

#[derive(Default)]
pub(super) struct Direction {
    /// The sequence number of the first byte that has not been delivered.
    pub next: Option<u32>,
    /// `next` comes from the peer's acknowledgment alone.
    pub inferred: bool,
    /// The highest number that the peer has acknowledged.
    pub acknowledged: Option<u32>,
    /// This end has sent its FIN.
    pub finished: bool,
    /// The sequence numbers and times of the latest packets with data, in a ring.
    recent: [(u32, Stamp); RECENT_PACKETS],
    slot: usize,
    /// The sequence number, length and first bytes of the last segment that was delivered.
    last: (u32, usize, [u8; COMPARED_BYTES]),
}

impl Direction {
    /// How far a sequence number lies beyond the bytes that have been delivered.
    #[inline]
    pub fn ahead(&self, number: u32) -> i64 {
        self.next.map_or(0, |next| beyond(number, next))
    }

    /// Takes in the peer's acknowledgment number.
    pub fn acknowledge(&mut self, number: u32) {
        if self.acknowledged.is_none_or(|highest| beyond(number, highest) > 0) {
            self.acknowledged = Some(number);
        }
    }

    /// Notes a packet with data, and tells whether the capture has shown it a moment ago. `is_old`
    /// says that its bytes have been seen before.
    #[inline]
    pub fn is_mirror_copy(&mut self, header: &PacketHeader, is_old: bool) -> bool {
        let now = header.location.position.time;
        let is_copy = |&(sequence, time): &(u32, Stamp)| {
            sequence == header.sequence
                && now.since(time).is_some_and(|age| age.saturating_abs() < MIRROR_COPY_WINDOW)
        };
        let seen = is_old && self.recent.iter().any(is_copy);
        if !seen {
            self.slot = (self.slot + 1) % self.recent.len();
            self.recent[self.slot] = (header.sequence, now);
        }
        seen
    }

    /// Notes that a segment of `length` sequence numbers has been delivered.
    #[inline]
    pub fn advance(&mut self, header: &PacketHeader, bytes: &[u8], length: u32) {
        self.next = Some(header.sequence.wrapping_add(length));
        if !bytes.is_empty() {
            self.last = (header.sequence, bytes.len(), first_bytes(bytes));
        }
    }

    /// Whether the segment has the last one's sequence number and other bytes. Tools that write
    /// captures from logs often leave the numbers fixed.
    pub fn is_renumbered(&self, header: &PacketHeader, bytes: &[u8]) -> bool {
        let (sequence, length, start) = self.last;
        let common = length.min(bytes.len()).min(start.len());
        sequence == header.sequence && common > 1 && start[..common] != bytes[..common]
    }
}

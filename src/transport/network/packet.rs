//! TCP segments and UDP datagrams in one form, and the flows that they belong to.
//!
//! A flow has the same key in both directions, because it is not known at first which end is the
//! server. Its ends are called 0 and 1.

use std::net::SocketAddr;

use crate::capture::{Socket, TcpFlags};
use crate::transport::{Location, Medium};

/// The two ends of a flow, the lesser first.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) struct FlowKey {
    lesser: Socket,
    greater: Socket,
    pub medium: Medium,
}

impl FlowKey {
    /// The key, and which of its ends is the source.
    #[inline(always)]
    pub fn new(source: &Socket, destination: &Socket, medium: Medium) -> (Self, usize) {
        if source <= destination {
            (Self { lesser: *source, greater: *destination, medium }, 0)
        } else {
            (Self { lesser: *destination, greater: *source, medium }, 1)
        }
    }

    /// The ports of end 0 and end 1.
    pub fn ports(&self) -> [u16; 2] {
        [self.lesser.port, self.greater.port]
    }

    /// The address of end 0 or 1.
    pub fn end(&self, end: usize) -> SocketAddr {
        if end == 0 { self.lesser } else { self.greater }.address()
    }
}

/// Everything about a packet but its bytes. A datagram has no flags and no numbers.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct PacketHeader {
    /// Which end of the flow sent it.
    pub from: usize,
    pub sequence: u32,
    pub acknowledgment: u32,
    pub flags: TcpFlags,
    /// How many bytes at its end were not captured.
    pub missing: u32,
    pub location: Location,
}

impl PacketHeader {
    /// Whether this TCP flag is set.
    pub fn has(&self, flag: TcpFlags) -> bool {
        self.flags.contains(flag)
    }

    /// Whether it is the first packet of a handshake.
    pub fn opens(&self) -> bool {
        self.has(TcpFlags::SYN) && !self.has(TcpFlags::ACK)
    }
}

/// Packets that are kept for later, in the order of the capture.
#[derive(Default)]
pub(super) struct PacketBuffer {
    pub packets: Vec<(PacketHeader, Box<[u8]>)>,
}

impl PacketBuffer {
    /// Keeps a copy of a packet.
    pub fn push(&mut self, header: PacketHeader, bytes: &[u8]) {
        self.packets.push((header, bytes.into()));
    }

    /// Whether the buffer has reached its limit in packets or in bytes.
    pub fn is_full(&self) -> bool {
        let bytes: usize = self.packets.iter().map(|(_, bytes)| bytes.len()).sum();
        self.packets.len() >= crate::limits::MAX_STASHED_PACKETS
            || bytes >= crate::limits::MAX_STASHED_BYTES
    }
}

/// How far one sequence number lies beyond another, allowing for wrap-around. It is negative if the
/// number lies before the other.
pub(super) fn beyond(number: u32, other: u32) -> i64 {
    number.wrapping_sub(other).cast_signed().into()
}

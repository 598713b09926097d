//! Finds the TCP, UDP or serial payload of a captured packet, whatever its link type.

use std::mem;
use std::ops::Range;

use etherparse::IpNumber;

use super::fragments::{DatagramId, Fragments};
use super::layers::{self, Header, Layer};
use super::skipped::{Skip, SkipCounts};
use super::{ip, upper};
use crate::capture::{CaptureInfo, Payload, SerialChunk, SkippedPackets, UartErrors};
use crate::limits::MAX_TUNNEL_DEPTH;
use crate::text::counted;

/// Link types, as tcpdump.org lists them.
pub(in crate::capture) const LOOPBACK: u16 = 0;
pub(in crate::capture) const ETHERNET: u16 = 1;
pub(in crate::capture) const RAW_IP: u16 = 101;
pub(in crate::capture) const LINUX_COOKED: u16 = 113;
pub(in crate::capture) const LINUX_COOKED_2: u16 = 276;
const PPP: u16 = 9;
const PPP_IN_HDLC: u16 = 50;
const PPP_OVER_ETHERNET: u16 = 51;
const OPENBSD_LOOPBACK: u16 = 108;
/// The first of the link types for private use, in which sniffers store a serial line's bytes.
pub(in crate::capture) const USER_0: u16 = 147;
const USER_15: u16 = 162;
const RTAC_SERIAL: u16 = 250;

/// What a capture says about a packet besides its bytes.
#[derive(Clone, Copy, Debug)]
pub(in crate::capture) struct PacketInfo {
    pub link_type: u16,
    /// Its length on the wire.
    pub original: u32,
    pub line: u16,
    pub wire: u8,
}

impl PacketInfo {
    /// For a packet without a direction.
    pub fn new(link_type: u16, original: u32) -> Self {
        Self { link_type, original, line: 0, wire: 0 }
    }
}

/// A payload that borrows nothing yet, so that a reader may still go on to the next packet.
pub(in crate::capture) struct LocatedPayload {
    payload: Payload<'static>,
    bytes: Range<usize>,
    /// The bytes are in the reassembled datagram, and not in the packet.
    is_reassembled: bool,
}

/// Decodes the packets of one capture, and counts those that it cannot.
#[derive(Default)]
pub(in crate::capture) struct PacketDecoder {
    fragments: Fragments,
    /// The payload of the datagram that was reassembled last.
    reassembled: Vec<u8>,
    skipped: SkipCounts,
    snapped: u64,
    snap_length: usize,
    /// Events of an RTAC, which come in packets of their own.
    uart_errors: UartErrors,
    losses: u64,
}

/// Whether packets of this link type hold the bytes of a serial line.
pub(super) fn is_serial(link_type: u16) -> bool {
    matches!(link_type, USER_0..=USER_15 | RTAC_SERIAL | upper::LINK_TYPE)
}

impl PacketDecoder {
    /// Finds the payload of a packet. [`Self::payload`] then gives it with its bytes.
    #[inline(always)]
    pub fn decode(&mut self, packet: &[u8], packet_info: PacketInfo) -> Option<LocatedPayload> {
        let lost = packet_info.original.saturating_sub(packet.len() as u32);
        if lost > 0 {
            self.snapped += 1;
            self.snap_length = self.snap_length.max(packet.len());
        }
        let link = match packet_info.link_type {
            ETHERNET => layers::ethernet(packet),
            LINUX_COOKED => layers::typed(packet, 14, 16),
            LINUX_COOKED_2 => layers::typed(packet, 0, 20),
            // The address family in the header differs between systems, so it is not looked at.
            LOOPBACK | OPENBSD_LOOPBACK => Ok(Header::plain(4, Layer::Ip)),
            // 12 and 14 are older numbers, and 228 and 229 those for one version of IP.
            RAW_IP | 12 | 14 | 228 | 229 => Ok(Header::plain(0, Layer::Ip)),
            PPP | PPP_IN_HDLC => layers::ppp(packet),
            PPP_OVER_ETHERNET => Ok(Header::plain(6, Layer::Ppp)),
            USER_0..=USER_15 => return self.serial(packet_info, 0..packet.len()),
            RTAC_SERIAL => return self.rtac(packet, packet_info),
            upper::LINK_TYPE if let Some(bytes) = upper::serial_bytes(packet) => {
                return self.serial(packet_info, bytes);
            }
            other => Err(Skip::LinkType(other)),
        };
        // A payload is large, so it is written in its place and not handed up in a result.
        let mut found = None;
        if let Err(skip) = link.and_then(|link| self.descend(packet, link, lost, &mut found)) {
            self.skipped.add(skip);
        }
        found
    }

    /// Counts a packet of a text dump that starts with no header that we know.
    pub fn skip_without_ip(&mut self) {
        self.skipped.add(Skip::Unrelated("protocols other than IP"));
    }

    /// Goes from header to header, down to TCP or UDP. Nothing is `found` while a datagram lacks
    /// fragments.
    #[inline(always)]
    fn descend(
        &mut self,
        packet: &[u8],
        mut header: Header,
        lost: u32,
        found: &mut Option<LocatedPayload>,
    ) -> Result<(), Skip> {
        let mut rest = 0..packet.len();
        let mut is_reassembled = false;
        let mut depth = 0;
        loop {
            depth += usize::from(header.is_tunnel);
            if depth > MAX_TUNNEL_DEPTH {
                return Err(Skip::TooDeep);
            }
            rest.start += header.length;
            let holder = if is_reassembled { &self.reassembled[..] } else { packet };
            let bytes = holder.get(rest.clone()).ok_or(Skip::BadHeader)?;
            let inner = match header.next {
                Layer::Ip => ip::decode(bytes, lost).ok_or(Skip::BadHeader)?,
                other => {
                    header = match other {
                        Layer::EtherType(number) => layers::after_ether_type(number, bytes),
                        Layer::Ppp => layers::ppp(bytes),
                        _ => layers::ethernet(bytes),
                    }?;
                    continue;
                }
            };
            let ip::IpPayload { hosts, protocol, missing, mut bytes, .. } = inner;
            rest = rest.start + inner.offset..rest.start + inner.offset + bytes.len();
            if let Some(fragment) = inner.fragment.filter(|_| is_unwrapped(protocol)) {
                if missing > 0 {
                    return Err(Skip::Unsupported("IP fragments that are cut short"));
                }
                let id = DatagramId { hosts, protocol: protocol.0, number: fragment.datagram };
                let Some(whole) = self.fragments.add(id, fragment, bytes) else { return Ok(()) };
                self.reassembled = whole;
                is_reassembled = true;
                bytes = &self.reassembled;
                rest = 0..bytes.len();
            }
            let mut located = |payload, header_length: usize| {
                let bytes = rest.start + header_length..rest.end;
                *found = Some(LocatedPayload { payload, bytes, is_reassembled });
                Ok(())
            };
            header = match protocol {
                IpNumber::TCP => {
                    let (segment, length) =
                        ip::tcp(hosts, bytes, missing).ok_or(Skip::BadHeader)?;
                    return located(Payload::Tcp(segment), length);
                }
                IpNumber::UDP => {
                    let (udp, length) = ip::udp(hosts, bytes, missing).ok_or(Skip::BadHeader)?;
                    let source = udp.source.port;
                    let destination = udp.destination.port;
                    match layers::in_udp(source, destination, &bytes[length..]).transpose()? {
                        Some(tunnel) => Header { length: length + tunnel.length, ..tunnel },
                        None => return located(Payload::Udp(udp), length),
                    }
                }
                IpNumber::GRE => layers::gre(bytes)?,
                IpNumber::IPV4 | IpNumber::IPV6 => Header::tunnel(0, Layer::Ip),
                other => return Err(Skip::IpProtocol(other.0)),
            };
        }
    }

    /// The payload that [`Self::decode`] has just found in `packet`.
    #[inline(always)]
    pub fn payload<'a>(&'a self, located: LocatedPayload, packet: &'a [u8]) -> Payload<'a> {
        let holder = if located.is_reassembled { &self.reassembled } else { packet };
        located.payload.with_bytes(&holder[located.bytes])
    }

    #[inline(always)]
    fn serial(
        &mut self,
        PacketInfo { line, wire, .. }: PacketInfo,
        bytes: Range<usize>,
    ) -> Option<LocatedPayload> {
        if bytes.is_empty() {
            return None;
        }
        let errors = mem::take(&mut self.uart_errors);
        let chunk = SerialChunk { line, wire, errors, ..SerialChunk::plain(&[]) };
        Some(LocatedPayload { payload: Payload::Serial(chunk), bytes, is_reassembled: false })
    }

    /// The header is a time of 8 bytes, the event, the control lines and 2 spare bytes.
    #[inline(always)]
    fn rtac(&mut self, packet: &[u8], mut packet_info: PacketInfo) -> Option<LocatedPayload> {
        match packet.get(8)? {
            1 | 3 => packet_info.wire = SerialChunk::SENT,
            2 | 4 => packet_info.wire = SerialChunk::RECEIVED,
            5 | 10 => self.losses += 1,
            7 => self.uart_errors |= UartErrors::FRAMING,
            8 => self.uart_errors |= UartErrors::PARITY,
            9 => self.uart_errors |= UartErrors::BREAK,
            _ => {}
        }
        self.serial(packet_info, 12..packet.len())
    }

    /// Adds to `info` what could not be decoded.
    pub fn describe(&self, mut info: CaptureInfo) -> CaptureInfo {
        self.skipped.describe(&mut info);
        info.snapped_packets = self.snapped;
        if self.snapped > 0 {
            let length = self.snap_length;
            let packets = counted(self.snapped, "packet");
            info.notes.push(format!(
                "A snap length of {length} bytes cut {packets} short; capture with -s 0."
            ));
        }
        if let count @ 1.. = self.fragments.incomplete() {
            let reason = "IP datagrams that lack a fragment".to_owned();
            info.skipped_packets.push(SkippedPackets { reason, count, may_hold_modbus: true });
            let datagrams = counted(count, "IP datagram");
            info.notes.push(format!("Skipped {datagrams} whose fragments were not all captured."));
        }
        if self.losses > 0 {
            let drops = counted(self.losses, "drop");
            info.notes.push(format!("The recording device reports {drops} of data."));
        }
        info
    }
}

/// Whether the decoder looks into this protocol, so that its fragments are worth collecting.
fn is_unwrapped(protocol: IpNumber) -> bool {
    [IpNumber::TCP, IpNumber::UDP, IpNumber::GRE, IpNumber::IPV4, IpNumber::IPV6]
        .contains(&protocol)
}

//! Decodes IPv4 and IPv6, and TCP and UDP within them.
//!
//! Checksums are not checked, because a network card that computes them leaves them wrong in a
//! capture.

use std::net::IpAddr;

use etherparse::{
    IpNumber, Ipv4HeaderSlice, Ipv6ExtensionSlice, LaxIpv6Slice, TcpHeaderSlice, UdpHeaderSlice,
};

use super::fragments::Fragment;
use crate::capture::socket::{Host, Socket};
use crate::capture::{Datagram, Segment, TcpFlags};

/// What an IP header says about the bytes after it.
pub(super) struct IpPayload<'a> {
    pub hosts: [Host; 2],
    pub protocol: IpNumber,
    /// The payload without the link's padding.
    pub bytes: &'a [u8],
    /// Where `bytes` start, from the start of the IP header.
    pub offset: usize,
    /// The bytes of the payload that were not captured.
    pub missing: u32,
    pub fragment: Option<Fragment>,
}

/// Decodes an IP packet, of which the capture has `lost` the last bytes.
#[inline(always)]
pub(super) fn decode(ip: &[u8], lost: u32) -> Option<IpPayload<'_>> {
    if ip.first()? >> 4 == 4 { version_4(ip, lost) } else { version_6(ip, lost) }
}

/// The length of the IP packet that `bytes` start with, if they look like one. This is for the
/// places where nothing announces IP, so it asks for more than [`decode`] does.
pub(in crate::capture) fn stated_length(bytes: &[u8]) -> Option<usize> {
    const IPV6_HEADER: usize = 40;
    /// An Ethernet frame is padded by up to 26 bytes, and a ring or a tap may add a trailer.
    const MAX_TRAILER: usize = 64;
    /// The length of a jumbo frame.
    const MAX_LENGTH: usize = 9216;
    let length = match *bytes {
        // The reserved flag is clear, and the time to live and the protocol are set.
        [0x45..=0x4F, _, high, low, _, _, ..0x80, _, 1..=255, 1..=132, ..] => {
            let header = Ipv4HeaderSlice::from_slice(bytes).ok()?.slice().len();
            Some(usize::from(u16::from_be_bytes([high, low]))).filter(|&length| length > header)?
        }
        [0x60..=0x6F, _, _, _, high, low, 0 | 6 | 17 | 44 | 47 | 58, 1..=255, ..] => {
            bytes.get(IPV6_HEADER)?;
            IPV6_HEADER + usize::from(u16::from_be_bytes([high, low]))
        }
        _ => return None,
    };
    (bytes.len() <= length + MAX_TRAILER && length <= MAX_LENGTH).then_some(length)
}

#[inline(always)]
fn version_4(ip: &[u8], lost: u32) -> Option<IpPayload<'_>> {
    let header = Ipv4HeaderSlice::from_slice(ip).ok()?;
    // Segmentation offload leaves the length at 0.
    let length =
        if header.total_len() == 0 { ip.len() + lost as usize } else { header.total_len().into() };
    let offset = header.slice().len();
    Some(IpPayload {
        hosts: [host(header.source_addr()), host(header.destination_addr())],
        protocol: header.protocol(),
        bytes: ip.get(offset..length.min(ip.len()))?,
        offset,
        missing: length.saturating_sub(ip.len()) as u32,
        fragment: header.is_fragmenting_payload().then(|| Fragment {
            datagram: header.identification().into(),
            offset: usize::from(header.fragments_offset().value()) * 8,
            is_last: !header.more_fragments(),
        }),
    })
}

#[inline(always)]
fn host(ip: impl Into<IpAddr>) -> Host {
    ip.into().into()
}

#[inline(always)]
fn version_6(ip: &[u8], lost: u32) -> Option<IpPayload<'_>> {
    let (packet, None) = LaxIpv6Slice::from_slice(ip).ok()? else { return None };
    let header = packet.header();
    let fragment = packet.extensions().clone().into_iter().find_map(|extension| match extension {
        Ipv6ExtensionSlice::Fragment(header) if header.is_fragmenting_payload() => Some(Fragment {
            datagram: header.identification(),
            offset: usize::from(header.fragment_offset().value()) * 8,
            is_last: !header.more_fragments(),
        }),
        _ => None,
    });
    let stated = header.slice().len() + usize::from(header.payload_length());
    Some(IpPayload {
        hosts: [host(header.source_addr()), host(header.destination_addr())],
        protocol: packet.payload().ip_number,
        bytes: packet.payload().payload,
        offset: header.slice().len() + packet.extensions().slice().len(),
        missing: if header.payload_length() == 0 {
            lost
        } else {
            stated.saturating_sub(ip.len()) as u32
        },
        fragment,
    })
}

/// A TCP segment without its bytes, and the length of its header.
#[inline(always)]
pub(super) fn tcp(
    [from, to]: [Host; 2],
    bytes: &[u8],
    missing: u32,
) -> Option<(Segment<'static>, usize)> {
    let header = TcpHeaderSlice::from_slice(bytes).ok()?;
    let segment = Segment {
        source: Socket { host: from, port: header.source_port() },
        destination: Socket { host: to, port: header.destination_port() },
        sequence: header.sequence_number(),
        acknowledgment: header.acknowledgment_number(),
        flags: TcpFlags::from_bits_truncate(header.slice()[13]),
        bytes: &[],
        missing,
    };
    Some((segment, header.slice().len()))
}

/// A UDP datagram without its bytes, and the length of its header.
#[inline(always)]
pub(super) fn udp(
    [from, to]: [Host; 2],
    bytes: &[u8],
    missing: u32,
) -> Option<(Datagram<'static>, usize)> {
    let header = UdpHeaderSlice::from_slice(bytes).ok()?;
    let datagram = Datagram {
        source: Socket { host: from, port: header.source_port() },
        destination: Socket { host: to, port: header.destination_port() },
        bytes: &[],
        missing,
    };
    Some((datagram, header.slice().len()))
}

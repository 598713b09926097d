//! Reads the classic pcap format, in either byte order, and its nanosecond and "modified" variants.

use pcap_parser::parse_pcap_header;

use super::link::PacketInfo;
use super::{Container, NextBlock};
use crate::capture::{CaptureInfo, Position};
use crate::time::{Clock, MICROSECOND, SECOND, Stamp};

/// The magic numbers that a file starts with.
const MICROSECONDS: u32 = 0xA1B2_C3D4;
const NANOSECONDS: u32 = 0xA1B2_3C4D;
/// This variant has 8 more bytes in each packet's header.
const MODIFIED: u32 = 0xA1B2_CD34;
const FILE_HEADER: usize = 24;
const PACKET_HEADER: usize = 16;

/// What the header of the file has said.
#[derive(Default)]
pub(super) struct Pcap {
    is_big_endian: bool,
    /// 0 until the file's header is read.
    packet_header: usize,
    tick: i64,
    link_type: u16,
}

/// The magic number, and whether the file is big-endian.
fn magic(start: &[u8]) -> Option<(u32, bool)> {
    let little = u32::from_le_bytes(*start.first_chunk()?);
    [(little, false), (little.swap_bytes(), true)]
        .into_iter()
        .find(|(magic, _)| [MICROSECONDS, NANOSECONDS, MODIFIED].contains(magic))
}

/// Whether a file that starts so is pcap.
pub(super) fn has_magic(start: &[u8]) -> bool {
    magic(start).is_some()
}

impl Pcap {
    #[inline(always)]
    fn read_header(&mut self, window: &[u8], info: &mut CaptureInfo) -> NextBlock {
        let (Some(mut header), Some((magic, is_big_endian))) =
            (window.first_chunk::<FILE_HEADER>().copied(), magic(window))
        else {
            return NextBlock::Need(FILE_HEADER);
        };
        // The parser knows the modified format in one byte order only; the fields are the same.
        header[..4].copy_from_slice(&if is_big_endian {
            MICROSECONDS.to_be_bytes()
        } else {
            MICROSECONDS.to_le_bytes()
        });
        let Some((_, header)) =
            parse_pcap_header(&header).ok().filter(|(_, header)| header.version_major == 2)
        else {
            return NextBlock::Damaged("the header is not that of pcap version 2".to_owned());
        };
        *self = Self {
            is_big_endian,
            packet_header: if magic == MODIFIED { PACKET_HEADER + 8 } else { PACKET_HEADER },
            tick: if magic == NANOSECONDS { 1 } else { MICROSECOND },
            // The upper half describes the frame check sequence.
            link_type: header.network.0 as u16,
        };
        info.resolution_ns = Some(self.tick);
        NextBlock::Skip(FILE_HEADER)
    }
}

impl Container for Pcap {
    #[inline(always)]
    fn next_block(&mut self, window: &[u8], info: &mut CaptureInfo) -> NextBlock {
        if self.packet_header == 0 {
            return self.read_header(window, info);
        }
        let Some(header) = window.first_chunk::<PACKET_HEADER>() else {
            return NextBlock::Need(self.packet_header);
        };
        // Four numbers need no parser, and the crate's costs several calls for each packet.
        let number = |index: usize| {
            let bytes = header.as_chunks().0[index];
            if self.is_big_endian { u32::from_be_bytes(bytes) } else { u32::from_le_bytes(bytes) }
        };
        let [seconds, fraction, captured, original] = [number(0), number(1), number(2), number(3)];
        let length = self.packet_header.saturating_add(captured as usize);
        if window.len() < length {
            return NextBlock::Need(length);
        }
        if seconds | fraction | captured | original == 0 {
            return NextBlock::Damaged("zeros stand where a packet should".to_owned());
        }
        let ticks = i64::from(seconds) * SECOND + i64::from(fraction) * self.tick;
        NextBlock::Packet {
            length,
            data: self.packet_header..length,
            position: Position {
                record: info.records + 1,
                file: 0,
                time: Stamp::new(ticks, Clock::Utc),
            },
            packet_info: PacketInfo::new(self.link_type, original),
        }
    }
}

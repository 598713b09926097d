//! The records that every kind of capture is reduced to, and the facts about a capture as a whole.

use bitflags::bitflags;
use serde::{Deserialize, Serialize};

use super::{DateOrder, Socket};
use crate::error::Result;
use crate::phrase::Notes;
use crate::time::{Clock, Stamp};

/// A capture that is being read.
pub(crate) trait Source: Send {
    /// The next record. Lines and packets that cannot hold Modbus are counted and passed over.
    fn next_record(&mut self) -> Result<Option<Record<'_>>>;

    /// What is known about the capture so far; complete once `next_record` has given `None`.
    fn info(&self) -> CaptureInfo;

    /// Bytes of input consumed so far, and the total where it is known.
    fn progress(&self) -> (u64, Option<u64>);

    /// Whether a log says, after its last bytes, that the wait for an answer ran out. Then its last
    /// request went unanswered, and was not cut off by the end of the capture.
    fn ends_in_timeout(&self) -> bool {
        false
    }

    /// What the way in which this capture writes its times means for other files.
    fn date_hints(&self) -> DateHints {
        DateHints::default()
    }
}

/// What one dump's way of writing times means for the files that are read with it.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct DateHints {
    /// The order of day and month, where the dates allow only one.
    pub proven_order: Option<DateOrder>,
    pub is_time_of_day: bool,
}

/// One packet, or one line of a dump. It borrows its bytes from the source.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Record<'a> {
    pub position: Position,
    pub payload: Payload<'a>,
}

/// Where and when a record stands in its capture.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct Position {
    /// The packet or line number within its file, from 1.
    pub record: u64,
    /// Which of several input files, from 0, in the order they were named.
    pub file: u16,
    pub time: Stamp,
}

/// What a record holds.
#[derive(Clone, Copy, Debug)]
pub(crate) enum Payload<'a> {
    Serial(SerialChunk<'a>),
    Tcp(Segment<'a>),
    Udp(Datagram<'a>),
    /// A live source was quiet until this record's time. It only brings forward what the next
    /// record would settle anyway, so a recording reads back with the same result.
    Idle,
}

/// Some bytes from a serial line or a client's log. Where a chunk ends is a hint, never a rule.
#[derive(Clone, Copy, Debug)]
pub(crate) struct SerialChunk<'a> {
    /// Which bus, where a capture holds several independent ones.
    pub line: u16,
    /// The logger's side or port (TX, RX), numbered from 1; 0 where the dump does not say.
    /// It is not the Modbus role. Bursts of different wires never interleave byte by byte.
    pub wire: u8,
    pub bytes: &'a [u8],
    /// The errors that the UART reported for these bytes.
    pub errors: UartErrors,
    /// The time is that of the start of this one byte on the wire, as a logic analyzer sees it.
    pub byte_timed: bool,
    /// The bytes end a line of a text log. The logger wrote all that it had received by then, so
    /// a frame that stops there was not cut short by the end of the capture.
    pub ends_line: bool,
}

bitflags! {
    /// The errors that a UART reported for a byte.
    #[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
    pub(crate) struct UartErrors: u8 {
        const PARITY = 1;
        const FRAMING = 2;
        const BREAK = 4;
    }

    /// The bits are those of the TCP header.
    #[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
    pub(crate) struct TcpFlags: u8 {
        const FIN = 0x01;
        const SYN = 0x02;
        const RST = 0x04;
        const ACK = 0x10;
    }
}

/// A TCP segment.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Segment<'a> {
    pub source: Socket,
    pub destination: Socket,
    pub sequence: u32,
    pub acknowledgment: u32,
    pub flags: TcpFlags,
    pub bytes: &'a [u8],
    /// Payload bytes after `bytes` that were on the wire but not captured.
    pub missing: u32,
}

/// A UDP datagram.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Datagram<'a> {
    pub source: Socket,
    pub destination: Socket,
    pub bytes: &'a [u8],
    /// Payload bytes after `bytes` that were on the wire but not captured.
    pub missing: u32,
}

/// Facts about a capture as a whole. This is `capture` in the export.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub(crate) struct CaptureInfo {
    /// The files as they were named, or the device of a live tap.
    pub sources: Vec<String>,
    /// `pcap`, `pcapng`, `hex-log`, `sigrok`, `raw` and so on.
    pub format: String,
    /// Packets of a packet capture, Modbus or not; lines with data of a dump.
    pub records: u64,
    /// Lines of a dump that held no data.
    pub skipped_lines: u64,
    /// The smallest step that the clock shows, in nanoseconds; `None` without seconds.
    pub resolution_ns: Option<i64>,
    /// The line's speed, where the capture states it.
    pub baud: Option<u32>,
    /// The file ends in the middle of a packet, a block or a compressed stream.
    pub truncated: bool,
    /// Packets that the snap length cut short.
    pub snapped_packets: u64,
    /// Packets that gave no record, by the reason.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub skipped_packets: Vec<SkippedPackets>,
    /// Lines of a dump that look like data, but were not read, or only in part.
    #[serde(skip_serializing_if = "is_zero")]
    pub unread_lines: u64,
    /// Some traffic was left out, because it is encrypted or beyond a limit. A note says which.
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    pub has_unread_traffic: bool,
    /// What the user should know about how the file was read, one sentence each, for stderr.
    pub notes: Notes,
    /// The time of the first record, from which `offset_s` counts.
    #[serde(skip)]
    pub start: Stamp,
    /// The time of the last record.
    #[serde(skip)]
    pub end: Stamp,
}

/// The packets that were skipped for one reason.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub(crate) struct SkippedPackets {
    /// The protocol or the fault, in our own words: `ARP`, `EtherType 0x8947`.
    pub reason: String,
    pub count: u64,
    /// False for protocols such as ARP, whose packets are no loss.
    pub may_hold_modbus: bool,
}

fn is_zero(count: &u64) -> bool {
    *count == 0
}

impl Record<'_> {
    /// The record that says that nothing came until `time`.
    pub(super) fn idle(time: Stamp) -> Self {
        Self { position: Position { time, ..Position::default() }, payload: Payload::Idle }
    }
}

impl<'a> Payload<'a> {
    /// The bytes that were carried, without any headers.
    pub(super) fn bytes(&self) -> &'a [u8] {
        match self {
            Self::Serial(SerialChunk { bytes, .. })
            | Self::Tcp(Segment { bytes, .. })
            | Self::Udp(Datagram { bytes, .. }) => bytes,
            Self::Idle => &[],
        }
    }

    /// The same payload around other bytes.
    #[inline(always)]
    pub(super) fn with_bytes(self, bytes: &[u8]) -> Payload<'_> {
        match self {
            Self::Serial(chunk) => Payload::Serial(SerialChunk { bytes, ..chunk }),
            Self::Tcp(segment) => Payload::Tcp(Segment { bytes, ..segment }),
            Self::Udp(datagram) => Payload::Udp(Datagram { bytes, ..datagram }),
            Self::Idle => Payload::Idle,
        }
    }
}

impl<'a> SerialChunk<'a> {
    /// The wires of a logger that names its directions.
    pub const SENT: u8 = 1;
    pub const RECEIVED: u8 = 2;

    /// A chunk without a direction, errors or byte times.
    pub fn plain(bytes: &'a [u8]) -> Self {
        Self {
            line: 0,
            wire: 0,
            bytes,
            errors: UartErrors::empty(),
            byte_timed: false,
            ends_line: false,
        }
    }

    /// The record of this chunk.
    pub fn at(self, position: Position) -> Record<'a> {
        Record { position, payload: Payload::Serial(self) }
    }
}

impl CaptureInfo {
    /// The facts of a capture of which nothing has been read yet.
    pub(super) fn of_format(format: &str) -> Self {
        Self { format: format.to_owned(), ..Self::default() }
    }

    /// Counts a packet, or a line with data.
    #[inline]
    pub(super) fn count(&mut self, time: Stamp) {
        self.records += 1;
        if time.clock != Clock::None {
            if self.start.clock == Clock::None {
                self.start = time;
            }
            self.end = time;
        }
    }
}

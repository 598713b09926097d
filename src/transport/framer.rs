//! The entry point of the transport stage, which passes each record to its serial line or flow.

use super::network::{FlowContext, Network};
use super::receive_buffer::Chunk;
use super::registry::Registry;
use super::serial::SerialFramer;
use super::sink::ChannelSink;
use super::{Channel, Endpoints, FrameSink, LinkEventKind, Location, Medium};
use crate::capture::{Payload, Record, SerialChunk};
use crate::limits::{MAX_LINKS, MAX_SERIAL_LINES};
use crate::phrase::{Phrase, phrase};
use crate::time::Stamp;

/// Frames all the serial lines and network flows of one capture.
#[derive(Default)]
pub(crate) struct Framer {
    registry: Registry,
    lines: Vec<(u16, Channel, SerialFramer)>,
    too_many_lines: bool,
    network: Network,
    /// The latest record, with the order of the byte that comes after it.
    now: Location,
}

impl Framer {
    /// Hands on what has waited in vain for more bytes. Call it before each record.
    #[inline(always)]
    pub fn advance_time(&mut self, time: Stamp, sink: &mut dyn FrameSink) {
        for (_, channel, line) in &mut self.lines {
            line.advance_time(time, &mut ChannelSink { channel, sink });
        }
        self.network.advance_time(
            time,
            &mut FlowContext { registry: &mut self.registry, sink, now: self.now },
        );
    }

    /// Tells the serial lines that a live tap is sure to have been idle up to now.
    pub fn end_frames_at_pause(&mut self, now: Stamp, sink: &mut dyn FrameSink) {
        for (_, channel, line) in &mut self.lines {
            line.end_frames_at_pause(now, &mut ChannelSink { channel, sink });
        }
    }

    /// Takes the next record, and hands on whatever it decides.
    #[inline(always)]
    pub fn push(&mut self, record: &Record<'_>, sink: &mut dyn FrameSink) {
        let now = Location { position: record.position, order: self.now.order };
        let mut context = FlowContext { registry: &mut self.registry, sink, now };
        let bytes = match &record.payload {
            Payload::Idle => return,
            Payload::Serial(chunk) => {
                self.serial(chunk, now, sink);
                chunk.bytes
            }
            Payload::Tcp(segment) => {
                self.network.segment(segment, &mut context);
                segment.bytes
            }
            Payload::Udp(datagram) => {
                self.network.datagram(datagram, &mut context);
                datagram.bytes
            }
        };
        self.now = now.plus(bytes.len() + 1);
    }

    /// The capture has ended. Hands on everything, and gives the time of the last record.
    pub fn finish(&mut self, sink: &mut dyn FrameSink) -> Stamp {
        for (_, channel, line) in &mut self.lines {
            line.cut(&mut ChannelSink { channel, sink });
        }
        self.network.finish(&mut FlowContext { registry: &mut self.registry, sink, now: self.now });
        self.now.position.time
    }

    /// The first byte that has not been handed on. Whatever is still to come lies at or after it.
    #[inline]
    pub fn first_pending(&self) -> Option<Location> {
        let lines = self.lines.iter().map(|(_, _, line)| line.first_pending());
        lines.fold(self.network.first_pending(), Location::earlier)
    }

    /// What the user should know about traffic that was left out, one sentence each.
    pub fn notes(&self) -> Vec<Phrase> {
        let encrypted = self.network.encrypted.map(|server| {
            phrase!(
                "The traffic of {} is encrypted (Modbus/TCP Security, TLS) and cannot be read; \
                 capture it where it is plain, such as behind the gateway.",
                server
            )
        });
        let links = self.registry.overflowed.then(|| {
            phrase!(
                "There are more than {MAX_LINKS} links, and the later ones were left out; \
                filter the capture by host."
            )
        });
        let lines = self.too_many_lines.then(|| {
            phrase!(
                "There are more than {MAX_SERIAL_LINES} serial lines, and the later ones were \
                left out; split the capture."
            )
        });
        [encrypted, links, lines].into_iter().flatten().collect()
    }

    fn serial(&mut self, chunk: &SerialChunk<'_>, location: Location, sink: &mut dyn FrameSink) {
        let known = self.lines.iter().position(|(number, ..)| *number == chunk.line);
        let Some(index) = known.or_else(|| self.add_line(chunk.line)) else { return };
        let (_, channel, line) = &mut self.lines[index];
        let out = &mut ChannelSink { channel, sink };
        if !chunk.errors.is_empty() {
            out.event(location, LinkEventKind::UartError(chunk.errors));
        }
        if !chunk.bytes.is_empty() {
            line.push(
                chunk.bytes,
                Chunk {
                    location,
                    wire: chunk.wire,
                    byte_timed: chunk.byte_timed,
                    ends_line: chunk.ends_line,
                    ..Chunk::default()
                },
                out,
            );
        }
    }

    fn add_line(&mut self, line: u16) -> Option<usize> {
        if self.lines.len() == MAX_SERIAL_LINES {
            self.too_many_lines = true;
            return None;
        }
        let link = self.registry.link(Endpoints::Serial { line })?;
        self.lines.push((
            line,
            self.registry.channel(link, 0, Medium::Serial, false),
            SerialFramer::new(),
        ));
        Some(self.lines.len() - 1)
    }
}

//! The interface through which the transport stage hands its results to pairing.

use std::sync::Arc;

use super::{Frame, Framing, Link, LinkEventKind, NoiseKind, Transport};
use crate::capture::Position;
use crate::modbus::{EXCEPTION_BIT, Role};

/// A byte's place in the capture.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct Location {
    pub position: Position,
    /// Rises from each byte to the next, over all links.
    pub order: u64,
}

impl Location {
    /// The one that comes first in the capture.
    #[inline(always)]
    pub(super) fn earlier(one: Option<Self>, other: Option<Self>) -> Option<Self> {
        match (one, other) {
            (Some(one), Some(other)) if other.order < one.order => Some(other),
            _ => one.or(other),
        }
    }

    /// The location of a later byte of the same record.
    pub(super) fn plus(self, bytes: usize) -> Self {
        Self { order: self.order + bytes as u64, ..self }
    }
}

/// What a channel runs over.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Medium {
    Serial,
    Tcp,
    Udp,
}

/// A serial line, a TCP connection or a pair of UDP ports: where an answer has to come back.
#[derive(Clone, Debug)]
pub(crate) struct Channel {
    /// A small number, which is used again after [`FrameSink::released`].
    pub id: usize,
    pub link: Arc<Link>,
    pub client_port: u16,
    pub medium: Medium,
    /// The capture shows its beginning, so no request came before.
    pub from_start: bool,
}

impl Channel {
    /// The name that users see for this framing on this channel.
    pub fn transport(&self, framing: Framing) -> Transport {
        match (self.medium, framing) {
            (Medium::Udp, _) => Transport::Udp,
            (_, Framing::Mbap) => Transport::Tcp,
            (_, Framing::Ascii) => Transport::Ascii,
            (Medium::Serial, Framing::Rtu) => Transport::Rtu,
            (Medium::Tcp, Framing::Rtu) => Transport::RtuOverTcp,
        }
    }
}

/// A frame, with what its surroundings say about it.
#[derive(Debug)]
pub(crate) struct ObservedFrame {
    pub frame: Frame,
    /// The [`Location::order`] of its first byte.
    pub order: u64,
    pub role: Role,
    /// A request whose bytes could be a response as well; what follows may show that they are.
    pub ambiguous: bool,
    /// A master's own log has received this request, so another master sent it.
    pub from_other_master: bool,
    /// For a damaged frame, the most likely unit and function.
    pub unit: u8,
    pub function: u8,
    pub timing: Timing,
}

/// How far a frame's time can be trusted.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Timing {
    /// There is none, or it is too coarse to tell an answer's delay from a timeout.
    Coarse,
    /// Its record holds other frames too.
    Shared,
    /// Its record holds no other frame, and the clock is fine.
    Own,
}

impl ObservedFrame {
    /// A frame whose role is certain and whose time is its own.
    #[inline(always)]
    pub(super) fn new(frame: Frame, order: u64, role: Role) -> Self {
        let unit = frame.unit().unwrap_or(0);
        let function = frame.unchecked_pdu().first().map_or(0, |code| code & !EXCEPTION_BIT);
        Self {
            frame,
            order,
            role,
            ambiguous: false,
            from_other_master: false,
            unit,
            function,
            timing: Timing::Own,
        }
    }
}

/// Takes the results of framing. Within a channel, calls come in the order of the wire.
pub(crate) trait FrameSink {
    /// A frame has been found, intact or damaged.
    fn frame(&mut self, channel: &Channel, observed: ObservedFrame);
    /// These bytes belong to no frame.
    fn noise(&mut self, channel: &Channel, location: Location, kind: NoiseKind, bytes: &[u8]);
    /// Something other than a frame happened on the link.
    fn event(&mut self, link: &Arc<Link>, location: Location, kind: LinkEventKind);
    /// The capture lacks frames of this role, or parts of them, over this many bytes.
    fn lost(&mut self, channel: &Channel, location: Location, role: Role, bytes: usize);
    /// The client has closed or reset its end of the connection.
    fn client_closed(&mut self, channel: &Channel, location: Location);
    /// The connection can bring no more answers.
    fn disconnected(&mut self, channel: &Channel, location: Location);
    /// The channel is forgotten to make room. Tells whether any answers were due.
    fn released(&mut self, channel: &Channel, location: Location) -> bool;
}

/// A [`FrameSink`] together with the one channel that a framer works on.
pub(super) struct ChannelSink<'a> {
    pub channel: &'a Channel,
    pub sink: &'a mut dyn FrameSink,
}

impl ChannelSink<'_> {
    pub fn frame(&mut self, observed: ObservedFrame) {
        self.sink.frame(self.channel, observed);
    }

    pub fn noise(&mut self, location: Location, kind: NoiseKind, bytes: &[u8]) {
        self.sink.noise(self.channel, location, kind, bytes);
    }

    pub fn event(&mut self, location: Location, kind: LinkEventKind) {
        self.sink.event(&self.channel.link, location, kind);
    }

    pub fn lost(&mut self, location: Location, role: Role, bytes: usize) {
        self.sink.lost(self.channel, location, role, bytes);
    }
}

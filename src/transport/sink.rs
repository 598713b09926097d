//! What the transport stage hands on.

use std::sync::Arc;

use super::{Envelope, Frame, Link, LinkEventKind, NoiseKind, Transport};
use crate::capture::Position;
use crate::modbus::{EXCEPTION_BIT, Role};

/// A byte's place in the capture.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct Spot {
    pub position: Position,
    /// Rises from each byte to the next, over all links.
    pub order: u64,
}

impl Spot {
    pub(super) fn plus(self, bytes: usize) -> Self {
        Self { order: self.order + bytes as u64, ..self }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Carrier {
    Serial,
    Tcp,
    Udp,
}

/// A serial line, a TCP connection or a pair of UDP ports: where an answer has to come back.
#[derive(Clone, Debug)]
pub(crate) struct Channel {
    /// A small number, which is used again after [`Sink::released`].
    pub id: usize,
    pub link: Arc<Link>,
    pub client_port: u16,
    pub carrier: Carrier,
    /// The capture shows its beginning, so no request came before.
    pub from_start: bool,
}

impl Channel {
    pub fn transport(&self, envelope: Envelope) -> Transport {
        match (self.carrier, envelope) {
            (Carrier::Udp, _) => Transport::Udp,
            (_, Envelope::Mbap) => Transport::Tcp,
            (_, Envelope::Ascii) => Transport::Ascii,
            (Carrier::Serial, Envelope::Rtu) => Transport::Rtu,
            (Carrier::Tcp, Envelope::Rtu) => Transport::RtuOverTcp,
        }
    }
}

/// A frame, with what its surroundings say about it.
#[derive(Debug)]
pub(crate) struct Sighting {
    pub frame: Frame,
    pub order: u64,
    pub role: Role,
    /// A request whose bytes could be a response as well; what follows may show that they are.
    pub ambiguous: bool,
    /// For a damaged frame, the most likely unit and function.
    pub unit: u8,
    pub function: u8,
    pub timing: Timing,
}

/// How far a frame's time can be trusted.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Timing {
    /// There is none, or it is too coarse to tell an answer's delay from a timeout.
    Vague,
    /// Its record holds other frames too.
    Shared,
    Own,
}

impl Sighting {
    pub(super) fn new(frame: Frame, order: u64, role: Role) -> Self {
        let unit = frame.unit().unwrap_or(0);
        let function = frame.unchecked_pdu().first().map_or(0, |code| code & !EXCEPTION_BIT);
        Self { frame, order, role, ambiguous: false, unit, function, timing: Timing::Own }
    }
}

/// Within a channel, calls come in the order in which things happened on the wire.
pub(crate) trait Sink {
    fn frame(&mut self, channel: &Channel, sighting: Sighting);
    fn noise(&mut self, channel: &Channel, spot: Spot, kind: NoiseKind, bytes: &[u8]);
    fn event(&mut self, link: &Arc<Link>, spot: Spot, kind: LinkEventKind);
    /// The capture lacks frames of this role, or parts of them, over this many bytes.
    fn lost(&mut self, channel: &Channel, spot: Spot, role: Role, bytes: usize);
    /// How many requests the channel has carried.
    fn requests(&self, channel: &Channel) -> u64;
    /// The connection can bring no more answers. Tells whether any were due.
    fn disconnected(&mut self, channel: &Channel, spot: Spot) -> bool;
    /// The channel is forgotten to make room. Tells whether any answers were due.
    fn released(&mut self, channel: &Channel, spot: Spot) -> bool;
}

/// A sink, for one channel.
pub(super) struct Outlet<'a> {
    pub channel: &'a Channel,
    pub sink: &'a mut dyn Sink,
}

impl Outlet<'_> {
    pub fn frame(&mut self, sighting: Sighting) {
        self.sink.frame(self.channel, sighting);
    }

    pub fn noise(&mut self, spot: Spot, kind: NoiseKind, bytes: &[u8]) {
        self.sink.noise(self.channel, spot, kind, bytes);
    }

    pub fn event(&mut self, spot: Spot, kind: LinkEventKind) {
        self.sink.event(&self.channel.link, spot, kind);
    }

    pub fn lost(&mut self, spot: Spot, role: Role, bytes: usize) {
        self.sink.lost(self.channel, spot, role, bytes);
    }
}

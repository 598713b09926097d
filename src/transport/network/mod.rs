//! Finds the flows that carry Modbus among all TCP and UDP traffic, and keeps their number bounded.
//!
//! Modbus runs on many ports, so a flow is told by its content. Most other traffic fails a look at
//! its first bytes, and leaves only a small entry in `unclassified`. A flow that passes becomes a
//! `candidate`, whose packets are buffered until they show what it is. A Modbus flow then becomes a
//! `connection`, which puts its segments in order for the `framers`.

mod candidate;
mod connection;
mod direction;
mod flows;
mod framers;
mod packet;
mod unclassified;

use std::net::SocketAddr;

use candidate::{CandidateFlow, Classification};
use connection::Connection;
use flows::{Flow, Flows};
use packet::{FlowKey, PacketHeader};
use unclassified::UnclassifiedFlows;

use super::registry::Registry;
use super::{Endpoints, FrameSink, LinkEventKind, Location, Medium, mbap, serial};
use crate::capture::{Datagram, Segment, TcpFlags};
use crate::limits::{FRAME_TIMEOUT, MAX_WAITING_CONNECTIONS, STREAM_TIMEOUT};
use crate::time::Stamp;

/// The ports that IANA has assigned to Modbus, and to Modbus over TLS.
pub(super) const MODBUS_PORT: u16 = 502;
const SECURE_MODBUS_PORT: u16 = 802;
/// Linux gives clients ports from here on, and other systems from 49152.
const FIRST_EPHEMERAL_PORT: u16 = 32768;
/// After so many payloads that were not Modbus, only a whole frame makes a flow a candidate again.
/// A capture may begin within a frame, so the first few prove nothing.
const MAX_OTHER_PAYLOADS: u8 = 4;
/// A TLS record holds at least its authentication tag of 16 bytes.
const SHORTEST_TLS_RECORD: usize = 16;
/// A TLS record that is longer than its segment still fills this much of it, since every TCP
/// stack sends segments of 536 bytes or more (RFC 9293, 3.7.1).
const LEAST_FULL_SEGMENT: usize = 500;

const TOO_MANY_WAITING: &str =
    "Too many connections were waiting for missing segments; the oldest stopped waiting.";
const TOO_MANY_OPEN: &str =
    "Too many connections were open; the quietest were forgotten with requests still unanswered.";

/// All TCP and UDP flows of a capture.
#[derive(Default)]
pub(super) struct Network {
    flows: Flows,
    unclassified: UnclassifiedFlows,
    /// The first server that was seen to speak TLS on a port of Modbus.
    pub encrypted: Option<SocketAddr>,
}

/// What a flow needs from the rest of the transport stage.
pub(super) struct FlowContext<'a> {
    pub registry: &'a mut Registry,
    pub sink: &'a mut dyn FrameSink,
    /// The record that is being read.
    pub now: Location,
}

impl Network {
    /// Takes in a TCP segment.
    #[inline(always)]
    pub fn segment(&mut self, segment: &Segment<'_>, context: &mut FlowContext<'_>) {
        let Segment { sequence, acknowledgment, flags, bytes, missing, .. } = *segment;
        let (key, from) = FlowKey::new(&segment.source, &segment.destination, Medium::Tcp);
        self.packet(
            &key,
            &PacketHeader { from, sequence, acknowledgment, flags, missing, location: context.now },
            bytes,
            context,
        );
    }

    /// Takes in a UDP datagram.
    pub fn datagram(&mut self, datagram: &Datagram<'_>, context: &mut FlowContext<'_>) {
        let (key, from) = FlowKey::new(&datagram.source, &datagram.destination, Medium::Udp);
        let header = PacketHeader {
            from,
            missing: datagram.missing,
            location: context.now,
            ..PacketHeader::default()
        };
        self.packet(&key, &header, datagram.bytes, context);
    }

    /// The first byte that any flow has buffered. No result after it may come out yet.
    pub fn first_pending(&self) -> Option<Location> {
        self.flows.first_hold().map(|(_, location)| location)
    }

    /// Stops waiting for packets that would have come by now, beginning with the flow that has
    /// waited longest.
    #[inline(always)]
    pub fn advance_time(&mut self, now: Stamp, context: &mut FlowContext<'_>) {
        while let Some((slot, location)) = self.flows.first_hold() {
            context.now.position.time = now;
            let age = now.since(location.position.time).unwrap_or(0);
            if age <= FRAME_TIMEOUT {
                return;
            }
            self.classify(slot, age > STREAM_TIMEOUT, context);
            // Only flows with a hold are woken, so one that waits for a segment must keep its hold.
            let waits = match self.flows.get(slot) {
                Some(Flow::Modbus(connection)) => connection.advance_time(now, context.sink),
                _ => false,
            };
            if self.flows.first_hold_moved(slot, location) {
                continue;
            }
            if age <= STREAM_TIMEOUT || waits {
                return;
            }
            self.flows.release_hold(slot);
        }
    }

    /// Hands on everything that is buffered, because the capture has ended.
    pub fn finish(&mut self, context: &mut FlowContext<'_>) {
        for slot in self.flows.by_age() {
            self.classify(slot, true, context);
            if let Some(Flow::Modbus(connection)) = self.flows.get(slot) {
                connection.finish(context.now, context.sink);
            }
            self.flows.update_hold(slot);
        }
    }

    #[inline]
    fn packet(
        &mut self,
        key: &FlowKey,
        header: &PacketHeader,
        bytes: &[u8],
        context: &mut FlowContext<'_>,
    ) {
        let known = self
            .flows
            .find(key, header.location.order)
            .filter(|&slot| !self.evict_if_superseded(slot, header, bytes, context));
        let Some(slot) = known.or_else(|| self.admit(key, header, bytes, context)) else { return };
        match self.flows.get(slot) {
            Some(Flow::Modbus(connection)) => connection.push(header, bytes, context.sink),
            _ => self.add_to_candidate(slot, key, header, bytes, context),
        }
        self.flows.update_hold(slot);
        if self.flows.holds() > MAX_WAITING_CONNECTIONS
            && let Some((slot, _)) = self.flows.first_hold()
        {
            self.give_up_waiting(slot, context);
        }
    }

    /// Evicts a flow if the packet belongs to a later connection between the same ports, and tells
    /// whether it did.
    fn evict_if_superseded(
        &mut self,
        slot: usize,
        header: &PacketHeader,
        bytes: &[u8],
        context: &mut FlowContext<'_>,
    ) -> bool {
        let superseded = match self.flows.get(slot) {
            Some(Flow::Modbus(connection)) => {
                connection.is_superseded_by(header, !bytes.is_empty())
            }
            _ => header.opens(),
        };
        if superseded {
            self.classify(slot, true, context);
            if let Some(Flow::Modbus(connection)) = self.flows.get(slot) {
                connection.flush(context.sink);
                context.sink.disconnected(&connection.channel, context.now);
            }
            self.evict(slot, context);
        }
        superseded
    }

    /// Makes a new flow a candidate if the packet gives any reason to, and gives its slot.
    fn admit(
        &mut self,
        key: &FlowKey,
        header: &PacketHeader,
        bytes: &[u8],
        context: &mut FlowContext<'_>,
    ) -> Option<usize> {
        let on_port = |port| key.ports().iter().position(|&own| own == port);
        if is_tls(bytes)
            && let Some(server) = on_port(SECURE_MODBUS_PORT)
        {
            self.encrypted.get_or_insert(key.end(server));
        }
        if bytes.is_empty() && !header.flags.intersects(TcpFlags::SYN | TcpFlags::RST) {
            return None;
        }
        let [low, high] = key.ports();
        let served = || (0..2).find(|&end| context.registry.serves(&key.end(end)));
        let expected_server = on_port(MODBUS_PORT).filter(|_| low != high).or_else(served);
        let one_port_is_ephemeral = low < FIRST_EPHEMERAL_PORT && high >= FIRST_EPHEMERAL_PORT;
        let mut candidate =
            CandidateFlow { expected_server, one_port_is_ephemeral, ..CandidateFlow::default() };
        let unclassified = self.unclassified.of(key);
        let may_be_modbus = match bytes {
            [] => expected_server.is_some() && header.has(TcpFlags::SYN),
            // One or two bytes can begin anything, so they do not outweigh earlier payloads.
            [_] | [_, _] if unclassified.other_payloads > 1 => false,
            _ if unclassified.other_payloads < MAX_OTHER_PAYLOADS => {
                expected_server.is_some() || candidate::may_be_modbus(bytes)
            }
            _ => mbap::frame_length(bytes).is_some() || serial::sample(bytes).is_some(),
        };
        if !may_be_modbus {
            unclassified.note(header, bytes);
            return None;
        }
        candidate.carried_other_data =
            unclassified.other_payloads > 0 && !header.has(TcpFlags::SYN);
        unclassified.handshake.take().into_iter().for_each(|syn| candidate.buffer.push(syn, &[]));
        for slot in self.flows.flows_to_evict() {
            self.classify(slot, true, context);
            self.evict(slot, context);
        }
        Some(self.flows.insert(*key, Flow::Candidate(candidate), header.location.order))
    }

    /// Buffers a candidate's packet, and classifies the flow as soon as the evidence allows.
    fn add_to_candidate(
        &mut self,
        slot: usize,
        key: &FlowKey,
        header: &PacketHeader,
        bytes: &[u8],
        context: &mut FlowContext<'_>,
    ) {
        let Some(Flow::Candidate(candidate)) = self.flows.get(slot) else { return };
        if let Some(classification) = candidate.classify_at_once(header, bytes) {
            if let Some(connection) = self.open(slot, classification, context) {
                connection.push(header, bytes, context.sink);
            }
            return;
        }
        // A bare acknowledgment matters only as proof that a SYN was answered.
        let is_bare = bytes.is_empty() && (header.flags - TcpFlags::ACK).is_empty();
        if is_bare && candidate.lone_syn().is_none() {
            return;
        }
        if is_tls(bytes)
            && let Some(server) = candidate.expected_server
        {
            self.encrypted.get_or_insert(key.end(server));
        }
        candidate.buffer.push(*header, bytes);
        let finished = |end| {
            candidate
                .buffer
                .packets
                .iter()
                .any(|(header, _)| header.from == end && header.has(TcpFlags::FIN))
        };
        if header.has(TcpFlags::RST) || (finished(0) && finished(1)) {
            let unanswered =
                candidate.end_without_data(key).filter(|_| !candidate.carried_other_data);
            if let Some((server, kind)) = unanswered
                && let Some(link) = context.registry.link(endpoints(key, server))
            {
                context.sink.event(&link, header.location, kind);
            }
            self.classify(slot, true, context);
        } else if candidate.buffer.is_full() || candidate.is_ruled_out(key.medium) {
            self.classify(slot, true, context);
        } else if !bytes.is_empty()
            && let Some(classification) = candidate.classify(key.medium, false)
        {
            self.open(slot, classification, context);
        }
    }

    /// Classifies a candidate by the evidence so far. With `is_final`, it is dropped unless it is
    /// Modbus.
    fn classify(&mut self, slot: usize, is_final: bool, context: &mut FlowContext<'_>) {
        let Some(key) = self.flows.key(slot) else { return };
        let Some(Flow::Candidate(candidate)) = self.flows.get(slot) else { return };
        if let Some(syn) = candidate.unanswered_syn(context.now.position.time) {
            if let Some(link) = context.registry.link(endpoints(&key, 1 - syn.from)) {
                context.sink.event(&link, syn.location, LinkEventKind::ConnectTimeout);
            }
            self.flows.remove(slot);
        } else if let Some(classification) = candidate.classify(key.medium, true) {
            self.open(slot, classification, context);
        } else if is_final {
            if candidate.first_pending().is_some() {
                self.unclassified.of(&key).note_other_payload();
            }
            self.flows.remove(slot);
        }
    }

    /// Turns a candidate into a connection, which then reads the buffered packets.
    fn open(
        &mut self,
        slot: usize,
        classification: Classification,
        context: &mut FlowContext<'_>,
    ) -> Option<&mut Connection> {
        let key = self.flows.key(slot)?;
        let Some(link) = context.registry.link(endpoints(&key, classification.server)) else {
            self.flows.remove(slot);
            return None;
        };
        context.registry.note_server(key.end(classification.server));
        let flow = self.flows.get(slot)?;
        let Flow::Candidate(candidate) = flow else { return None };
        let packets = std::mem::take(&mut candidate.buffer.packets);
        let handshake = packets.first().filter(|(header, _)| header.has(TcpFlags::SYN));
        if let Some((syn, _)) = handshake {
            context.sink.event(&link, syn.location, LinkEventKind::Opened);
        }
        let client_port = key.end(1 - classification.server).port();
        let channel = context.registry.channel(link, client_port, key.medium, handshake.is_some());
        let mut connection = Connection::new(channel, classification);
        packets.iter().for_each(|(header, bytes)| connection.push(header, bytes, context.sink));
        *flow = Flow::Modbus(Box::new(connection));
        match flow {
            Flow::Modbus(connection) => Some(connection),
            Flow::Candidate(_) => None,
        }
    }

    /// Makes a flow hand on its buffered bytes, because too many flows are buffering.
    fn give_up_waiting(&mut self, slot: usize, context: &mut FlowContext<'_>) {
        self.classify(slot, true, context);
        if let Some(Flow::Modbus(connection)) = self.flows.get(slot)
            && connection.first_pending().is_some()
        {
            connection.flush(context.sink);
            context.sink.event(
                &connection.channel.link,
                context.now,
                LinkEventKind::LimitReached(TOO_MANY_WAITING),
            );
        }
        self.flows.update_hold(slot);
    }

    /// Removes a flow from the table, and closes its pending requests.
    fn evict(&mut self, slot: usize, context: &mut FlowContext<'_>) {
        let Some(Flow::Modbus(mut connection)) = self.flows.remove(slot) else { return };
        connection.flush(context.sink);
        if context.sink.released(&connection.channel, context.now) {
            context.sink.event(
                &connection.channel.link,
                context.now,
                LinkEventKind::LimitReached(TOO_MANY_OPEN),
            );
        }
        context.registry.release(connection.channel);
    }
}

fn endpoints(key: &FlowKey, server: usize) -> Endpoints {
    Endpoints::Network { client: key.end(1 - server).ip(), server: key.end(server) }
}

/// Whether the bytes begin with a TLS record of a handshake or of data.
fn is_tls(bytes: &[u8]) -> bool {
    // Type, version and a length of at most 18 KiB (RFC 5246, 6.2.3).
    let [0x16 | 0x17, 3, 1..=4, high @ ..=0x48, low, body @ ..] = bytes else { return false };
    let length = usize::from(u16::from_be_bytes([*high, *low]));
    length >= SHORTEST_TLS_RECORD && body.len() >= length.min(LEAST_FULL_SEGMENT)
}

//! A flow that carries Modbus: puts its segments in order, and reports what happens to it.
//!
//! A segment is delivered to the framers when the bytes before it have been, and also those of the
//! other direction that it acknowledges. So a request comes before its answer, in whatever order
//! they were captured.

use super::candidate::Classification;
use super::direction::{Direction, MIRROR_COPY_WINDOW};
use super::framers::Framers;
use super::packet::{PacketBuffer, PacketHeader, beyond};
use crate::capture::TcpFlags;
use crate::limits::{FRAME_TIMEOUT, MAX_SEQUENCE_JUMP, STREAM_TIMEOUT};
use crate::modbus::Role;
use crate::time::{MILLISECOND, Stamp};
use crate::transport::sink::ChannelSink;
use crate::transport::{
    Channel, ConnectionEnd, Damage, FrameSink, LinkEventKind, Location, Medium,
};

/// Bytes that fill a hole after this long were sent again, and sooner they were merely overtaken.
/// Linux retransmits after 200 ms at the earliest.
const LEAST_RETRANSMISSION_TIME: i64 = 150 * MILLISECOND;

pub(super) struct Connection {
    pub channel: Channel,
    reassembler: Reassembler,
}

/// The state of a connection, apart from its channel so that both can be borrowed together.
struct Reassembler {
    server: usize,
    /// The index is the end that sends.
    directions: [Direction; 2],
    framers: Framers,
    /// Segments that wait for earlier bytes.
    out_of_order: PacketBuffer,
    /// The sequence number of the client's SYN.
    initial: Option<u32>,
    activity: Activity,
    /// One end has sent a FIN or a reset.
    is_closing: bool,
    ended: bool,
    was_reset: bool,
    /// The last datagram's sender, time and first bytes.
    datagram: (usize, Stamp, Vec<u8>),
}

impl Connection {
    /// A connection that has not read any of its packets yet.
    pub fn new(channel: Channel, classification: Classification) -> Self {
        let reassembler = Reassembler {
            server: classification.server,
            directions: Default::default(),
            framers: Framers::new(classification.framing, channel.from_start),
            out_of_order: PacketBuffer::default(),
            initial: None,
            activity: Activity::default(),
            is_closing: false,
            ended: false,
            was_reset: false,
            datagram: Default::default(),
        };
        Self { channel, reassembler }
    }

    /// Whether the packet belongs to a later connection between the same ports.
    #[inline]
    pub fn is_superseded_by(&self, header: &PacketHeader, has_data: bool) -> bool {
        let reassembler = &self.reassembler;
        if header.has(TcpFlags::SYN) {
            let first = if header.opens() {
                header.sequence
            } else {
                header.acknowledgment.wrapping_sub(1)
            };
            return reassembler.initial != Some(first) || (reassembler.ended && header.opens());
        }
        has_data
            && reassembler.directions[header.from].ahead(header.sequence).abs() > MAX_SEQUENCE_JUMP
    }

    /// Whether both ends have closed it, or one has reset it.
    pub fn has_ended(&self) -> bool {
        self.reassembler.ended
    }

    /// Takes in the next packet of the flow.
    #[inline(always)]
    pub fn push(&mut self, header: &PacketHeader, bytes: &[u8], sink: &mut dyn FrameSink) {
        let out = &mut ChannelSink { channel: &self.channel, sink };
        match self.channel.medium {
            Medium::Udp => self.reassembler.datagram(header, bytes, out),
            _ => self.reassembler.segment(header, bytes, out),
        }
    }

    /// The first byte that has not come out yet.
    #[inline(always)]
    pub fn first_pending(&self) -> Option<Location> {
        let out_of_order =
            self.reassembler.out_of_order.packets.first().map(|(header, _)| header.location);
        Location::earlier(self.reassembler.framers.first_pending(), out_of_order)
    }

    /// Stops waiting for segments that would have come by now. Tells whether it still waits for
    /// one.
    pub fn advance_time(&mut self, now: Stamp, sink: &mut dyn FrameSink) -> bool {
        let reassembler = &mut self.reassembler;
        let out = &mut ChannelSink { channel: &self.channel, sink };
        while let Some((header, _)) = reassembler.out_of_order.packets.first() {
            // What the peer has acknowledged will not be sent again.
            let own = &reassembler.directions[header.from];
            let received =
                own.acknowledged.is_some_and(|number| beyond(number, header.sequence) >= 0);
            let wait = if received || own.ahead(header.sequence) <= 0 {
                FRAME_TIMEOUT
            } else {
                STREAM_TIMEOUT
            };
            if now.since(header.location.position.time).is_none_or(|age| age <= wait) {
                break;
            }
            reassembler.skip_first_hole(out);
        }
        if reassembler.out_of_order.packets.is_empty() {
            reassembler.framers.advance_time(now, out);
        }
        !reassembler.out_of_order.packets.is_empty()
    }

    /// Hands on everything, since the capture will show no more of this connection.
    pub fn flush(&mut self, sink: &mut dyn FrameSink) {
        let reassembler = &mut self.reassembler;
        let out = &mut ChannelSink { channel: &self.channel, sink };
        reassembler.skip_all_holes(out);
        reassembler.framers.flush(Damage::NotCaptured, out);
    }

    /// Hands on everything at the end of the capture. Bytes that were acknowledged and never seen
    /// are a gap.
    pub fn finish(&mut self, location: Location, sink: &mut dyn FrameSink) {
        let reassembler = &mut self.reassembler;
        let out = &mut ChannelSink { channel: &self.channel, sink };
        reassembler.skip_all_holes(out);
        reassembler.report_acknowledged_gaps(location, out);
        reassembler.framers.flush(Damage::NotCaptured, out);
    }
}

impl Reassembler {
    fn role(&self, from: usize) -> Role {
        if from == self.server { Role::Response } else { Role::Request }
    }

    fn datagram(&mut self, header: &PacketHeader, bytes: &[u8], out: &mut ChannelSink<'_>) {
        let now = header.location.position.time;
        let (from, time, last) = &mut self.datagram;
        if *from == header.from
            && last == bytes
            && now.since(*time).is_some_and(|age| age.saturating_abs() < MIRROR_COPY_WINDOW)
        {
            return;
        }
        *from = header.from;
        *time = now;
        last.clear();
        last.extend_from_slice(&bytes[..bytes.len().min(crate::limits::MAX_FRAME)]);
        self.framers.push_datagram(
            self.role(header.from),
            bytes,
            header.missing as usize,
            header.location,
            out,
        );
    }

    #[inline]
    fn segment(&mut self, header: &PacketHeader, bytes: &[u8], out: &mut ChannelSink<'_>) {
        if header.has(TcpFlags::RST) {
            return self.reset(header, out);
        }
        if header.has(TcpFlags::SYN) {
            return self.synchronize(header, bytes, out);
        }
        if header.has(TcpFlags::ACK) {
            self.directions[1 - header.from].acknowledge(header.acknowledgment);
        }
        let length = length(header, bytes);
        let own = &mut self.directions[header.from];
        if length == 0 {
            return;
        }
        // An acknowledgment that was captured before its data must not make that data look old.
        if own.inferred && own.ahead(header.sequence) < 0 && length > 1 {
            own.next = None;
        }
        own.inferred = false;
        // A keep-alive repeats the last byte that was acknowledged (RFC 9293, 3.8.4).
        let is_keep_alive = bytes.len() == 1
            && length == 1
            && match own.next {
                Some(_) => own.ahead(header.sequence) == -1,
                None => own.acknowledged == Some(header.sequence.wrapping_add(1)),
            };
        if is_keep_alive {
            return;
        }
        if own.ahead(header.sequence) < 0 && own.is_renumbered(header, bytes) {
            own.next = None;
        }
        let is_waiting = |(other, _): &(PacketHeader, _)| {
            (other.from, other.sequence) == (header.from, header.sequence)
        };
        let is_old =
            own.ahead(header.sequence) < 0 || self.out_of_order.packets.iter().any(is_waiting);
        if !bytes.is_empty()
            && !own.is_mirror_copy(header, is_old)
            && (is_old || self.fills_old_hole(header))
        {
            out.event(
                header.location,
                LinkEventKind::Retransmission { by_server: header.from == self.server },
            );
        }
        if self.is_ready(header) {
            self.deliver(header, bytes, out);
        } else {
            self.out_of_order.push(*header, bytes);
        }
        if !self.out_of_order.packets.is_empty() {
            self.deliver_ready(out);
        }
        while !self.out_of_order.packets.is_empty() && self.out_of_order.is_full() {
            self.skip_first_hole(out);
        }
    }

    /// Takes in a packet with a SYN.
    fn synchronize(&mut self, header: &PacketHeader, bytes: &[u8], out: &mut ChannelSink<'_>) {
        let next = header.sequence.wrapping_add(1);
        self.directions[header.from].next.get_or_insert(next);
        if self.initial.is_none() {
            self.activity.opened = header.location.position.time;
            self.activity.last_data = self.activity.opened;
        }
        if header.opens() {
            self.initial = Some(header.sequence);
        } else {
            self.initial = Some(header.acknowledgment.wrapping_sub(1));
            self.directions[1 - header.from].next.get_or_insert(header.acknowledgment);
        }
        if !bytes.is_empty() {
            self.segment(
                &PacketHeader { sequence: next, flags: header.flags - TcpFlags::SYN, ..*header },
                bytes,
                out,
            );
        }
    }

    /// Whether later segments have waited so long for this one that it must have been sent again.
    #[inline]
    fn fills_old_hole(&self, header: &PacketHeader) -> bool {
        self.out_of_order.packets.iter().any(|(later, _)| {
            let age = header.location.position.time.since(later.location.position.time);
            later.from == header.from
                && beyond(later.sequence, header.sequence) > 0
                && age > Some(LEAST_RETRANSMISSION_TIME)
        })
    }

    /// How many undelivered bytes of the other direction the sender had received.
    fn unseen(&self, header: &PacketHeader) -> i64 {
        let unseen = self.directions[1 - header.from].ahead(header.acknowledgment);
        if header.has(TcpFlags::ACK) && unseen <= MAX_SEQUENCE_JUMP { unseen } else { 0 }
    }

    fn is_ready(&self, header: &PacketHeader) -> bool {
        self.directions[header.from].ahead(header.sequence) <= 0 && self.unseen(header) <= 0
    }

    #[inline]
    fn deliver_ready(&mut self, out: &mut ChannelSink<'_>) {
        while let Some(index) =
            self.out_of_order.packets.iter().position(|(header, _)| self.is_ready(header))
        {
            let (header, bytes) = self.out_of_order.packets.remove(index);
            self.deliver(&header, &bytes, out);
        }
    }

    #[inline]
    fn deliver(&mut self, header: &PacketHeader, bytes: &[u8], out: &mut ChannelSink<'_>) {
        let role = self.role(header.from);
        let length = length(header, bytes);
        let old =
            self.directions[header.from].ahead(header.sequence).min(0).unsigned_abs() as usize;
        if old >= length as usize {
            return;
        }
        self.directions[header.from].advance(header, bytes, length);
        let peer = &mut self.directions[1 - header.from];
        if peer.next.is_none() && header.has(TcpFlags::ACK) {
            peer.next = Some(header.acknowledgment);
            peer.inferred = true;
        }
        if !bytes.is_empty() {
            self.activity.note_data(role, header.location.position.time);
        }
        let skipped = old.min(bytes.len());
        self.framers.push(role, &bytes[skipped..], header.location.plus(skipped), out);
        let missing = (header.missing as usize).saturating_sub(old - skipped);
        if missing > 0 {
            self.framers.skip(role, missing, header.location, out);
        }
        if header.has(TcpFlags::FIN) {
            self.close(header, out);
        }
    }

    /// Stops waiting for the first missing bytes, and reports them as a gap in the capture.
    fn skip_first_hole(&mut self, out: &mut ChannelSink<'_>) {
        let first_from = |from: usize| {
            let waiting = self
                .out_of_order
                .packets
                .iter()
                .map(|(header, _)| *header)
                .filter(|header| header.from == from);
            waiting.min_by_key(|header| self.directions[from].ahead(header.sequence))
        };
        // Of the two directions' first segments, one was sent before the other had arrived.
        let follows = |header: &PacketHeader| {
            first_from(1 - header.from).is_some_and(|other| {
                self.unseen(header) > 0 && beyond(header.acknowledgment, other.sequence) > 0
            })
        };
        let Some(header) = (0..2)
            .filter_map(first_from)
            .min_by_key(|header| (follows(header), header.location.order))
        else {
            return;
        };
        let holes = [
            (header.from, self.directions[header.from].ahead(header.sequence)),
            (1 - header.from, self.unseen(&header)),
        ];
        // The requests are reported first, since a lost answer may be to a lost request.
        let holes = if header.from == self.server { [holes[1], holes[0]] } else { holes };
        for (from, bytes) in holes.into_iter().filter(|&(_, bytes)| bytes > 0) {
            self.report_gap(from, bytes as u32, header.location, out);
        }
        self.deliver_ready(out);
    }

    fn skip_all_holes(&mut self, out: &mut ChannelSink<'_>) {
        while !self.out_of_order.packets.is_empty() {
            self.skip_first_hole(out);
        }
    }

    fn report_acknowledged_gaps(&mut self, location: Location, out: &mut ChannelSink<'_>) {
        for from in [1 - self.server, self.server] {
            let direction = &self.directions[from];
            let unseen = direction.acknowledged.map_or(0, |number| direction.ahead(number));
            if (1..=MAX_SEQUENCE_JUMP).contains(&unseen) && !self.ended {
                self.report_gap(from, unseen as u32, location, out);
            }
        }
    }

    fn report_gap(
        &mut self,
        from: usize,
        bytes: u32,
        location: Location,
        out: &mut ChannelSink<'_>,
    ) {
        let direction = &mut self.directions[from];
        direction.next = direction.next.map(|next| next.wrapping_add(bytes));
        // A gap of one sequence number is most likely a FIN, which carries no data.
        if bytes > 1
            || self.framers.first_pending().is_some()
            || self.out_of_order.packets.iter().any(|(header, _)| header.from == from)
        {
            out.event(location, LinkEventKind::Gap { bytes });
            self.framers.skip(self.role(from), bytes as usize, location, out);
        }
    }

    fn close(&mut self, header: &PacketHeader, out: &mut ChannelSink<'_>) {
        self.directions[header.from].finished = true;
        if header.from == self.server {
            self.framers.flush(Damage::Truncated, out);
            out.sink.disconnected(out.channel, header.location);
        } else {
            out.sink.client_closed(out.channel, header.location);
        }
        self.report_end(header, out);
        self.ended |= self.directions.iter().all(|direction| direction.finished);
    }

    fn reset(&mut self, header: &PacketHeader, out: &mut ChannelSink<'_>) {
        if std::mem::replace(&mut self.was_reset, true) {
            return;
        }
        self.skip_all_holes(out);
        self.report_acknowledged_gaps(header.location, out);
        self.framers.flush(Damage::Truncated, out);
        if header.from != self.server {
            out.sink.client_closed(out.channel, header.location);
        }
        out.sink.disconnected(out.channel, header.location);
        self.report_end(header, out);
        self.ended = true;
    }

    /// Reports the first FIN or RST. What follows it is only the other end's reaction.
    fn report_end(&mut self, header: &PacketHeader, out: &mut ChannelSink<'_>) {
        if std::mem::replace(&mut self.is_closing, true) {
            return;
        }
        let now = header.location.position.time;
        let requests = &self.directions[1 - self.server];
        let end = ConnectionEnd {
            client_port: out.channel.client_port,
            by_server: header.from == self.server,
            reset: header.has(TcpFlags::RST),
            age: now.since(self.activity.opened),
            idle: now.since(self.activity.last_data).unwrap_or(0),
            idle_before_request: self.activity.idle_before_request,
            was_served: self.activity.was_served,
            unacknowledged: requests.acknowledged.is_some_and(|number| requests.ahead(number) < -1),
        };
        out.event(header.location, LinkEventKind::Ended(end));
    }
}

/// When a connection carried data, which tells an idle timeout from other reasons to end it.
#[derive(Default)]
struct Activity {
    opened: Stamp,
    /// When either end last sent data, or else when the connection was opened.
    last_data: Stamp,
    /// While the client has sent and the server has not: the silence before the client began.
    idle_before_request: Option<i64>,
    was_served: bool,
}

impl Activity {
    #[inline]
    fn note_data(&mut self, role: Role, now: Stamp) {
        let last = std::mem::replace(&mut self.last_data, now);
        if role == Role::Response {
            self.idle_before_request = None;
            self.was_served = true;
        } else if self.idle_before_request.is_none() {
            self.idle_before_request = Some(now.since(last).unwrap_or(0));
        }
    }
}

/// How many sequence numbers a segment takes.
fn length(header: &PacketHeader, bytes: &[u8]) -> u32 {
    (bytes.len() as u32)
        .saturating_add(header.missing)
        .saturating_add(header.has(TcpFlags::FIN).into())
}

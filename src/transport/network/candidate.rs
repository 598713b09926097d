//! Tells from its content whether a flow is Modbus, in which framing, and which end is the server.
//!
//! A few bytes of any protocol can look like a frame. So one frame is enough only where a Modbus
//! server is expected. Elsewhere it takes a request with its answer, or several frames.

use super::packet::{FlowKey, PacketBuffer, PacketHeader, beyond};
use crate::capture::TcpFlags;
use crate::compact::Order;
use crate::limits::MAX_FRAME;
use crate::modbus::{self, Function, Role};
use crate::time::{MILLISECOND, Stamp};
use crate::transport::serial::{self, Sample};
use crate::transport::{ConnectionEnd, Framing, LinkEventKind, Location, Medium, mbap};

/// So many good frames from one end show Modbus without any answer.
const ENOUGH_FRAMES: usize = 3;
/// After so many bytes from one end, a Modbus flow would have shown a frame, even with gaps.
const MAX_BYTES_WITHOUT_FRAME: usize = 8 * MAX_FRAME;
/// The length of a read request's PDU. Shorter ones match other protocols by chance too often.
const LEAST_CONVINCING_PDU: usize = 5;

/// A host that is there answers a SYN within this time. TCP itself tries again after one second.
const HANDSHAKE_TIMEOUT: i64 = 500 * MILLISECOND;

/// What a Modbus flow has turned out to be: which end serves, and how frames are wrapped.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Classification {
    pub server: usize,
    pub framing: Framing,
}

/// A flow whose packets are buffered until it is known what they are.
#[derive(Default)]
pub(super) struct CandidateFlow {
    pub buffer: PacketBuffer,
    /// The end that has Modbus's port, or has served Modbus before.
    pub expected_server: Option<usize>,
    /// The flow has carried something else.
    pub carried_other_data: bool,
    /// Only the higher port is of the kind that systems give to clients.
    pub one_port_is_ephemeral: bool,
}

/// Whether a payload can be the start of a frame. Most other traffic fails this at once.
pub(super) fn may_be_modbus(bytes: &[u8]) -> bool {
    mbap::may_begin(bytes) || serial::may_begin(bytes) || serial::wrapped_sample(bytes).is_some()
}

impl CandidateFlow {
    /// The place of the first packet with a payload.
    pub fn first_pending(&self) -> Option<Location> {
        self.buffer
            .packets
            .iter()
            .find(|(_, bytes)| !bytes.is_empty())
            .map(|(header, _)| header.location)
    }

    /// The SYN to a Modbus server, while nothing else of the flow has been seen.
    pub fn lone_syn(&self) -> Option<&PacketHeader> {
        let [(header, bytes)] = &self.buffer.packets[..] else { return None };
        let is_to_server = self.expected_server == Some(1 - header.from);
        (header.opens() && bytes.is_empty() && is_to_server).then_some(header)
    }

    /// That SYN, if its answer is overdue at `now`.
    pub fn unanswered_syn(&self, now: Stamp) -> Option<&PacketHeader> {
        self.lone_syn()
            .filter(|syn| now.since(syn.location.position.time) > Some(HANDSHAKE_TIMEOUT))
    }

    /// For a connection to a Modbus server that has ended without any data: which end is the
    /// server, and how it ended.
    pub fn end_without_data(&self, key: &FlowKey) -> Option<(usize, LinkEventKind)> {
        let server = self.expected_server.filter(|_| self.first_pending().is_none())?;
        let headers = || self.buffer.packets.iter().map(|(header, _)| header);
        let accepted = headers().find(|header| header.has(TcpFlags::SYN) && !header.opens());
        let last =
            headers().find(|header| header.flags.intersects(TcpFlags::FIN | TcpFlags::RST))?;
        let by_server = last.from == server;
        let reset = last.has(TcpFlags::RST);
        if reset && accepted.is_none() {
            return by_server.then_some((server, LinkEventKind::Refused));
        }
        let age =
            accepted.and_then(|syn| last.location.position.time.since(syn.location.position.time));
        let end = ConnectionEnd {
            client_port: key.end(1 - server).port(),
            by_server,
            reset,
            age,
            idle: age.unwrap_or(0),
            ..ConnectionEnd::default()
        };
        Some((server, LinkEventKind::Ended(end)))
    }

    /// Whether so much has come without a frame that the flow is not Modbus.
    pub fn is_ruled_out(&self, medium: Medium) -> bool {
        let sent = |from: usize| {
            self.buffer
                .packets
                .iter()
                .filter(move |(header, _)| header.from == from)
                .map(|(_, bytes)| bytes.len())
                .sum::<usize>()
        };
        let may_hold_frame =
            |run: &ByteRun| run.starts.iter().any(|&at| may_be_modbus(&run.bytes[at..]));
        let is_other = |from| {
            let runs = self.runs(from, medium);
            self.expected_server.is_none() && !runs.iter().any(may_hold_frame)
        };
        (0..2).any(|from| {
            sent(from) > MAX_BYTES_WITHOUT_FRAME || (sent(from) > MAX_FRAME && is_other(from))
        })
    }

    /// Classifies the common case without buffering: a good first frame where a server is expected.
    pub fn classify_at_once(&self, header: &PacketHeader, bytes: &[u8]) -> Option<Classification> {
        let server = self.expected_server?;
        let role = if header.from == server { Role::Response } else { Role::Request };
        let pdu = &mbap::whole_frame(bytes)?[mbap::HEADER..];
        let sure = modbus::can_be(pdu, role)
            && !(modbus::can_be(pdu, role.other()) && self.first_pending().is_some());
        (sure && serial::sample(bytes).is_none())
            .then_some(Classification { server, framing: Framing::Mbap })
    }

    /// Classifies the flow by its buffered packets. With `is_final`, no more evidence will come.
    pub fn classify(&self, medium: Medium, is_final: bool) -> Option<Classification> {
        let runs = [0, 1].map(|from| self.runs(from, medium));
        let at_any_offset = self.expected_server.is_some();
        let mut samples: Vec<(usize, Sample)> = Vec::new();
        for (from, runs) in runs.iter().enumerate() {
            runs.iter().for_each(|run| {
                samples.extend(run.samples(at_any_offset).into_iter().map(|sample| (from, sample)))
            });
        }
        self.by_exchange(&samples).or_else(|| {
            let spoke = |from: usize| !runs[from].is_empty();
            let foreign = self.carried_other_data
                || (0..2).any(|end| spoke(end) && samples.iter().all(|(from, _)| *from != end));
            self.by_one_side(&samples, is_final && !foreign, is_final)
        })
    }

    /// Looks for a request from one end, and an answer that fits it from the other.
    fn by_exchange(&self, samples: &[(usize, Sample)]) -> Option<Classification> {
        let serves = |server: usize| {
            let from = |end: usize, role| {
                samples
                    .iter()
                    .filter(move |(from, sample)| *from == end && modbus::can_be(&sample.pdu, role))
            };
            from(1 - server, Role::Request).find_map(|(_, request)| {
                let answers = |(_, response): &(usize, Sample)| {
                    let linked =
                        request.id == response.id || Function::of(request.pdu[0]).is_public();
                    (request.framing, request.unit) == (response.framing, response.unit)
                        && linked
                        && modbus::fits(&request.pdu, &response.pdu)
                };
                from(server, Role::Response)
                    .any(answers)
                    .then_some(Classification { server, framing: request.framing })
            })
        };
        let likely = self.likely_server();
        serves(likely).or_else(|| serves(1 - likely))
    }

    /// Goes by frames without an exchange, as with a silent server or a capture of one direction.
    fn by_one_side(
        &self,
        samples: &[(usize, Sample)],
        one_is_enough: bool,
        is_final: bool,
    ) -> Option<Classification> {
        let supports = |server: usize, (from, sample): &(usize, Sample)| {
            let role = if *from == server { Role::Response } else { Role::Request };
            modbus::conforms(&sample.pdu, role) && Function::of(sample.pdu[0]).is_public()
        };
        let support =
            |server: usize| samples.iter().filter(|sample| supports(server, sample)).count();
        let likely = self.likely_server();
        let server = if support(1 - likely) > support(likely) { 1 - likely } else { likely };
        let best = samples.iter().find(|sample| supports(server, sample));
        let framing = best.or(samples.first())?.1.framing;
        let expected = self.expected_server == Some(server);
        let is_long_enough =
            best.is_some_and(|(_, sample)| sample.pdu.len() >= LEAST_CONVINCING_PDU);
        if (expected && best.is_some())
            || support(server) >= ENOUGH_FRAMES
            || (one_is_enough && is_long_enough)
        {
            return Some(Classification { server, framing });
        }
        self.expected_server.filter(|_| is_final).map(|server| Classification { server, framing })
    }

    /// The end to take for the server where the frames would do in either role.
    fn likely_server(&self) -> usize {
        let handshake = self.buffer.packets.iter().find(|(header, _)| header.has(TcpFlags::SYN));
        let accepting =
            handshake.map(|(header, _)| if header.opens() { 1 - header.from } else { header.from });
        self.expected_server.or(accepting).unwrap_or(self.lower_port_or_second_speaker())
    }

    /// Guesses the server by the ports if one is ephemeral (end 0 has the lower), and else takes
    /// the end that did not speak first.
    fn lower_port_or_second_speaker(&self) -> usize {
        let speaker = self.buffer.packets.iter().find(|(_, bytes)| !bytes.is_empty());
        speaker.filter(|_| !self.one_port_is_ephemeral).map_or(0, |(header, _)| 1 - header.from)
    }

    /// What one end has sent, joined where the segments are consecutive.
    fn runs(&self, from: usize, medium: Medium) -> Vec<ByteRun> {
        let mut packets: Vec<_> = self
            .buffer
            .packets
            .iter()
            .filter(|(header, bytes)| header.from == from && !bytes.is_empty())
            .collect();
        let base = packets.first().map_or(0, |(header, _)| header.sequence);
        packets.order_by_key(|(header, _)| beyond(header.sequence, base));
        packets.dedup_by(|(one, bytes), (other, same)| {
            medium == Medium::Tcp && one.sequence == other.sequence && bytes == same
        });
        let mut runs: Vec<ByteRun> = Vec::new();
        for (header, bytes) in packets {
            if !runs.last().is_some_and(|run| medium == Medium::Tcp && run.end == header.sequence) {
                runs.push(ByteRun::default());
            }
            if let Some(run) = runs.last_mut() {
                run.starts.push(run.bytes.len());
                run.bytes.extend_from_slice(bytes);
                run.end = header.sequence.wrapping_add(bytes.len() as u32);
                run.missing = header.missing as usize;
            }
        }
        runs
    }
}

/// Consecutive bytes from one end.
#[derive(Default)]
struct ByteRun {
    bytes: Vec<u8>,
    /// Where each segment begins.
    starts: Vec<usize>,
    /// The sequence number after its last byte.
    end: u32,
    /// Bytes at its end that the snap length cut off.
    missing: usize,
}

impl ByteRun {
    /// The first few frames that begin a segment or follow a frame. With `at_any_offset`, frames
    /// between those places count too.
    fn samples(&self, at_any_offset: bool) -> Vec<Sample> {
        let mut samples = Vec::new();
        let mut at = 0;
        let mut chained = false;
        while at < self.bytes.len() && samples.len() <= ENOUGH_FRAMES {
            let at_boundary = chained || self.starts.contains(&at);
            let sample =
                if at_boundary || at_any_offset { self.sample(at, at_boundary) } else { None };
            let wrapped =
                || self.starts.contains(&at).then(|| serial::wrapped_sample(&self.bytes[at..]))?;
            let sample = sample.or_else(wrapped);
            chained = sample.is_some();
            at += sample.as_ref().map_or(1, |sample| sample.length);
            samples.extend(sample);
        }
        samples
    }

    fn sample(&self, at: usize, at_boundary: bool) -> Option<Sample> {
        let rest = &self.bytes[at..];
        if let Some(sample) = at_boundary.then(|| serial::sample(rest)).flatten() {
            return Some(sample);
        }
        let irregular = Role::BOTH.into_iter().find_map(|role| mbap::irregular_length(rest, role));
        let length = irregular
            .filter(|_| at_boundary)
            .or_else(|| mbap::frame_length(rest))
            .filter(|_| rest.len() > mbap::HEADER && rest[mbap::HEADER] != 0)?;
        let mut pdu = rest[mbap::HEADER..length.min(rest.len())].to_vec();
        let credible = match rest.get(length..) {
            Some(after) if at_boundary => mbap::may_begin(after),
            Some(after) => {
                mbap::frame_length(after).is_some()
                    && Role::BOTH.into_iter().any(|role| mbap::is_convincing(&rest[..length], role))
            }
            None => at_boundary && length == rest.len() + self.missing,
        };
        pdu.resize(length - mbap::HEADER, 0);
        credible.then_some(Sample {
            framing: Framing::Mbap,
            length,
            id: [rest[0], rest[1]],
            unit: rest[6],
            pdu,
        })
    }
}

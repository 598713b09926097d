//! Finds the MBAP frames in one direction of a connection.
//!
//! An MBAP header states the frame's length, so frames follow each other without any search. There
//! is no checksum, though. After a gap or a bad header the stream has to resynchronise, and then a
//! header counts only if the PDU or the segment's bounds confirm it.
//!
//! Some servers state a wrong length, most often by copying the request's. Where the PDU's own
//! fields and the end of the segment agree on another length, that one counts.

use super::receive_buffer::{Chunk, ReceiveBuffer};
use super::sink::ChannelSink;
use super::{Damage, Frame, Framing, Location, NoiseKind, ObservedFrame};
use crate::limits::{MAX_FRAME, MAX_OVERLONG_FRAME, NOISE_PIECE};
use crate::modbus::{self, Function, Role};

/// The bytes of transaction id, protocol id, length and unit (Messaging on TCP/IP V1.0b, 3.1.3).
pub(super) const HEADER: usize = 7;
/// The length field counts the bytes after these: the two ids and the field itself.
const UNCOUNTED: usize = 6;

/// Whether a frame can begin with these bytes, however few they are.
pub(super) fn may_begin(bytes: &[u8]) -> bool {
    match bytes {
        [_, _, 0, 0, _, _, ..] => frame_length(bytes).is_some(),
        [_, _, rest @ ..] => matches!(rest, [] | [0] | [0, 0] | [0, 0, 0 | 1]),
        _ => true,
    }
}

/// The length of the frame whose header begins the bytes.
#[inline(always)]
pub(super) fn frame_length(bytes: &[u8]) -> Option<usize> {
    stated_length(bytes).filter(|&length| length <= MAX_FRAME)
}

/// The same for frames over the specification's limit too.
#[inline(always)]
pub(super) fn stated_length(bytes: &[u8]) -> Option<usize> {
    let &[_, _, 0, 0, high, low] = bytes.first_chunk()? else { return None };
    Some(UNCOUNTED + usize::from(u16::from_be_bytes([high, low])))
        .filter(|length| (HEADER + 1..=MAX_OVERLONG_FRAME).contains(length))
}

/// The frame that begins the bytes, if all of it is there.
#[inline(always)]
pub(super) fn whole_frame(bytes: &[u8]) -> Option<&[u8]> {
    bytes.get(..frame_length(bytes)?)
}

/// Whether the PDU's own grammar confirms the length in the header, which seldom happens by chance.
pub(super) fn is_convincing(frame: &[u8], role: Role) -> bool {
    let pdu = &frame[HEADER..];
    Function::of(pdu[0]).is_public() && modbus::conforms(pdu, role)
}

/// The length of the frame that begins the bytes, where its header states a length that is wrong
/// or over the limit. The bytes end where their sender paused, and so does the frame, unless
/// another header follows it.
pub(super) fn irregular_length(bytes: &[u8], role: Role) -> Option<usize> {
    let stated = stated_length(bytes)?;
    let ends_at = |length: usize| {
        bytes.get(length..).is_some_and(|rest| rest.is_empty() || stated_length(rest).is_some())
    };
    if is_overlong(bytes) && ends_at(stated) {
        return Some(stated);
    }
    let actual = length_by_grammar(bytes, role)?;
    (actual != stated
        && !ends_at(stated)
        && ends_at(actual)
        && is_convincing(&bytes[..actual], role))
    .then_some(actual)
}

/// Whether the bytes begin a frame over the specification's limit. Some servers send one when they
/// are asked for too many registers, with only the low byte of the count.
pub(super) fn is_overlong(bytes: &[u8]) -> bool {
    let Some(stated) = stated_length(bytes).filter(|&stated| stated > MAX_FRAME) else {
        return false;
    };
    let &[code, ..] = bytes.get(HEADER..).unwrap_or_default() else { return false };
    let has_low_byte_of_count = |role| {
        length_by_grammar(bytes, role).is_some_and(|short| stated.wrapping_sub(short) % 256 == 0)
    };
    let has_long_count = bytes.get(HEADER + 1..HEADER + 3).is_some_and(|count| {
        usize::from(u16::from_be_bytes([count[0], count[1]])) == stated - HEADER - 3
    });
    let is_vendors = code != 0 && !Function::of(code).is_public() && stated == bytes.len();
    Role::BOTH.into_iter().any(has_low_byte_of_count) || has_long_count || is_vendors
}

/// The length that the PDU's own fields give the frame.
pub(super) fn length_by_grammar(bytes: &[u8], role: Role) -> Option<usize> {
    match modbus::pdu_length(bytes.get(HEADER..)?, role) {
        modbus::Length::Exact(length) => Some(HEADER + length),
        _ => None,
    }
}

/// The bytes that one end of a connection sends.
pub(super) struct MbapStream {
    role: Role,
    buffer: ReceiveBuffer,
    /// While the next frame is searched for: what the bytes before it are, and how many of them
    /// have been ruled out as its start.
    resync: Option<(NoiseKind, usize)>,
    /// How many bytes are still to come of a frame that had a gap in it.
    tail_length: usize,
    /// The other side has sent something since the waiting bytes came.
    interrupted: bool,
    /// The sender has stated a wrong length, so a frame is awaited to the end that its PDU gives.
    misstates_lengths: bool,
}

impl MbapStream {
    /// `from_start` says that the capture holds the first byte, which then begins a frame.
    pub fn new(role: Role, from_start: bool) -> Self {
        let resync = (!from_start).then_some((NoiseKind::Fragment, 0));
        Self {
            role,
            buffer: ReceiveBuffer::default(),
            resync,
            tail_length: 0,
            interrupted: false,
            misstates_lengths: false,
        }
    }

    /// The first byte that has not been handed on.
    #[inline]
    pub fn first_pending(&self) -> Option<Location> {
        self.buffer.front()
    }

    /// Notes that the other end has sent something.
    pub fn interrupt(&mut self) {
        self.interrupted = true;
    }

    /// Takes in the next bytes, and hands on the frames that they complete.
    #[inline]
    pub fn push(&mut self, mut bytes: &[u8], mut location: Location, out: &mut ChannelSink<'_>) {
        if self.tail_length > 0 {
            let (tail, rest) = bytes.split_at(self.tail_length.min(bytes.len()));
            out.noise(location, NoiseKind::Fragment, tail);
            self.tail_length -= tail.len();
            bytes = rest;
            location = location.plus(tail.len());
        }
        if std::mem::take(&mut self.interrupted)
            && !self.buffer.is_empty()
            && self.starts_new_frame(bytes)
        {
            self.flush(Damage::Truncated, out);
        }
        while self.buffer.is_empty()
            && !bytes.is_empty()
            && let Some(length) = self.next_length(bytes)
        {
            let wire = &bytes[..length];
            self.misstates_lengths |= stated_length(wire) != Some(length);
            self.resync = None;
            let frame = Frame::new(Framing::Mbap, wire, None, location.position, location.position);
            out.frame(ObservedFrame::new(frame, location.order, self.role));
            bytes = &bytes[wire.len()..];
            location = location.plus(wire.len());
        }
        if !bytes.is_empty() {
            self.buffer.push(bytes, Chunk { location, ..Chunk::default() });
            self.drain(out);
        }
    }

    /// Notes that the capture lacks the next `missing` bytes.
    pub fn skip(&mut self, missing: usize, location: Location, out: &mut ChannelSink<'_>) {
        let stated = frame_length(self.buffer.bytes());
        // A header that states the segment's length exactly is a real one.
        self.resync = self.resync.filter(|_| stated != Some(self.buffer.len() + missing));
        let begun = stated.filter(|_| self.resync.is_none());
        let remaining = begun.map_or(self.tail_length, |length| length - self.buffer.len());
        let seen = self.buffer.len();
        let reported = self.flush(Damage::NotCaptured, out) || self.tail_length > 0;
        self.tail_length = remaining.saturating_sub(missing);
        self.resync = (missing > remaining).then_some((NoiseKind::Fragment, 0));
        let lost = if reported { missing.saturating_sub(remaining) } else { seen + missing };
        if lost > 0 {
            out.lost(location, self.role, lost);
        }
    }

    /// Gives up on the waiting bytes. Tells whether they came out as a damaged frame.
    pub fn flush(&mut self, damage: Damage, out: &mut ChannelSink<'_>) -> bool {
        let Some(location) = self.buffer.front() else { return false };
        let length = self.buffer.len();
        // Half a response that the capture cut is noise. It has no checksum that could fail, so
        // beside its request it would pass for an answer.
        let is_frame = self.resync.is_none()
            && length > HEADER
            && (damage == Damage::Truncated || self.role == Role::Request);
        if is_frame {
            let frame = self.buffer.frame(length, Framing::Mbap, Some(damage));
            out.frame(ObservedFrame::new(frame, location.order, self.role));
        } else {
            let cut =
                if damage == Damage::Truncated { NoiseKind::Garbage } else { NoiseKind::Fragment };
            out.noise(location, self.resync.map_or(cut, |(kind, _)| kind), self.buffer.bytes());
        }
        self.buffer.consume(length);
        self.resync = self.resync.map(|(kind, _)| (kind, 0));
        is_frame
    }

    /// Takes in a datagram. No frame goes on from one datagram to the next.
    pub fn push_datagram(
        &mut self,
        bytes: &[u8],
        missing: usize,
        location: Location,
        out: &mut ChannelSink<'_>,
    ) {
        self.resync = None;
        self.tail_length = 0;
        self.push(bytes, location, out);
        if missing > 0 {
            self.skip(missing, location, out);
        }
        self.flush(Damage::Truncated, out);
    }

    /// The length of the frame that begins the bytes, if all of it is there and it needs no search.
    #[inline(always)]
    fn next_length(&self, bytes: &[u8]) -> Option<usize> {
        let stated = whole_frame(bytes).map(<[u8]>::len).filter(|_| self.resync.is_none());
        if bytes.is_empty() || stated == Some(bytes.len()) && !self.misstates_lengths {
            return stated;
        }
        let goes_on = || length_by_grammar(bytes, self.role).is_some_and(|end| end > bytes.len());
        let is_overlong = || self.resync.is_none() && is_overlong(bytes);
        irregular_length(bytes, self.role)
            .or_else(|| stated.filter(|_| !(self.misstates_lengths && goes_on())))
            .or_else(|| stated_length(bytes).filter(|&end| end <= bytes.len() && is_overlong()))
    }

    /// Whether the sender has left a frame short of its stated length and begun the next.
    fn starts_new_frame(&self, bytes: &[u8]) -> bool {
        let completes = frame_length(self.buffer.bytes()) == Some(self.buffer.len() + bytes.len());
        !completes
            && whole_frame(bytes)
                .is_some_and(|frame| frame == bytes && is_convincing(frame, self.role))
    }

    fn drain(&mut self, out: &mut ChannelSink<'_>) {
        while let Some(location) = self.buffer.front() {
            if let Some((kind, searched)) = self.resync {
                let (at, found) = self.search(searched);
                if !found && at < NOISE_PIECE {
                    self.resync = Some((kind, at));
                    return;
                }
                if at > 0 {
                    out.noise(location, kind, &self.buffer.bytes()[..at]);
                    self.buffer.consume(at);
                }
                self.resync = (!found).then_some((kind, 0));
            } else if let Some(length) = self.next_length(self.buffer.bytes()) {
                self.misstates_lengths |= stated_length(self.buffer.bytes()) != Some(length);
                let frame = self.buffer.frame(length, Framing::Mbap, None);
                self.buffer.consume(frame.wire().len());
                out.frame(ObservedFrame::new(frame, location.order, self.role));
            } else if may_begin(self.buffer.bytes()) || is_overlong(self.buffer.bytes()) {
                return;
            } else {
                self.resync = Some((NoiseKind::Garbage, 1));
            }
        }
    }

    /// The first offset where a frame begins (with `true`), or where one still might (with
    /// `false`).
    fn search(&self, from: usize) -> (usize, bool) {
        let bytes = self.buffer.bytes();
        let mut undecided = bytes.len();
        for at in (from..bytes.len()).filter(|&at| may_begin(&bytes[at..])) {
            let rest = &bytes[at..];
            let begins_segment = self.buffer.starts(at..at + 1).next().is_some();
            let Some(frame) = whole_frame(rest) else {
                if self.may_become_convincing(rest) {
                    return (undecided.min(at), false);
                }
                // A vendor's frame may begin here, but a better one further on must not wait.
                undecided = if begins_segment { undecided.min(at) } else { undecided };
                continue;
            };
            // Register data can hold a frame too, but then what follows is seldom another.
            let after = &rest[frame.len()..];
            let ends_segment = after.is_empty() || frame_length(after).is_some();
            let convincing = is_convincing(frame, self.role);
            if (convincing && (begins_segment || ends_segment))
                || (begins_segment && ends_segment && frame[HEADER] != 0)
            {
                return (at, true);
            }
            if convincing && may_begin(after) {
                return (undecided.min(at), false);
            }
        }
        (undecided, false)
    }

    /// Whether the start of a frame agrees with its header so far.
    fn may_become_convincing(&self, start: &[u8]) -> bool {
        match modbus::pdu_length(start.get(HEADER..).unwrap_or_default(), self.role) {
            modbus::Length::Exact(length) => frame_length(start) == Some(HEADER + length),
            length => length == modbus::Length::Undecided,
        }
    }
}

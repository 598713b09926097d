//! What a line has carried so far, as far as that helps to find the next frame.
//!
//! The reply that is due, and the units and functions that are in use, make a frame more likely
//! than noise that has a good CRC by chance.

use super::lookahead::{Header, RTU_OVERHEAD, header};
use crate::capture::Position;
use crate::modbus::{self, BROADCAST_UNIT, CountField, EXCEPTION_BIT, Function, ReadLayout};
use crate::transport::{Frame, Framing};

/// How many vendor functions, each of one unit, are remembered. A real line has a handful.
const MAX_VENDOR_FUNCTIONS: usize = 64;

pub(super) struct History {
    pub request: LastRequest,
    /// Whether requests come back as an echo. It is `None` until an exchange has shown it.
    pub echoes: Option<bool>,
    /// A glitch has been seen on this line.
    pub has_glitches: bool,
    /// The unit that last answered with a byte count of two bytes.
    two_byte_count_unit: Option<u8>,
    /// A unit that was asked, and the other unit id under which the answer came.
    answers_as: Option<(u8, u8)>,
    units: [UnitStatus; 256],
    /// A bit for each function that has been used.
    functions: u128,
    /// The most recently used comes first.
    vendor_functions: Vec<VendorFunction>,
}

/// What is known about a unit. It only ever moves down this list.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum UnitStatus {
    Unseen,
    Asked,
    /// It has left a request unanswered, and has never answered.
    Silent,
    Answering,
}

#[derive(Default)]
pub(super) struct LastRequest {
    /// Unit and PDU. Of a damaged request that could not be corrected, only unit and function.
    pub body: Vec<u8>,
    /// The whole frame as it was sent. It is empty if the frame was damaged.
    pub bytes: Vec<u8>,
    /// It has an MBAP header, and so a transaction id.
    pub has_id: bool,
    /// Nothing has answered it yet.
    pub open: bool,
    /// It is no broadcast, or a device on this line answers as unit 0.
    pub expects_reply: bool,
    pub echoed: bool,
    /// Something other than a glitch has come since. An echo would have come before that.
    pub is_past_echo: bool,
    /// Its bytes could be a response as well.
    pub ambiguous: bool,
    /// The logger's wire (TX, RX) that it came on.
    pub wire: u8,
    /// The record in which it ended, if that holds no other frame.
    pub ended: Option<Position>,
}

/// The frame at the start of the buffer, whose role is about to be decided.
pub(super) struct NewFrame<'a> {
    pub frame: &'a Frame,
    pub unit: u8,
    pub pdu: &'a [u8],
    /// The logger's wire (TX, RX) that it came on.
    pub wire: u8,
    /// Its record holds no other frame, so the record's time is its own.
    pub has_own_record: bool,
}

/// A function without a length field, as one unit uses it.
struct VendorFunction {
    header: Header,
    /// The lengths of its latest frames, the newest first.
    lengths: [usize; 4],
}

impl LastRequest {
    pub fn pdu(&self) -> &[u8] {
        self.body.get(1..).unwrap_or_default()
    }

    /// The header of the reply that is due, if one is.
    pub fn due(&self) -> Option<Header> {
        header(&self.body).filter(|_| self.open && self.expects_reply)
    }

    /// The length of the normal reply as an RTU frame.
    pub fn reply_length(&self) -> Option<usize> {
        modbus::answer_length(self.pdu()).map(|length| length + RTU_OVERHEAD)
    }

    /// The byte that the normal reply has after its function code.
    pub fn reply_third_byte(&self) -> Option<u8> {
        modbus::answer_second_byte(self.pdu())
    }

    /// Whether a reply is due, and this is a proper one.
    pub fn is_answered_by(&self, unit: u8, pdu: &[u8]) -> bool {
        self.due().is_some_and(|(asked, _)| asked == unit) && modbus::fits(self.pdu(), pdu)
    }
}

/// Whether a request with this header is a broadcast, which gets no reply.
pub(super) fn is_broadcast((unit, function): Header) -> bool {
    unit == BROADCAST_UNIT && Function::of(function).may_broadcast()
}

impl History {
    pub fn new() -> Self {
        Self {
            request: LastRequest::default(),
            echoes: None,
            has_glitches: false,
            two_byte_count_unit: None,
            answers_as: None,
            units: [UnitStatus::Unseen; 256],
            functions: 0,
            vendor_functions: Vec::new(),
        }
    }

    pub fn status(&self, unit: u8) -> UnitStatus {
        self.units[usize::from(unit)]
    }

    /// Whether the unit has been seen. Unit 0 never counts, as 00 is the most common stray byte.
    pub fn knows(&self, unit: u8) -> bool {
        unit != BROADCAST_UNIT && self.status(unit) != UnitStatus::Unseen
    }

    /// Whether the unit and the function have each been seen.
    pub fn is_usual(&self, (unit, function): Header) -> bool {
        self.knows(unit) && self.uses_function(function)
    }

    /// Whether any frame has had this function. The exception bit is ignored.
    pub fn uses_function(&self, code: u8) -> bool {
        self.functions >> (code & !EXCEPTION_BIT) & 1 == 1
    }

    /// Records that a unit and a function are in use.
    pub fn note_unit(&mut self, (unit, function): Header, status: UnitStatus) {
        self.units[usize::from(unit)] = self.status(unit).max(status);
        self.functions |= 1 << function;
    }

    /// Records a new request. The caller fills in its `bytes` if it is intact.
    pub fn note_request(&mut self, new: &NewFrame<'_>, unit: u8, pdu: &[u8], ambiguous: bool) {
        if let Some(unanswered) = self.request.due().filter(|_| !self.request.ambiguous) {
            self.note_unit(unanswered, UnitStatus::Silent);
        }
        let function = pdu.first().copied().unwrap_or(0);
        self.request.expects_reply =
            !is_broadcast((unit, function)) || self.status(unit) == UnitStatus::Answering;
        let request = &mut self.request;
        request.body.clear();
        request.body.push(unit);
        request.body.extend_from_slice(pdu);
        request.bytes.clear();
        request.has_id = new.frame.framing == Framing::Mbap;
        request.open = true;
        request.echoed = false;
        request.is_past_echo = false;
        request.ambiguous = ambiguous;
        request.wire = new.wire;
        request.ended = new.has_own_record.then_some(new.frame.last);
    }

    /// Whether a frame that could be a request is the reply that is due, from a device with a
    /// dialect. Either the logger's wire or the device's earlier answers must show that.
    #[inline]
    pub fn is_answer_in_dialect(&self, new: &NewFrame<'_>) -> bool {
        let request = &self.request;
        let Some((asked, _)) = request.due() else { return false };
        let on_other_wire = new.wire != request.wire;
        if new.unit != asked {
            // The confirmation of a write has the bytes of a request to that other unit.
            return request.pdu() == new.pdu
                && Function::of(new.pdu[0]).writes_single()
                && (on_other_wire || self.answers_as == Some((asked, new.unit)));
        }
        // One register after a byte count of two bytes has the bytes of a request for address 2.
        matches!(new.pdu, [_, 0, 2, _, _])
            && (on_other_wire || self.two_byte_count_unit == Some(asked))
            && request.pdu() != new.pdu
            && ReadLayout::nonstandard(request.pdu(), new.pdu).is_some()
    }

    /// Learns from a response what [`Self::is_answer_in_dialect`] needs. Call it first of all.
    #[inline]
    pub fn note_dialect(&mut self, response: &NewFrame<'_>) {
        let NewFrame { unit, pdu, .. } = *response;
        let Some((asked, _)) = self.request.due() else { return };
        if unit != asked {
            // A unit that has been asked itself is more likely late.
            let is_new = self.status(unit) == UnitStatus::Unseen;
            if is_new
                && self.status(asked) != UnitStatus::Answering
                && modbus::fits(self.request.pdu(), pdu)
            {
                self.answers_as = Some((asked, unit));
            }
        } else if pdu.get(1) == Some(&0)
            && Function::of(pdu[0]).read_table().is_some()
            && ReadLayout::nonstandard(self.request.pdu(), pdu)
                .is_some_and(|layout| layout.count_field == CountField::TwoBytes)
        {
            self.two_byte_count_unit = Some(unit);
        }
    }

    /// Records a response, which closes the last request if it is the reply that was due.
    pub fn note_response(&mut self, header: Header) {
        let request = &mut self.request;
        request.is_past_echo = true;
        let is_due = |(unit, function): Header| {
            function == header.1 && (unit == header.0 || self.answers_as == Some((unit, header.0)))
        };
        if request.due().is_some_and(is_due) {
            request.open = false;
            if !request.ambiguous {
                self.echoes = Some(request.echoed);
            }
        }
    }

    /// The lengths of the latest frames of a vendor's function, the newest first.
    pub fn vendor_lengths(&self, header: Header) -> Option<[usize; 4]> {
        let known = self.vendor_functions.iter().find(|known| known.header == header)?;
        Some(known.lengths)
    }

    /// Records the length of a frame whose function has no length field.
    pub fn note_vendor_frame(&mut self, header: Header, length: usize) {
        let [newest, second, third, _] = self.vendor_lengths(header).unwrap_or_default();
        let lengths = [length, newest, second, third];
        self.vendor_functions.retain(|known| known.header != header);
        self.vendor_functions.truncate(MAX_VENDOR_FUNCTIONS - 1);
        self.vendor_functions.insert(0, VendorFunction { header, lengths });
    }
}

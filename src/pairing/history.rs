//! What a channel's closed transactions leave behind, to judge later frames by.
//!
//! It is small and of bounded size, because a capture may hold thousands of connections.

use std::collections::VecDeque;

use super::pending::PendingRequest;
use super::signature;
use crate::compact::first_bytes;
use crate::modbus::{self, EXCEPTION_BIT, Function};
use crate::transport::{Frame, ObservedFrame};

/// So many failed requests are kept, which covers a request with its retries and those after it.
const FAILED_REQUESTS: usize = 8;
/// So many answers are kept. A second answer follows the first within a request or two.
const RECENT_ANSWERS: usize = 4;
/// Each answer lowers the slowest latency by this fraction, so that one slow answer is forgotten
/// after a few dozen polls.
const LATENCY_DECAY_DIVISOR: i64 = 16;
/// Function 8 with the sub-functions that start and end listen-only mode.
const FORCE_LISTEN_ONLY: [u8; 3] = [8, 0, 4];
const RESTART_COMMUNICATIONS: [u8; 3] = [8, 0, 1];
/// The start of a PDU that tells it from others: function, address, and quantity or value.
type PduStart = [u8; 5];

#[derive(Default)]
pub(super) struct ChannelHistory {
    /// The units that have answered, sorted by their ids.
    units: Vec<(u8, UnitHistory)>,
    /// The units that have been told to listen only, where unit 0 stands for all.
    listening: Vec<u8>,
    /// The latest answers in a ring, and the index of the very latest.
    answers: [Option<PastAnswer>; RECENT_ANSWERS],
    latest: usize,
    /// The latest requests that were closed without a good answer, each with its number.
    failed: VecDeque<(u64, Frame)>,
}

/// How one unit has answered so far.
#[derive(Clone, Copy, Default)]
pub(super) struct UnitHistory {
    pub has_answered: bool,
    /// Two devices have answered under this unit.
    pub answers_twice: bool,
    /// It has answered late, or may have. So timing cannot prove which request an answer is for.
    pub may_be_late: bool,
    /// Each of its answers came after an earlier request had timed out, as those of a device do
    /// that is always late. `None` before the first answer.
    pub answers_only_after_timeouts: Option<bool>,
    /// The other unit id under which its last answer came, if it was not its own.
    pub answers_as: Option<u8>,
    /// It has answered a read with more or fewer bytes than were asked for.
    pub answers_in_other_size: bool,
    /// The quickest latency, and the slowest recent one. Answers that may be late do not count.
    pub latency: Option<(i64, i64)>,
}

/// Enough of an answer to recognise a second one to the same request.
#[derive(Clone, Copy)]
pub(super) struct PastAnswer {
    /// The number of its request.
    pub number: u64,
    unit: u8,
    id: Option<u16>,
    length: usize,
    /// The first bytes of the response's PDU and of the request's.
    response: PduStart,
    request: PduStart,
}

impl UnitHistory {
    /// The slowest recent latency in nanoseconds, if one has been measured.
    pub fn slowest(self) -> Option<i64> {
        self.latency.map(|(_, slowest)| slowest)
    }

    /// Takes in the latency of an answer that came in time.
    pub fn note_latency(&mut self, latency: i64) {
        let (quickest, slowest) = self.latency.unwrap_or((latency, latency));
        let decayed = slowest - slowest / LATENCY_DECAY_DIVISOR;
        self.latency = Some((quickest.min(latency), decayed.max(latency)));
    }
}

impl PastAnswer {
    /// Whether the response could be a second answer to the same request.
    pub fn is_repeated_by(&self, response: &ObservedFrame) -> bool {
        let same_header =
            (self.unit, self.response[0] & !EXCEPTION_BIT) == (response.unit, response.function);
        let same_shape = response.frame.pdu().is_none_or(|pdu| match (self.response[0], pdu[0]) {
            (EXCEPTION_BIT.., _) | (_, EXCEPTION_BIT..) => true,
            (code, _) if Function::of(code).only_writes() => self.response == first_bytes(pdu),
            (code, _) => self.length == pdu.len() || !Function::of(code).is_public(),
        });
        same_header && same_shape && self.id == response.frame.transaction_id()
    }

    /// The signature that the answer returned, if it came from this unit.
    pub fn signature(&self, unit: u8) -> Option<u16> {
        signature::returned(&self.response).filter(|_| self.unit == unit)
    }

    /// Whether its request read the same range as this one.
    pub fn read_the_same(&self, request: &[u8]) -> bool {
        self.request == first_bytes(request)
    }
}

impl ChannelHistory {
    /// What is known about a unit, which is nothing if it has not answered.
    pub fn unit(&self, unit: u8) -> UnitHistory {
        self.units
            .binary_search_by_key(&unit, |(unit, _)| *unit)
            .map(|at| self.units[at].1)
            .unwrap_or_default()
    }

    /// The entry of a unit, which is added if it is new.
    #[inline]
    pub fn unit_mut(&mut self, unit: u8) -> &mut UnitHistory {
        let at = self.units.binary_search_by_key(&unit, |(unit, _)| *unit).unwrap_or_else(|at| {
            self.units.insert(at, (unit, UnitHistory::default()));
            at
        });
        &mut self.units[at].1
    }

    /// Follows listen-only mode, and tells whether it forbids an answer to this request
    /// (Application Protocol V1.1b3, 6.8.1). A unit that has not answered yet may have been in
    /// that mode before the capture.
    pub fn forbids_answer(&mut self, unit: u8, request: &[u8]) -> bool {
        if request.starts_with(&FORCE_LISTEN_ONLY) {
            self.listening.retain(|&other| other != unit);
            self.listening.push(unit);
            return true;
        }
        if !request.starts_with(&RESTART_COMMUNICATIONS) {
            return false;
        }
        let was_listening = self.listening.iter().any(|&other| other == unit || other == 0);
        self.listening.retain(|&other| other != unit && unit != 0);
        was_listening || !self.unit(unit).has_answered
    }

    /// The slowest recent latency of any unit.
    pub fn slowest(&self) -> Option<i64> {
        self.units.iter().filter_map(|(_, unit)| unit.slowest()).max()
    }

    /// Whether any request of the channel has been answered.
    pub fn has_answers(&self) -> bool {
        self.answers().next().is_some()
    }

    /// The latest answers, in no particular order.
    pub fn answers(&self) -> impl Iterator<Item = &PastAnswer> {
        self.answers.iter().flatten()
    }

    /// Remembers a response that has been given to a request.
    #[inline]
    pub fn note_answer(&mut self, pending: &PendingRequest, response: &ObservedFrame) {
        let pdu = response.frame.unchecked_pdu();
        self.latest = (self.latest + 1) % self.answers.len();
        self.answers[self.latest] = Some(PastAnswer {
            number: pending.number,
            unit: response.unit,
            id: response.frame.transaction_id(),
            length: pdu.len(),
            response: first_bytes(pdu),
            request: first_bytes(pending.pdu().unwrap_or_default()),
        });
    }

    /// Forgets the answer to the request of this number, which has been taken from it.
    pub fn forget_answer(&mut self, number: u64) {
        for slot in &mut self.answers {
            slot.take_if(|answer| answer.number == number);
        }
    }

    /// Remembers a request that is closed without a good answer.
    pub fn note_failure(&mut self, pending: &PendingRequest) {
        let Some(request) = &pending.request else { return };
        self.failed.truncate(FAILED_REQUESTS - 1);
        self.failed.push_front((pending.number, request.clone()));
    }

    /// Remembers the request on which the client hung up before it opened this connection.
    pub fn note_failure_before_start(&mut self, request: Frame) {
        self.failed.push_front((0, request));
    }

    /// Whether one of the latest failed requests went to this unit.
    pub fn has_failed(&self, unit: u8) -> bool {
        self.failed.iter().any(|(_, request)| request.unit() == Some(unit))
    }

    /// Whether the response begins exactly as the answer to the request of this number did.
    pub fn is_copy_of_answer(&self, number: u64, response: &ObservedFrame) -> bool {
        let start = first_bytes(response.frame.unchecked_pdu());
        self.answers().any(|answer| {
            answer.number == number && answer.response == start && answer.is_repeated_by(response)
        })
    }

    /// The request of this number, if it failed and is still remembered.
    #[inline]
    pub fn failed_request(&self, number: u64) -> Option<&Frame> {
        if self.failed.is_empty() {
            return None;
        }
        self.failed.iter().find(|(failed, _)| *failed == number).map(|(_, frame)| frame)
    }

    /// Takes out the latest failed request that the response fits and that passes the test.
    pub fn take_failed(
        &mut self,
        response: &ObservedFrame,
        test: impl Fn(&Frame) -> bool,
    ) -> Option<Frame> {
        let pdu = response.frame.pdu()?;
        let fits = |request: &Frame| {
            request.unit() == Some(response.unit)
                && request.framing == response.frame.framing
                && request.pdu().is_some_and(|asked| modbus::fits(asked, pdu))
        };
        let at = self.failed.iter().position(|(_, request)| fits(request) && test(request))?;
        self.failed.remove(at).map(|(_, request)| request)
    }
}

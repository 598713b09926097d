//! A request whose transaction is not settled yet, and the answer that it holds so far.
//!
//! A request stays pending after its master has given up, because a late answer may still come. It
//! can also stay pending with an answer, while later frames could show that the answer is not its
//! own.

use super::dialects::Dialect;
use super::{Marks, MatchedBy, signature};
use crate::modbus::{self, Fit, Function};
use crate::time::Stamp;
use crate::transport::{Damage, Frame, ObservedFrame, Timing};

pub(super) struct PendingRequest {
    /// `None` stands for a request that the capture has missed.
    pub request: Option<Frame>,
    /// The place of its first byte among all bytes of the capture.
    pub order: u64,
    /// Counts the requests of its channel from 1.
    pub number: u64,
    pub unit: u8,
    pub function: u8,
    /// When its last byte came.
    pub sent: Stamp,
    pub timing: Timing,
    /// Its bytes could be a response as well, like those of a write with function 6.
    pub may_be_response: bool,
    /// It is sent to all devices, so no answer is due.
    pub is_broadcast: bool,
    pub marks: Marks,
    /// Nanoseconds until the master's next request, if that came before any answer.
    pub waited: Option<i64>,
    pub expectation: Expectation,
    /// The order of the request that showed that the master had given up.
    pub given_up_at: Option<u64>,
    /// Its answer may be among bytes that the capture has missed.
    pub answer_missed: bool,
    /// When a response last came that was not its own, while it was the latest request.
    pub other_answer: Option<Stamp>,
    /// Only a part of it came back, so the bytes after it have been seen and are no answer.
    pub has_cut_echo: bool,
    /// An answer that fitted it went to another client of a server that mixes up its clients.
    pub may_get_swapped_answer: bool,
    /// Boxed, since on a healthy link a request is settled by its answer and never holds one.
    pub answer: Option<Box<Answer>>,
}

/// How much an answer is still expected, from most to least. A request only moves down this list.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Expectation {
    /// The master is waiting for the answer.
    Due,
    /// The master has sent another request, and not as part of one batch with this one.
    Overdue,
    /// An answer that also fitted this request went to a later one.
    Skipped,
    /// The device has answered a later request, with an answer that does not fit this one.
    Overtaken,
    /// No answer can come.
    None,
}

/// A response that has been given to a pending request.
pub(super) struct Answer {
    pub observed: ObservedFrame,
    pub matched_by: MatchedBy,
    pub marks: Marks,
    /// It is flawed, and is replaced if a better one comes before the master's next request.
    pub provisional: bool,
    pub ambiguity: Option<Ambiguity>,
    /// It may belong to another request, and nothing will tell. It will come out unpaired.
    pub doubtful: bool,
    /// It came after the client's known timeout.
    pub past_timeout: bool,
    /// Its header departs from the request's in a way that has not been seen before.
    pub unconfirmed: Option<Dialect>,
    /// It has a place in the output queue, in case it comes out unpaired.
    pub reserved: bool,
}

/// The range of requests that an answer fitted, where it fitted more than one.
#[derive(Clone, Copy)]
pub(super) struct Ambiguity {
    /// The numbers of the first and the last of these requests.
    pub first: u64,
    pub last: u64,
    /// It is the first answer since an earlier one of these requests went unanswered.
    pub follows_timeout: bool,
    /// The answer's timing shows that it was not for any request before the chosen one.
    pub on_time: bool,
}

impl PendingRequest {
    /// A request that is due an answer. The caller fills in what it knows of the frame.
    pub fn new(request: Option<Frame>, order: u64, number: u64, sent: Stamp) -> Self {
        Self {
            request,
            order,
            number,
            unit: 0,
            function: 0,
            sent,
            timing: Timing::Own,
            may_be_response: false,
            marks: Marks::empty(),
            waited: None,
            expectation: Expectation::Due,
            given_up_at: None,
            answer_missed: false,
            is_broadcast: false,
            other_answer: None,
            has_cut_echo: false,
            may_get_swapped_answer: false,
            answer: None,
        }
    }

    /// The request's PDU, if the frame was captured and is intact.
    #[inline]
    pub fn pdu(&self) -> Option<&[u8]> {
        self.request.as_ref()?.pdu()
    }

    /// The transaction id, if the request has an MBAP header.
    pub fn id(&self) -> Option<u16> {
        self.request.as_ref()?.transaction_id()
    }

    /// The word that the request writes first, if it has function 23.
    pub fn signature(&self) -> Option<u16> {
        signature::written(self.pdu()?)
    }

    /// Whether it has no answer and could still get one, be it late.
    pub fn is_waiting(&self) -> bool {
        self.answer.is_none() && self.expectation != Expectation::None
    }

    /// Whether nothing has shown yet that the master has stopped waiting.
    pub fn is_due(&self) -> bool {
        self.expectation == Expectation::Due
    }

    /// Whether the capture lacks all or part of the request.
    pub fn is_missed(&self) -> bool {
        self.request.as_ref().is_none_or(|frame| frame.damage == Some(Damage::NotCaptured))
    }

    /// Whether it has no answer, and its master is not known to have given up.
    pub fn is_awaited(&self) -> bool {
        self.is_waiting() && self.given_up_at.is_none()
    }

    /// Whether the master surely waits for an answer. A gateway may broadcast a write to unit 0.
    pub fn expects_answer(&self) -> bool {
        let may_be_broadcast = self.unit == 0 && Function::of(self.function).may_broadcast();
        !self.is_broadcast && !may_be_broadcast && !self.marks.contains(Marks::LISTEN_ONLY)
    }

    /// How well a response fits. What is damaged or missing in either frame is taken to fit.
    #[inline]
    pub fn fit(&self, response: &ObservedFrame) -> Fit {
        let answered = (response.unit, response.function, response.frame.framing);
        if self
            .request
            .as_ref()
            .is_some_and(|request| (self.unit, self.function, request.framing) != answered)
        {
            return Fit::No;
        }
        match (self.pdu(), response.frame.pdu()) {
            (Some(request), Some(response)) => modbus::fit(request, response),
            _ => Fit::Exact,
        }
    }

    /// Whether this request is unanswered, and the answer that went to `other` could be its own.
    pub fn competes_with(&self, other: &Self) -> bool {
        other.answer.as_ref().is_some_and(|answer| {
            let in_range = |range: Ambiguity| (range.first..=range.last).contains(&self.number);
            // A client that retries under the same id has other requests between the tries.
            let is_by_id = answer.matched_by != MatchedBy::Signature
                && !answer.marks.contains(Marks::ID_MISMATCH);
            let has_other_id = self.id().zip(other.id()).is_some_and(|(own, others)| own != others);
            answer.ambiguity.is_some_and(in_range)
                && !(is_by_id && has_other_id)
                && self.answer.is_none()
                && self.fit(&answer.observed) == Fit::Exact
        })
    }

    /// Whether the two name the same registers. An answer that goes to the wrong one of them still
    /// puts its values under the right addresses.
    pub fn asks_the_same(&self, other: &Self) -> bool {
        let same = |(own, others): (&[u8], &[u8])| match own {
            // The answer to these writes holds only function, address and quantity.
            [code, ..] if Function::of(*code).writes_multiple() => own.get(..5) == others.get(..5),
            _ => signature::same_but_for_signature(own, others),
        };
        self.unit == other.unit && self.pdu().zip(other.pdu()).is_some_and(same)
    }
}

impl Answer {
    /// An answer that fitted one request only.
    pub fn new(
        observed: ObservedFrame,
        matched_by: MatchedBy,
        marks: Marks,
        provisional: bool,
    ) -> Self {
        Self {
            observed,
            matched_by,
            marks,
            provisional,
            ambiguity: None,
            doubtful: false,
            past_timeout: false,
            unconfirmed: None,
            reserved: false,
        }
    }

    /// Whether it may be the late answer to the request before its own.
    pub fn follows_timeout(&self) -> bool {
        self.ambiguity.is_some_and(|ambiguity| ambiguity.follows_timeout)
    }

    /// Whether nothing that comes later can change it.
    pub fn is_final(&self) -> bool {
        !self.provisional && self.ambiguity.is_none() && self.unconfirmed.is_none()
    }
}

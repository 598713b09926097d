//! Turns a supposed request into a response, when later frames show that it was one.
//!
//! A write with function 5, 6 or 22 and its confirmation are the same bytes. The transport stage
//! has to choose a role at once, and takes a frame in doubt for a request. Pairing sees more: the
//! requests that are still pending, and what the master does next.

use super::conversation::{Conversation, SharedState};
use super::pending::{Expectation, PendingRequest};
use crate::modbus::{self, Fit, Function, Role, Table};
use crate::time::{MILLISECOND, Stamp};
use crate::transport::{Frame, ObservedFrame, Timing};

/// A master that sends again sooner than this has not been waiting for an answer, since timeouts
/// are seldom set so short.
const SHORTER_THAN_A_TIMEOUT: i64 = 150 * MILLISECOND;
/// Two devices on one address both answer within this many times the slowest recent latency.
const SECOND_ANSWER_LATENCIES: i64 = 3;

impl Conversation {
    /// Whether a frame in a client's log has the id of a pending request, and so answers it.
    pub fn is_pipelined_answer(&self, frame: &Frame) -> bool {
        let is_answered = |pending: &PendingRequest| {
            let fits = pending
                .pdu()
                .zip(frame.pdu())
                .is_some_and(|(request, response)| modbus::fits(request, response));
            let may_be_retry = pending.number == self.requests
                && frame.first.time.since(pending.sent) > Some(SHORTER_THAN_A_TIMEOUT);
            fits && pending.is_waiting() && !may_be_retry && pending.id() == frame.transaction_id()
        };
        self.ids.distinct && self.pending.iter().any(is_answered)
    }

    /// The latest request, if it is unanswered and its bytes could be a response.
    #[inline(always)]
    fn possible_response(&self) -> Option<&PendingRequest> {
        self.pending.back().filter(|latest| {
            latest.may_be_response
                && latest.number == self.requests
                && latest.answer.is_none()
                && latest.unit != 0
        })
    }

    /// Judges the latest request by the time `now` of the next. A master waits for its answer, so
    /// if it sends again at once, the frame before was not its own.
    pub fn reclassify_by_time(&mut self, now: Stamp, timing: Timing, shared: &mut SharedState) {
        let Some(latest) = self.possible_response() else { return };
        let waited = now.since(latest.sent).filter(|_| timing.min(latest.timing) == Timing::Own);
        let within =
            |bound: i64| waited.is_some_and(|waited| waited < bound.min(SHORTER_THAN_A_TIMEOUT));
        let Some(response) = latest.as_response() else { return };
        let unit = self.history.unit(latest.unit);
        // An answer with three bytes of coils looks like a request only by chance, so a request
        // that it fits is evidence enough without a clock.
        let holds_coils = |earlier: &PendingRequest| {
            Function::of(latest.function).read_table().is_some_and(Table::holds_bits)
                && unit.has_answered
                && earlier.pdu() != latest.pdu()
        };
        let is_late_answer = self.earlier_requests_for(&response).any(|earlier| {
            holds_coils(earlier) || earlier.waited.is_some_and(|timeout| within(timeout / 2))
        });
        let repeats = self
            .history
            .answers()
            .any(|answer| answer.number + 1 == latest.number && answer.is_repeated_by(&response));
        let is_prompt = |slowest: i64| within(slowest.saturating_mul(SECOND_ANSWER_LATENCIES));
        let is_second_answer =
            repeats && (unit.answers_twice || unit.slowest().is_some_and(is_prompt));
        // The capture may have begun between a request and its response.
        let is_first_frame = latest.number == 1
            && !self.channel.from_start
            && self.response_size.is_none()
            && latest.id().is_none()
            && (waited.is_none() || within(SHORTER_THAN_A_TIMEOUT));
        if is_late_answer || is_second_answer || is_first_frame {
            self.take_as_response(response, shared);
        }
    }

    /// Judges the latest request by the answer after it. If that answers the request before, the
    /// master was still waiting, and so the frame between them was not its own.
    #[inline]
    pub fn reclassify_by_answer(&mut self, answer: &ObservedFrame, shared: &mut SharedState) {
        let Some(latest) = self.possible_response().filter(|latest| latest.fit(answer) == Fit::No)
        else {
            return;
        };
        let Some(response) = latest.as_response() else { return };
        let answers_previous =
            self.earlier_requests_for(answer).any(|earlier| earlier.number + 1 == latest.number);
        let repeats = self.history.answers().any(|earlier| earlier.is_repeated_by(&response));
        if answers_previous && (repeats || self.earlier_requests_for(&response).next().is_some()) {
            self.take_as_response(response, shared);
        }
    }

    /// The unanswered requests before the latest one that a response fits.
    fn earlier_requests_for<'a>(
        &'a self,
        response: &'a ObservedFrame,
    ) -> impl Iterator<Item = &'a PendingRequest> {
        self.pending.iter().filter(|pending| {
            pending.number < self.requests
                && pending.is_waiting()
                && pending.fit(response) == Fit::Exact
        })
    }

    /// Undoes the latest request, and takes its frame in again as a response.
    fn take_as_response(&mut self, response: ObservedFrame, shared: &mut SharedState) {
        self.pending.pop_back();
        self.requests -= 1;
        shared.queue.cancel(response.order);
        if let Some(previous) = self.pending.back_mut()
            && previous.given_up_at == Some(response.order)
        {
            previous.given_up_at = None;
            previous.waited = None;
            previous.expectation = Expectation::Due;
        }
        self.response(response, &mut [], shared);
    }
}

impl PendingRequest {
    fn as_response(&self) -> Option<ObservedFrame> {
        let Self { order, unit, function, timing, .. } = *self;
        Some(ObservedFrame {
            frame: self.request.clone()?,
            order,
            role: Role::Response,
            ambiguous: false,
            from_other_master: false,
            unit,
            function,
            timing,
        })
    }
}

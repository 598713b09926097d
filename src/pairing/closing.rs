//! Closes pending requests, and makes transactions of them.
//!
//! A request is closed when nothing can change its result any more, or when the wait for that has
//! to end. Requests are closed oldest first, because closing one without an answer can cast doubt
//! on the answers of later ones.

use super::conversation::{Conversation, SharedState};
use super::dialects::Dialect;
use super::pending::{Answer, Expectation, PendingRequest};
use super::{Marks, MatchedBy, Outcome, Transaction};
use crate::limits::MAX_PENDING_REQUESTS;
use crate::modbus::{EXCEPTION_BIT, Fit, Function};
use crate::time::{MILLISECOND, SECOND, Stamp};
use crate::transport::{Damage, Framing, LinkEventKind, Location, ObservedFrame, Timing};

/// On a bus, or without a clock, no answer is expected after this many further requests. A slow
/// device is a few requests behind, and dumps without times need some bound.
const MAX_LATER_REQUESTS: u64 = 32;
/// A broadcast stays pending only for its echo, which even a slow adapter delivers in this time.
const ECHO_WAIT: i64 = 500 * MILLISECOND;
/// Some logs give whole minutes, so one step of their clock must not end the wait.
const COARSE_CLOCK_WAIT: i64 = 61 * SECOND;
/// The first answer in a dialect waits for a second through one cycle of a slow master. That takes
/// up to a minute, but seldom more than a few requests.
const CONFIRMATION_WAIT: i64 = 65 * SECOND;
const CONFIRMING_REQUESTS: u64 = 8;

const TOO_MANY_PENDING: &str =
    "Too many requests were unanswered on one connection; the oldest were not waited for.";
const TOO_MANY_QUEUED: &str =
    "Too much traffic passed while a request was unanswered; it was not waited for any longer.";

/// Why a request is closed before its answer is certain.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum CloseReason {
    TimedOut,
    Disconnected,
    CaptureEnded,
    /// One of our limits on memory was reached.
    Limit,
}

impl Conversation {
    /// Closes the requests that have waited long enough. Tells whether there were any.
    #[inline(always)]
    pub fn expire(&mut self, now: Stamp, shared: &mut SharedState) -> bool {
        self.may_expire(now) && self.close_expired(now, shared)
    }

    /// A quick test for every record: no wait is shorter, and nearly every request is younger.
    #[inline(always)]
    pub fn may_expire(&self, now: Stamp) -> bool {
        self.pending.front().is_some_and(|oldest| now.since(oldest.sent) >= Some(ECHO_WAIT))
    }

    fn close_expired(&mut self, now: Stamp, shared: &mut SharedState) -> bool {
        let mut any = false;
        while self.pending.front().is_some_and(|oldest| self.has_expired(oldest, now)) {
            self.close_oldest(CloseReason::TimedOut, shared);
            any = true;
        }
        any
    }

    fn has_expired(&self, pending: &PendingRequest, now: Stamp) -> bool {
        let Some(age @ ECHO_WAIT..) = now.since(pending.sent) else { return false };
        let awaits_confirmation = || {
            pending.answer.as_ref().is_some_and(|answer| answer.unconfirmed.is_some())
                && self.requests <= pending.number + CONFIRMING_REQUESTS
        };
        let wait = match pending.timing {
            _ if awaits_confirmation() => self.max_wait.max(CONFIRMATION_WAIT),
            Timing::Coarse if pending.number == self.requests => {
                self.max_wait.max(COARSE_CLOCK_WAIT)
            }
            Timing::Own if self.is_only_for_echo(pending) => ECHO_WAIT,
            _ => self.max_wait,
        };
        age > wait
    }

    /// Whether it is a broadcast that nothing will answer.
    fn is_only_for_echo(&self, pending: &PendingRequest) -> bool {
        pending.is_broadcast
            && Function::of(pending.function).only_writes()
            && !self.history.unit(0).has_answered
    }

    /// Closes every request. Tells whether any could still have got an answer.
    pub fn close_all(&mut self, now: Stamp, reason: CloseReason, shared: &mut SharedState) -> bool {
        self.expire(now, shared);
        let any_waiting = self
            .pending
            .iter()
            .any(|pending| pending.is_waiting() && !pending.answer_missed && !pending.is_broadcast);
        while !self.pending.is_empty() {
            self.close_oldest(reason, shared);
        }
        any_waiting
    }

    /// Makes room for one more request. With `by_count`, it also closes those that so many others
    /// have followed that no answer is expected.
    pub fn close_old_requests(&mut self, by_count: bool, shared: &mut SharedState) {
        while by_count
            && self.pending.front().is_some_and(|oldest| {
                !oldest.is_due() && oldest.number + MAX_LATER_REQUESTS < self.requests
            })
        {
            self.close_oldest(CloseReason::TimedOut, shared);
        }
        while self.pending.len() >= MAX_PENDING_REQUESTS {
            self.close_at_limit(TOO_MANY_PENDING, shared);
        }
    }

    /// Closes the oldest request, because too many results are queued behind it. Tells whether
    /// there was one.
    pub fn unblock_queue(&mut self, shared: &mut SharedState) -> bool {
        let any = !self.pending.is_empty();
        self.close_at_limit(TOO_MANY_QUEUED, shared);
        any
    }

    /// The limit is reported only if it changes a result, that is, if the master was still waiting.
    fn close_at_limit(&mut self, message: &'static str, shared: &mut SharedState) {
        let Some(oldest) = self.pending.front() else { return };
        match &oldest.request {
            Some(request) if oldest.is_awaited() && !oldest.is_broadcast => {
                let location = Location { position: request.first, order: oldest.order };
                shared.event(&self.channel.link, location, LinkEventKind::LimitReached(message));
                self.close_oldest(CloseReason::Limit, shared);
            }
            _ => self.close_oldest(CloseReason::TimedOut, shared),
        }
    }

    /// Hands on the oldest requests, as far as nothing can change them any more.
    #[inline]
    pub fn emit_settled(&mut self, shared: &mut SharedState) {
        while let Some(oldest) = self.pending.front() {
            let is_settled = match &oldest.answer {
                Some(answer) => {
                    !answer.provisional
                        && answer.unconfirmed.is_none()
                        && self.competitors(oldest).next().is_none()
                }
                None => oldest.expectation == Expectation::None,
            };
            if !is_settled {
                return;
            }
            self.close_one(CloseReason::TimedOut, shared);
        }
    }

    /// The unanswered requests for other registers that the answer of `answered` could belong to.
    fn competitors<'a>(
        &'a self,
        answered: &'a PendingRequest,
    ) -> impl Iterator<Item = &'a PendingRequest> {
        self.pending.iter().filter(|other| {
            other.is_waiting()
                && !other.answer_missed
                && other.competes_with(answered)
                && !other.asks_the_same(answered)
        })
    }

    /// Closes the oldest request, and hands on what that settles.
    pub fn close_oldest(&mut self, reason: CloseReason, shared: &mut SharedState) {
        self.close_one(reason, shared);
        self.emit_settled(shared);
    }

    fn close_one(&mut self, reason: CloseReason, shared: &mut SharedState) {
        let Some(mut oldest) = self.pending.pop_front() else { return };
        // If one request of a batch went unanswered, it may have been this one.
        let lacks_an_answer = self
            .competitors(&oldest)
            .any(|competitor| reason == CloseReason::TimedOut || !competitor.is_due());
        if let Some(mut answer) = oldest.answer.take() {
            answer.doubtful |= lacks_an_answer;
            return self.emit_answered(oldest, *answer, shared);
        }
        // A later request may hold this one's answer, unless the timing rules that out.
        let may_be_late = self.history.unit(oldest.unit).may_be_late;
        for later in &mut self.pending {
            // A late confirmation of the earlier write says nothing of the later one's values.
            let writes_other_values = may_be_late
                && Function::of(oldest.function).only_writes()
                && oldest.pdu() != later.pdu();
            if oldest.expectation != Expectation::None
                && oldest.competes_with(later)
                && (!oldest.asks_the_same(later) || writes_other_values)
                && let Some(answer) = &mut later.answer
            {
                answer.doubtful |= answer.ambiguity.is_some_and(|ambiguity| !ambiguity.on_time);
            }
        }
        let outcome = self.unanswered_outcome(&oldest, reason);
        if reason == CloseReason::Disconnected && oldest.given_up_at.is_none() {
            oldest.marks |= Marks::CONNECTION_LOST;
        }
        if matches!(outcome, Outcome::NoResponse | Outcome::Corrupt) {
            self.history.note_failure(&oldest);
            shared.peers.note_abandoned(&self.channel, &oldest);
        }

        self.emit_unanswered(oldest, outcome, shared);
    }

    fn unanswered_outcome(&self, pending: &PendingRequest, reason: CloseReason) -> Outcome {
        let cut_off = matches!(reason, CloseReason::CaptureEnded | CloseReason::Limit)
            && pending.given_up_at.is_none()
            && !pending.marks.contains(Marks::GARBLED_ANSWER)
            && !pending.has_cut_echo;
        // A gateway passes a write to unit 0 on as a broadcast, unless it is unit 0 itself.
        let is_relayed_broadcast = pending.unit == 0
            && Function::of(pending.function).only_writes()
            && self.history.has_answers()
            && !self.history.unit(0).has_answered;
        let may_answer_earlier_request =
            pending.may_be_response && pending.number == 1 && !self.channel.from_start;
        if pending.is_missed() {
            Outcome::Incomplete
        } else if pending.pdu().is_none() {
            Outcome::Corrupt
        } else if pending.is_broadcast || is_relayed_broadcast {
            Outcome::Broadcast
        } else if cut_off || pending.answer_missed || may_answer_earlier_request {
            Outcome::Incomplete
        } else {
            Outcome::NoResponse
        }
    }

    /// Hands on a request and its answer: as a pair, or apart if the answer is doubtful.
    #[inline]
    pub fn emit_answered(
        &mut self,
        mut pending: PendingRequest,
        answer: Answer,
        shared: &mut SharedState,
    ) {
        let follows_timeout = answer.follows_timeout();
        let Answer { observed, matched_by, mut marks, unconfirmed, .. } = answer;
        pending.marks -=
            Marks::GARBLED_ANSWER | Marks::DISPLACED | Marks::MISROUTED | Marks::CONNECTION_LOST;
        if pending.is_missed() {
            self.emit_response(observed, Outcome::Incomplete, Marks::AFTER_GAP, shared);
            return self.emit_unanswered(pending, Outcome::Incomplete, shared);
        }
        match unconfirmed {
            Some(Dialect::OtherUnit { answered, .. } | Dialect::OtherSize { unit: answered }) => {
                let response = ObservedFrame { unit: answered, ..observed };
                self.emit_response(response, Outcome::NoRequest, Marks::UNEXPECTED, shared);
                return self.emit_unanswered(pending, Outcome::NoResponse, shared);
            }
            Some(Dialect::SwappedId) => marks |= Marks::ID_MISMATCH,
            None => {}
        }
        // A later answer may have shown that the server does copy ids.
        let has_foreign_id = marks.contains(Marks::ID_MISMATCH)
            && unconfirmed.is_none()
            && matched_by == MatchedBy::Sequence
            && self.ids.mismatches == 0
            && shared.peers.may_misroute_id(&self.channel);
        if answer.doubtful || has_foreign_id {
            let is_timed = pending.timing.min(observed.timing) == Timing::Own;
            let unit = self.history.unit_mut(pending.unit);
            unit.may_be_late |= is_timed && unit.latency.is_some() && !self.pipelines;
            pending.marks |= Marks::AMBIGUOUS;
            self.emit_response(observed, Outcome::NoRequest, marks | Marks::AMBIGUOUS, shared);
            return self.emit_unanswered(pending, Outcome::NoResponse, shared);
        }
        if answer.reserved {
            shared.queue.cancel(observed.order);
        }
        let is_late =
            answer.past_timeout || pending.given_up_at.is_some_and(|order| order < observed.order);
        let outcome = match (pending.pdu(), observed.frame.pdu()) {
            (Some(_), Some([EXCEPTION_BIT..=u8::MAX, ..])) => Outcome::Exception,
            (Some(_), Some(_)) => Outcome::Ok,
            _ => Outcome::Corrupt,
        };
        self.learn_from_pair(&pending, &observed, outcome, is_late, follows_timeout);
        let late_after = observed.frame.first.time.since(pending.sent).filter(|_| is_late);
        self.note_if_late(&pending, late_after, shared);
        let mut transaction =
            self.transaction(observed.frame.framing, pending.unit, pending.function, outcome);
        transaction.marks = pending.marks | marks;
        transaction.marks.set(Marks::LATE, is_late);
        transaction.request = pending.request;
        transaction.response = Some(observed.frame);
        transaction.matched_by = Some(matched_by);
        transaction.waited = pending.waited;
        shared.queue.transaction(pending.order, transaction);
    }

    /// Keeps what a unit is asked once it has been late, for a second pass.
    #[inline]
    fn note_if_late(
        &self,
        pending: &PendingRequest,
        late_after: Option<i64>,
        shared: &mut SharedState,
    ) {
        if !self.ids.distinct
            && self.history.unit(pending.unit).may_be_late
            && let Some(request) = pending.pdu()
        {
            shared.late_units.note((self.channel.link.id, pending.unit), request, late_after);
        }
    }

    #[inline]
    fn learn_from_pair(
        &mut self,
        pending: &PendingRequest,
        response: &ObservedFrame,
        outcome: Outcome,
        is_late: bool,
        follows_timeout: bool,
    ) {
        let unit = self.history.unit_mut(pending.unit);
        unit.has_answered = true;
        unit.may_be_late |= is_late && outcome != Outcome::Corrupt && pending.given_up_at.is_some();
        if !follows_timeout && outcome != Outcome::Corrupt {
            unit.answers_only_after_timeouts = Some(false);
        }
        // A unit that also answers in the right size has no such dialect.
        if unit.answers_in_other_size && outcome == Outcome::Ok {
            unit.answers_in_other_size = pending.fit(response) != Fit::Exact;
        }
        // After a timeout it is not known which try was answered, so there is no latency to learn.
        // TCP has the same rule (RFC 6298, section 3).
        if !is_late
            && !follows_timeout
            && pending.timing.min(response.timing) == Timing::Own
            && let Some(latency @ 0..) = response.frame.first.time.since(pending.sent)
        {
            unit.note_latency(latency);
        }
        if outcome == Outcome::Corrupt {
            self.history.note_failure(pending);
        }
    }

    fn emit_unanswered(&self, pending: PendingRequest, outcome: Outcome, shared: &mut SharedState) {
        self.note_if_late(&pending, None, shared);
        let Some(request) = pending.request else { return };
        let mut transaction =
            self.transaction(request.framing, pending.unit, pending.function, outcome);
        transaction.request = Some(request);
        transaction.marks = pending.marks;
        transaction.waited = pending.waited;
        if outcome != Outcome::NoResponse {
            transaction.marks -= Marks::GARBLED_ANSWER | Marks::DISPLACED | Marks::CONNECTION_LOST;
        }
        shared.queue.transaction(pending.order, transaction);
    }

    /// Hands on a response that answers no pending request, and finds out why if `marks` is empty.
    pub fn emit_unpaired(
        &mut self,
        response: ObservedFrame,
        mut marks: Marks,
        shared: &mut SharedState,
    ) {
        // At the start of a capture, the request may have been sent before it.
        let would_show_request = if self.is_bus(&response.frame) {
            self.requests > 0
        } else {
            self.channel.from_start || self.history.has_answers()
        };
        if !marks.is_empty() || self.after_gap || self.after_garbage {
            marks.set(Marks::AFTER_GAP, self.after_gap);
        } else if self.repeats_answer(&response) {
            marks = Marks::DUPLICATE;
        } else if let Some(request) = self.take_closed_request(&response, shared) {
            marks = self.extend_wait(&request, &response);
        } else if would_show_request && response.frame.damage.is_none() {
            marks = Marks::UNEXPECTED;
        }
        if marks.contains(Marks::DUPLICATE) {
            self.history.unit_mut(response.unit).answers_twice = true;
        }
        let outcome = match response.frame.damage {
            None if marks == Marks::AFTER_GAP => Outcome::Incomplete,
            None => Outcome::NoRequest,
            Some(Damage::NotCaptured) => Outcome::Incomplete,
            Some(_) => Outcome::Corrupt,
        };
        self.emit_response(response, outcome, marks, shared);
    }

    fn emit_response(
        &self,
        response: ObservedFrame,
        outcome: Outcome,
        marks: Marks,
        shared: &mut SharedState,
    ) {
        let mut transaction =
            self.transaction(response.frame.framing, response.unit, response.function, outcome);
        transaction.response = Some(response.frame);
        transaction.marks = marks;
        shared.queue.transaction(response.order, transaction);
    }

    /// A transaction of this channel, still without frames. The output queue gives it its index.
    #[inline]
    fn transaction(
        &self,
        framing: Framing,
        unit: u8,
        function: u8,
        outcome: Outcome,
    ) -> Transaction {
        Transaction {
            index: 0,
            link: self.channel.link.clone(),
            client_port: self.channel.client_port,
            transport: self.channel.transport(framing),
            unit,
            function,
            request: None,
            response: None,
            outcome,
            matched_by: None,
            marks: Marks::empty(),
            waited: None,
        }
    }
}

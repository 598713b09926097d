//! Finds the pending requests that a response could answer.
//!
//! The candidates are those that it fits in unit, function and size. Signature, transaction id and
//! order then narrow them down, the strongest evidence first. Each step can also show that the
//! response answers none of them.

use super::conversation::{Conversation, SharedState};
use super::dialects::Dialect;
use super::peers::OtherConversations;
use super::pending::{Expectation, PendingRequest};
use super::signature::{self, SignedBlock, Trust};
use super::{Marks, MatchedBy};
use crate::limits::{MAX_PENDING_REQUESTS, MAX_RESPONSE_TIMEOUT};
use crate::modbus::{EXCEPTION_BIT, Fit};
use crate::time::MILLISECOND;
use crate::transport::{Frame, Medium, ObservedFrame, Timing};

/// So many answers at the start of a capture may be to requests from before it. Clients seldom
/// keep more requests than this under way.
const MAX_ANSWERS_FROM_BEFORE_CAPTURE: u8 = 16;
/// After this many wrong ids in a row, the server is taken to number its answers itself.
const MISMATCHES_OF_A_HABIT: u8 = 2;
/// An answer after noise is too late for its request once it takes this many times the unit's
/// slowest recent latency, and longer than `LEAST_TIMEOUT`.
const TOO_LATE_LATENCIES: i64 = 8;
/// Few serial masters give up sooner than this.
const LEAST_TIMEOUT: i64 = 250 * MILLISECOND;

/// A set of pending requests, with one bit for each index in the list. It needs no allocation.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) struct Candidates(u128);

impl Candidates {
    pub const ALL: Self = Self(u128::MAX);

    /// Whether the set holds no request.
    pub fn is_empty(self) -> bool {
        self.0 == 0
    }

    /// The index of the oldest request in the set.
    pub fn first(self) -> Option<usize> {
        (!self.is_empty()).then(|| self.0.trailing_zeros() as usize)
    }

    /// The index of the latest request in the set.
    pub fn last(self) -> Option<usize> {
        self.0.checked_ilog2().map(|index| index as usize)
    }

    /// Whether the set holds the request at this index.
    pub fn has(self, index: usize) -> bool {
        self.0 >> index & 1 == 1
    }

    /// This set, or `other` if this one is empty.
    pub fn or(self, other: Self) -> Self {
        if self.is_empty() { other } else { self }
    }
}

/// The requests that the evidence leaves for a response, and what kind of evidence it is.
pub(super) struct RequestMatch {
    pub candidates: Candidates,
    pub matched_by: MatchedBy,
    pub marks: Marks,
    /// The response is flawed, so a better one may replace it.
    pub provisional: bool,
    pub dialect: Option<Dialect>,
}

impl RequestMatch {
    fn by_sequence(candidates: Candidates, provisional: bool) -> Self {
        Self {
            candidates,
            matched_by: MatchedBy::Sequence,
            marks: Marks::empty(),
            provisional,
            dialect: None,
        }
    }

    fn is_flawless(&self) -> bool {
        !self.provisional && self.marks.is_empty()
    }
}

/// The response answers no pending request. The marks say why, where that is known already.
type Unpaired = Marks;

impl Conversation {
    /// Takes in a response, and gives it to its request or hands it on unpaired.
    #[inline]
    pub fn response(
        &mut self,
        mut response: ObservedFrame,
        others: &mut OtherConversations,
        shared: &mut SharedState,
    ) {
        self.reclassify_by_answer(&response, shared);
        self.replace_provisional_answer(&response, shared);
        self.response_size = Some(response.frame.wire().len());
        let time = response.frame.last.time;
        self.last_response = time;
        let mismatches = self.ids.mismatches;
        let mut found = self.find_match(&response, shared);
        if !found.as_ref().is_ok_and(RequestMatch::is_flawless) {
            found = self.reconsider(&mut response, found, mismatches, others, shared);
        }
        match found {
            Ok(found) => self.assign_answer(response, &found, others, shared),
            Err(marks) => self.emit_unpaired(response, marks, shared),
        }
        self.after_garbage = false;
        if let Some(latest) = self.pending.back_mut()
            && latest.number == self.requests
            && latest.answer.is_none()
        {
            latest.other_answer = Some(time);
        }
        self.emit_settled(shared);
    }

    /// Looks for a better explanation of a response that fits no request well: it may belong to
    /// another connection, or come under another unit id. `mismatches` is the count of wrong ids
    /// in a row before this response.
    #[cold]
    fn reconsider(
        &mut self,
        response: &mut ObservedFrame,
        found: Result<RequestMatch, Unpaired>,
        mismatches: u8,
        others: &OtherConversations,
        shared: &mut SharedState,
    ) -> Result<RequestMatch, Unpaired> {
        let is_explained = match &found {
            Ok(found) => found.matched_by == MatchedBy::Signature,
            Err(marks) => !marks.is_empty(),
        };
        if is_explained || response.frame.damage.is_some() || mismatches >= MISMATCHES_OF_A_HABIT {
            return found;
        }
        if shared.peers.is_misrouted(self, response, others) {
            self.ids.mismatches = mismatches;
            if let Some(latest) = self.pending.back_mut().filter(|latest| latest.is_awaited()) {
                latest.marks |= Marks::MISROUTED | Marks::DISPLACED;
            }
            return Err(Marks::MISROUTED);
        }
        if let Ok(found) = found {
            let is_doubtful = found.marks.contains(Marks::ID_MISMATCH)
                && shared.peers.may_misroute_id(&self.channel);
            return if is_doubtful {
                Err(Marks::UNEXPECTED | Marks::ID_MISMATCH)
            } else {
                Ok(found)
            };
        }
        if let Some(candidates) = self.read_answered_in_other_size(response) {
            // A client's log has one connection, so its id shows whose answer this is.
            let is_proven = self.ids.distinct && self.channel.medium == Medium::Serial;
            let dialect = (!is_proven).then_some(Dialect::OtherSize { unit: response.unit });
            return Ok(RequestMatch { dialect, ..RequestMatch::by_sequence(candidates, false) });
        }
        let Some(asked) = self.unit_answered_by(response) else { return found };
        let answered = std::mem::replace(&mut response.unit, asked);
        let mut found = self.find_match(response, shared);
        match &mut found {
            Ok(found) => found.dialect = Some(Dialect::OtherUnit { asked, answered }),
            Err(_) => response.unit = answered,
        }
        found
    }

    /// The pending requests of a set that pass a test.
    #[inline(always)]
    pub fn select(&self, among: Candidates, test: impl Fn(&PendingRequest) -> bool) -> Candidates {
        // A healthy link has one request pending, and this runs several times for each answer.
        if self.pending.len() == 1 {
            return Candidates((among.has(0) && test(&self.pending[0])).into());
        }
        self.select_of_several(among, &test)
    }

    fn select_of_several(
        &self,
        among: Candidates,
        test: &dyn Fn(&PendingRequest) -> bool,
    ) -> Candidates {
        let indexed = self.pending.iter().take(MAX_PENDING_REQUESTS).enumerate();
        Candidates(indexed.fold(0, |set, (index, pending)| {
            set | u128::from(among.has(index) && test(pending)) << index
        }))
    }

    /// Takes a flawed answer from its request if this response is the good one. An exception that
    /// fitted several requests is treated likewise, since it has no size to be told by.
    #[inline]
    fn replace_provisional_answer(&mut self, response: &ObservedFrame, shared: &mut SharedState) {
        if self.select(Candidates::ALL, |pending| pending.answer.is_some()).is_empty() {
            return;
        }
        let Some(pdu) = response.frame.pdu() else { return };
        let fits = |pending: &PendingRequest| {
            pending.fit(response) == Fit::Exact && pending.id() == response.frame.transaction_id()
        };
        if self.pending.iter().any(|other| other.is_waiting() && other.is_due() && fits(other)) {
            return;
        }
        let is_replaced = |pending: &PendingRequest| {
            let Some(answer) = &pending.answer else { return false };
            let signature_agrees = !answer.marks.contains(Marks::SIGNATURE_MISMATCH)
                || pending.signature() == signature::returned(pdu);
            let is_ambiguous_exception = answer.ambiguity.is_some()
                && matches!(answer.observed.frame.pdu(), Some([EXCEPTION_BIT..=u8::MAX, ..]))
                && pdu[0] < EXCEPTION_BIT
                && pending.given_up_at.is_none();
            (answer.provisional || is_ambiguous_exception) && signature_agrees && fits(pending)
        };
        let Some(index) = self.pending.iter().position(is_replaced) else { return };
        let Some(observed) = self.pending[index].answer.take().map(|answer| answer.observed) else {
            return;
        };
        shared.queue.cancel(observed.order);
        let number = self.pending[index].number;
        self.history.forget_answer(number);
        let earlier = self.select(Candidates::ALL, |pending| {
            pending.number < number && pending.is_waiting() && pending.fit(&observed) == Fit::Exact
        });
        // An exception or a damaged frame shows no values, so an earlier request can safely get it.
        let has_values = matches!(observed.frame.pdu(), Some([0..EXCEPTION_BIT, ..]));
        if earlier.is_empty() || has_values {
            self.emit_unpaired(observed, Marks::empty(), shared);
        } else {
            self.assign_answer(
                observed,
                &RequestMatch::by_sequence(earlier, false),
                &mut [],
                shared,
            );
        }
    }

    #[inline]
    fn find_match(
        &mut self,
        response: &ObservedFrame,
        shared: &mut SharedState,
    ) -> Result<RequestMatch, Unpaired> {
        let fitting = |fit| {
            self.select(Candidates::ALL, |other| other.is_waiting() && other.fit(response) == fit)
        };
        let is_damaged = response.frame.damage.is_some();
        let mut found = RequestMatch::by_sequence(fitting(Fit::Exact), is_damaged);
        if found.candidates.is_empty() {
            found.candidates = fitting(Fit::Altered);
            self.accept_provisionally(&mut found)?;
        }
        self.narrow_by_signature(response, &mut found, shared)?;
        self.narrow_by_id(response, &mut found, shared)?;
        if found.matched_by == MatchedBy::Sequence {
            self.narrow_by_order(response, &mut found)?;
        }
        Ok(found)
    }

    #[inline]
    fn narrow_by_signature(
        &mut self,
        response: &ObservedFrame,
        found: &mut RequestMatch,
        shared: &SharedState,
    ) -> Result<(), Unpaired> {
        let Some(word) = response.frame.pdu().and_then(signature::returned) else { return Ok(()) };
        let link = self.channel.link.id;
        let trust = |pending: &PendingRequest| {
            let block = pending.pdu().and_then(|pdu| SignedBlock::of(link, pending.unit, pdu));
            block.map_or(Trust::None, |block| shared.signatures.trust(block))
        };
        let id_agrees = |pending: &PendingRequest| {
            !self.ids.distinct
                || self.ids.mismatches > 0
                || pending.id() == response.frame.transaction_id()
        };
        let signed = self.select(found.candidates, |pending| {
            pending.signature() == Some(word)
                && match trust(pending) {
                    Trust::Proven => true,
                    // Many registers hold 0, so that value matches by chance.
                    Trust::Untried => word != 0 && id_agrees(pending),
                    Trust::None => false,
                }
        });
        if !signed.is_empty() {
            found.candidates = signed;
            found.matched_by = MatchedBy::Signature;
            return Ok(());
        }
        let unproven = self.select(found.candidates, |pending| trust(pending) != Trust::Proven);
        if !unproven.is_empty() {
            found.candidates = if self.select(unproven, PendingRequest::is_due).is_empty() {
                self.select(found.candidates, PendingRequest::is_due).or(unproven)
            } else {
                unproven
            };
            return Ok(());
        }
        // Every candidate is known to get its signature back, and this is none of theirs.
        let wrote_it = |request: &Frame| signature::written(request.unchecked_pdu()) == Some(word);
        if let Some(request) = self.history.take_failed(response, wrote_it) {
            return Err(self.extend_wait(&request, response));
        }
        let latest = found.candidates.last().and_then(|index| self.pending[index].pdu());
        match self.history.answers().find(|answer| answer.signature(response.unit) == Some(word)) {
            Some(answer) if !answer.read_the_same(latest.unwrap_or_default()) => {
                return Err(Marks::DUPLICATE);
            }
            // A register that follows the written value one poll later looks like an old signature.
            Some(_) => {}
            None => found.marks |= Marks::SIGNATURE_MISMATCH,
        }
        self.accept_provisionally(found)
    }

    #[inline]
    fn narrow_by_id(
        &mut self,
        response: &ObservedFrame,
        found: &mut RequestMatch,
        shared: &mut SharedState,
    ) -> Result<(), Unpaired> {
        let Some(id) = response.frame.transaction_id() else { return Ok(()) };
        let mut same = self.select(found.candidates, |pending| {
            pending.id().map_or(!self.ids.distinct, |own| own == id)
        });
        if same.is_empty() || self.ids.swapped {
            let swapped = self.with_swapped_id(found.candidates, id);
            if !swapped.is_empty() && id != id.swap_bytes() {
                same = swapped;
                found.dialect = Some(Dialect::SwappedId);
            }
        }
        if !same.is_empty() {
            found.candidates = same;
            self.ids.mismatches = 0;
            if found.matched_by == MatchedBy::Sequence
                && self.ids.distinct
                && same.first() == same.last()
            {
                found.matched_by = MatchedBy::TransactionId;
            }
            return Ok(());
        }
        let missed = self.select(found.candidates, |pending| pending.request.is_none());
        if !missed.is_empty() {
            found.candidates = missed;
            return Ok(());
        }
        found.marks |= Marks::ID_MISMATCH;
        if found.matched_by == MatchedBy::Signature {
            return Ok(());
        }
        if let Some(request) = self.take_closed_request(response, shared) {
            return Err(self.extend_wait(&request, response));
        }
        // After one mismatch, the next is taken for a gateway that uses ids of its own.
        let server_renumbers = self.ids.mismatches > 0;
        self.ids.mismatches = self.ids.mismatches.saturating_add(1);
        let is_another_requests = !server_renumbers
            && (self.pending.iter().any(|pending| pending.id() == Some(id))
                || self.repeats_answer(response));
        if id != 0 && (self.was_asked_before_capture(id) || is_another_requests) {
            return Err(Marks::empty());
        }
        if server_renumbers {
            found.provisional = true;
            return Ok(());
        }
        self.accept_provisionally(found)
    }

    /// Whether the capture has just begun, and the id lies shortly before its first request's.
    fn was_asked_before_capture(&self, id: u16) -> bool {
        let is_just_before =
            |first: u16| (1..=MAX_PENDING_REQUESTS).contains(&first.wrapping_sub(id).into());
        !self.channel.from_start
            && !self.history.has_answers()
            && self.requests <= MAX_PENDING_REQUESTS as u64
            && self.ids.first.is_some_and(is_just_before)
            && self.ids.mismatches <= MAX_ANSWERS_FROM_BEFORE_CAPTURE
    }

    /// An answer that contradicts a request goes to it only while the master is waiting for one.
    fn accept_provisionally(&self, found: &mut RequestMatch) -> Result<(), Unpaired> {
        found.candidates = self.select(found.candidates, PendingRequest::is_due);
        found.provisional = true;
        if found.candidates.is_empty() { Err(Marks::empty()) } else { Ok(()) }
    }

    /// Prefers the requests that are most expected, where no signature or id has decided.
    fn narrow_by_order(
        &self,
        response: &ObservedFrame,
        found: &mut RequestMatch,
    ) -> Result<(), Unpaired> {
        let due = self.select(found.candidates, PendingRequest::is_due);
        let not_overtaken =
            self.select(found.candidates, |pending| pending.expectation < Expectation::Overtaken);
        let unit = || self.history.unit(response.unit);
        if due.is_empty()
            && (not_overtaken.is_empty() || unit().answers_twice)
            && self.repeats_answer(response)
        {
            return Err(Marks::empty());
        }
        found.candidates = not_overtaken.or(found.candidates);
        // After a timeout, noise may have been the request that this response answers.
        if self.after_garbage
            && let Some(latest) = found.candidates.last().map(|index| &self.pending[index])
            && latest.timing.min(response.timing) == Timing::Own
            && let Some(delay) = response.frame.first.time.since(latest.sent)
            && let Some(slowest) = unit().slowest()
            && delay > slowest.saturating_mul(TOO_LATE_LATENCIES).max(LEAST_TIMEOUT)
        {
            return Err(Marks::empty());
        }
        Ok(())
    }

    /// Whether the response could be a second answer to a request that has had one. Without ids,
    /// only the last two requests count.
    pub fn repeats_answer(&self, response: &ObservedFrame) -> bool {
        let reach = if self.ids.distinct { u64::MAX } else { 1 };
        self.history.answers().any(|answer| {
            self.requests.saturating_sub(answer.number) <= reach && answer.is_repeated_by(response)
        })
    }

    /// Takes out the failed request that a response with its id answers too late. A gateway with a
    /// long queue is further behind than one connection's history reaches.
    pub fn take_closed_request(
        &mut self,
        response: &ObservedFrame,
        shared: &mut SharedState,
    ) -> Option<Frame> {
        let same_id = |request: &Frame| request.transaction_id() == response.frame.transaction_id();
        let recent = self.history.take_failed(response, same_id);
        // Both lists may hold it, and neither must keep it.
        recent.or(shared.peers.take_abandoned(&self.channel, response))
    }

    /// Lets later requests wait twice as long as this answer took, since its own request has been
    /// handed on without it. Gives the answer's marks.
    pub fn extend_wait(&mut self, request: &Frame, response: &ObservedFrame) -> Marks {
        let latency = response.frame.first.time.since(request.last.time).unwrap_or(0);
        self.live.latest_answer = self.live.latest_answer.max(latency);
        self.max_wait = self.max_wait.max(latency.saturating_mul(2).min(MAX_RESPONSE_TIMEOUT));
        self.history.unit_mut(response.unit).may_be_late = true;
        Marks::LATE
    }
}

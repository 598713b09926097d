//! Gives a response to one of the requests that it could answer.
//!
//! Where it fits several, the choice is a first guess. A device answers in order, so the number of
//! answers that follow shows whether the guess was right. Until then the requests stay pending.

use super::conversation::{Conversation, SharedState};
use super::matching::{Candidates, RequestMatch};
use super::peers::OtherConversations;
use super::pending::{Ambiguity, Answer, Expectation, PendingRequest};
use super::signature::{self, SignedBlock};
use super::{Marks, MatchedBy};
use crate::modbus::Fit;
use crate::time::{MILLISECOND, SECOND};
use crate::transport::{ObservedFrame, Timing};

/// Without a fine clock or a known latency, an answer within `PROMPT_ANSWER` of a request is taken
/// not to be for one that was sent `LONG_AGO` before that.
const LONG_AGO: i64 = 3 * SECOND;
const PROMPT_ANSWER: i64 = SECOND;
/// An answer is on time from this fraction of the unit's quickest latency. A quicker one was under
/// way before the request.
const QUICKEST_DIVISOR: i64 = 2;
/// It is on time up to this share of the slowest recent latency, plus the 16 ms for which a USB
/// adapter may hold bytes back.
const SLOWEST_PERCENT: i64 = 150;
const ADAPTER_DELAY: i64 = 16 * MILLISECOND;
/// A record with several frames spans up to two such batches.
const SHARED_RECORD: i64 = 2 * ADAPTER_DELAY;
/// It is also on time within this fraction of the master's wait for the earlier request, because a
/// late answer would hit so short a span only by chance.
const WAIT_DIVISOR: i64 = 25;
/// The same fraction, where no latency is known.
const WAIT_DIVISOR_WITHOUT_LATENCY: i64 = 8;
/// The master must then also have waited this long. Many a sound device needs longer than that, and
/// noise can make a master go on early.
const WAIT_WITHOUT_LATENCY: i64 = 190 * MILLISECOND;

impl Conversation {
    /// Gives the response to the oldest candidate that is due, or else to the latest. Hands on the
    /// transaction at once if nothing can change it.
    #[inline]
    pub fn assign_answer(
        &mut self,
        response: ObservedFrame,
        found: &RequestMatch,
        others: &mut OtherConversations,
        shared: &mut SharedState,
    ) {
        let RequestMatch { candidates, matched_by, marks, provisional, dialect } = *found;
        let (Some(first), Some(last)) = (candidates.first(), candidates.last()) else { return };
        let mut answer = Answer::new(response, matched_by, marks, provisional);
        let mut index = last;
        if first != last {
            let due = self.select(candidates, PendingRequest::is_due).first();
            // A server answers the tries of one request in order, however late it is.
            let are_tries = self.pending[first].id().is_some_and(|id| id != 0)
                && self.pending[first].asks_the_same(&self.pending[last]);
            let is_next =
                |pending: &PendingRequest| are_tries && pending.expectation < Expectation::Skipped;
            index = due.or_else(|| self.select(candidates, is_next).first()).unwrap_or(last);
            let chosen = &self.pending[index];
            let earlier = self.select(candidates, |other| {
                other.number < chosen.number && other.expectation < Expectation::Skipped
            });
            let earlier = earlier.last().map(|index| &self.pending[index]);
            // A damaged answer shows no values, so no harm can come of the choice.
            let on_time = answer.observed.frame.damage.is_some()
                || earlier.is_none_or(|earlier| {
                    self.is_on_time(chosen, earlier, &answer.observed, shared)
                });
            answer.ambiguity = Some(Ambiguity {
                first: self.pending[first].number,
                last: self.pending[last].number,
                follows_timeout: earlier.is_some(),
                on_time,
            });
        }
        answer.unconfirmed = dialect.filter(|&dialect| !self.confirm_dialect(dialect));
        let pending = &self.pending[index];
        if self.is_past_timeout(pending, &answer.observed) {
            // What the client does next shows whether it was waiting after all.
            answer.past_timeout = true;
            answer.provisional = true;
        }
        if shared.peers.any_server_mixes {
            let is_flawed = dialect.is_some() || marks.contains(Marks::ID_MISMATCH);
            answer.doubtful = pending.may_get_swapped_answer
                | shared.peers.may_be_swapped(&self.channel, pending, &answer.observed, others)
                | (is_flawed && shared.peers.mixes(&self.channel));
        }
        if !shared.known_late_units.is_empty() && matched_by == MatchedBy::Sequence {
            answer.doubtful |= self.may_predate_capture(pending, &answer.observed, shared);
        }
        self.learn_from_answer(index, &answer, shared);
        // This is the path of a healthy transaction.
        if self.pending.len() == 1
            && answer.is_final()
            && let Some(pending) = self.pending.pop_front()
        {
            return self.emit_answered(pending, answer, shared);
        }
        answer.reserved = true;
        shared.queue.reserve(answer.observed.order, self.channel.id);
        self.lower_earlier_expectations(index, candidates);
        let answer = self.shift_answers(index, answer);
        let is_late = self.pending[index].given_up_at.is_some();
        let is_final = answer.is_final();
        if answer.observed.frame.damage.is_none() {
            let unit = self.history.unit_mut(answer.observed.unit);
            unit.may_be_late |= is_late;
            *unit.answers_only_after_timeouts.get_or_insert(true) &= answer.follows_timeout();
        }
        self.pending[index].answer = Some(Box::new(answer));
        if is_late
            && let Some(latest) = self.pending.back_mut().filter(|latest| latest.answer.is_none())
        {
            latest.marks |= Marks::DISPLACED;
        }
        if is_final
            && let Some(mut pending) = self.pending.remove(index)
            && let Some(answer) = pending.answer.take()
        {
            self.emit_answered(pending, *answer, shared);
        }
    }

    /// Whether the response may be a late answer to a request that was sent before the capture.
    fn may_predate_capture(
        &self,
        request: &PendingRequest,
        response: &ObservedFrame,
        shared: &SharedState,
    ) -> bool {
        let key = (self.channel.link.id, request.unit);
        let shows_values = response.frame.pdu().is_some() && !self.channel.from_start;
        let after = response.frame.first.time.since(self.began).filter(|_| shows_values);
        request.pdu().zip(after).is_some_and(|(request, after)| {
            shared.known_late_units.may_predate_capture(key, request, after)
        })
    }

    #[inline]
    fn learn_from_answer(&mut self, index: usize, answer: &Answer, shared: &mut SharedState) {
        if answer.matched_by == MatchedBy::TransactionId && !self.ids.copied {
            self.ids.copied = true;
            shared.peers.note_copied_id(&self.channel);
        }
        let pending = &self.pending[index];
        self.history.note_answer(pending, &answer.observed);
        if answer.ambiguity.is_none()
            && let Some(returned) = answer.observed.frame.pdu().and_then(signature::returned)
            && let Some(request) = pending.pdu()
            && let Some(written) = signature::written(request)
            && let Some(block) = SignedBlock::of(self.channel.link.id, pending.unit, request)
        {
            shared.signatures.learn(block, written, returned);
        }
    }

    /// Whether the response came when an answer to `chosen` would, which rules out `earlier`.
    fn is_on_time(
        &self,
        chosen: &PendingRequest,
        earlier: &PendingRequest,
        response: &ObservedFrame,
        shared: &SharedState,
    ) -> bool {
        let Some(waited) = chosen.sent.since(earlier.sent) else { return false };
        let Some(delay) = response.frame.first.time.since(chosen.sent) else { return false };
        let timing = chosen.timing.min(response.timing);
        let unit = self.history.unit(chosen.unit);
        if unit.may_be_late
            || unit.answers_only_after_timeouts == Some(true)
            || shared.known_late_units.contains((self.channel.link.id, chosen.unit))
        {
            return false;
        }
        let is_rough = timing == Timing::Coarse || unit.latency.is_none();
        if is_rough && waited >= LONG_AGO && delay <= PROMPT_ANSWER {
            return true;
        }
        if timing == Timing::Coarse || waited <= delay || !chosen.is_due() {
            return false;
        }
        let Some((quickest, slowest)) = unit.latency else {
            return waited >= WAIT_WITHOUT_LATENCY
                && delay <= waited / WAIT_DIVISOR_WITHOUT_LATENCY;
        };
        let usual = (slowest.saturating_mul(SLOWEST_PERCENT) / 100).saturating_add(ADAPTER_DELAY);
        // Frames in one record share its time, so they can seem too quick.
        let hidden = if timing == Timing::Shared { SHARED_RECORD } else { 0 };
        delay.saturating_add(hidden) >= quickest / QUICKEST_DIVISOR
            && delay <= usual.max(waited / WAIT_DIVISOR)
    }

    /// A unit answers in order, so an answer makes its earlier requests less likely to get one.
    fn lower_earlier_expectations(&mut self, answered: usize, candidates: Candidates) {
        let unit = self.pending[answered].unit;
        let earlier = self.pending.iter_mut().take(answered).enumerate();
        for (index, pending) in earlier.filter(|(_, pending)| pending.unit == unit) {
            let lowered =
                if candidates.has(index) { Expectation::Skipped } else { Expectation::Overtaken };
            pending.expectation = pending.expectation.max(lowered);
        }
    }

    /// Corrects earlier guesses when an answer comes for a request that was skipped. Each answer
    /// since then belongs one request earlier, and the new one belongs to the last of them. Moves
    /// them so, and gives back the answer that belongs at `index`.
    fn shift_answers(&mut self, index: usize, mut answer: Answer) -> Answer {
        let skipped = &self.pending[index];
        let is_alike = |pending: &PendingRequest| {
            pending.fit(&answer.observed) == Fit::Exact
                && (answer.matched_by != MatchedBy::Signature
                    || pending.signature() == skipped.signature())
        };
        let chain: Vec<usize> = (index + 1..self.pending.len())
            .filter(|&later| {
                skipped.competes_with(&self.pending[later]) && is_alike(&self.pending[later])
            })
            .collect();
        let Some(&end) = chain.last() else { return answer };
        // If the master went on after an answer that was on time, the extra answer may be a stray
        // one, and then nothing tells which of the two orders is right.
        let went_on = self.pending[chain[0]].answer.as_ref().is_some_and(|given| {
            given.ambiguity.is_some_and(|ambiguity| ambiguity.on_time)
                && given.observed.order < self.pending[end].order
        });
        let doubtful =
            went_on && !chain.iter().all(|&later| skipped.asks_the_same(&self.pending[later]));
        let first = answer.ambiguity.map_or(skipped.number, |ambiguity| ambiguity.first);
        let ambiguity = Some(Ambiguity {
            first,
            last: self.pending[end].number,
            follows_timeout: true,
            on_time: false,
        });
        for &later in chain.iter().rev() {
            if let Some(given) = &mut self.pending[later].answer {
                std::mem::swap(&mut **given, &mut answer);
                given.ambiguity = ambiguity;
                given.doubtful |= doubtful;
            }
        }
        Answer { ambiguity, doubtful: doubtful || answer.doubtful, ..answer }
    }
}

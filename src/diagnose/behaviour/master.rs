//! Learns a master's timeout, its retries and whether it pipelines.
//!
//! A master that gets no answer goes on after the same time, again and again. Knowing that time
//! tells a retry from a second master, and a slow device from a dead one.

use crate::compact::Order;
use crate::diagnose::figures::MasterFigures;
use crate::pairing::{Marks, Outcome, Transaction};
use crate::time::{MILLISECOND, Resolution, Stamp};
use crate::transport::Frame;

/// No master in the field gives up sooner. A shorter wait was cut short by someone else.
const SHORTEST_TIMEOUT: i64 = 40 * MILLISECOND;
/// The first waits show the timeout as well as all would.
const MOST_WAITS: usize = 128;
/// Waits are one timeout if they differ by less than this, which is a USB adapter's delay and
/// some, and an eighth of their length, which covers a busy computer's timers.
const JITTER: i64 = 24 * MILLISECOND;
const JITTER_ONE_IN: i64 = 8;
/// The shortest group of waits is the timeout, if it holds one in this many. Longer waits include
/// the pause at the end of a poll cycle.
const TIMEOUT_ONE_IN: usize = 6;
/// A master that sends its next request this soon after an answer was waiting for that answer.
const PAUSE_AFTER_ANSWER: i64 = 50 * MILLISECOND;
/// So many such waits show how long it can wait. Fewer may have met the next poll by chance.
const PROVING_WAITS: usize = 4;
/// Masters are not set to more retries than this. A longer run is the poll cycle coming round.
const MOST_RETRIES: usize = 10;

#[derive(Default)]
pub(in crate::diagnose) struct Master {
    /// How long it waited in vain, in nanoseconds.
    waits: Vec<i64>,
    /// The longest waits on a serial line that ended with an answer, the shortest of them first.
    longest_waits: [i64; PROVING_WAITS],
    /// The latest answer's latency and its end, if it came in time.
    awaited: Option<(i64, Stamp)>,
    /// The retries of the current request so far, and whether the latest attempt failed.
    retries: usize,
    has_failed: bool,
    /// By the number of retries: how often it gave up after that many, and asked something else.
    gave_up: [u32; MOST_RETRIES + 1],
    /// The time of the latest answer, and the client port that got it if it came in time.
    last_answer: (Stamp, Option<u16>),
    /// When the latest request was sent, if it was answered in time.
    last_served: Option<Stamp>,
    /// The shortest time from such a request to the next, in nanoseconds.
    quickest_pace: Option<i64>,
    pipelined: u64,
    slowest_late_answer: Option<i64>,
}

impl Master {
    #[inline]
    pub fn observe(&mut self, transaction: &Transaction) {
        let Some(request) = &transaction.request else { return };
        let (answered_at, port) = self.last_answer;
        let is_overtaken = answered_at.ticks > request.last.time.ticks;
        self.pipelined += u64::from(is_overtaken && port == Some(transaction.client_port));
        let is_plain = transaction.outcome == Outcome::Ok
            && transaction.marks.is_empty()
            && transaction.waited.is_none();
        let served =
            std::mem::replace(&mut self.last_served, is_plain.then_some(request.last.time));
        if let Some(pace) = served.and_then(|sent| request.last.time.since(sent)) {
            self.quickest_pace = Some(self.quickest_pace.map_or(pace, |known| known.min(pace)));
        }
        if transaction.client_port == 0 {
            self.observe_wait(transaction, request, is_plain);
        }
        if self.has_failed || !is_plain {
            self.observe_trouble(transaction, is_overtaken);
        }
        if let Some(response) = &transaction.response
            && (!is_overtaken || response.first.time.ticks > answered_at.ticks)
        {
            // The answer to a first try may end the wait for its retry.
            let was_awaited = !self.has_failed && !transaction.marks.contains(Marks::RETRY);
            let port = Some(transaction.client_port).filter(|&port| port != 0 && was_awaited);
            self.last_answer = (response.first.time, port);
        }
    }

    fn observe_wait(&mut self, transaction: &Transaction, request: &Frame, is_plain: bool) {
        if let Some((wait, answered)) = self.awaited
            && wait > self.longest_waits[0]
            && request
                .first
                .time
                .since(answered)
                .is_some_and(|pause| (0..=PAUSE_AFTER_ANSWER).contains(&pause))
        {
            self.longest_waits[0] = wait;
            self.longest_waits.order();
        }
        let answered = transaction.response.as_ref().filter(|_| is_plain);
        self.awaited = answered.and_then(|answer| Some((transaction.latency()?, answer.last.time)));
    }

    /// In nanoseconds. It has waited longer than this for answers, so a request that ends a
    /// shorter wait is no sign of a timeout.
    fn least_timeout(&self) -> i64 {
        self.least_timeout_beside(i64::MAX)
    }

    /// The same for one device, whose answers take up to `latency`.
    pub fn least_timeout_beside(&self, latency: i64) -> i64 {
        (self.longest_waits[0].min(latency) - JITTER).max(SHORTEST_TIMEOUT)
    }

    /// `is_overtaken`: the answer to an earlier request came after this one was sent.
    fn observe_trouble(&mut self, transaction: &Transaction, is_overtaken: bool) {
        let is_late = transaction.marks.contains(Marks::LATE);
        if transaction.marks.contains(Marks::RETRY) {
            self.retries += 1;
        } else if let Some(count) = self.gave_up.get_mut(std::mem::take(&mut self.retries)) {
            *count = count.saturating_add(self.has_failed.into());
        }
        // A serial master goes on as soon as anything arrives, so only silence shows its timeout.
        // A TCP client discards an answer with another id and waits on.
        let is_network = transaction.client_port != 0;
        let has_heard = if is_network {
            transaction.marks.intersects(Marks::GARBLED_ANSWER | Marks::MISROUTED)
        } else {
            transaction.marks.intersects(Marks::GARBLED_ANSWER | Marks::DISPLACED) || is_overtaken
        };
        let is_timeout = (transaction.outcome == Outcome::NoResponse || is_late) && !has_heard;
        self.has_failed = is_timeout;
        if is_timeout && is_late && is_network {
            self.slowest_late_answer = self.slowest_late_answer.max(transaction.latency());
        }
        if let Some(waited @ SHORTEST_TIMEOUT..) = transaction.waited.filter(|_| is_timeout) {
            if self.waits.len() < MOST_WAITS {
                let restarted = self.wait_since_discarded_answer(transaction, waited);
                self.waits.push(restarted.filter(|_| is_overtaken).unwrap_or(waited));
            }
            let latency = transaction.latency().filter(|_| is_late);
            self.slowest_late_answer = self.slowest_late_answer.max(latency);
        }
    }

    /// Some clients start their timer again when they discard an answer. Gives the time from that
    /// answer, if the client has waited just as long before.
    fn wait_since_discarded_answer(&self, transaction: &Transaction, waited: i64) -> Option<i64> {
        let rest = waited - self.last_answer.0.since(transaction.request.as_ref()?.last.time)?;
        self.waits.iter().any(|wait| wait.abs_diff(rest) <= JITTER.unsigned_abs()).then_some(rest)
    }

    /// In nanoseconds. `None` until it has timed out after the same time more than once.
    pub fn timeout(&self, resolution: Resolution) -> Option<i64> {
        let mut waits = self.waits.clone();
        waits.retain(|&wait| wait >= self.least_timeout());
        waits.order();
        let enough = waits.len().div_ceil(TIMEOUT_ONE_IN).max(2);
        let group = |start: usize| {
            let reach = |wait: i64| wait.saturating_add(JITTER + wait / JITTER_ONE_IN);
            &waits[start..waits.partition_point(|&wait| wait <= reach(waits[start]))]
        };
        let first = (0..waits.len()).find(|&start| group(start).len() >= enough)?;
        let densest =
            (first..first + group(first).len()).rev().map(group).max_by_key(|g| g.len())?;
        Some(densest[densest.len() / 2]).filter(|&timeout| timeout > 2 * resolution.step())
    }

    /// How often it asks again before it gives up. `None` until it has given up.
    pub fn retries(&self) -> Option<u32> {
        let counts = self.gave_up.iter().zip(0..).filter(|(count, _)| **count > 0);
        counts.max().map(|(_, retries)| retries)
    }

    /// Whether it has several requests under way on one connection. Once may be an accident.
    pub fn pipelines(&self) -> bool {
        self.pipelined > 1
    }

    /// The longest time that an answer took for which it did not wait, in nanoseconds.
    pub fn slowest_late_answer(&self) -> Option<i64> {
        self.slowest_late_answer
    }

    pub fn figures(&self, resolution: Resolution) -> MasterFigures {
        // A master that never asks sooner than this may have given up long before its next poll.
        let is_poll_period = |wait: i64| {
            self.quickest_pace.is_some_and(|pace| wait - wait / JITTER_ONE_IN - JITTER <= pace)
        };
        let timeout = self.timeout(resolution).filter(|&wait| !is_poll_period(wait));
        MasterFigures {
            timeout_ms: timeout.map(whole_milliseconds),
            retries: self.retries(),
            pipelines: self.pipelines(),
        }
    }
}

/// Rounds to two significant digits, since a tap cannot time a master more closely.
pub(in crate::diagnose) fn whole_milliseconds(nanos: i64) -> u64 {
    let milliseconds = (nanos / MILLISECOND).unsigned_abs().max(1);
    let step = 10u64.pow(milliseconds.ilog10().saturating_sub(1));
    (milliseconds + step / 2) / step * step
}

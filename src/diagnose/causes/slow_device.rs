//! `slow-device`: answers come after the master's timeout.
//!
//! Such an answer is seldom seen whole. More often it collides with what the master does next, or
//! passes for the answer to the retry. So the damage to other units' frames is a symptom of this.

use std::ops::RangeInclusive;

use super::failure::{Failure, Kind, only};
use super::line::{Harm, Hypothesis, Line, RECENT_POLLS, Suspect};
use crate::compact::Order;
use crate::diagnose::behaviour::whole_milliseconds;
use crate::diagnose::conditions::{BY_CHANCE, chance_of_at_least};
use crate::diagnose::prelude::*;
use crate::diagnose::rules::{late_response, no_response};
use crate::time::{MILLISECOND, span_text};

/// Bytes that begin after this share of the timeout meet the master's next request.
const AT_TIMEOUT: f64 = 0.8;
/// A single trace in damaged bytes may be chance.
const LEAST_TRACES: usize = 2;
/// Late answers must show for one missed request in this many, or the misses have another cause.
const TRACED_ONE_IN: usize = 10;
/// Without any timed answer, a late one is expected within this many timeouts.
const USUAL_REACH: i64 = 3;
/// One late answer spoils a request, its answer and the retry at most.
const MOST_VICTIMS: usize = 4;
/// The percentile of the latencies that stands for a prompt answer. The very quickest may only have
/// been batched by the adapter.
const QUICKEST: u64 = 10;
/// Beside this many damaged frames, a single late answer is more likely a wrong pair.
const MUCH_DAMAGE: u64 = 5;
/// Most masters wait this long or longer. On a line with damage, a shorter wait may have been ended
/// by noise or by a second master.
const USUAL_TIMEOUT: i64 = 190 * MILLISECOND;
/// Two latencies are the same if they differ by less than a USB adapter's batches.
const BATCHING: i64 = 25 * MILLISECOND;

/// Whether bytes that came this long after their request came as the master gave up, or later.
pub(super) fn is_at_timeout(line: &Line, delay: Option<i64>) -> bool {
    delay
        .zip(line.timeout)
        .is_some_and(|(delay, timeout)| delay as f64 >= AT_TIMEOUT * timeout as f64)
}

pub(super) fn predict<'a>(line: &Line<'a>, device: &Suspect<'a>) -> Option<Hypothesis<'a>> {
    let own = only(&device.failures, |failure| line.is_available(failure));
    let missed = only(&own, |failure| match failure.kind {
        // Such a wait was ended by a second master, and not by a timeout.
        _ if line.is_cut_short(failure) => false,
        Kind::Silence => true,
        Kind::Late => {
            line.timeout.is_none() || failure.waited.is_none() || is_at_timeout(line, failure.delay)
        }
        _ => failure.is_damaged_answer() && is_at_timeout(line, failure.delay),
    });
    let signs = Signs::of(line, device, &own, &missed);
    let confidence = signs.confidence(line, device, &missed)?;
    let slowest =
        signs.delays.into_iter().max().filter(|&most| most > line.evidence.clock.resolution.step());
    Some(hypothesis(line, device, missed, confidence, slowest))
}

/// A device that ignores a retry while it is busy gives its late answer as if to that retry. Then
/// first attempts fail and retries never do, which no random loss brings about.
pub(super) fn if_retries_never_fail<'a>(
    line: &Line<'a>,
    device: &Suspect<'a>,
) -> Option<Hypothesis<'a>> {
    let missed = only(&line.open_of(device), Failure::is_silence);
    let answered = missed.iter().filter(|miss| miss.retry_latency.is_some()).count() as u64;
    let success_rate = device.history.successes.total as f64 / device.history.polls as f64;
    let chance = chance_of_at_least(answered, missed.len() as u64, success_rate);
    (chance < BY_CHANCE).then(|| hypothesis(line, device, missed, Possible, None))
}

/// `slowest` is the longest time that a late answer took, in nanoseconds.
fn hypothesis<'a>(
    line: &Line<'a>,
    device: &Suspect<'a>,
    missed: Vec<&'a Failure>,
    confidence: Confidence,
    slowest: Option<i64>,
) -> Hypothesis<'a> {
    let is_stray = |failure: &Failure| {
        let is_spare = failure.kind == Kind::SecondAnswer && device.had_just_missed(failure);
        line.is_available(failure) && (failure.kind == Kind::StrayAnswer || is_spare)
    };
    let waited = missed.iter().filter_map(|failure| failure.waited).min();
    let timeout = line.timeout.or(waited).filter(|&timeout| timeout > 0);

    let mut hypothesis =
        line.hypothesis(Some(device), missed, "", cause(line, confidence, timeout, slowest));
    hypothesis.code = late_response::CODE;
    hypothesis.consequences = victims(line, device, &hypothesis.failures, timeout, slowest);
    hypothesis.consequences.extend(only(&device.failures, is_stray));
    hypothesis.harm =
        Harm::collisions_if(hypothesis.consequences.iter().any(|failure| failure.is_damage()));
    if hypothesis.failures.is_empty() {
        std::mem::swap(&mut hypothesis.failures, &mut hypothesis.consequences);
    }
    let requests = share(line.count(&hypothesis.failures), device.counts.requests, "requests");
    let limit = timeout
        .map(|timeout| format!(" of about {}", span_text(rounded(timeout))))
        .unwrap_or_default();
    let slowest = slowest
        .map(|slowest| format!(": its answers took up to {}", span_text(slowest)))
        .unwrap_or_default();
    let Explanation { severity, message, .. } = &mut hypothesis.explanation;
    // One late answer can be enough to put a value in the wrong place.
    *severity = Severity::Warning.max(*severity);
    *message =
        phrase!("{} missed the master's timeout{limit} in {requests}{slowest}.", &device.label);
    hypothesis
}

/// What shows that the device did answer, only too late.
struct Signs {
    /// Intact answers that were seen to come late.
    whole: usize,
    /// Damaged or unpaired ones.
    traces: usize,
    /// Retries that were answered sooner or later than the device ever answers. Those answers
    /// were to the first request.
    odd_retries: usize,
    /// Nanoseconds from a request to its late answer.
    delays: Vec<i64>,
}

impl Signs {
    fn of(line: &Line, device: &Suspect, own: &[&Failure], missed: &[&Failure]) -> Self {
        let late = only(missed, |failure| failure.kind == Kind::Late || failure.shows_own_answer);
        let mut delays: Vec<i64> = late.iter().filter_map(|failure| failure.delay).collect();
        let mut whole = late.iter().filter(|failure| failure.kind == Kind::Late).count();
        let mut traces = late.len() - whole;
        let intruders = line
            .history
            .failures
            .iter()
            .filter_map(|failure| failure.intruder)
            .filter(|_| !missed.is_empty());
        for intruder in
            intruders.filter(|found| found.device == device.index && !found.was_answered)
        {
            let is_near =
                |(delay, timeout): (i64, i64)| delay / USUAL_REACH <= timeout.saturating_mul(2);
            if intruder.delay.zip(line.timeout).is_none_or(is_near) {
                traces += 1;
                delays.extend(intruder.delay);
            }
        }
        for stray in own
            .iter()
            .filter(|failure| matches!(failure.kind, Kind::StrayAnswer | Kind::SecondAnswer))
        {
            let earlier = &missed[..missed.partition_point(|miss| miss.index < stray.index)];
            let mut recent =
                earlier.iter().rev().take_while(|miss| stray.poll - miss.poll <= RECENT_POLLS);
            let before = recent.find(|miss| stray.poll > miss.poll);
            whole += usize::from(stray.keys[0].is(&late_response::LATE_ALONE));
            traces += usize::from(before.is_some());
            delays.extend(before.and_then(|miss| stray.position.time.since(miss.position.time)));
        }
        let usual = usual_latencies(line, device);
        let is_odd = |latency: i64| usual.as_ref().is_some_and(|usual| !usual.contains(&latency));
        let odd = only(missed, |failure| {
            failure.is_silence() && failure.retry_latency.is_some_and(is_odd)
        });
        delays.extend(odd.iter().filter_map(|miss| Some(miss.waited? + miss.retry_latency?)));
        Self { whole, traces, odd_retries: odd.len(), delays }
    }

    fn confidence(&self, line: &Line, device: &Suspect, missed: &[&Failure]) -> Option<Confidence> {
        let seen = self.whole + self.traces;
        let is_enough = TRACED_ONE_IN * seen >= missed.len();
        let is_near_timeout = is_at_timeout(line, line.latency(device, 95));
        if is_enough
            && (self.whole > 0 && line.counts.damaged < MUCH_DAMAGE || seen >= LEAST_TRACES)
        {
            let is_timed = !self.delays.is_empty() && self.whole > 0;
            // A master may have a longer timeout for this device, unless it was seen to go on.
            let went_on = missed.iter().any(|miss| miss.waited.is_some() || miss.is_silence());
            // Among collisions, a few answers are paired with the wrong request and look late.
            let is_proven = match line.harm {
                Harm::Nothing => is_timed && line.counts.damaged == 0 || seen as u64 >= REPEATED,
                _ => {
                    self.whole as u64 >= REPEATED
                        && TRACED_ONE_IN * seen >= device.history.polls as usize
                }
            };
            let may_be_cut_short = line.counts.damaged >= MUCH_DAMAGE
                && line.timeout.is_none_or(|timeout| timeout < USUAL_TIMEOUT);
            Some(if went_on && is_proven && !may_be_cut_short { Likely } else { Possible })
        } else if self.odd_retries as u64 >= REPEATED && 2 * self.odd_retries >= missed.len() {
            Some(Possible)
        } else {
            (is_near_timeout && missed.len() >= LEAST_TRACES).then_some(Possible)
        }
    }
}

/// The nanoseconds after which the device answers a request that it has heard.
fn usual_latencies(line: &Line, device: &Suspect) -> Option<RangeInclusive<i64>> {
    let resolution = line.evidence.clock.resolution;
    let own = &device.history.first_tries;
    if own.count >= REPEATED && !resolution.is_coarse() {
        return Some(
            own.percentile(QUICKEST)? - BATCHING..=own.percentile(100 - QUICKEST)? + BATCHING,
        );
    }
    // It answers only retries, so the other devices must show what is usual.
    let others = line.state.latencies.percentile(50, resolution);
    let usual = line.latency(device, QUICKEST).into_iter().chain(others).min()?;
    Some(0..=usual.saturating_mul(2).saturating_add(BATCHING))
}

/// The failures at the moments when the late answers came.
fn victims<'a>(
    line: &Line<'a>,
    device: &Suspect,
    missed: &[&Failure],
    timeout: Option<i64>,
    slowest: Option<i64>,
) -> Vec<&'a Failure> {
    let reach = timeout.map(|timeout| {
        slowest.unwrap_or(timeout.saturating_mul(USUAL_REACH)).saturating_add(timeout)
    });
    let mut victims = Vec::new();
    for miss in missed {
        let is_in_reach =
            |failure: &&Failure| match failure.position.time.since(miss.position.time).zip(reach) {
                Some((since, reach)) => since <= reach,
                None => failure.poll <= miss.poll + RECENT_POLLS,
            };
        let is_hit = |failure: &&Failure| match failure.kind {
            Kind::Silence => failure.keys[0].is(&no_response::DISPLACED),
            Kind::Late => {
                failure.device == Some(device.index) || !is_at_timeout(line, failure.delay)
            }
            _ => true,
        };
        let later = line.history.failures[miss.index + 1..].iter().take(MOST_VICTIMS);
        victims.extend(
            later
                .take_while(is_in_reach)
                .filter(is_hit)
                .filter(|failure| line.is_available(failure)),
        );
    }
    victims.order_by_key(|failure| failure.index);
    victims.dedup_by_key(|failure| failure.index);
    victims
}

/// To two significant digits, as the report shows the timeout.
fn rounded(timeout: i64) -> i64 {
    whole_milliseconds(timeout) as i64 * MILLISECOND
}

fn cause(line: &Line, confidence: Confidence, timeout: Option<i64>, slowest: Option<i64>) -> Cause {
    let advice = match line.evidence.advised_timeout().or(slowest.map(words::ample_timeout)) {
        Some(enough) => format!("Raise the master's response timeout to {}.", span_text(enough)),
        None => "Double the master's response timeout.".into(),
    };
    let cause = Cause::new(
        CauseId::SLOW_DEVICE,
        confidence,
        "The master's timeout is shorter than this device needs. Its late answers collide with the \
         next frames, and the master may take one for the answer to another request.",
        format!("{advice} Then record again, before you touch the wiring."),
    );
    let doubt =
        (confidence == Possible).then_some([CauseId::POLLED_TOO_SOON, CauseId::DEVICE_OUTAGE]);
    cause
        .or(doubt.into_iter().flatten())
        .fact("timeout_ms", timeout.map(|timeout| rounded(timeout) / MILLISECOND))
}

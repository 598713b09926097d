//! `second-master`: requests cut in while another still awaits its answer, and no timeout or
//! retry accounts for them.

use super::failure::{Failure, Kind, only};
use super::line::{Harm, Hypothesis, Line};
use crate::diagnose::prelude::*;
use crate::diagnose::rules::{multiple_masters, poll_too_fast, short_gap, signature};
use crate::time::MILLISECOND;

/// Two masters also confuse the signatures, and double the poll rate.
static SIDE_EFFECTS: [&Symptom; 4] = [
    &signature::SKIPPED_SIGNATURE,
    &signature::OLD_SIGNATURE,
    &poll_too_fast::TOO_SOON,
    &short_gap::SHORT_GAP,
];
/// Masters collide more often than they cut in cleanly, but not this many times as often.
const MOST_COLLISIONS_PER_CUT_IN: usize = 30;
/// A second master makes some answers look late. A slow device has this many late answers for each
/// request that then looks early, or more.
const LATE_PER_CUT_IN: usize = 3;
/// An answer that takes longer than this is slow, whoever else is on the line.
const LONGEST_PROMPT_ANSWER: i64 = 500 * MILLISECOND;
const MOST_UNITS_NAMED: usize = 4;

/// Whether it is a request that came out of turn, or the one whose wait such a request ended.
fn is_cut_in(line: &Line, failure: &Failure) -> bool {
    let answers = || {
        line.devices.iter().any(|device| Some(device.index) == failure.device && device.was_heard())
    };
    let is_bus = !line.history.is_client_log;
    failure.keys.iter().any(|key| key.is(&multiple_masters::INTERLEAVED))
        || is_bus
            && matches!(failure.kind, Kind::Silence | Kind::Late)
            && failure.is_followed_by_request
            && line.is_cut_short(failure)
            && answers()
}

/// The cut-ins that are intact and follow no damage. Damage can hide an answer or a request, and so
/// make the next request look early.
fn clean_cut_ins(line: &Line) -> usize {
    let follows_damage = |failure: &Failure| {
        let before = line.history.failures[..failure.index].last();
        before.is_some_and(|before| {
            failure.poll - before.poll <= 1 && (before.is_damage() || before.kind == Kind::Glitch)
        })
    };
    let cut_ins = line.available().filter(|failure| is_cut_in(line, failure));
    cut_ins
        .filter(|failure| failure.kind != Kind::DamagedRequest && !follows_damage(failure))
        .count()
}

/// Where the cut-ins are too many to be the work of a slow device.
pub(super) fn if_plain<'a>(line: &Line<'a>) -> Option<Hypothesis<'a>> {
    let cut_ins = line.available().filter(|failure| is_cut_in(line, failure)).count();
    let late = line
        .available()
        .filter(|failure| failure.kind == Kind::Late && !is_cut_in(line, failure))
        .count();
    predict(line).filter(|_| cut_ins as u64 >= REPEATED && LATE_PER_CUT_IN * cut_ins > late)
}

pub(super) fn predict<'a>(line: &Line<'a>) -> Option<Hypothesis<'a>> {
    let available: Vec<_> = line.available().collect();
    let cut_ins = only(&available, |failure| is_cut_in(line, failure));
    let damage =
        available.iter().filter(|failure| failure.is_damage() && !is_cut_in(line, failure)).count();
    if clean_cut_ins(line) < 2 && damage > 0 || damage > MOST_COLLISIONS_PER_CUT_IN * cut_ins.len()
    {
        return None;
    }
    let count = line.count(&cut_ins);
    let (severity, confidence) = severity::by_repetition(count);
    let cause = Cause::new(
        CauseId::SECOND_MASTER,
        confidence,
        "A second master is on the line, or two programs share one port. Their frames collide, and \
         each can get the other's answers.",
        "Find the other sender (a service laptop, a gateway, a second PLC) and disconnect \
         it. A Modbus serial line takes one master.",
    );
    let asked = line
        .devices
        .iter()
        .filter(|device| device.failures.iter().any(|failure| is_cut_in(line, failure)));
    let asked = listed(asked.map(|device| &device.label), MOST_UNITS_NAMED);
    let mut hypothesis = line.hypothesis(None, cut_ins, "", cause);
    hypothesis.code = multiple_masters::CODE;
    hypothesis.explanation.severity = severity;
    let requests = counted(count, "request");
    hypothesis.explanation.message = phrase!(
        "on {}, {requests} came out of turn, in the traffic with {}.",
        line.state.phrase(),
        asked
    );
    if count > 1 {
        hypothesis.consequences = only(&available, |failure| match failure.kind {
            Kind::Late => failure.delay <= Some(LONGEST_PROMPT_ANSWER),
            Kind::StrayAnswer | Kind::Glitch => true,
            _ => false,
        });
        hypothesis.also_explains = &SIDE_EFFECTS;
        hypothesis.harm = Harm::Anything;
    }
    Some(hypothesis)
}

//! `polled-too-soon`: a device misses requests that follow closely on other traffic.

use super::failure::{Failure, only};
use super::line::{Hypothesis, Line, Suspect};
use super::{after_neighbour, ignored_request};
use crate::diagnose::conditions::{STEPS, end_of_step};
use crate::diagnose::prelude::*;

/// No device stays deaf for longer than this after a frame, in milliseconds.
const LONGEST_RECOVERY: u64 = 128;
/// A USB adapter blurs each gap, so only this many of the steps are truly different tries.
const DISTINCT_STEPS: usize = 3;

pub(super) fn predict<'a>(line: &Line<'a>, device: &Suspect<'a>) -> Option<Hypothesis<'a>> {
    let silent = only(&line.open_of(device), Failure::is_silence);
    let steps = (0..STEPS).take_while(|&step| end_of_step(step) <= LONGEST_RECOVERY);
    let contrasts = steps.map(|step| {
        let answered = device.history.successes.by_gap[..=step.into()].iter().sum();
        let is_soon = |failure: &Failure| failure.conditions.gap.is_some_and(|gap| gap <= step);
        (step, line.contrast(device, &silent, is_soon, answered))
    });
    let (step, contrast) = contrasts
        .filter(|(_, contrast)| contrast.holds(DISTINCT_STEPS))
        .min_by(|(_, a), (_, b)| a.chance().total_cmp(&b.chance()))?;
    let rivals = [
        (
            CauseId::AFTER_NEIGHBOUR,
            after_neighbour::contrast(line, device, &silent).map(|(_, found)| found),
        ),
        (
            CauseId::MASTER_MISTAKE,
            ignored_request::contrast(line, device, &silent).map(|(_, found)| found),
        ),
    ];
    let rivals: Vec<_> = rivals.into_iter().filter_map(|(id, found)| Some((id, found?))).collect();
    // The better explanation leaves fewer successes that had its condition.
    let misfits = |found: &crate::diagnose::conditions::Contrast| {
        found.successes_with + found.failures - found.failures_with
    };
    if rivals.iter().any(|(_, rival)| misfits(rival) + REPEATED <= misfits(&contrast)) {
        return None;
    }
    // If only retries are answered, the answers may as well be late ones to the first attempts.
    let retried = silent.iter().filter(|miss| miss.retry_latency.is_some()).count() as u64;
    let may_be_slow = contrast.successes < retried + REPEATED;
    let gap = end_of_step(step);
    let test = if rivals.is_empty() {
        ""
    } else {
        " The order of the polls fits as well: if the pause does not help, change that order, and \
         look the failing request up in the manual."
    };
    let cause = Cause::new(
        CauseId::POLLED_TOO_SOON,
        if rivals.is_empty() && !may_be_slow { Likely } else { Possible },
        "The device is not listening again yet when the request starts.",
        format!(
            "Have the master pause {} ms or more before each request to it.{test}",
            2 * gap.max(10)
        ),
    );
    let cause = cause
        .or(rivals.iter().map(|(id, _)| *id))
        .or(may_be_slow.then_some(CauseId::SLOW_DEVICE))
        .fact("gap_ms", gap);
    let condition = format!("came less than {gap} ms after the frame before");
    Some(line.hypothesis(Some(device), silent, &contrast.sentence(&condition), cause))
}

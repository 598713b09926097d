//! What a cause gets to see of one serial line, and what it gives back.

use super::failure::{Failure, Kind, commonest};
use super::history::{DeviceHistory, LineHistory};
use crate::compact::SortedMap;
use crate::diagnose::conditions::Contrast;
use crate::diagnose::counts::Counts;
use crate::diagnose::prelude::*;
use crate::diagnose::rules::line_noise;

/// A late answer comes within the master's retries, or the next few polls.
pub(super) const RECENT_POLLS: u64 = 4;

/// The percentile of a device's latencies that stands for a long wait. The very longest may be late
/// answers that nothing has shown to be late.
pub(super) const LONG_WAIT: u64 = 75;

pub(super) struct Line<'a> {
    pub evidence: &'a Evidence<'a>,
    pub state: &'a LinkState,
    pub counts: &'a Counts,
    pub history: &'a LineHistory,
    pub devices: &'a [Suspect<'a>],
    /// The master's timeout in nanoseconds, where it is known.
    pub timeout: Option<i64>,
    /// By failure: for how many it stands, since only the first of each kind are kept.
    pub weights: Vec<f64>,
    /// By failure.
    pub status: Vec<Status>,
    /// The worst that the causes found so far can do.
    pub harm: Harm,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Status {
    Open,
    /// A rule has a modest explanation, which only a strong cause replaces.
    Claimed,
    /// It belongs to a finding of another rule, such as a dialect.
    Closed,
    /// It belongs to the hypothesis with this index.
    Explained {
        by: usize,
        is_consequence: bool,
    },
}

/// A device on the line.
pub(super) struct Suspect<'a> {
    pub index: u32,
    pub label: Phrase,
    pub counts: &'a Counts,
    pub history: &'a DeviceHistory,
    /// The master has often waited this many nanoseconds for its answers.
    pub long_wait: i64,
    /// All of its failures, explained or not.
    pub failures: Vec<&'a Failure>,
}

/// A cause, with the failures that it explains.
pub(super) struct Hypothesis<'a> {
    pub code: Code,
    pub device: Option<u32>,
    pub explanation: Explanation,
    pub failures: Vec<&'a Failure>,
    pub consequences: Vec<&'a Failure>,
    /// Symptoms of other rules that follow from it, on its device or else on the whole line.
    pub also_explains: &'static [&'static Symptom],
    pub harm: Harm,
}

/// What further failures on the line a cause makes, beyond those that can be traced to it.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Harm {
    Nothing,
    /// It makes frames collide, so a little further damage needs no cause of its own.
    Collisions,
    /// Any failure may be its work, so it takes all that no other cause is needed for.
    Anything,
}

impl Hypothesis<'_> {
    /// The number of failures that it explains.
    pub fn size(&self) -> usize {
        self.failures.len() + self.consequences.len()
    }
}

impl Harm {
    pub fn collisions_if(collides: bool) -> Self {
        if collides { Self::Collisions } else { Self::Nothing }
    }
}

impl<'a> Line<'a> {
    /// The failures that nothing explains yet. Glitches are left to their own rule.
    pub fn open(&self) -> Vec<&'a Failure> {
        let is_open = |failure: &&Failure| {
            self.status[failure.index] == Status::Open && failure.kind != Kind::Glitch
        };
        self.history.failures.iter().filter(is_open).collect()
    }

    pub fn open_of(&self, device: &Suspect<'a>) -> Vec<&'a Failure> {
        let failures = device.failures.iter().copied();
        failures.filter(|failure| self.status[failure.index] == Status::Open).collect()
    }

    /// Also the glitches, and what has only a modest explanation.
    pub fn available(&self) -> impl Iterator<Item = &'a Failure> {
        self.history.failures.iter().filter(|failure| self.is_available(failure))
    }

    pub fn is_available(&self, failure: &Failure) -> bool {
        matches!(self.status[failure.index], Status::Open | Status::Claimed)
    }

    /// Whether the next request came sooner after this one than the master can have given up.
    /// It may have a timeout for each device, so only its waits for this device count.
    pub fn is_cut_short(&self, failure: &Failure) -> bool {
        let device = self.devices.iter().find(|device| Some(device.index) == failure.device);
        let least = self.state.master.least_timeout_beside(device.map_or(0, |it| it.long_wait));
        failure.waited.is_some_and(|waited| (0..least).contains(&waited))
            && !self.evidence.clock.resolution.is_coarse()
    }

    /// How many failures these stand for.
    pub fn count(&self, failures: &[&Failure]) -> u64 {
        failures.iter().map(|failure| self.weights[failure.index]).sum::<f64>().round() as u64
    }

    /// Contrasts failures of a device with its successes, of which this many had the condition.
    pub fn contrast(
        &self,
        device: &Suspect,
        failures: &[&Failure],
        has_condition: impl Fn(&Failure) -> bool,
        successes_with: u64,
    ) -> Contrast {
        Contrast {
            failures: self.count(failures),
            failures_with: self.count(&super::failure::only(failures, has_condition)),
            successes: device.history.successes.total,
            successes_with,
        }
    }

    /// The latency that this percentage of the device's answers do not exceed, in nanoseconds.
    pub fn latency(&self, device: &Suspect, percent: u64) -> Option<i64> {
        let latencies = &self.evidence.device(device.index).stats.latencies;
        latencies.percentile(percent, self.evidence.clock.resolution)
    }

    /// A hypothesis whose code, severity and message follow from its failures. `detail` is a
    /// further sentence for the message, or empty.
    pub fn hypothesis(
        &self,
        device: Option<&Suspect>,
        failures: Vec<&'a Failure>,
        detail: &str,
        cause: Cause,
    ) -> Hypothesis<'a> {
        let code = |failure: &&Failure| match failure.kind {
            Kind::Garbled => line_noise::CODE,
            _ => failure.keys[0].symptom.code,
        };
        let code = commonest(failures.iter().map(code)).map_or(line_noise::CODE, |(code, _)| code);
        let (severity, mut message) = self.what_happened(device, &failures);
        message.push(if detail.is_empty() { String::new() } else { format!(" {detail}") });
        Hypothesis {
            code,
            device: device.map(|device| device.index),
            explanation: Explanation::new(severity, message, cause),
            failures,
            consequences: Vec::new(),
            also_explains: &[],
            harm: Harm::Nothing,
        }
    }

    fn what_happened(&self, device: Option<&Suspect>, failures: &[&Failure]) -> (Severity, Phrase) {
        let mut by_kind: SortedMap<Kind, Vec<&Failure>> = SortedMap::new();
        failures.iter().for_each(|failure| by_kind.entry(failure.kind).or_default().push(failure));
        let count = self.count(failures);
        let noise = by_kind.get(&Kind::Noise).map_or(0, |noise| self.count(noise));
        let requests = device.map_or(self.counts, |device| device.counts).requests;
        let severity = severity::of_loss(count, requests)
            .min(Severity::Warning)
            .max(severity::of_loss(count.saturating_sub(noise), requests));
        let polls = share(count.saturating_sub(noise), requests, "requests");
        let line = self.state.phrase();
        let parts =
            by_kind.iter().map(|(kind, failures)| counted(self.count(failures), kind.noun()));
        let parts = listed(parts, by_kind.len());
        let message = match device.map(|device| &device.label) {
            _ if noise == count => phrase!("{} carried {}.", line, parts),
            Some(who) if failures.iter().all(|failure| failure.is_silence()) => {
                phrase!("{} left {polls} unanswered.", who)
            }
            Some(who) => phrase!("{polls} to {} failed: {}.", who, parts),
            None => phrase!("{polls} on {} failed: {}.", line, parts),
        };
        (severity, message)
    }
}

impl Kind {
    fn noun(self) -> &'static str {
        match self {
            Self::Silence => "missing answer",
            Self::Late => "late answer",
            Self::WrongChecksum => "damaged answer",
            Self::CutAnswer => "incomplete answer",
            Self::Garbled => "unreadable answer",
            Self::DamagedRequest => "damaged request",
            Self::Noise => "noise burst",
            Self::Glitch => "stray byte",
            Self::SecondAnswer => "second answer",
            Self::StrayAnswer => "unexpected answer",
            Self::CutIn => "out-of-turn request",
        }
    }
}

impl Suspect<'_> {
    /// Whether it had missed a request in the few polls before this failure. What it sends then may
    /// be the late answer.
    pub fn had_just_missed(&self, failure: &Failure) -> bool {
        let earlier =
            &self.failures[..self.failures.partition_point(|own| own.index < failure.index)];
        let mut recent =
            earlier.iter().rev().take_while(|own| failure.poll - own.poll <= RECENT_POLLS);
        recent.any(|own| matches!(own.kind, Kind::Silence | Kind::Late))
    }

    /// Whether an answer of it, or something in the place of one, was ever seen.
    pub fn was_heard(&self) -> bool {
        self.counts.responses > 0
    }
}

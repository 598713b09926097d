//! Names the causes of failed polls on a serial line: explain first, blame last.
//!
//! The rules record what was seen, such as a wrong checksum or a missing answer. This module asks
//! why. Each cause is a file that says which failures it predicts. The causes are tried in turn,
//! those with the most telling evidence first, and what one explains is not offered to the next.
//! The wiring comes last, since it could explain anything.

mod after_neighbour;
mod answers_rejected;
mod damage;
mod device_absent;
mod device_outage;
mod driver_timing;
mod failure;
mod history;
mod ignored_request;
mod interference;
mod line;
mod line_quality;
mod line_settings;
mod long_frames;
mod polled_too_soon;
mod scan;
mod second_master;
mod shared_address;
mod slow_device;
mod split_request;
mod unknown;

use std::cmp::Reverse;

use rustc_hash::FxHashMap;

use self::failure::{Failure, Kind, commonest};
use self::history::{History, LineHistory};
use self::line::{Harm, Hypothesis, Line, Status, Suspect};
use super::prelude::*;
use super::rules::{no_response, uart_error, unexpected_response};
use crate::compact::Order;
use crate::pairing::Outcome;
use crate::transport::{Endpoints, Noise, NoiseKind, Transport};

/// Finds one instance of a cause among the open failures.
enum Predictor {
    OnLine(for<'a> fn(&Line<'a>) -> Option<Hypothesis<'a>>),
    OnDevice(for<'a> fn(&Line<'a>, &Suspect<'a>) -> Option<Hypothesis<'a>>),
}

const CAUSES: &[Predictor] = &[
    Predictor::OnLine(scan::predict),
    Predictor::OnDevice(driver_timing::of_device),
    Predictor::OnDevice(long_frames::cut),
    Predictor::OnDevice(answers_rejected::predict),
    Predictor::OnDevice(shared_address::predict),
    Predictor::OnLine(second_master::if_plain),
    Predictor::OnDevice(slow_device::predict),
    Predictor::OnLine(second_master::predict),
    Predictor::OnLine(driver_timing::of_master),
    Predictor::OnLine(device_absent::all_of_them),
    Predictor::OnDevice(device_absent::predict),
    Predictor::OnLine(split_request::predict),
    Predictor::OnDevice(polled_too_soon::predict),
    Predictor::OnDevice(after_neighbour::predict),
    Predictor::OnDevice(ignored_request::predict),
    Predictor::OnDevice(line_settings::predict),
    Predictor::OnLine(device_outage::of_several),
    Predictor::OnDevice(device_outage::predict),
    Predictor::OnDevice(slow_device::if_retries_never_fail),
    Predictor::OnLine(long_frames::damaged),
    Predictor::OnDevice(line_quality::at_device),
];

/// What takes the failures that no cause above predicts.
const LAST_RESORTS: &[Predictor] = &[
    Predictor::OnLine(line_quality::predict),
    Predictor::OnLine(device_absent::seldom_asked),
    Predictor::OnLine(unknown::predict),
];

/// Collisions leave damage that cannot be traced, but less than one part in this many of the rest.
const UNTRACED_ONE_IN: usize = 3;

#[derive(Default)]
pub(super) struct SerialCauses(History);

impl Rule for SerialCauses {
    const CODES: &[Code] = &[];

    #[inline]
    fn transaction(&mut self, exchange: &Exchange, _: &LinkState, recorder: &mut Recorder) {
        let transaction = exchange.transaction;
        if is_serial(transaction.link.endpoints)
            && transaction.outcome == Outcome::Ok
            && transaction.marks.is_empty()
        {
            self.0.success(exchange, recorder.link);
        }
    }

    fn trouble(&mut self, exchange: &Exchange, recorder: &mut Recorder) {
        let transaction = exchange.transaction;
        // In a TCP client's log, no line has damaged the frame.
        let is_cut_by_server =
            transaction.transport == Transport::Tcp && transaction.outcome == Outcome::Corrupt;
        if is_serial(transaction.link.endpoints) && !is_cut_by_server {
            self.0.trouble(exchange, recorder.link, recorder.noted().collect());
        }
    }

    fn noise(&mut self, noise: &Noise, recorder: &mut Recorder) {
        if is_serial(noise.link.endpoints)
            && matches!(noise.kind, NoiseKind::Garbage | NoiseKind::Glitch)
            && let Some(key) = recorder.noted().next()
        {
            self.0.noise(noise, recorder.link, key);
        }
    }

    fn infer(&self, evidence: &Evidence, symptoms: &Symptoms) -> Vec<Inference> {
        let lines = self.0.lines.iter().zip(0..);
        let lines = lines.filter_map(|(history, link)| Some((history.as_deref()?, link)));
        lines
            .filter(|(history, _)| !history.failures.is_empty())
            .flat_map(|(history, link)| self.infer_on(link, history, evidence, symptoms))
            .collect()
    }
}

fn is_serial(endpoints: Endpoints) -> bool {
    matches!(endpoints, Endpoints::Serial { .. })
}

impl SerialCauses {
    fn infer_on(
        &self,
        link: u32,
        history: &LineHistory,
        evidence: &Evidence,
        symptoms: &Symptoms,
    ) -> Vec<Inference> {
        let devices = self.suspects(history, evidence);
        let state = &evidence.links[link as usize];
        let weight = |failure: &Failure| match self.0.kept.get(&failure.keys[0]) {
            Some(&kept @ crate::limits::FAILURES_PER_SYMPTOM..) => {
                symptoms.count(failure.keys[0]) as f64 / kept as f64
            }
            _ => 1.0,
        };
        let mut line = Line {
            evidence,
            state,
            counts: &evidence.totals.links[link as usize],
            history,
            devices: &devices,
            harm: Harm::Nothing,
            timeout: state.master.timeout(evidence.clock.resolution),
            weights: history.failures.iter().map(weight).collect(),
            status: history
                .failures
                .iter()
                .map(|failure| status(failure.keys[0], symptoms))
                .collect(),
        };
        let mut hypotheses = Vec::new();
        choose(CAUSES, &mut line, &mut hypotheses);
        if line.harm != Harm::Anything {
            // A second master has a period too, and would look like this.
            choose(&[Predictor::OnLine(interference::predict)], &mut line, &mut hypotheses);
        }
        add_untraced_harm(&mut line, &hypotheses);
        choose(LAST_RESORTS, &mut line, &mut hypotheses);
        inferences(link, &line, hypotheses, symptoms)
    }

    /// The devices of a line. Those with late answers come first, since they harm the others.
    fn suspects<'a>(
        &'a self,
        history: &'a LineHistory,
        evidence: &'a Evidence,
    ) -> Vec<Suspect<'a>> {
        let mut by_device: FxHashMap<_, Vec<_>> = FxHashMap::default();
        history
            .failures
            .iter()
            .for_each(|failure| by_device.entry(failure.device).or_default().push(failure));
        let suspect = |&(index, _): &(u32, u8)| {
            let history = self.0.devices.get(index as usize)?.as_deref()?;
            Some(Suspect {
                index,
                label: evidence.device(index).label(),
                counts: evidence.device_counts(index),
                history,
                long_wait: history.first_tries.percentile(line::LONG_WAIT).unwrap_or(0),
                failures: by_device.remove(&Some(index)).unwrap_or_default(),
            })
        };
        let mut suspects: Vec<_> = history.devices.iter().filter_map(suspect).collect();
        suspects.order_by_key(|suspect| {
            let late = suspect.failures.iter().filter(|failure| failure.kind == Kind::Late).count();
            Reverse((late, suspect.failures.len()))
        });
        suspects
    }
}

/// Whether the rules leave a symptom to the causes.
fn status(key: Key, symptoms: &Symptoms) -> Status {
    let Some(attribution) = symptoms.attribution(key) else { return Status::Open };
    let code = attribution.group.code;
    if code == unexpected_response::CODE {
        Status::Claimed
    } else if code == key.symptom.code || code == no_response::SILENT_DEVICE {
        Status::Open
    } else {
        Status::Closed
    }
}

fn choose<'a>(causes: &[Predictor], line: &mut Line<'a>, chosen: &mut Vec<Hypothesis<'a>>) {
    let mut accept = |line: &mut Line<'a>, hypothesis: Option<Hypothesis<'a>>| {
        let Some(mut hypothesis) = hypothesis.filter(|found| !found.failures.is_empty()) else {
            return;
        };
        if is_needless(&hypothesis, chosen) {
            return;
        }
        if may_be_side_effect(&hypothesis, chosen) {
            hypothesis.explanation.cause.doubt();
        }
        line.harm = line.harm.max(hypothesis.harm);
        for (failures, is_consequence) in
            [(&hypothesis.consequences, true), (&hypothesis.failures, false)]
        {
            for failure in failures {
                line.status[failure.index] = Status::Explained { by: chosen.len(), is_consequence };
            }
        }
        chosen.push(hypothesis);
    };
    for cause in causes {
        match cause {
            Predictor::OnLine(predict) => accept(line, predict(line)),
            Predictor::OnDevice(predict) => {
                for device in line.devices {
                    accept(line, predict(line, device));
                }
            }
        }
    }
}

/// The fewest causes are the best. A doubtful one for a few failures is not named beside a larger
/// one whose collisions can make those too.
fn is_needless(hypothesis: &Hypothesis, chosen: &[Hypothesis]) -> bool {
    let covers = |found: &Hypothesis| match found.harm {
        Harm::Nothing => false,
        Harm::Collisions => UNTRACED_ONE_IN * hypothesis.size() <= found.size(),
        Harm::Anything => hypothesis.explanation.severity < Severity::Error,
    };
    let cause = &hypothesis.explanation.cause;
    let is_doubtful = cause.confidence == Possible && cause.id != CauseId::LINE_QUALITY;
    is_doubtful && chosen.iter().any(covers)
}

/// Whether a cause that was chosen before could have made these failures as well.
fn may_be_side_effect(hypothesis: &Hypothesis, chosen: &[Hypothesis]) -> bool {
    let is_absence = hypothesis.explanation.cause.id == CauseId::DEVICE_ABSENT;
    let covers = |found: &Hypothesis| match found.harm {
        Harm::Nothing => false,
        Harm::Collisions => hypothesis.size() <= found.size(),
        Harm::Anything => true,
    };
    !is_absence && chosen.iter().any(covers)
}

/// Gives the open failures to a cause whose harm covers them. Single wrong bits are no work of a
/// collision.
fn add_untraced_harm(line: &mut Line, hypotheses: &[Hypothesis]) {
    let colliding = hypotheses.iter().enumerate().filter(|(_, found)| found.harm > Harm::Nothing);
    let Some((by, cause)) = colliding.max_by_key(|(_, found)| (found.harm, found.size())) else {
        return;
    };
    let open = line.open();
    let single_bits =
        open.iter().filter(|failure| failure.damage == damage::Damage::OneBit).count();
    let is_little = UNTRACED_ONE_IN * open.len() <= cause.size() && 2 * single_bits <= open.len();
    if is_little || cause.harm == Harm::Anything {
        for failure in open {
            line.status[failure.index] = Status::Explained { by, is_consequence: true };
        }
    }
}

/// A transaction is marked by its symptom, so each symptom goes whole to the hypothesis that
/// explains most of its failures.
fn inferences(
    link: u32,
    line: &Line,
    hypotheses: Vec<Hypothesis>,
    symptoms: &Symptoms,
) -> Vec<Inference> {
    let mut keys = Vec::new();
    let mut votes: FxHashMap<Key, Vec<_>> = FxHashMap::default();
    for failure in &line.history.failures {
        for (place, &key) in failure.keys.iter().enumerate() {
            let vote = match line.status[failure.index] {
                _ if status(key, symptoms) == Status::Closed => continue,
                Status::Explained { by, is_consequence } => Some((by, is_consequence || place > 0)),
                _ => None,
            };
            votes
                .entry(key)
                .or_insert_with(|| {
                    keys.push(key);
                    Vec::new()
                })
                .push(vote);
        }
    }
    let mut inferences: Vec<_> = hypotheses
        .into_iter()
        .map(|hypothesis| {
            let Hypothesis { code, device, explanation, also_explains, .. } = hypothesis;
            let follows = |key: &Key| {
                key.link == link
                    && key.is_any(also_explains)
                    && device.is_none_or(|_| key.device == device)
            };
            Inference {
                code,
                subject: device.map_or(Subject::Link(link), Subject::Device),
                explanation,
                symptoms: Vec::new(),
                consequences: symptoms
                    .keys()
                    .filter(|key| !also_explains.is_empty() && follows(key))
                    .collect(),
            }
        })
        .collect();
    for key in keys {
        let votes = &votes[&key];
        let winner = commonest(votes.iter().map(|vote| vote.map(|(by, _)| Reverse(by))));
        let Some((Some(Reverse(by)), _)) = winner else { continue };
        let inference = &mut inferences[by];
        let is_counted = votes.contains(&Some((by, false)));
        if is_counted { &mut inference.symptoms } else { &mut inference.consequences }.push(key);
    }
    for inference in inferences.iter_mut().filter(|inference| inference.symptoms.is_empty()) {
        std::mem::swap(&mut inference.symptoms, &mut inference.consequences);
    }
    add_uart_errors(link, line, &mut inferences, symptoms);
    inferences
}

/// Parity and framing errors are a part of the damage, unless they far outnumber it.
fn add_uart_errors(link: u32, line: &Line, inferences: &mut [Inference], symptoms: &Symptoms) {
    let marks = line.counts.of(&uart_error::UART_ERROR);
    let damaged = line.history.failures.iter().filter(|failure| failure.is_damage());
    let cause = commonest(damaged.filter_map(|failure| match line.status[failure.index] {
        Status::Explained { by, .. } => Some(by),
        _ => None,
    }));
    if let Some((by, _)) = cause.filter(|_| marks <= line.counts.noise_bytes + line.counts.damaged)
    {
        let keys =
            symptoms.keys().filter(|key| key.link == link && key.is(&uart_error::UART_ERROR));
        inferences[by].consequences.extend(keys);
    }
}

//! Follows each serial line: counts its successes, and keeps its first failures of each kind.

use std::collections::VecDeque;

use rustc_hash::FxHashMap;

use super::damage::{self, Damage, DueAnswer};
use super::failure::{Failure, Intruder, Kind};
use crate::capture::Position;
use crate::diagnose::conditions::{Conditions, Successes, step_of};
use crate::diagnose::counts::slot;
use crate::diagnose::prelude::*;
use crate::diagnose::rules::{damaged_frame, duplicate_response, late_response};
use crate::diagnose::rules::{multiple_masters, no_response, unexpected_response};
use crate::diagnose::stats::Histogram;
use crate::limits;
use crate::pairing::{Marks, Outcome, Transaction};
use crate::time::{MILLISECOND, Stamp};
use crate::transport::{Frame, Framing, Noise, NoiseKind};

/// A late answer is looked for among those to this many unanswered requests.
const MOST_OVERDUE: usize = 6;
/// Noise that follows damaged bytes within this time is the rest of them. A USB adapter hands
/// over a frame in pieces 16 ms apart, and a busy computer adds to that.
const SAME_BURST: i64 = 60 * MILLISECOND;
/// Two whole frames. Longer noise says no more about them.
const MOST_BYTES_READ: usize = 512;

#[derive(Default)]
pub(super) struct History {
    /// By the index of the link and of the device.
    pub lines: Vec<Option<Box<LineHistory>>>,
    pub devices: Vec<Option<Box<DeviceHistory>>>,
    /// How many failures are kept under each main symptom, and in all.
    pub kept: FxHashMap<Key, usize>,
    total_kept: usize,
}

#[derive(Default)]
pub(super) struct DeviceHistory {
    pub unit: u8,
    pub polls: u64,
    pub successes: Successes,
    /// The latencies of the answers that needed no retry.
    pub first_tries: Histogram,
}

#[derive(Default)]
pub(super) struct LineHistory {
    pub polls: u64,
    /// The indexes and units of the devices that were sent an intact request.
    pub devices: Vec<(u32, u8)>,
    pub failures: Vec<Failure>,
    /// The frames are MBAP, so this is the log of a TCP client and no bus.
    pub is_client_log: bool,
    last_speaker: Option<u8>,
    last_bytes_at: Stamp,
    /// A late answer comes out with its request, so this may lie ahead of the current transaction.
    last_answer_at: Stamp,
    /// The latest failure, as long as nothing else has come since.
    current: Option<Current>,
    overdue: VecDeque<Request>,
    last_answered: Option<Request>,
}

#[derive(Clone, Copy)]
struct Request {
    device: u32,
    due: DueAnswer,
    sent: Stamp,
}

struct Current {
    index: usize,
    request: Option<Request>,
    /// The unit that was asked, unless some answer came after the request.
    silent_unit: Option<u8>,
    bytes: Vec<u8>,
}

/// The kind of failure that a symptom stands for. The first that fits is the main one.
fn kind_of(transaction: &Transaction, keys: &[Key]) -> Option<(Kind, Key)> {
    let damaged =
        |kind| if transaction.request_pdu().is_some() { kind } else { Kind::DamagedRequest };
    let kinds = [
        (&damaged_frame::BAD_CHECKSUM, damaged(Kind::WrongChecksum)),
        (&damaged_frame::CUT_FRAME, damaged(Kind::CutAnswer)),
        (&late_response::LATE, Kind::Late),
        (&no_response::GARBLED, Kind::Garbled),
        (&multiple_masters::INTERLEAVED, Kind::CutIn),
        (&no_response::UNANSWERED, Kind::Silence),
        (&no_response::DISPLACED, Kind::Silence),
        (&duplicate_response::DUPLICATE, Kind::SecondAnswer),
        (&late_response::LATE_ALONE, Kind::StrayAnswer),
        (&unexpected_response::UNEXPECTED, Kind::StrayAnswer),
        (&late_response::UNPAIRED, Kind::StrayAnswer),
    ];
    let (kind, key) = kinds
        .into_iter()
        .find_map(|(symptom, kind)| Some((kind, *keys.iter().find(|key| key.is(symptom))?)))?;
    // A damaged frame that looks like an answer and has no request is of no known device.
    let is_lone = kind == Kind::DamagedRequest && transaction.request.is_none();
    Some((if is_lone { Kind::Noise } else { kind }, key))
}

impl History {
    /// Takes in a request that got its answer.
    #[inline]
    pub fn success(&mut self, exchange: &Exchange, link: u32) {
        let transaction = exchange.transaction;
        let (Some(request), Some(response)) = (&transaction.request, &transaction.response) else {
            return;
        };
        let line = slot(&mut self.lines, link).get_or_insert_default();
        let device = line.enter(exchange, &mut self.devices);
        let conditions = line.conditions(exchange, request);
        device.successes.add(Conditions { length: response.wire().len() as u16, ..conditions });
        if let Some(failure) = line.end_current(transaction)
            && transaction.marks.contains(Marks::RETRY)
        {
            failure.retry_latency = transaction.latency();
        }
        if let Some(latency) = transaction.latency().filter(|_| transaction.marks.is_empty()) {
            device.first_tries.add(latency);
        }
        line.last_answered = response.wire().first_chunk().map(|&header| Request {
            device: exchange.annotated.device.index,
            due: DueAnswer { header, length: response.wire().len() },
            sent: request.last.time,
        });
        line.last_speaker = Some(transaction.unit);
        line.last_bytes_at = response.last.time;
        line.note_answer(response);
    }

    /// Takes in any other transaction, with the symptoms that the rules have noted of it.
    pub fn trouble(&mut self, exchange: &Exchange, link: u32, keys: Vec<Key>) {
        let transaction = exchange.transaction;
        let main = kind_of(transaction, &keys);
        if main.is_none() && matches!(transaction.outcome, Outcome::Ok | Outcome::Exception) {
            return self.success(exchange, link);
        }
        let is_kept = main.is_some_and(|(_, key)| self.takes(key));
        let line = slot(&mut self.lines, link).get_or_insert_default();
        let asked = transaction.request.as_ref().zip(transaction.request_pdu());
        let asked = asked.filter(|_| transaction.outcome != Outcome::Broadcast);
        let index = exchange.annotated.device.index;
        let device_poll = asked.map_or(0, |_| line.enter(exchange, &mut self.devices).polls - 1);
        line.polls += u64::from(asked.is_none() && transaction.request.is_some());
        let request =
            asked.filter(|(frame, _)| frame.framing == Framing::Rtu).and_then(|(frame, pdu)| {
                Some(Request {
                    device: index,
                    due: DueAnswer::to(transaction.unit, pdu)?,
                    sent: frame.last.time,
                })
            });
        line.end_current(transaction);
        if let Some((kind, key)) = main.filter(|_| is_kept) {
            let first = transaction.request.as_ref().or(transaction.response.as_ref());
            let conditions =
                first.map(|frame| line.conditions(exchange, frame)).unwrap_or_default();
            let length = request.map_or(0, |request| request.due.length as u16);
            let access = exchange.read.or(exchange.write);
            let others = keys
                .iter()
                .copied()
                .filter(|other| *other != key && is_failure(transaction, *other));
            line.failures.push(Failure {
                keys: std::iter::once(key).chain(others).collect(),
                device: (!matches!(kind, Kind::DamagedRequest | Kind::Noise)).then_some(index),
                device_poll,
                conditions: Conditions { length, ..conditions },
                request: (
                    transaction.function,
                    access.map(|access| (access.address, access.count)),
                ),

                delay: transaction.latency(),
                waited: transaction.waited,
                ..line.blank(kind, key, transaction.position())
            });
            let was_quiet = !transaction.marks.intersects(Marks::DISPLACED | Marks::GARBLED_ANSWER)
                && line.last_answer_at.since(transaction.position().time) <= Some(0);
            let silent_unit = was_quiet.then_some(transaction.unit);
            let index = line.failures.len() - 1;
            line.current = Some(Current { index, request, silent_unit, bytes: Vec::new() });
            let mut frames = [&transaction.request, &transaction.response].into_iter().flatten();
            if let Some(damaged) =
                frames.find(|frame| frame.damage.is_some() && frame.framing == Framing::Rtu)
            {
                line.read(damaged.wire());
            }
        }
        line.pass(transaction, request);
    }

    /// Takes in garbage or a glitch, with the symptom that was noted of it.
    pub fn noise(&mut self, noise: &Noise, link: u32, key: Key) {
        let time = noise.position.time;
        let line = slot(&mut self.lines, link).get_or_insert_default();
        let since = time.since(std::mem::replace(&mut line.last_bytes_at, time));
        if let Some(current) = &line.current {
            let failure = &mut line.failures[current.index];
            let is_answer = failure.kind == Kind::Garbled && current.bytes.is_empty();
            if is_answer || failure.is_damage() && since.is_none_or(|since| since <= SAME_BURST) {
                failure.delay = failure.delay.or(since.filter(|_| is_answer));
                failure.keys.extend((!failure.keys.contains(&key)).then_some(key));
                return line.read(&noise.bytes);
            }
        }
        let is_kept = self.takes(key);
        let line = slot(&mut self.lines, link).get_or_insert_default();
        let kind = if noise.kind == NoiseKind::Glitch { Kind::Glitch } else { Kind::Noise };
        // Noise often stands for a whole poll that it destroyed.
        line.polls += u64::from(kind == Kind::Noise);
        line.current = None;
        if is_kept {
            line.failures.push(line.blank(kind, key, noise.position));
            let index = line.failures.len() - 1;
            line.current =
                Some(Current { index, request: None, silent_unit: None, bytes: Vec::new() });
            line.read(&noise.bytes);
        }
    }

    /// Takes a place for one more failure with this main symptom, if one is left.
    fn takes(&mut self, key: Key) -> bool {
        if self.total_kept == limits::FAILURES {
            return false;
        }
        let kept = self.kept.entry(key).or_insert(0);
        let has_room = *kept < limits::FAILURES_PER_SYMPTOM;
        *kept += usize::from(has_room);
        self.total_kept += usize::from(has_room);
        has_room
    }
}

fn is_failure(transaction: &Transaction, key: Key) -> bool {
    kind_of(transaction, &[key]).is_some()
}

impl LineHistory {
    /// Counts an intact request.
    #[inline]
    fn enter<'a>(
        &mut self,
        exchange: &Exchange,
        devices: &'a mut Vec<Option<Box<DeviceHistory>>>,
    ) -> &'a mut DeviceHistory {
        let index = exchange.annotated.device.index;
        let device = slot(devices, index).get_or_insert_with(|| {
            let Transaction { unit, request, .. } = exchange.transaction;
            self.devices.push((index, *unit));
            self.is_client_log =
                request.as_ref().is_some_and(|frame| frame.framing == Framing::Mbap);
            Box::new(DeviceHistory { unit: *unit, ..DeviceHistory::default() })
        });
        device.polls += 1;
        self.polls += 1;
        device
    }

    #[inline]
    fn conditions(&self, exchange: &Exchange, request: &Frame) -> Conditions {
        let step =
            |nanos: Option<i64>| nanos.filter(|_| !exchange.resolution.is_coarse()).map(step_of);
        Conditions {
            request: exchange.kind.map_or(0, |kind| kind.index),
            after: self.last_speaker,
            gap: step(request.first.time.since(self.last_bytes_at)),
            spread: step(request.last.time.since(request.first.time)).unwrap_or(0),
            length: 0,
        }
    }

    fn note_answer(&mut self, answer: &Frame) {
        if self.last_answer_at.since(answer.last.time) <= Some(0) {
            self.last_answer_at = answer.last.time;
        }
    }

    /// Ends the current failure with the transaction that comes next, and gives that failure.
    #[inline]
    fn end_current(&mut self, next: &Transaction) -> Option<&mut Failure> {
        let current = self.current.take()?;
        let failure = &mut self.failures[current.index];
        // A damaged answer can pass for a request to its own unit.
        let is_request =
            |unit| next.request_pdu().is_some() || next.request.is_some() && next.unit != unit;
        failure.is_followed_by_request = current.silent_unit.is_some_and(is_request)
            && !next.marks.intersects(Marks::RETRY | Marks::INTERLEAVED);
        Some(failure)
    }

    fn blank(&self, kind: Kind, key: Key, position: Position) -> Failure {
        Failure {
            index: self.failures.len(),
            kind,
            keys: vec![key],
            device: None,
            position,
            poll: self.polls,
            device_poll: 0,
            conditions: Conditions { after: self.last_speaker, ..Conditions::default() },
            request: (0, None),

            delay: None,
            waited: None,
            is_followed_by_request: false,
            retry_latency: None,
            damage: Damage::Unreadable,
            length: 0,
            start: [0; 3],
            shows_own_answer: false,
            intruder: None,
        }
    }

    /// Remembers of a troubled transaction what the next ones are judged by.
    fn pass(&mut self, transaction: &Transaction, request: Option<Request>) {
        let is_late = transaction.marks.contains(Marks::LATE) && transaction.request.is_some();
        let answer = transaction.response.as_ref().filter(|_| !is_late);
        if let Some(response) = &transaction.response {
            self.note_answer(response);
        }
        let has_spoken = answer.is_some() || transaction.marks.contains(Marks::GARBLED_ANSWER);
        self.last_speaker = has_spoken.then_some(transaction.unit);
        if let Some(last) = answer.or(transaction.request.as_ref()) {
            self.last_bytes_at = last.last.time;
        }
        if let Some(request) = request.filter(|_| transaction.response.is_none()) {
            self.overdue.retain(|earlier| earlier.due != request.due);
            self.overdue.push_front(request);
            self.overdue.truncate(MOST_OVERDUE);
        }
        self.last_answered = self.last_answered.filter(|_| transaction.request.is_none());
    }

    /// Adds damaged bytes to the current failure, and reads them all again.
    fn read(&mut self, more: &[u8]) {
        let Some(Current { index, request, bytes, .. }) = &mut self.current else { return };
        let failure = &mut self.failures[*index];
        failure.length += more.len();
        if bytes.len() >= MOST_BYTES_READ {
            return;
        }
        bytes.extend(more.iter().take(MOST_BYTES_READ));
        failure.start.iter_mut().zip(&*bytes).for_each(|(start, byte)| *start = *byte);
        let own = request.map(|request| request.due);
        let damage = match own {
            Some(due) => due.damage(bytes),
            None => damage::of_request(bytes, self.devices.iter().map(|(_, unit)| *unit)),
        };
        // A stray byte after a frame does not undo what its CRC has proven.
        if !matches!(failure.damage, Damage::OneBit | Damage::FirstByteLost | Damage::StartSpoiled)
        {
            failure.damage = damage;
        }
        failure.shows_own_answer = own.is_some_and(|due| due.shows_in(bytes));
        let overdue = self.overdue.iter().map(|request| (request, false));
        let mut earlier = overdue.chain(self.last_answered.iter().map(|request| (request, true)));
        let intruder = earlier.find(|(other, _)| {
            own.is_none_or(|own| own.header != other.due.header) && other.due.shows_in(bytes)
        });
        failure.intruder = intruder.map(|(other, was_answered)| Intruder {
            device: other.device,
            was_answered,
            delay: failure
                .position
                .time
                .since(other.sent)
                .map(|delay| delay + failure.delay.unwrap_or(0)),
        });
    }
}

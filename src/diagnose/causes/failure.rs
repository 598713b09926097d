//! One thing that went wrong on a serial line, with the circumstances that may tell why.

use super::damage::Damage;
use crate::capture::Position;
use crate::compact::SortedMap;
use crate::diagnose::conditions::Conditions;
use crate::diagnose::prelude::*;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Kind {
    /// Nothing came in answer.
    Silence,
    /// The answer came intact after the master's next request.
    Late,
    WrongChecksum,
    CutAnswer,
    /// Bytes that make no frame came in place of the answer.
    Garbled,
    DamagedRequest,
    /// Bytes that make no frame came where no answer was due.
    Noise,
    /// One or two stray bytes beside a good frame.
    Glitch,
    SecondAnswer,
    /// An answer that was paired with no request.
    StrayAnswer,
    /// A request while another still awaited its answer.
    CutIn,
}

/// The answer to an earlier request, of which a part shows in damaged bytes.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Intruder {
    pub device: u32,
    /// That request had its answer already, so this is a second one and no late one.
    pub was_answered: bool,
    /// Nanoseconds since that request.
    pub delay: Option<i64>,
}

#[derive(Debug)]
pub(super) struct Failure {
    /// Its place in the line's list.
    pub index: usize,
    pub kind: Kind,
    /// The symptoms under which it was recorded. The first is the main one.
    pub keys: Vec<Key>,
    /// `None` where no intact request names the device.
    pub device: Option<u32>,
    pub position: Position,
    /// How many polls came before it on the line, and to its device.
    pub poll: u64,
    pub device_poll: u64,
    pub conditions: Conditions,
    /// The function, address and count of the request.
    pub request: (u8, Option<(u16, u16)>),

    /// Nanoseconds from the request to the first bytes that followed.
    pub delay: Option<i64>,
    /// Nanoseconds from the request to the master's next one, if that came before the answer.
    pub waited: Option<i64>,
    /// The next bytes on the line were another request. So it was no retry, and no master went on
    /// because it had heard something. A request that pairing has found to cut in counts itself.
    pub is_followed_by_request: bool,
    /// The latency of the retry, if that was answered.
    pub retry_latency: Option<i64>,
    pub damage: Damage,
    /// The number and the first three of the damaged bytes.
    pub length: usize,
    pub start: [u8; 3],
    /// The damaged bytes hold the start or the end of the answer that was due.
    pub shows_own_answer: bool,
    pub intruder: Option<Intruder>,
}

impl Failure {
    /// In nanoseconds, where the capture has a clock.
    pub fn time(&self) -> Option<i64> {
        self.position.time.nanos()
    }

    pub fn is_silence(&self) -> bool {
        self.kind == Kind::Silence
    }

    pub fn is_damaged_answer(&self) -> bool {
        matches!(self.kind, Kind::WrongChecksum | Kind::CutAnswer | Kind::Garbled)
    }

    /// Whether some bytes on the line were spoiled.
    pub fn is_damage(&self) -> bool {
        self.is_damaged_answer() || matches!(self.kind, Kind::DamagedRequest | Kind::Noise)
    }
}

/// Those of the failures that pass a test.
pub(super) fn only<'a>(
    failures: &[&'a Failure],
    test: impl Fn(&Failure) -> bool,
) -> Vec<&'a Failure> {
    failures.iter().copied().filter(|failure| test(failure)).collect()
}

/// The share of the failures that pass a test, from 0 to 1.
pub(super) fn share_of(failures: &[&Failure], test: impl Fn(&Failure) -> bool) -> f64 {
    failures.iter().filter(|failure| test(failure)).count() as f64 / failures.len().max(1) as f64
}

/// The most common value, with its count. Of equally common ones, the greatest.
pub(super) fn commonest<T: Ord>(values: impl IntoIterator<Item = T>) -> Option<(T, usize)> {
    let mut counts = SortedMap::new();
    values.into_iter().for_each(|value| *counts.entry(value).or_insert(0) += 1);
    counts.into_iter().max_by_key(|(_, count)| *count)
}

//! Units that answer late, as a first pass finds them.
//!
//! The first answers of such a unit may be to requests from before the capture, or seem on time for
//! the next request. Nothing shows that when they come, so only a second pass can leave them
//! unpaired.

use rustc_hash::FxHashMap;

use crate::modbus::{self, Function};

/// Few masters ask one unit for more different ranges than this.
const MOST_READS: usize = 64;
/// One late answer may be a wrong pair itself.
const LATE_FOR_HABIT: u32 = 2;

/// A read request's PDU: the function, the address and the quantity.
type Read = [u8; 5];

/// By link and unit.
#[derive(Clone, Debug, Default)]
pub(super) struct LateUnits(FxHashMap<(u32, u8), LateUnit>);

#[derive(Clone, Debug, Default)]
struct LateUnit {
    late_answers: u32,
    /// In nanoseconds.
    slowest: i64,
    reads: Vec<Read>,
}

impl LateUnits {
    /// Takes in a request to a unit that has been late, with the latency if this answer was too.
    pub fn note(&mut self, key: (u32, u8), request: &[u8], late_after: Option<i64>) {
        let unit = self.0.entry(key).or_default();
        unit.late_answers = unit.late_answers.saturating_add(late_after.is_some().into());
        unit.slowest = unit.slowest.max(late_after.unwrap_or(0));
        let is_new = |read: &Read| {
            Function::of(read[0]).reads()
                && unit.reads.len() < MOST_READS
                && !unit.reads.contains(read)
        };
        unit.reads.extend(Read::try_from(request).ok().filter(is_new));
    }

    /// The units that are late again and again, and whose answers can be taken for each other.
    pub fn confusable(&self) -> Self {
        let mut units = self.clone();
        units.0.retain(|_, unit| {
            unit.late_answers >= LATE_FOR_HABIT
                && unit.reads.iter().any(|read| unit.has_read_like(read))
        });
        units
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    pub fn contains(&self, key: (u32, u8)) -> bool {
        self.0.contains_key(&key)
    }

    /// Whether an answer that fits `request`, this many nanoseconds into the capture, may be to
    /// another request from before it.
    pub fn may_predate_capture(&self, key: (u32, u8), request: &[u8], after: i64) -> bool {
        self.0.get(&key).is_some_and(|unit| after < unit.slowest && unit.has_read_like(request))
    }
}

impl LateUnit {
    /// Whether the unit is also asked for other addresses, with an answer of the same size.
    fn has_read_like(&self, request: &[u8]) -> bool {
        self.reads.iter().any(|read| {
            read != request
                && request.first() == Some(&read[0])
                && modbus::answer_length(read) == modbus::answer_length(request)
        })
    }
}

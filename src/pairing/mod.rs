//! From frames to transactions: by signature, transaction id and order. Needs no map.
//! docs/pairing.md has the rules.

mod closing;
mod contest;
mod conversation;
mod hindsight;
mod matching;
mod memory;
mod open;
mod pairer;
mod queue;
mod signature;
#[cfg(test)]
mod tests;
mod transaction;

pub(crate) use pairer::Pairer;
pub(crate) use transaction::{Event, Marks, MatchedBy, Outcome, Transaction};

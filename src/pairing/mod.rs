//! From frames to transactions: by signature, transaction id and order. Needs no map.

mod transaction;

pub(crate) use transaction::{Event, Marks, MatchedBy, Outcome, Transaction};

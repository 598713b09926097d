//! The figures of the report, each kept in bounded memory.

mod gauges;
mod latencies;
mod polls;
mod spread;
mod writes;

pub(super) use gauges::Gauges;
pub(super) use latencies::Latencies;
pub(super) use polls::{PollState, Polls};
pub(super) use writes::Writes;

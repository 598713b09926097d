//! Files, dumps and live taps, as a stream of [`Record`]s.

mod record;

pub(crate) use record::*;

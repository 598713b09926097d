//! What is learnt from the traffic about those who take part in it, before anyone is blamed.

mod master;
mod period;

pub(super) use master::{Master, whole_milliseconds};
pub(super) use period::period;

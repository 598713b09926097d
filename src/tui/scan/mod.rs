//! Work that goes over many rows. Each kind does what it can until a deadline and goes on at the
//! next call, so that no key waits for it.

mod catalog;
mod matches;
mod registers;
mod remap;
mod seek;
mod series;

use std::time::{Duration, Instant};

pub(super) use catalog::{Catalog, Choice};
pub(super) use matches::{Criteria, Evidence, Matches, concerns};
pub(super) use registers::{Register, Registers};
pub(super) use remap::Remap;
pub(super) use seek::{Direction, Goal, Seek, Sought};
pub(super) use series::{Axis, Bucket, Series, Subject};

/// Looking at the clock costs as much as glancing at several rows.
const GLANCES_A_LOOK: u32 = 256;

pub(super) struct Deadline {
    at: Instant,
    glances: u32,
}

impl Deadline {
    pub fn after(span: Duration) -> Self {
        Self { at: Instant::now() + span, glances: 0 }
    }

    pub fn has_passed(&self) -> bool {
        Instant::now() >= self.at
    }

    /// Asked after each row. One that was `unpacked` may have taken long.
    fn stops(&mut self, unpacked: bool) -> bool {
        self.glances += 1;
        (unpacked || self.glances.is_multiple_of(GLANCES_A_LOOK)) && self.has_passed()
    }
}

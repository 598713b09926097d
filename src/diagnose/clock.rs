//! What the capture's clock can show.

use crate::pairing::Transaction;
use crate::time::{MILLISECOND, SECOND};

const STEPS: [i64; 5] = [60 * SECOND, SECOND, 100 * MILLISECOND, 10 * MILLISECOND, 0];

/// The coarsest step that all times so far are multiples of. It is worked out here, from the
/// frames, so that a rule decides the same in a first pass as in a second.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Resolution(usize);

impl Resolution {
    #[inline]
    pub fn observe(&mut self, transaction: &Transaction) {
        for frame in [&transaction.request, &transaction.response].into_iter().flatten() {
            while self.step() > 0 && frame.first.time.ticks % self.step() != 0 {
                self.0 += 1;
            }
        }
    }

    /// In nanoseconds; 0 where it is too fine to matter.
    pub fn step(self) -> i64 {
        STEPS[self.0]
    }

    /// Whether frames that follow each other may well carry the same time.
    pub fn is_coarse(self) -> bool {
        self.step() >= 100 * MILLISECOND
    }
}

/// Whether the logger put the request and its answer into one record, so that neither has a time
/// of its own.
pub(super) fn is_glued(transaction: &Transaction) -> bool {
    matches!((&transaction.request, &transaction.response), (Some(request), Some(response)) if request.last == response.first)
}

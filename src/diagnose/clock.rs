//! What the capture's clock can show, and how a place in the capture is named.

use super::finding::Moment;
use crate::capture::Position;
use crate::pairing::Transaction;
use crate::time::{Resolution, SECOND, Stamp, in_units};

#[derive(Clone, Copy)]
pub(super) struct CaptureClock {
    /// The time of the first record.
    pub start: Stamp,
    pub resolution: Resolution,
}

impl CaptureClock {
    pub fn moment(self, position: Position) -> Moment {
        let offset_s = position.time.since(self.start).map(|nanos| in_units(nanos, SECOND));
        Moment { record: position.record, time: position.time.iso(), offset_s }
    }

    /// The place as a sentence names it.
    pub fn when(self, position: Position) -> String {
        self.moment(position).text()
    }
}

/// Whether the logger put the request and its answer into one record, so that neither has a time
/// of its own.
#[inline]
pub(super) fn shares_record(transaction: &Transaction) -> bool {
    matches!((&transaction.request, &transaction.response),
        (Some(request), Some(response)) if request.last == response.first)
}

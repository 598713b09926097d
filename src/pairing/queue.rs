//! Puts results in the order of their first bytes.
//!
//! They are settled in another order: a request may wait for seconds while other connections go on.
//! So each request reserves its place, and what lies behind that place waits for it.

use std::collections::VecDeque;

use super::{Event, Transaction, Unsettled};
use crate::transport::{LinkEvent, Noise};

#[derive(Default)]
pub(super) struct OutputQueue {
    /// The slots are sorted by their keys.
    slots: VecDeque<(u64, Slot)>,
    /// How many transactions have been handed on.
    transactions: u64,
}

#[expect(
    clippy::large_enum_variant,
    reason = "nearly every slot ends up ready, and a box costs an allocation"
)]
enum Slot {
    /// The place of a frame that the channel of this id has not settled yet.
    Reserved(usize),
    Ready(Event),
}

/// The key of a frame or of noise. Even keys are left for the events of a link, which come before
/// the frame that begins at the same byte.
fn key(order: u64) -> u64 {
    2 * order + 1
}

impl OutputQueue {
    /// How many results and reserved places are waiting.
    pub fn len(&self) -> usize {
        self.slots.len()
    }

    /// Keeps the place of a frame until its channel has settled it.
    #[inline]
    pub fn reserve(&mut self, order: u64, channel: usize) {
        self.insert(key(order), Slot::Reserved(channel));
    }

    /// Frees a place that was reserved.
    pub fn cancel(&mut self, order: u64) {
        self.find(order).and_then(|index| self.slots.remove(index));
    }

    /// Adds a transaction, in its reserved place if it has one.
    #[inline(always)]
    pub fn transaction(&mut self, order: u64, transaction: Transaction) {
        let slot = Slot::Ready(Event::Transaction(transaction));
        match self.find(order) {
            Some(index) => self.slots[index].1 = slot,
            None => self.insert(key(order), slot),
        }
    }

    /// Adds bytes that belong to no frame.
    pub fn noise(&mut self, order: u64, noise: Noise) {
        self.insert(key(order), Slot::Ready(Event::Noise(noise)));
    }

    /// Adds an event, before the frame or noise of the same order.
    pub fn link_event(&mut self, order: u64, event: LinkEvent) {
        self.insert(key(order) - 1, Slot::Ready(Event::Link(event)));
    }

    /// Hands on what is ready and lies before `order`. Gives the id of the channel whose reserved
    /// place holds up the rest.
    #[inline]
    pub fn release(&mut self, order: Option<u64>, out: &mut impl FnMut(Event)) -> Option<usize> {
        loop {
            match self.slots.front()? {
                (_, Slot::Reserved(channel)) => return Some(*channel),
                (first, _) if order.is_some_and(|order| *first >= key(order)) => return None,
                _ => {}
            }
            if let Some((_, Slot::Ready(mut event))) = self.slots.pop_front() {
                if let Event::Transaction(transaction) = &mut event {
                    transaction.index = self.transactions;
                    self.transactions += 1;
                }
                out(event);
            }
        }
    }

    /// The channel whose reserved place holds up the rest, if one does.
    #[inline]
    pub fn blocking_channel(&self) -> Option<usize> {
        if let (_, Slot::Reserved(channel)) = self.slots.front()? { Some(*channel) } else { None }
    }

    /// The requests in the last `count` places. `pending` looks up a reserved place by its channel
    /// and order.
    pub fn unsettled(
        &self,
        count: usize,
        pending: impl Fn(usize, u64) -> Option<Unsettled>,
    ) -> Vec<Unsettled> {
        let request = |(key, slot): &(u64, Slot)| match slot {
            Slot::Reserved(channel) => pending(*channel, key / 2),
            Slot::Ready(Event::Transaction(transaction)) => Some(Unsettled::of(transaction)),
            Slot::Ready(_) => None,
        };
        self.slots.range(self.slots.len().saturating_sub(count)..).filter_map(request).collect()
    }

    /// The index of the place that was reserved for this order.
    #[inline]
    fn find(&self, order: u64) -> Option<usize> {
        let is_reserved = |index: &usize| match self.slots.get(*index) {
            Some((found, Slot::Reserved(_))) => *found == key(order),
            _ => false,
        };
        let search = || {
            Some(self.slots.partition_point(|(other, _)| *other < key(order))).filter(is_reserved)
        };
        // On a healthy link it is the last slot, which saves the search.
        self.slots.len().checked_sub(1).filter(is_reserved).or_else(search)
    }

    #[inline]
    fn insert(&mut self, key: u64, slot: Slot) {
        if self.slots.back().is_none_or(|(last, _)| *last <= key) {
            self.slots.push_back((key, slot));
        } else {
            self.slots.insert(self.slots.partition_point(|(other, _)| *other <= key), (key, slot));
        }
    }
}

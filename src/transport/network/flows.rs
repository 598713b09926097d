//! The table of candidate and Modbus flows.
//!
//! It also keeps their holds in order. A hold is the first byte that a flow has buffered, and
//! results come out in the order of the capture, so the earliest hold is asked for at every record.

use std::collections::BTreeMap;

use rustc_hash::FxHashMap;

use super::candidate::CandidateFlow;
use super::connection::Connection;
use super::packet::FlowKey;
use crate::compact::Order;
use crate::limits::MAX_CONNECTIONS;
use crate::transport::Location;

pub(super) enum Flow {
    Candidate(CandidateFlow),
    Modbus(Box<Connection>),
}

struct Entry {
    key: FlowKey,
    flow: Flow,
    /// The order of its latest packet.
    active: u64,
    /// The order of the first byte that it keeps back.
    hold: Option<u64>,
}

#[derive(Default)]
pub(super) struct Flows {
    entries: Vec<Option<Entry>>,
    free: Vec<usize>,
    slots: FxHashMap<FlowKey, usize>,
    /// The slot of the last packet, which is most often that of the next.
    latest: usize,
    /// The slot and the first buffered byte of each flow that has a hold, by the order of that
    /// byte.
    holds: BTreeMap<u64, (usize, Location)>,
    /// The size at which ended connections are next cleared out.
    sweep_at: usize,
}

/// So many ended connections are kept, so that a last retransmission is not taken for a new flow.
const ENDED_FLOWS_KEPT: usize = 256;
/// Eviction sorts the table, so it runs only after this many new flows, and after the table has
/// grown by one part in `GROWTH_DIVISOR`.
const LEAST_EVICTION_INTERVAL: usize = 768;
const GROWTH_DIVISOR: usize = 4;

impl Flows {
    /// The slot of a flow, which is noted as active at `order`.
    #[inline]
    pub fn find(&mut self, key: &FlowKey, order: u64) -> Option<usize> {
        let is_latest = self
            .entries
            .get(self.latest)
            .and_then(Option::as_ref)
            .is_some_and(|entry| entry.key == *key);
        if !is_latest {
            self.latest = *self.slots.get(key)?;
        }
        self.entries[self.latest].as_mut()?.active = order;
        Some(self.latest)
    }

    /// The flow in a slot, unless it has been removed.
    pub fn get(&mut self, slot: usize) -> Option<&mut Flow> {
        self.entries[slot].as_mut().map(|entry| &mut entry.flow)
    }

    /// The key of the flow in a slot.
    pub fn key(&self, slot: usize) -> Option<FlowKey> {
        self.entries[slot].as_ref().map(|entry| entry.key)
    }

    /// Adds a flow and gives its slot.
    pub fn insert(&mut self, key: FlowKey, flow: Flow, order: u64) -> usize {
        let slot = self.free.pop().unwrap_or_else(|| {
            self.entries.push(None);
            self.entries.len() - 1
        });
        self.entries[slot] = Some(Entry { key, flow, active: order, hold: None });
        self.slots.insert(key, slot);
        slot
    }

    /// Takes a flow out of the table, together with its hold.
    pub fn remove(&mut self, slot: usize) -> Option<Flow> {
        self.release_hold(slot);
        let entry = self.entries[slot].take()?;
        self.slots.remove(&entry.key);
        self.free.push(slot);
        Some(entry.flow)
    }

    /// Every slot in use, the longest quiet first.
    pub fn by_age(&self) -> Vec<usize> {
        let entries = self.entries.iter().enumerate();
        let mut aged: Vec<_> =
            entries.filter_map(|(slot, entry)| Some((entry.as_ref()?.active, slot))).collect();
        aged.order();
        aged.into_iter().map(|(_, slot)| slot).collect()
    }

    /// The flows to evict before another is added: most of the ended ones, and the quietest open
    /// ones beyond the limit.
    pub fn flows_to_evict(&mut self) -> Vec<usize> {
        if self.slots.len() < self.sweep_at.max(ENDED_FLOWS_KEPT + LEAST_EVICTION_INTERVAL) {
            return Vec::new();
        }
        let has_ended = |slot: &usize| match &self.entries[*slot] {
            Some(Entry { flow: Flow::Modbus(connection), .. }) => connection.has_ended(),
            _ => false,
        };
        let (mut evicted, open): (Vec<_>, Vec<_>) = self.by_age().into_iter().partition(has_ended);
        evicted.truncate(evicted.len().saturating_sub(ENDED_FLOWS_KEPT));
        evicted.extend(&open[..open.len().saturating_sub(MAX_CONNECTIONS)]);
        let left = self.slots.len() - evicted.len();
        self.sweep_at = left + (left / GROWTH_DIVISOR).max(LEAST_EVICTION_INTERVAL);
        evicted
    }

    /// How many flows have a hold.
    pub fn holds(&self) -> usize {
        self.holds.len()
    }

    /// The slot and the place of the earliest hold.
    #[inline]
    pub fn first_hold(&self) -> Option<(usize, Location)> {
        if self.holds.is_empty() {
            return None;
        }
        self.holds.first_key_value().map(|(_, hold)| *hold)
    }

    /// Updates the hold of a flow, and tells whether the earliest hold is now another than `from`.
    pub fn first_hold_moved(&mut self, slot: usize, from: Location) -> bool {
        self.update_hold(slot);
        self.first_hold() != Some((slot, from))
    }

    /// Asks a flow for its first buffered byte again. Call it after the flow has changed.
    #[inline(always)]
    pub fn update_hold(&mut self, slot: usize) {
        let Some(entry) = &mut self.entries[slot] else { return };
        let hold = match &entry.flow {
            Flow::Candidate(candidate) => {
                candidate.first_pending().or_else(|| Some(candidate.lone_syn()?.location))
            }
            Flow::Modbus(connection) => connection.first_pending(),
        };
        let order = hold.map(|location| location.order);
        if order != entry.hold {
            let old = std::mem::replace(&mut entry.hold, order);
            self.move_hold(slot, old, hold);
        }
    }

    #[cold]
    fn move_hold(&mut self, slot: usize, old: Option<u64>, new: Option<Location>) {
        old.and_then(|old| self.holds.remove(&old));
        self.holds.extend(new.map(|location| (location.order, (slot, location))));
    }

    /// Lets the results of other flows come out ahead of the bytes that this one has buffered.
    pub fn release_hold(&mut self, slot: usize) {
        if let Some(order) = self.entries[slot].as_mut().and_then(|entry| entry.hold.take()) {
            self.holds.remove(&order);
        }
    }
}

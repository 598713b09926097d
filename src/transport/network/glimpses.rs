//! The little that is kept about flows that show no sign of Modbus, in a table of fixed size.
//! A flow may push out another, which costs no more than the knowledge of its handshake.

use std::hash::BuildHasher;

use rustc_hash::FxBuildHasher;

use super::packet::{FlowKey, Head};
use crate::capture::TcpFlags;

const SLOTS: usize = 4096;

#[derive(Default)]
pub(super) struct Glimpses(Vec<Glimpse>);

#[derive(Clone, Copy, Default)]
pub(super) struct Glimpse {
    hash: u64,
    /// The last packet of the handshake with a SYN, while no data has come.
    pub handshake: Option<Head>,
    /// How many payloads were not Modbus.
    pub strikes: u8,
}

impl Glimpses {
    pub fn of(&mut self, key: &FlowKey) -> &mut Glimpse {
        self.0.resize(SLOTS, Glimpse::default());
        let hash = FxBuildHasher.hash_one(key);
        let glimpse = &mut self.0[hash as usize % SLOTS];
        if glimpse.hash != hash {
            *glimpse = Glimpse { hash, ..Glimpse::default() };
        }
        glimpse
    }
}

impl Glimpse {
    pub fn note(&mut self, head: &Head, bytes: &[u8]) {
        if head.has(TcpFlags::SYN) {
            (self.handshake, self.strikes) = (Some(*head), 0);
        } else if !bytes.is_empty() {
            self.strike();
        }
    }

    pub fn strike(&mut self) {
        (self.handshake, self.strikes) = (None, self.strikes.saturating_add(1));
    }
}

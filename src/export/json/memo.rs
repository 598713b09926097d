//! Text that was made before. A polled device says the same few things over and over, and what a
//! register means depends on nothing but its content and the state of its device.

use std::hash::{BuildHasher, Hash};
use std::sync::Arc;

use rustc_hash::FxBuildHasher;

use crate::annotate::Device;

const SLOTS: usize = 4096;
/// Longer text is made anew each time, which bounds the memory.
const LONGEST: usize = 512;

/// A newcomer takes the slot of whatever had it.
#[derive(Clone, Default)]
pub(super) struct Memo<K> {
    slots: Vec<Option<Slot<K>>>,
}

#[derive(Clone)]
struct Slot<K> {
    /// Holding it keeps any other state from getting its address.
    device: Arc<Device>,
    key: K,
    text: Vec<u8>,
}

impl<K: Clone + Eq + Hash> Memo<K> {
    /// Appends what `write` does, or did for this key and this state of the device.
    #[inline]
    pub fn append(
        &mut self,
        device: &Arc<Device>,
        key: &K,
        out: &mut Vec<u8>,
        write: impl FnOnce(&mut Vec<u8>),
    ) {
        if self.slots.is_empty() {
            self.slots.resize(SLOTS, None);
        }
        let slot = &mut self.slots[FxBuildHasher.hash_one((device.index, key)) as usize % SLOTS];
        if let Some(known) =
            slot.as_ref().filter(|slot| Arc::ptr_eq(&slot.device, device) && slot.key == *key)
        {
            return out.extend_from_slice(&known.text);
        }
        let start = out.len();
        write(out);
        if out.len() - start <= LONGEST {
            let mut text = slot.take().map(|old| old.text).unwrap_or_default();
            out[start..].clone_into(&mut text);
            *slot = Some(Slot { device: Arc::clone(device), key: key.clone(), text });
        }
    }
}

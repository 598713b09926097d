//! A cache of JSON text that was written before.
//!
//! A polled device gives the same few values again and again. What a register means depends only
//! on its content and on the state of its device, so its JSON can be reused while both stay.

use std::borrow::Borrow;
use std::hash::{BuildHasher, Hash};
use std::sync::Arc;

use rustc_hash::FxBuildHasher;

use crate::annotate::Device;
use crate::export::buffer::Buffer;

/// This holds the usual values of some dozens of devices.
const SLOTS: usize = 4096;
/// A cache starts afresh when it holds this much text, which bounds its memory.
const MAX_TEXT_BYTES: usize = 1 << 20;

/// Each key has one slot, and replaces whatever other key was in it.
#[derive(Clone, Default)]
pub(super) struct Cache<K> {
    slots: Vec<Option<Slot<K>>>,
    text_bytes: usize,
}

#[derive(Clone)]
struct Slot<K> {
    /// States are compared by address. Holding this one keeps its address from being used again.
    device: Arc<Device>,
    key: K,
    text: Vec<u8>,
}

impl<K: Clone> Cache<K> {
    /// Appends the text for this key and this state of the device. `write` makes it if necessary.
    #[inline]
    pub fn append<Q: Eq + Hash + ToOwned<Owned = K> + ?Sized>(
        &mut self,
        device: &Arc<Device>,
        key: &Q,
        out: &mut Buffer,
        write: impl FnOnce(&mut Buffer),
    ) where
        K: Borrow<Q>,
    {
        if self.slots.is_empty() || self.text_bytes > MAX_TEXT_BYTES {
            self.text_bytes = 0;
            self.slots.clear();
            self.slots.resize(SLOTS, None);
        }
        let slot = &mut self.slots[FxBuildHasher.hash_one((device.index, key)) as usize % SLOTS];
        if let Some(known) = slot
            .as_ref()
            .filter(|slot| Arc::ptr_eq(&slot.device, device) && slot.key.borrow() == key)
        {
            return out.put(&known.text);
        }
        let start = out.len();
        write(out);
        let mut text = slot.take().map(|old| old.text).unwrap_or_default();
        self.text_bytes -= text.capacity();
        out[start..].clone_into(&mut text);
        self.text_bytes += text.capacity();
        *slot = Some(Slot { device: Arc::clone(device), key: key.to_owned(), text });
    }
}

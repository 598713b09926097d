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
    new_text: Buffer,
}

#[derive(Clone)]
struct Slot<K> {
    /// States are compared by address. Holding this one keeps its address from being used again.
    device: Arc<Device>,
    key: K,
    text: Vec<u8>,
}

impl<K: Clone> Cache<K> {
    /// The text for this key and this state of the device. `write` makes it if necessary.
    #[inline]
    pub fn text<Q: Eq + Hash + ToOwned<Owned = K> + ?Sized>(
        &mut self,
        device: &Arc<Device>,
        key: &Q,
        write: impl FnOnce(&mut Buffer),
    ) -> &[u8]
    where
        K: Borrow<Q>,
    {
        if self.slots.is_empty() || self.text_bytes > MAX_TEXT_BYTES {
            self.text_bytes = 0;
            self.slots.clear();
            self.slots.resize(SLOTS, None);
        }
        let slot = &mut self.slots[FxBuildHasher.hash_one((device.index, key)) as usize % SLOTS];
        let is_known =
            |slot: &Slot<K>| Arc::ptr_eq(&slot.device, device) && slot.key.borrow() == key;
        if !slot.as_ref().is_some_and(is_known) {
            self.new_text.clear();
            write(&mut self.new_text);
            let mut text = slot.take().map(|old| old.text).unwrap_or_default();
            self.text_bytes -= text.capacity();
            self.new_text[..].clone_into(&mut text);
            self.text_bytes += text.capacity();
            *slot = Some(Slot { device: Arc::clone(device), key: key.to_owned(), text });
        }
        slot.as_ref().map_or(&[], |slot| &slot.text)
    }
}

//! Reads a number field without a search of the map, for rules that watch it in every answer.

use crate::annotate::{Device, RawField};
use crate::map::{FieldDef, Map, Op, Storage};
use crate::modbus::Access;

/// Where a number lies in a read.
#[derive(Clone, Copy)]
pub(super) struct FieldPlace {
    pub storage: Storage,
    address: u16,
}

impl FieldPlace {
    pub fn of(field: &FieldDef) -> Self {
        Self { storage: field.spec.storage, address: field.address }
    }

    /// The field's registers as one number, which is enough to tell whether they have changed.
    #[inline(always)]
    pub fn words(&self, read: &Access) -> u64 {
        let bytes =
            read.data.filter(|_| !read.table.holds_bits()).map_or(&[][..], |data| data.bytes);
        let start = 2 * usize::from(self.address.wrapping_sub(read.address));
        match (self.storage.registers, bytes.get(start..).unwrap_or_default()) {
            (1, &[a, b, ..]) => u16::from_be_bytes([a, b]).into(),
            (2, &[a, b, c, d, ..]) => u32::from_be_bytes([a, b, c, d]).into(),
            (registers, _) => (0..registers.min(4)).fold(0, |words, index| {
                words << 16
                    | u64::from(read.value_at(self.address.wrapping_add(index)).unwrap_or(0))
            }),
        }
    }

    #[inline(always)]
    pub fn bits_of(&self, words: u64) -> u64 {
        if let Some(bits) = self.storage.bits_in_wire_order(words) {
            return bits;
        }
        let last = self.storage.registers.saturating_sub(1);
        self.storage.bits(|index| (words >> (16 * (last - index).min(3))) as u16)
    }

    #[inline(always)]
    pub fn bits(&self, read: &Access) -> u64 {
        self.bits_of(self.words(read))
    }
}

/// Looks at a number field as if it had just been read with these bits.
pub(super) fn with_bits<T>(
    device: &Device,
    map: &Map,
    field: &FieldDef,
    bits: u64,
    at: impl FnOnce(RawField) -> T,
) -> T {
    let storage = &field.spec.storage;
    let registers = storage.registers.min(4);
    let mut words = [[0; 2]; 4];
    for index in 0..registers {
        words[usize::from(index)] = storage.word(bits, index).to_be_bytes();
    }
    at(RawField {
        device,
        map,
        field,
        op: Op::Read,
        bytes: words[..registers.into()].as_flattened(),
    })
}

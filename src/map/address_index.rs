//! Finds the fields and the remembered registers at an address, which every transaction needs.

use super::FieldId;
use crate::compact::Order;

/// A search starts at the page of its address. This many addresses keep the rest of it short, and
/// the pages of a whole table within 16 KiB.
const PAGE_ADDRESSES: u32 = 16;

/// What one operation reaches in one table.
#[derive(Debug, Default)]
pub(super) struct AddressIndex {
    pub fields: ByAddress<FieldId>,
    /// The number of registers in the longest field.
    pub longest: u16,
    /// The slots of the remembered registers.
    pub slots: ByAddress<u32>,
}

/// Entries with their addresses, the lowest first.
#[derive(Debug, Default)]
pub(super) struct ByAddress<T> {
    entries: Vec<(u16, T)>,
    /// How many entries lie before each page.
    pages: Vec<u32>,
}

impl<T: Ord> ByAddress<T> {
    /// Sorts the entries, and keeps one of each.
    pub fn new(mut entries: Vec<(u16, T)>) -> Self {
        entries.order();
        entries.dedup();
        let mut pages = Vec::new();
        for (before, (address, _)) in (0..).zip(&entries) {
            pages.resize((u32::from(*address) / PAGE_ADDRESSES) as usize + 1, before);
        }
        Self { entries, pages }
    }

    /// The entries at this address and above.
    #[inline]
    pub fn starting_at(&self, address: u32) -> &[(u16, T)] {
        let Some(&first) = self.pages.get((address / PAGE_ADDRESSES) as usize) else { return &[] };
        let mut entries = &self.entries[first as usize..];
        while let [(lower, _), rest @ ..] = entries
            && u32::from(*lower) < address
        {
            entries = rest;
        }
        entries
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_search_agrees_with_a_plain_filter() {
        let addresses = [3, 3, 15, 16, 17, 100, 4096, 65535];
        let index = ByAddress::new(addresses.into_iter().rev().zip(0..).collect());
        for start in 0..=0x1_0010 {
            let expected = addresses.into_iter().filter(|&address| u32::from(address) >= start);
            assert!(index.starting_at(start).iter().map(|entry| entry.0).eq(expected), "{start}");
        }
    }
}

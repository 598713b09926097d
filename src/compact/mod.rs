//! Sorting, ordered maps and iterators that compile to little code.
//!
//! The standard library's sorts and B-trees are compiled anew for each type and closure, and nested
//! `flat_map`s for each consumer. With about a hundred such places, that was a quarter of the
//! optimiser's work. Use these wherever the code does not run for every frame.

mod map;
mod order;

pub(crate) use self::map::{SortedMap, SortedSet};
pub(crate) use self::order::Order;

/// The same items, through `next` alone. Give this out in place of a nested iterator that has many
/// consumers, so that they all share one copy of its code.
pub(crate) fn stepwise<T>(mut items: impl Iterator<Item = T>) -> impl Iterator<Item = T> {
    std::iter::from_fn(move || items.next())
}

/// The first bytes, with zeros after them where there are too few.
#[inline(always)]
pub(crate) fn first_bytes<const N: usize>(bytes: &[u8]) -> [u8; N] {
    let mut padded = [0; N];
    *bytes.first_chunk().unwrap_or_else(|| {
        padded[..bytes.len()].copy_from_slice(bytes);
        &padded
    })
}

//! Reassembles IP fragments in bounded memory. The defragmenter of etherparse has no bound.

use std::ops::Range;

use crate::capture::socket::Host;

use crate::limits::{MAX_FRAGMENTED_DATAGRAMS, MAX_FRAGMENTS};

/// What the fragments of one datagram have in common.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) struct DatagramId {
    pub hosts: [Host; 2],
    pub protocol: u8,
    pub number: u32,
}

/// Where a fragment belongs.
#[derive(Clone, Copy)]
pub(super) struct Fragment {
    pub datagram: u32,
    pub offset: usize,
    pub is_last: bool,
}

struct PartialDatagram {
    id: DatagramId,
    /// Where each fragment belongs and where it is in `bytes`, in the order of the former.
    pieces: Vec<(usize, Range<usize>)>,
    bytes: Vec<u8>,
    length: Option<usize>,
}

/// The datagrams that are being reassembled.
#[derive(Default)]
pub(super) struct Fragments {
    /// The oldest first.
    partials: Vec<PartialDatagram>,
    given_up: u64,
}

impl Fragments {
    /// Takes a fragment, and gives the payload of its datagram if that is now complete.
    pub fn add(&mut self, id: DatagramId, fragment: Fragment, bytes: &[u8]) -> Option<Vec<u8>> {
        let at = self
            .partials
            .iter()
            .position(|partial| partial.id == id)
            .unwrap_or_else(|| self.begin(id));
        let partial = &mut self.partials[at];
        let Err(place) = partial.pieces.binary_search_by_key(&fragment.offset, |piece| piece.0)
        else {
            return None;
        };
        if partial.pieces.len() == MAX_FRAGMENTS
            || partial.bytes.len() + bytes.len() > u16::MAX.into()
        {
            return None;
        }
        partial.pieces.insert(
            place,
            (fragment.offset, partial.bytes.len()..partial.bytes.len() + bytes.len()),
        );
        partial.bytes.extend_from_slice(bytes);
        if fragment.is_last {
            partial.length = Some(fragment.offset + bytes.len());
        }
        let joined = partial
            .pieces
            .iter()
            .try_fold(0, |end, (offset, range)| (*offset == end).then(|| end + range.len()));
        if joined.is_none() || joined != partial.length {
            return None;
        }
        let partial = self.partials.remove(at);
        Some(
            partial
                .pieces
                .into_iter()
                .flat_map(|(_, range)| &partial.bytes[range])
                .copied()
                .collect(),
        )
    }

    fn begin(&mut self, id: DatagramId) -> usize {
        if self.partials.len() == MAX_FRAGMENTED_DATAGRAMS {
            self.partials.remove(0);
            self.given_up += 1;
        }
        self.partials.push(PartialDatagram {
            id,
            pieces: Vec::new(),
            bytes: Vec::new(),
            length: None,
        });
        self.partials.len() - 1
    }

    /// The number of datagrams that lack a fragment.
    pub fn incomplete(&self) -> u64 {
        self.given_up + self.partials.len() as u64
    }
}

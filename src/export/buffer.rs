//! A buffer for output that is made of many short pieces.
//!
//! Without link-time optimisation, `Vec::extend_from_slice` and `copy_from_slice` each cost a call,
//! however short the piece. Here the room is made beforehand, so an array is a test and a move.

use std::io;
use std::ops::{Deref, DerefMut};

/// A short text then needs only one allocation.
const LEAST_ROOM: usize = 32;

#[derive(Clone, Default)]
pub(super) struct Buffer {
    /// The content, and then the room for more.
    bytes: Vec<u8>,
    length: usize,
}

impl Buffer {
    /// Makes the content longer, and gives the new bytes, which the caller must overwrite.
    #[inline(always)]
    pub fn grow(&mut self, count: usize) -> &mut [u8] {
        let start = self.length;
        self.length += count;
        if self.length <= self.bytes.len() {
            &mut self.bytes[start..self.length]
        } else {
            self.make_room(count)
        }
    }

    #[cold]
    #[inline(never)]
    fn make_room(&mut self, count: usize) -> &mut [u8] {
        self.bytes.resize(self.length + self.length / 4 + LEAST_ROOM, 0);
        &mut self.bytes[self.length - count..self.length]
    }

    #[inline]
    pub fn put(&mut self, piece: &[u8]) {
        self.grow(piece.len()).copy_from_slice(piece);
    }

    /// The quick way for a piece whose length is known when compiling.
    #[inline(always)]
    pub fn put_array<const N: usize>(&mut self, piece: &[u8; N]) {
        if let Some(room) = self.grow(N).first_chunk_mut() {
            *room = *piece;
        }
    }

    /// The quick way for a short piece, which is the first `count` bytes of the array.
    #[inline(always)]
    pub fn put_start_of<const N: usize>(&mut self, array: [u8; N], count: usize) {
        match self.bytes.get_mut(self.length..).and_then(<[u8]>::first_chunk_mut) {
            Some(room) => {
                *room = array;
                self.length += count;
            }
            None => self.put_growing(array, count),
        }
    }

    #[cold]
    #[inline(never)]
    fn put_growing<const N: usize>(&mut self, array: [u8; N], count: usize) {
        self.put(&array[..count]);
    }

    #[inline(always)]
    pub fn push(&mut self, byte: u8) {
        self.put_array(&[byte]);
    }

    /// Takes back the last `count` bytes.
    #[inline(always)]
    pub fn shrink(&mut self, count: usize) {
        self.length -= count;
    }

    pub fn clear(&mut self) {
        self.length = 0;
    }
}

impl Deref for Buffer {
    type Target = [u8];

    #[inline(always)]
    fn deref(&self) -> &[u8] {
        &self.bytes[..self.length]
    }
}

impl DerefMut for Buffer {
    #[inline(always)]
    fn deref_mut(&mut self) -> &mut [u8] {
        &mut self.bytes[..self.length]
    }
}

impl io::Write for Buffer {
    fn write(&mut self, piece: &[u8]) -> io::Result<usize> {
        self.put(piece);
        Ok(piece.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

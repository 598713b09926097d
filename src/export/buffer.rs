//! A buffer for output that is made of many short pieces.
//!
//! `Vec::extend_from_slice` calls `reserve` for every piece, and without link-time optimisation
//! that stays a call. Here the room is made beforehand, so a constant piece is a test and a move.

use std::io;
use std::ops::{Deref, DerefMut};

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
        if (start..=self.bytes.len()).contains(&self.length) {
            &mut self.bytes[start..self.length]
        } else {
            self.make_room(count)
        }
    }

    #[cold]
    #[inline(never)]
    fn make_room(&mut self, count: usize) -> &mut [u8] {
        self.bytes.resize(self.length + self.length / 4, 0);
        &mut self.bytes[self.length - count..self.length]
    }

    #[inline(always)]
    pub fn put(&mut self, piece: &[u8]) {
        self.grow(piece.len())[..piece.len()].copy_from_slice(piece);
    }

    #[inline(always)]
    pub fn push(&mut self, byte: u8) {
        self.put(&[byte]);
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

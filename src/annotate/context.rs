//! The registers of one device that other values depend on.

use std::sync::Arc;

/// Whoever keeps an old context shares all but the changed pages with the new one.
const PAGE: usize = 64;

#[derive(Clone, Debug, Default)]
pub(super) struct Context {
    pages: Vec<Option<Arc<[Cell; PAGE]>>>,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(super) struct Cell {
    pub word: u16,
    /// The bits of `word` that are known: a site file can give one field of a register.
    pub known: u16,
    /// How often the device had signalled new settings when this was seen.
    pub generation: u16,
}

impl Cell {
    pub fn whole(word: u16, generation: u16) -> Self {
        Self { word, known: u16::MAX, generation }
    }

    /// This cell with the known bits of another put over it.
    pub fn overlaid(self, top: Self) -> Self {
        Self {
            word: self.word & !top.known | top.word & top.known,
            known: self.known | top.known,
            generation: top.generation,
        }
    }
}

/// Knowledge about a register that comes from elsewhere than the traffic so far.
#[derive(Clone, Copy, Debug)]
pub(super) struct Fill {
    pub slot: u32,
    pub cell: Cell,
}

impl Context {
    #[inline]
    pub fn get(&self, slot: u32) -> Cell {
        match self.pages.get(slot as usize / PAGE) {
            Some(Some(page)) => page[slot as usize % PAGE],
            _ => Cell::default(),
        }
    }

    pub fn set(&mut self, slot: u32, cell: Cell) {
        let number = slot as usize / PAGE;
        if self.pages.len() <= number {
            self.pages.resize(number + 1, None);
        }
        let page = self.pages[number].get_or_insert_with(|| Arc::new([Cell::default(); PAGE]));
        Arc::make_mut(page)[slot as usize % PAGE] = cell;
    }
}

//! The codes that a first pass gave its items, so that a second need not diagnose them again.
//!
//! Neighbouring items mostly have the same codes, or none. So each run of equal ones is kept once.

use std::collections::VecDeque;

use crate::diagnose::Codes;
use crate::limits::CODE_RUNS;

#[derive(Default)]
pub(super) struct CodeRuns {
    /// The codes, and how many items in a row had them.
    runs: VecDeque<(Codes, u64)>,
    /// There were more runs than are kept.
    pub is_incomplete: bool,
}

impl CodeRuns {
    /// Adds the codes of the next item.
    #[inline]
    pub fn push(&mut self, codes: Codes) {
        let has_room = self.runs.len() < CODE_RUNS;
        match self.runs.back_mut() {
            Some((last, items)) if *last == codes => *items += 1,
            _ if has_room => self.runs.push_back((codes, 1)),
            _ => self.is_incomplete = true,
        }
    }

    /// Takes out the codes of the earliest item.
    #[inline]
    pub fn pop(&mut self) -> Option<Codes> {
        let (codes, items) = self.runs.front_mut()?;
        let codes = *codes;
        *items -= 1;
        if *items == 0 {
            self.runs.pop_front();
        }
        Some(codes)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::diagnose::Code;

    #[test]
    fn codes_come_back_in_order_until_there_are_too_many_runs() {
        let codes = |item: usize| Code::ALL[..item / 3 % 2].iter().copied().collect::<Codes>();
        let mut runs = CodeRuns::default();
        (0..3 * CODE_RUNS).for_each(|item| runs.push(codes(item)));
        assert!(!runs.is_incomplete);
        runs.push(codes(3 * CODE_RUNS));
        assert!(runs.is_incomplete);
        assert!(std::iter::from_fn(|| runs.pop()).eq((0..3 * CODE_RUNS).map(codes)));
    }
}

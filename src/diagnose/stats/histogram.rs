//! Percentiles of spans of time: exact for a few hundred, and within 0.8% beyond.

use crate::limits::EXACT_SPANS;
use crate::time::MICROSECOND;

/// Each doubling is cut into 64 bins, and a bin's middle stands for all that it holds.
const BIN_BITS: u32 = 6;

/// In whole microseconds.
#[derive(Debug, Default)]
pub(in crate::diagnose) struct Histogram {
    pub count: u64,
    most: u64,
    /// The spans themselves while they are few, and then the counts of the bins from `first_bin`.
    cells: Vec<u64>,
    first_bin: usize,
}

#[inline(always)]
fn bin_of(span: u64) -> usize {
    let shift = (span | 1).ilog2().saturating_sub(BIN_BITS);
    ((u64::from(shift) << BIN_BITS) + (span >> shift)) as usize
}

fn middle_of(bin: usize) -> u64 {
    let shift = (bin >> BIN_BITS).saturating_sub(1);
    (((bin - (shift << BIN_BITS)) as u64) << shift) + (1 << shift >> 1)
}

impl Histogram {
    #[inline]
    pub fn add(&mut self, nanos: i64) {
        let span = (nanos / MICROSECOND).unsigned_abs();
        self.count += 1;
        self.most = self.most.max(span);
        let is_binned = self.count > EXACT_SPANS as u64 + 1;
        match self.cells.get_mut(bin_of(span).wrapping_sub(self.first_bin)) {
            Some(cell) if is_binned => *cell += 1,
            _ => self.add_cell(span),
        }
    }

    /// Takes in a span for which there is no bin yet.
    #[cold]
    fn add_cell(&mut self, span: u64) {
        if self.count <= EXACT_SPANS as u64 {
            return self.cells.push(span);
        }
        if self.count == EXACT_SPANS as u64 + 1 {
            self.first_bin = bin_of(span);
            std::mem::take(&mut self.cells).into_iter().for_each(|span| self.count_in_bin(span));
        }
        self.count_in_bin(span);
    }

    fn count_in_bin(&mut self, span: u64) {
        let bin = bin_of(span);
        if bin < self.first_bin {
            self.cells.splice(..0, std::iter::repeat_n(0, self.first_bin - bin));
            self.first_bin = bin;
        }
        if self.cells.len() <= bin - self.first_bin {
            self.cells.resize(bin - self.first_bin + 1, 0);
        }
        self.cells[bin - self.first_bin] += 1;
    }

    /// In nanoseconds: the least span that this share of all does not exceed.
    pub fn percentile(&self, percent: u64) -> Option<i64> {
        let rank = (self.count * percent).div_ceil(100).checked_sub(1)?;
        let span = if rank + 1 == self.count {
            self.most
        } else if self.count <= EXACT_SPANS as u64 {
            *self.cells.clone().select_nth_unstable(rank as usize).1
        } else {
            let mut below = 0;
            let bin = self.cells.iter().position(|count| {
                below += count;
                below > rank
            })?;
            middle_of(self.first_bin + bin).min(self.most)
        };
        Some(span as i64 * MICROSECOND)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn percentiles_are_exact_for_few_spans_and_close_for_many() {
        let mut random = fastrand::Rng::with_seed(5);
        for count in [1, 2, 20, EXACT_SPANS, EXACT_SPANS + 1, 20_000] {
            let mut spans: Vec<i64> =
                (0..count).map(|_| (random.i64(0..1 << 30) >> random.u8(..28)) * 1000).collect();
            let mut histogram = Histogram::default();
            spans.iter().for_each(|&span| histogram.add(span));
            spans.sort_unstable();
            for percent in [50, 95, 100] {
                let exact = spans[(count * percent).div_ceil(100) - 1];
                let tolerance =
                    if count <= EXACT_SPANS || percent == 100 { 0 } else { exact / 125 };
                assert!(
                    (histogram.percentile(percent as u64).unwrap() - exact).abs() <= tolerance,
                    "{count} {percent}"
                );
            }
            assert!(histogram.cells.len() < 2048);
        }
        assert_eq!(Histogram::default().percentile(50), None);
    }
}

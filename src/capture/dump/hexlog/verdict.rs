//! Decides whether a text is a dump at all, or a document that has some hex in it.

use super::layout::Taken;
use super::reading::Notation;
use super::tokens::{Class, Token};
use crate::capture::dump::Sample;
use crate::capture::evidence::Evidence;

/// How a sample fits its layout. All counts are of the lines up to the last that was examined.
pub(super) struct Survey {
    evidence: Evidence,
    lines: usize,
    data_lines: usize,
    /// Lines with a time, with or without data.
    timed_lines: usize,
    directed_data_lines: usize,
    is_document: bool,
    looks_like_noise: bool,
}

impl Survey {
    pub fn new(lines: &[(&[u8], &[Token])], taken: &[Taken], notation: Notation, evidence: Evidence) -> Self {
        // Learning stops at a number of examples, so a long sample is judged by that stretch.
        let lines = match (taken.first(), taken.last()) {
            (Some(first), Some(last)) if taken.len() >= 128 => {
                &lines[first.example.line_index..=last.example.line_index]
            }
            _ => lines,
        };
        Self {
            evidence,
            lines: lines.len(),
            data_lines: taken.len(),
            timed_lines: lines
                .iter()
                .filter(|(_, tokens)| tokens.iter().any(|token| token.class == Class::Time))
                .count(),
            directed_data_lines: taken.iter().filter(|taken| taken.is_directed).count(),
            is_document: lines.iter().filter(|(line, _)| is_markup_or_code(line)).count() >= 2,
            looks_like_noise: looks_like_noise(taken, notation),
        }
    }

    pub fn has_data(&self) -> bool {
        self.data_lines > 0
    }

    /// Without frames it takes more lines to be sure, and clean text.
    pub fn is_dump(&self, sample: &Sample) -> bool {
        let share = |lines: usize, tenths: usize| lines * 10 >= self.lines * tenths;
        if self.evidence.convinces() && self.is_document {
            return share(self.data_lines, 7);
        }
        if self.evidence.convinces() {
            return share(self.data_lines.max(self.timed_lines), 2)
                || self.data_lines >= 20
                || self.directed_data_lines >= 2;
        }
        let is_marked = self.timed_lines.max(self.directed_data_lines) * 8 >= self.data_lines;
        let is_enough =
            !sample.is_binary && (sample.is_last || self.data_lines >= if is_marked { 8 } else { 64 });
        is_enough
            && self.looks_like_noise
            && !self.is_document
            && share(self.data_lines, if is_marked { 3 } else { 8 })
    }
}

fn is_markup_or_code(line: &[u8]) -> bool {
    const STARTS: [&str; 14] = [
        "```", "## ", "|--", "| --", "#include", "#define", "import ", "def ", "fn ", "use ", "pub ",
        "const ", "static ", "assert",
    ];
    let line = line.trim_ascii();
    STARTS.iter().any(|start| line.starts_with(start.as_bytes()))
        || [&b");"[..], b") {", b"};", b"];"].iter().any(|end| line.ends_with(end))
}

/// Bytes at a wrong baud rate, as against decimal numbers, hashes and hardware addresses.
fn looks_like_noise(taken: &[Taken], notation: Notation) -> bool {
    let bytes = || taken.iter().flat_map(|taken| &taken.bytes);
    let (count, no_decimals) =
        (bytes().count(), bytes().filter(|&&byte| byte >> 4 > 9 || byte & 0xF > 9).count());
    let zeros = bytes().filter(|&&byte| byte == 0).count();
    let same_length = taken
        .first()
        .map(|first| first.bytes.len())
        .filter(|&length| taken.iter().all(|taken| taken.bytes.len() == length));
    let is_directed = taken.iter().all(|taken| taken.is_directed);
    let has_the_shape = match notation {
        Notation::Pairs | Notation::Marked => same_length != Some(6) || is_directed,
        Notation::Unspaced => same_length.is_none() || is_directed,
        _ => true,
    };
    has_the_shape
        && count >= 4
        && (no_decimals * 8 >= count || zeros * 2 >= count && notation != Notation::Unpadded)
}

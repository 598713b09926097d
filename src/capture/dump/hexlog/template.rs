//! The fast path: lines that start like one already understood, and go on with nothing but bytes.

use super::reading::{Notation, Reading, Run};
use super::tokens::{Class, Field, Token};
use crate::capture::dump::times::Time;
use crate::capture::evidence::{NIBBLES, hex_pair};

pub(super) struct Template {
    /// For each character before the bytes, the least it may be and by how much it may exceed that.
    least: Vec<u8>,
    leeway: Vec<u8>,
    time: Option<Time>,
    /// `None` for unspaced bytes.
    separator: Option<u8>,
    /// `None` where the line names no direction.
    pub wire: Option<u8>,
}

impl Template {
    /// From a line whose only bytes are `run`, if it is of the simple kind.
    pub fn new(
        tokens: &[Token],
        field: &Field,
        reading: &Reading,
        run: &Run,
        time: Option<Time>,
        wire: Option<u8>,
    ) -> Option<Self> {
        let first = field.tokens.get(run.tokens.start).filter(|token| token.class == Class::Hex)?;
        let separator = match (reading.notation, run.tokens.len()) {
            (Notation::Unspaced, _) => None,
            (Notation::Pairs, 5..) => match field.gap_before(run.tokens.start + 1) {
                &[separator @ (b' ' | b'\t' | b',' | b';' | b'-')] => Some(separator),
                // Without a time before them, such bytes may look like one.
                b":" if time.is_some() => Some(b':'),
                _ => return None,
            },
            _ => return None,
        };
        if reading.tail > 0 || !field.ends_line_at(run.tokens.end) || first.start > 256 {
            return None;
        }
        let (mut least, mut leeway) = (field.line[..first.start].to_vec(), vec![0; first.start]);
        let numbers = tokens
            .iter()
            .filter(|token| token.end <= first.start && matches!(token.class, Class::Time | Class::Hex));
        for at in
            numbers.flat_map(|token| token.start..token.end).filter(|&at| field.line[at].is_ascii_digit())
        {
            (least[at], leeway[at]) = (b'0', 9);
        }
        let template = Self { least, leeway, time, separator, wire };
        template.read(field.line, &mut Vec::new()).map(|_| template)
    }

    /// Appends the line's bytes and gives its time, or leaves all as it is.
    #[inline]
    pub fn read(&self, line: &[u8], bytes: &mut Vec<u8>) -> Option<Option<Time>> {
        let (head, digits) = line.split_at_checked(self.least.len())?;
        let bounds = self.least.iter().zip(&self.leeway);
        if !head
            .iter()
            .zip(bounds)
            .fold(true, |all, (character, (least, leeway))| all & (character.wrapping_sub(*least) <= *leeway))
        {
            return None;
        }
        let time = match &self.time {
            Some(model) => Some(
                Time::at(line, model.start)
                    .filter(|time| (time.kind, time.end) == (model.kind, model.end))?,
            ),
            None => None,
        };
        let from = bytes.len();
        if decode(digits.trim_ascii_end(), self.separator, bytes) {
            return Some(time);
        }
        bytes.truncate(from);
        None
    }
}

/// Checks once at the end, so that the loop has no branch.
#[inline]
fn decode(digits: &[u8], separator: Option<u8>, bytes: &mut Vec<u8>) -> bool {
    let (mut nibbles, mut odd_gaps) = (0, 0);
    let mut byte = |high: u8, low: u8| {
        let (high, low) = (NIBBLES[usize::from(high)], NIBBLES[usize::from(low)]);
        nibbles |= high | low;
        high << 4 | low
    };
    let Some((most, last)) = digits.split_last_chunk::<2>() else { return false };
    let rest = if let Some(separator) = separator {
        let (triples, rest) = most.as_chunks();
        bytes.extend(triples.iter().map(|&[high, low, gap]| {
            odd_gaps |= gap ^ separator;
            byte(high, low)
        }));
        rest
    } else {
        let (pairs, rest) = most.as_chunks();
        bytes.extend(pairs.iter().map(|&[high, low]| byte(high, low)));
        rest
    };
    hex_pair(last).map(|last| bytes.push(last)).is_some() && rest.is_empty() && nibbles < 16 && odd_gaps == 0
}

//! The addresses at which any map has a secret, and a search for requests to them in damaged bytes.

use std::ops::Range;
use std::sync::Arc;

use crate::map::Map;

const MOST_REGISTERS: u32 = 125;
const MOST_BITS: u32 = 2000;

/// The errors that the search sees through: one wrong bit, or one wrong hex digit.
const WRONG_BIT: &[u8] = &[1, 2, 4, 8, 16, 32, 64, 128];
const WRONG_DIGIT: [u8; 30] = {
    let (mut errors, mut digit) = ([0; 30], 1);
    while digit < 16 {
        (errors[digit - 1], errors[digit + 14]) = (digit as u8, (digit as u8) << 4);
        digit += 1;
    }
    errors
};

pub(super) struct Targets {
    /// Of registers and of bits; sorted, and apart from each other.
    ranges: [Vec<Range<u32>>; 2],
    /// For each of the two errors, the bytes that can be the high half of such a request's address.
    pages: [[bool; 256]; 2],
}

/// What seems to be a request for a secret.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Sighting {
    /// Where its header ends.
    pub end: usize,
    pub is_read: bool,
}

impl Targets {
    pub fn of(maps: &[Arc<Map>]) -> Self {
        let mut targets = Self { ranges: Default::default(), pages: [[false; 256]; 2] };
        let mut fields: Vec<_> =
            maps.iter().flat_map(|map| map.secrets.iter().map(|&id| map.field(id))).collect();
        fields.sort_by_key(|field| field.address);
        for field in fields {
            targets.add(field.table.holds_bits(), field.address.into()..field.end());
        }
        targets
    }

    /// Ranges come in the order of their starts.
    fn add(&mut self, bits: bool, range: Range<u32>) {
        let earliest = range.start.saturating_sub(if bits { MOST_BITS } else { MOST_REGISTERS });
        for page in (earliest >> 8..=(range.end - 1) >> 8).map(|page| page as u8) {
            for (pages, errors) in self.pages.iter_mut().zip([WRONG_BIT, &WRONG_DIGIT]) {
                errors.iter().chain(&[0]).for_each(|error| pages[usize::from(page ^ error)] = true);
            }
        }
        let ranges = &mut self.ranges[usize::from(bits)];
        match ranges.last_mut().filter(|last| last.end >= range.start) {
            Some(last) => last.end = last.end.max(range.end),
            None => ranges.push(range),
        }
    }

    #[inline]
    pub fn within(&self, bits: bool, addresses: Range<u32>) -> &[Range<u32>] {
        let ranges = &self.ranges[usize::from(bits)];
        let later = &ranges[ranges.partition_point(|range| range.end <= addresses.start)..];
        &later[..later.partition_point(|range| range.start < addresses.end)]
    }

    /// Looks at every place in some bytes, and in what they spell if they are Modbus ASCII.
    pub fn search(&self, bytes: &[u8]) -> Option<Sighting> {
        let is_text = || bytes.iter().filter(|byte| byte.is_ascii_hexdigit()).count() * 2 > bytes.len();
        let digit = |character: u8| char::from(character).to_digit(16).unwrap_or(0) as u8;
        let spelt = |skip: usize| {
            let pairs = bytes.get(skip..)?.as_chunks().0;
            let spelt: Vec<u8> = pairs.iter().map(|&[high, low]| digit(high) << 4 | digit(low)).collect();
            let sighting = self.scan(&spelt, &self.pages[1], &WRONG_DIGIT)?;
            Some(Sighting { end: skip + 2 * sighting.end, ..sighting })
        };
        let binary = self.scan(bytes, &self.pages[0], WRONG_BIT);
        binary.or_else(|| is_text().then(|| (0..2).filter_map(spelt).min_by_key(|sighting| sighting.end))?)
    }

    fn scan(&self, bytes: &[u8], pages: &[bool; 256], errors: &[u8]) -> Option<Sighting> {
        (0..bytes.len()).filter(|&at| pages[usize::from(bytes[at])]).find_map(|at| {
            // The function, the address, a count and a byte count, as far as they are there.
            let mut header = [at.checked_sub(1).map_or(0, |before| bytes[before]); 6];
            let length = 1 + (bytes.len() - at).min(5);
            header[1..length].copy_from_slice(&bytes[at..][..length - 1]);
            let mended = (0..length).flat_map(|place| errors.iter().map(move |&error| (place, error)));
            let mut readings = [(0, 0)].into_iter().chain(mended).filter_map(|(place, error)| {
                let mut header = header;
                header[place] ^= error;
                self.aims(&header[..length], error == 0)
            });
            readings.next().map(|sighting| Sighting { end: at + sighting.end - 1, ..sighting })
        })
    }

    fn aims(&self, header: &[u8], is_as_seen: bool) -> Option<Sighting> {
        let word = |at: usize| Some(u32::from(u16::from_be_bytes(*header.get(at..)?.first_chunk()?)));
        let (function, bits) = (header[0], matches!(header[0], 1 | 2 | 5 | 15));
        let reaches = |address: u32, count: u32| !self.within(bits, address..address + count).is_empty();
        let sighting = |end, is_read| Some(Sighting { end, is_read });
        let Some(address) = word(1) else {
            let writes = is_as_seen && matches!(function, 5 | 6 | 15 | 16 | 22);
            return sighting(2, false).filter(|_| writes && reaches(u32::from(header[1]) << 8, 256));
        };
        let count =
            word(3).filter(|count| (1..=if bits { MOST_BITS } else { MOST_REGISTERS }).contains(count));
        let byte_count = header.get(5).map(|&count| u32::from(count));
        match (function, count) {
            (5 | 6 | 22, _) => sighting(3, false).filter(|_| reaches(address, 1)),
            (1..=4 | 23, Some(count)) => sighting(5, true).filter(|_| reaches(address, count)),
            // Also the write of function 23, and one that has lost its start.
            (_, Some(count)) if function == 15 || byte_count == Some(2 * count) => {
                sighting(6, false).filter(|_| reaches(address, count))
            }
            (15 | 16, _) if is_as_seen && byte_count.is_none() => {
                sighting(header.len(), false).filter(|_| reaches(address, count.unwrap_or(1)))
            }
            _ => None,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::synth::hex;

    fn targets() -> Targets {
        let mut targets = Targets::of(&[]);
        targets.add(false, 0x7301..0x7305);
        targets
    }

    #[test]
    fn a_write_is_found_whichever_bit_of_its_header_is_wrong() {
        for (frame, header) in [("01 10 7301 0002 04 3132 3334", 7), ("01 06 7303 3132", 4)] {
            let spelt = format!(":{}00\r\n", frame.replace(' ', "")).into_bytes();
            for (bytes, header) in [(hex(frame), header), (spelt, 1 + 2 * header)] {
                for bit in 0..8 * header {
                    let mut bytes = bytes.clone();
                    bytes[bit / 8] ^= 1 << (bit % 8);
                    assert!(
                        targets().search(&bytes).is_some_and(|found| found.end <= header),
                        "{frame} {bit}"
                    );
                }
            }
        }
    }

    #[test]
    fn reads_and_headless_writes_are_found_and_their_neighbours_are_not() {
        let search = |bytes| targets().search(&hex(bytes)).map(|found| (found.end, found.is_read));
        assert_eq!(search("01 04 72F0 0020"), Some((6, true)));
        assert_eq!(search("7301 0002 04 3132"), Some((5, false)));
        assert_eq!(search("01 17 0100 0009 7300 0003 06 0001"), Some((11, false)));
        assert_eq!(search("01 10 73"), Some((3, false)));
        assert_eq!(search("01 10 7360 0002 04 3132 3334"), None);
        assert_eq!(search("01 04 0100 0009"), None);
    }
}

//! Reads and writes JSON numbers digit by digit, so that none is changed by a binary fraction.

use std::fmt;

use super::writer::WriteJson;
use crate::export::buffer::Buffer;
use crate::map::Number;

/// An `i128` holds this many decimal places with room to spare for the digits before them.
const MAX_PLACES: usize = 18;

/// Nanoseconds, shown with the decimal point `PLACES` digits from the right.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(in crate::export) struct TimeSpan<const PLACES: u32>(pub i64);

impl<const PLACES: u32> WriteJson for TimeSpan<PLACES> {
    /// Writes the exact number, without trailing zeros.
    fn write_json(&self, out: &mut Buffer) {
        let size = self.0.unsigned_abs();
        let mut unit = 10_u64.pow(PLACES);
        if self.0 < 0 {
            out.push(b'-');
        }
        (size / unit).write_json(out);
        let mut fraction = size % unit;
        if fraction == 0 {
            return;
        }
        // Few clocks count nanoseconds, and short numbers are quicker to write.
        while fraction.is_multiple_of(1000) {
            fraction /= 1000;
            unit /= 1000;
        }
        // Adding the unit keeps the fraction's leading zeros. Its 1 then becomes the point.
        let point = out.len();
        (unit + fraction).write_json(out);
        out[point] = b'.';
        while out.last() == Some(&b'0') {
            out.shrink(1);
        }
    }
}

impl<const PLACES: u32> fmt::Display for TimeSpan<PLACES> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut text = Buffer::default();
        self.write_json(&mut text);
        f.write_str(&String::from_utf8_lossy(&text))
    }
}

/// The number that is spelt this way, so that 18.0 keeps the resolution that it tells.
pub(super) fn as_spelt(json: &str) -> Option<Number> {
    if let Some((digits, places @ ..=MAX_PLACES)) = decimal(json).filter(|_| json != "-0") {
        return Some(Number::Decimal { digits, places: places as u8 });
    }
    let single = Number::Single(json.parse().ok()?);
    let double = Number::Double(json.parse().ok()?);
    Some(if single.to_string() == json { single } else { double })
        .filter(|number| number.is_finite())
}

/// The number times ten to the power of `places`. It is exact unless another program, such as jq,
/// has given the number an exponent or more places.
pub(super) fn scaled(json: &str, places: u32) -> Option<i128> {
    let exact = || {
        let (digits, given) = decimal(json)?;
        digits.checked_mul(10_i128.pow(places.checked_sub(given.try_into().ok()?)?))
    };
    let rounded = || Some((json.parse::<f64>().ok()? * 10_f64.powi(places as i32)).round() as i128);
    exact().or_else(rounded)
}

/// The digits of a number without an exponent, and how many of them follow the point.
fn decimal(json: &str) -> Option<(i128, usize)> {
    match json.split_once('.') {
        Some((whole, fraction)) => Some(([whole, fraction].concat().parse().ok()?, fraction.len())),
        None => Some((json.parse().ok()?, 0)),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn spans_of_time_are_written_exactly() {
        let seconds = |nanos| TimeSpan::<9>(nanos).to_string();
        assert_eq!(seconds(1_222_600_000), "1.2226");
        assert_eq!(seconds(-5), "-0.000000005");
        assert_eq!(seconds(20_000_000_000), "20");
        assert_eq!(seconds(i64::MIN), "-9223372036.854775808");
    }

    #[test]
    fn a_number_keeps_its_spelling() {
        for json in [
            "18.0",
            "-0.005",
            "-0",
            "1e13",
            "3.4028235e38",
            "1.2345678901234567e-30",
            "18446744073709551615",
        ] {
            assert_eq!(as_spelt(json).unwrap().to_string(), json);
        }
        assert_eq!(as_spelt("1e999"), None);
    }

    #[test]
    fn times_are_read_exactly_in_either_spelling() {
        assert_eq!(scaled("9000000000.000000001", 9), Some(9_000_000_000_000_000_001));
        assert_eq!(scaled("2.1e-05", 9), Some(21_000));
        assert_eq!(scaled("\"soon\"", 9), None);
    }
}

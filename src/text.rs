//! Small pieces of formatting that every output shares, so that all spell things alike.

use std::borrow::Cow;

/// Makes text from a capture safe to show: control and direction characters appear as escapes.
pub(crate) fn printable(text: &str) -> Cow<'_, str> {
    if text.bytes().all(|byte| matches!(byte, b' '..=b'~')) || !text.chars().any(is_obeyed) {
        return Cow::Borrowed(text);
    }
    let mut shown = String::with_capacity(text.len() + 8);
    for character in text.chars() {
        match u32::from(character) {
            _ if !is_obeyed(character) => shown.push(character),
            code @ ..=0xFF => shown.push_str(&format!("\\x{code:02x}")),
            code => shown.push_str(&format!("\\u{{{code:x}}}")),
        }
    }
    Cow::Owned(shown)
}

/// Whether a terminal or an editor would act on the character rather than show it.
pub(crate) fn is_obeyed(character: char) -> bool {
    character.is_control()
        // These set the direction of writing, or break the line.
        || matches!(character, '\u{61C}' | '\u{200E}' | '\u{200F}')
        || matches!(character, '\u{2028}'..='\u{202E}' | '\u{2066}'..='\u{2069}')
}

/// The two lower-case hex digits of a byte.
#[inline]
pub(crate) fn hex_digits(byte: u8) -> [u8; 2] {
    const DIGITS: &[u8; 16] = b"0123456789abcdef";
    static PAIRS: [[u8; 2]; 256] = {
        let mut pairs = [[0; 2]; 256];
        let mut byte = 0;
        while byte < pairs.len() {
            pairs[byte] = [DIGITS[byte >> 4], DIGITS[byte & 0xF]];
            byte += 1;
        }
        pairs
    };
    PAIRS[usize::from(byte)]
}

/// The value of each hex digit, and 0xFF for other characters.
pub(crate) static NIBBLES: [u8; 256] = {
    let mut table = [0xFF; 256];
    let mut character = 0;
    while character < 128 {
        if let Some(value) = (character as u8 as char).to_digit(16) {
            table[character] = value as u8;
        }
        character += 1;
    }
    table
};

/// The byte that exactly two hex digits spell.
#[inline]
pub(crate) fn hex_pair(digits: &[u8]) -> Option<u8> {
    let &[high, low] = digits else { return None };
    let (high, low) = (NIBBLES[usize::from(high)], NIBBLES[usize::from(low)]);
    (high | low < 16).then_some(high << 4 | low)
}

/// A TOML string on one line, with nothing in it that a terminal would obey.
pub(crate) fn toml_string(text: &str) -> String {
    let escaped = text.chars().map(|letter| match letter.to_string() {
        plain if letter == '"' || letter == '\\' => format!("\\{plain}"),
        plain if printable(&plain) == plain => plain,
        _ => format!("\\u{:04X}", u32::from(letter)),
    });
    format!("\"{}\"", escaped.collect::<String>())
}

/// Parses a decimal integer, or a hexadecimal one after `0x`.
pub(crate) fn integer(text: &str) -> Option<i64> {
    text.strip_prefix("0x")
        .map_or_else(|| text.parse().ok(), |digits| i64::from_str_radix(digits, 16).ok())
}

/// A count with its noun: `1 request`, `2 requests`.
pub(crate) fn counted(count: u64, noun: &str) -> String {
    format!("{count} {noun}{}", if count == 1 { "" } else { "s" })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn escapes_are_shown_and_other_text_is_kept() {
        assert_eq!(printable("Tür 1€"), "Tür 1€");
        assert_eq!(printable("\x1b[2J\n\u{9b}\u{202e}"), r"\x1b[2J\x0a\x9b\u{202e}");
    }
}

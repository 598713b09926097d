//! Writes the objects of [`super::model`] as JSON.
//!
//! serde_json could write the same model, but it scans every key for characters to escape, and an
//! export has millions of keys. Here each key is a constant that is copied as it is. With
//! serde_json in its place and the same caches, a whole `export --format jsonl` takes 48% more
//! instructions: 886 million against 599. Those are valgrind's counts for 20,000 transactions
//! of the speed benchmark's TCP capture, in a release build without link-time optimisation.

use crate::export::buffer::Buffer;
use crate::text::is_obeyed;

/// A value that can append itself to JSON text.
pub(in crate::export) trait WriteJson {
    fn write_json(&self, out: &mut Buffer);

    /// Whether an object leaves this value out, together with its key.
    #[inline(always)]
    fn is_left_out(&self) -> bool {
        false
    }
}

/// An object whose members can also be appended to an object that is already open.
pub(in crate::export) trait WriteMembers {
    /// Writes each member with a comma before it.
    fn write_members(&self, out: &mut Buffer);
}

/// Declares structs that serde reads and [`WriteJson`] writes. A field's name is its key.
macro_rules! json_objects {
    ($(
        $(#[$attribute:meta])*
        struct $name:ident<$life:lifetime> {
            $($(#[$key_attribute:meta])* $key:ident: $type:ty,)*
        }
    )*) => {$(
        $(#[$attribute])*
        #[derive(serde::Deserialize)]
        #[serde(bound(deserialize = "'de: 'a"))]
        pub(in crate::export) struct $name<$life> {
            $($(#[$key_attribute])* pub $key: $type,)*
        }

        impl WriteMembers for $name<'_> {
            #[inline]
            fn write_members(&self, out: &mut Buffer) {
                $(if !self.$key.is_left_out() {
                    const KEY: &[u8] = concat!(",\"", stringify!($key), "\":").as_bytes();
                    out.put_array(const { KEY.first_chunk::<{ KEY.len() }>().unwrap() });
                    self.$key.write_json(out);
                })*
            }
        }

        impl WriteJson for $name<'_> {
            #[inline]
            fn write_json(&self, out: &mut Buffer) {
                // Every object has a member, and the brace takes the place of its comma.
                let start = out.len();
                self.write_members(out);
                out[start] = b'{';
                out.push(b'}');
            }
        }
    )*};
}
pub(super) use json_objects;

impl WriteJson for i128 {
    fn write_json(&self, out: &mut Buffer) {
        out.put(itoa::Buffer::new().format(*self).as_bytes());
    }
}

macro_rules! write_unsigned {
    ($($type:ty),*) => {$(
        impl WriteJson for $type {
            #[inline(always)]
            fn write_json(&self, out: &mut Buffer) {
                write_digits(*self as u64, out);
            }
        }
    )*};
}
write_unsigned!(u8, u16, u32, u64, usize);

/// The numbers below 1000 as three digits each, the first in the lowest byte.
static DIGITS: [u32; 1000] = {
    let mut table = [0; 1000];
    let mut number = 0;
    while number < 1000 {
        table[number as usize] = (number / 100) | (number / 10 % 10) << 8 | (number % 10) << 16;
        number += 1;
    }
    table
};

/// An export is mostly numbers of up to six digits. Writing those in place saves the call of
/// itoa and the copy from its buffer.
#[inline(never)]
fn write_digits(number: u64, out: &mut Buffer) {
    let Ok(short @ ..1_000_000) = u32::try_from(number) else { return write_long(number, out) };
    let three = |number: u32| u64::from(DIGITS[number as usize]);
    let digits = three(short / 1000) | three(short % 1000) << 24;
    // The last of the six digits stays, even if it is a zero.
    let zeros = (digits | 1 << 40).trailing_zeros() as usize / 8;
    let text = (digits >> (8 * zeros)) | u64::from_le_bytes([b'0'; 8]);
    out.put_start_of(text.to_le_bytes(), 6 - zeros);
}

#[inline(never)]
fn write_long(number: u64, out: &mut Buffer) {
    out.put(itoa::Buffer::new().format(number).as_bytes());
}

impl WriteJson for bool {
    #[inline(always)]
    fn write_json(&self, out: &mut Buffer) {
        out.put(if *self { b"true" } else { b"false" });
    }
}

/// `None` is left out of an object, and is `null` in a list.
impl<T: WriteJson> WriteJson for Option<T> {
    #[inline(always)]
    fn write_json(&self, out: &mut Buffer) {
        match self {
            Some(value) => value.write_json(out),
            None => out.put_array(b"null"),
        }
    }

    #[inline(always)]
    fn is_left_out(&self) -> bool {
        self.is_none()
    }
}

impl<T: WriteJson> WriteJson for [T] {
    #[inline]
    fn write_json(&self, out: &mut Buffer) {
        write_list(self, out, T::write_json);
    }
}

impl<T: WriteJson, const N: usize> WriteJson for [T; N] {
    #[inline]
    fn write_json(&self, out: &mut Buffer) {
        self.as_slice().write_json(out);
    }
}

impl<T: WriteJson> WriteJson for Vec<T> {
    fn write_json(&self, out: &mut Buffer) {
        self.as_slice().write_json(out);
    }
}

impl WriteJson for str {
    #[inline]
    fn write_json(&self, out: &mut Buffer) {
        // Without an early exit, the compiler tests many bytes at once.
        let is_special =
            |byte: u8| !(b' '..=b'~').contains(&byte) | (byte == b'"') | (byte == b'\\');
        if self.bytes().fold(false, |any, byte| any | is_special(byte)) {
            write_escaped(self, out);
        } else {
            write_unescaped(self, out);
        }
    }
}

/// Writes a string that is known to hold nothing that needs an escape.
#[inline(always)]
pub(super) fn write_unescaped(text: &str, out: &mut Buffer) {
    out.push(b'"');
    out.put(text.as_bytes());
    out.push(b'"');
}

/// Also escapes the characters that JSON allows but that a terminal would act on.
fn write_escaped(text: &str, out: &mut Buffer) {
    out.push(b'"');
    let mut written = 0;
    let is_special = |character| matches!(character, '"' | '\\') || is_obeyed(character);
    for (at, special) in text.char_indices().filter(|&(_, character)| is_special(character)) {
        out.put(&text.as_bytes()[written..at]);
        match special {
            '"' | '\\' => out.put_array(&[b'\\', special as u8]),
            _ => out.put(format!("\\u{:04x}", u32::from(special)).as_bytes()),
        }
        written = at + special.len_utf8();
    }
    out.put(&text.as_bytes()[written..]);
    out.push(b'"');
}

/// Writes a list, with `write` for each of its items.
#[inline(always)]
pub(super) fn write_list<T>(
    items: impl IntoIterator<Item = T>,
    out: &mut Buffer,
    mut write: impl FnMut(T, &mut Buffer),
) {
    out.push(b'[');
    let start = out.len();
    for item in items {
        write(item, out);
        out.push(b',');
    }
    out.shrink(usize::from(out.len() > start));
    out.push(b']');
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn numbers_are_spelt_as_the_standard_library_spells_them() {
        let powers = (1..20).flat_map(|power| [10_u64.pow(power) - 1, 10_u64.pow(power) + 1]);
        for number in (0..70_000).chain(powers).chain([u64::MAX]) {
            let mut json = Buffer::default();
            number.write_json(&mut json);
            assert_eq!(*json, *number.to_string().as_bytes());
        }
    }

    #[test]
    fn any_text_reads_back_and_holds_nothing_that_a_terminal_obeys() {
        let text: String = ('\0'..'\u{2100}').chain(['😀']).collect();
        let mut json = Buffer::default();
        text.write_json(&mut json);
        let json = String::from_utf8(json.to_vec()).unwrap();
        assert_eq!(serde_json::from_str::<String>(&json).unwrap(), text);
        assert!(!json.chars().any(is_obeyed));
    }
}

//! The CRC of RTU frames and the LRC of ASCII frames.

use crc::{CRC_16_MODBUS, Crc, Table};

static CRC: Crc<u16, Table<16>> = Crc::<u16, Table<16>>::new(&CRC_16_MODBUS);

/// The CRC of a unit and PDU, in the order that it is sent.
pub(crate) fn crc(bytes: &[u8]) -> [u8; 2] {
    CRC.checksum(bytes).to_le_bytes()
}

/// The LRC of a unit and PDU, before they are spelt as hex digits.
pub(crate) fn lrc(bytes: &[u8]) -> u8 {
    bytes.iter().fold(0, |sum: u8, &byte| sum.wrapping_sub(byte))
}

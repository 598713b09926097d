//! Pure parsers of Modbus PDUs (Application Protocol V1.1b3). No I/O and no state.

mod access;

pub(crate) use access::{Access, Data, Table, read_access, write_access};

//! A transaction together with its device. Fields are decoded only on demand, since most outputs
//! show few of them.

use std::ops::Range;
use std::sync::Arc;

use super::{Device, Field, RawField};
use crate::map::{FieldDef, FieldsIn, Op};
use crate::modbus::Access;
use crate::pairing::Transaction;
use crate::transport::Frame;

/// A transaction with everything that is needed to decode it.
#[derive(Clone, Debug)]
pub(crate) struct Annotated {
    pub transaction: Transaction,
    /// The device as it is known once this transaction has happened.
    pub device: Arc<Device>,
}

impl Annotated {
    /// What the transaction reads or writes, in the table that the device's map says.
    #[inline(always)]
    pub fn access(&self, op: Op) -> Option<Access<'_>> {
        let access =
            if op == Op::Read { self.transaction.read() } else { self.transaction.write() }?;
        let mapped = self
            .device
            .map
            .as_ref()
            .map(|map| map.table_of(op, self.transaction.function, access.table));
        Some(Access { table: mapped.unwrap_or(access.table), ..access })
    }

    /// The frame that carries the values of a read or a write.
    pub fn frame(&self, op: Op) -> Option<&Frame> {
        match op {
            Op::Read => self.transaction.response.as_ref(),
            Op::Write => self.transaction.request.as_ref(),
        }
    }

    /// The fields that the read or write covers whole, by address.
    pub fn raw_fields(&self, op: Op) -> impl Iterator<Item = RawField<'_>> {
        RawFields::new(&self.device, op, self.access(op))
    }

    /// The fields whose ids pass a test. The others are not decoded.
    pub fn fields_where(
        &self,
        wanted: impl Fn(&str) -> bool + Copy,
    ) -> impl Iterator<Item = Field<'_>> {
        let [read, write] =
            [Op::Read, Op::Write].map(|op| self.located_fields(op, self.access(op)));
        let chosen = read.chain(write).filter(move |(raw, _)| wanted(&raw.field.id));
        chosen.map(|(raw, bytes)| Field { bytes, ..raw.decode() })
    }

    /// The fields of the read or the write, each with the range of its bytes in its frame.
    #[inline]
    pub fn located_fields<'a>(
        &'a self,
        op: Op,
        access: Option<Access<'a>>,
    ) -> impl Iterator<Item = (RawField<'a>, Range<usize>)> {
        let frame = self.frame(op);
        RawFields::new(&self.device, op, access).map_while(move |raw| {
            Some((raw, frame?.wire_range(place(access.as_ref()?, raw.field))))
        })
    }
}

/// The fields that an access covers whole, by address.
pub(crate) fn raw_fields<'a>(
    device: &'a Device,
    op: Op,
    access: Access<'a>,
) -> impl Iterator<Item = RawField<'a>> {
    RawFields::new(device, op, Some(access))
}

struct RawFields<'a> {
    device: &'a Device,
    op: Op,
    access: Option<Access<'a>>,
    fields: Option<FieldsIn<'a>>,
}

impl<'a> RawFields<'a> {
    #[inline]
    fn new(device: &'a Device, op: Op, access: Option<Access<'a>>) -> Self {
        let access = access.filter(|access| access.data.is_some());
        let fields =
            device.map.as_deref().zip(access).map(|(map, access)| {
                map.within(op, access.table, access.address.into()..access.end())
            });
        Self { device, op, access, fields }
    }
}

impl<'a> Iterator for RawFields<'a> {
    type Item = RawField<'a>;

    #[inline]
    fn next(&mut self) -> Option<RawField<'a>> {
        let (_, field) = self.fields.as_mut()?.next()?;
        let access = self.access.as_ref()?;
        let bytes = match access.table.holds_bits() {
            true if access.value_at(field.address) == Some(0) => &[0, 0],
            true => &[0, 1],
            false => {
                &access.data?.bytes[2 * usize::from(field.address - access.address)..]
                    [..2 * usize::from(field.spec.storage.registers)]
            }
        };
        let map = self.device.map.as_deref()?;
        Some(RawField { device: self.device, map, field, op: self.op, bytes })
    }
}

/// Where a field's bytes stand in the PDU.
fn place(access: &Access, field: &FieldDef) -> Range<usize> {
    let offset = access.data.map_or(0, |data| data.offset);
    let index = usize::from(field.address - access.address);
    let (start, length) = if access.table.holds_bits() {
        (index / 8, 1)
    } else {
        (2 * index, 2 * usize::from(field.spec.storage.registers))
    };
    offset + start..offset + start + length
}

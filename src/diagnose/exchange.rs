//! A transaction with what most rules want to know of it, worked out once.

use crate::annotate::Annotated;
use crate::map::{FieldDef, FieldId, FieldType, Map, Op};
use crate::modbus::Access;
use crate::pairing::Transaction;
use crate::time::Resolution;

pub(super) struct Exchange<'a> {
    pub annotated: &'a Annotated,
    pub transaction: &'a Transaction,
    pub read: Option<Access<'a>>,
    pub write: Option<Access<'a>>,
    /// Of the capture's clock so far.
    pub resolution: Resolution,
    /// `None` without an intact request.
    pub kind: Option<RequestKind>,
    /// Changes whenever the device gets another map.
    pub map_revision: u32,
    /// Changes whenever a setting or a status of the device does.
    pub device_revision: u64,
    /// The write is no more than a number for the answer to bring back.
    pub only_signs: bool,
}

/// A request apart from the values that it writes. A master asks the same things again and again.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct RequestKind {
    pub shape: Shape,
    /// Counts from 1 on each device. All the kinds past the limit share 0.
    pub index: u32,
    /// The first such request kept to the specification.
    pub conforms: bool,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub(super) struct Shape {
    /// The address and the count of the read, then those of the write.
    ranges: u64,
    /// The function, and the length of the PDU.
    form: u32,
}

#[inline]
fn packed_range(access: Option<Access>) -> u64 {
    access.map_or(0, |access| u64::from(access.address) << 16 | u64::from(access.count))
}

impl<'a> Exchange<'a> {
    #[inline(always)]
    pub fn new(annotated: &'a Annotated, resolution: Resolution) -> Self {
        Self {
            annotated,
            transaction: &annotated.transaction,
            read: annotated.access(Op::Read),
            write: annotated.access(Op::Write),
            resolution,
            kind: None,
            map_revision: 0,
            device_revision: 0,
            only_signs: false,
        }
    }

    /// `None` without an intact request.
    #[inline]
    pub fn shape(&self) -> Option<Shape> {
        let length = self.transaction.request_pdu()?.len() as u32;
        Some(Shape {
            ranges: packed_range(self.read) << 32 | packed_range(self.write),
            form: u32::from(self.transaction.function) << 16 | length,
        })
    }

    /// The device's map, if it has one and the request is intact.
    #[inline]
    pub fn map(&self) -> Option<&'a Map> {
        self.kind.and(self.annotated.device.map.as_deref())
    }

    /// The read, if the device has answered it with values.
    #[inline]
    pub fn served_read(&self) -> Option<&Access<'a>> {
        self.read.as_ref().filter(|read| read.data.is_some())
    }

    /// The write, if it has values other than a signature.
    #[inline]
    pub fn data_write(&self) -> Option<&Access<'a>> {
        self.write.as_ref().filter(|write| !self.only_signs && write.data.is_some())
    }

    /// The fields that the request reads whole, apart from secrets.
    pub fn read_fields(&self) -> impl Iterator<Item = (FieldId, &'a FieldDef)> {
        let fields = self.map().zip(self.read).into_iter().flat_map(|(map, read)| {
            map.within(Op::Read, read.table, read.address.into()..read.end())
        });
        fields.filter(|(_, field)| !field.spec.secret)
    }

    /// Whether the map says that the write is a signature and nothing else.
    pub fn writes_only_signature(&self) -> bool {
        let written = self.map().zip(self.write.filter(|write| write.count == 1));
        written
            .and_then(|(map, write)| map.field_at(Op::Write, write.table, write.address.into()))
            .is_some_and(|field| field.spec.storage.kind == FieldType::Signature)
    }

    /// The same for requests of one kind, and most likely another for another kind.
    pub fn tag(&self) -> u64 {
        packed_range(self.read.or(self.write)) << 8 | u64::from(self.transaction.function)
    }

    pub fn touches_secret(&self, op: Op) -> bool {
        let Some(access) = (if op == Op::Read { self.read } else { self.write }) else {
            return false;
        };
        let mut secrets =
            self.annotated.device.secrets(op, self.transaction.function, access.table);
        secrets.any(|secret| secret.start < access.end() && u32::from(access.address) < secret.end)
    }
}

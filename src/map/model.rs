//! A compiled map. Every repeat is written out, fields are sorted by address, and references are
//! resolved, so that decoding a transaction needs no search by name.

use std::ops::Range;
use std::path::PathBuf;
use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::address_index::AddressIndex;
use super::{Condition, FixedUnit, Login, RefIndex, Role, SourceFile, Spec, Values};
use crate::compact::SortedMap;
use crate::modbus::Table;

/// An index into [`Map::fields`].
pub(crate) type FieldId = u32;

/// The two sides of a transaction. Function 23 has both.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub(crate) enum Op {
    Read,
    Write,
}

impl Op {
    /// The word for this side in exports.
    pub fn name(self) -> &'static str {
        ["read", "write"][self as usize]
    }
}

/// Everything that is known about one kind of device.
#[derive(Debug)]
pub(crate) struct Map {
    /// The id that `--map` takes.
    pub id: String,
    pub name: String,
    pub source: SourceFile,
    /// The files that it includes, other than built-in ones.
    pub included: Vec<PathBuf>,
    /// The function codes that the device serves. It is empty where the map does not say.
    pub functions: Vec<u8>,
    /// The device serves nothing that the map lacks, so a request outside it is a mistake.
    pub complete: bool,
    pub max_read: Option<u16>,
    pub max_write: Option<u16>,
    /// The table that function 23 reads.
    pub read_write_table: Table,
    pub signature: SignatureScope,
    /// The device carries out writes to unit 0.
    pub takes_broadcasts: bool,
    pub fixed_unit: Option<FixedUnit>,
    pub login: Option<Login>,
    /// The settings can change unannounced while the device restarts or does not answer.
    pub reread_after_restart: bool,
    /// What an exception code means on this device.
    pub exceptions: SortedMap<u8, String>,
    /// Set where the device itself says at which addresses its blocks lie.
    pub chain: Option<super::Chain>,
    pub fields: Vec<FieldDef>,
    pub blocks: Vec<Block>,
    pub instances: Vec<Instance>,
    pub rules: Vec<IdentifyRule>,
    /// The registers whose last value is kept for each device, because other values depend on them.
    /// An index into this list is called a slot.
    pub remembered: Vec<Remembered>,
    pub secrets: Vec<FieldId>,
    /// The fields outside any instance that have a role other than measurement.
    pub(super) roles: Vec<FieldId>,
    /// The fields that can be read, and that can be written, in each table.
    pub(super) indexes: [[AddressIndex; 4]; 2],
}

/// Whether the signature registers of a device's blocks are one counter.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub(crate) enum SignatureScope {
    Shared,
    PerBlock,
    /// The manual leaves it open.
    #[default]
    Either,
}

/// One field at one address. A line of the map with a `repeat` gives several.
#[derive(Debug)]
pub(crate) struct FieldDef {
    /// With its instance: `point_3.measured_value`.
    pub id: String,
    /// With its instance: `Point 3 measured value`.
    pub name: String,
    pub spec: Arc<Spec>,
    pub table: Table,
    pub address: u16,
    /// An index into [`Map::blocks`].
    pub block: u32,
    /// An index into [`Map::instances`].
    pub instance: Option<u32>,
    /// The slot of its first register, if the field is remembered.
    pub slot: Option<u32>,
    /// Other fields depend on this one.
    pub referred_to: bool,
    /// Bits within a flag field that belong to other fields in the same register.
    pub shared_bits: u64,
    pub(super) references: Box<[Reference]>,
}

/// The field that another field depends on.
#[derive(Clone, Debug)]
pub(crate) enum Reference {
    Direct(FieldId),
    /// The value of `index` is the number of the instance whose field is meant.
    Indexed {
        index: FieldId,
        targets: Arc<SortedMap<i128, FieldId>>,
    },
}

/// Registers that one request may cover.
#[derive(Debug)]
pub(crate) struct Block {
    pub name: String,
    pub addresses: Range<u32>,
    pub fields: Range<usize>,
    /// The block only collects the fields that the map lists outside any block, so a request may
    /// run past its ends.
    pub implicit: bool,
    pub max_read: Option<u16>,
    pub max_write: Option<u16>,
    /// The shortest time between two reads, in nanoseconds.
    pub min_interval: Option<i64>,
    /// The longest time between two reads in nanoseconds, and the conditions under which that
    /// holds. The references in the conditions are those of the block's first field.
    pub watchdog: Option<(i64, Vec<Condition>)>,

    /// Indexes into [`Map::rules`].
    pub rules: Vec<usize>,
}

/// One of a repeated thing, such as point 3.
#[derive(Debug)]
pub(crate) struct Instance {
    /// `Point 3`, `Relay module 2 relay 5`.
    pub label: String,
    /// The fields that hold the name that the device gives it.
    pub names: Vec<FieldId>,
}

/// One rule of `identify`: an access that speaks for this map.
#[derive(Debug)]
pub(crate) struct IdentifyRule {
    pub says: String,
    /// The access starts at the block's start and covers this many registers.
    pub count: Option<Values>,
    /// The allowed values, by [`Spec::id`]. The access must cover each of these fields, and every
    /// repeat of them that it covers must have an allowed value.
    pub when: Vec<(String, Values)>,
    /// If there are any of these, some instance that the access covers must agree with one.
    pub one_of: Vec<Vec<(String, Values)>>,
    /// Every other instance must agree with one of those, or with one of these.
    pub others: Vec<Vec<(String, Values)>>,
    pub weight: u8,
    /// Other content in these fields rules the map out.
    pub required: bool,
}

/// A register whose last value is kept for each device.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Remembered {
    pub retention: Retention,
    /// The instance whose name this register is part of; `Some(None)` for the device's own.
    pub names: Option<Option<u32>>,
    /// The instance that the register belongs to.
    pub instance: Option<u32>,
    /// What measured values need the register for, if it is one of their settings.
    pub setting: Option<SettingUse>,
}

/// Why a setting matters to a measured value, the lesser reason first.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum SettingUse {
    /// It is a threshold or a range.
    Limit,
    /// It gives the scale, the unit or what is measured.
    Decoding,
}

/// How long a remembered value stays true.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Retention {
    /// It stays until it is changed, but says nothing about the time before it was read.
    Mode,
    /// It stays until it is changed, so a later read explains earlier values too.
    Setting,
    /// It is true only of the moment at which it was read.
    State,
}

impl FieldDef {
    /// The address after the field's last register.
    pub fn end(&self) -> u32 {
        u32::from(self.address) + u32::from(self.spec.storage.registers)
    }

    /// Whether reading or writing this table at the field's address means this field.
    pub fn is_reached_by(&self, op: Op, table: Table) -> bool {
        table == if op == Op::Write { written_through(self.table) } else { self.table }
    }

    /// What one of the field's references points at.
    pub fn reference(&self, link: RefIndex) -> &Reference {
        &self.references[link.0]
    }

    /// Each of the field's references.
    pub fn references(&self) -> impl Iterator<Item = RefIndex> + use<> {
        (0..self.references.len()).map(RefIndex)
    }

    /// Every field that this one may depend on.
    pub fn dependencies(&self) -> impl Iterator<Item = FieldId> {
        self.references.iter().flat_map(Reference::fields)
    }
}

impl Reference {
    /// The fields that the reference may lead to, after its index field if it has one.
    pub fn fields(&self) -> impl Iterator<Item = FieldId> {
        let (first, targets) = match self {
            Self::Direct(field) => (*field, None),
            Self::Indexed { index, targets } => (*index, Some(targets.values().copied())),
        };
        std::iter::once(first).chain(targets.into_iter().flatten())
    }
}

impl Map {
    /// The field with this id.
    pub fn field(&self, id: FieldId) -> &FieldDef {
        &self.fields[id as usize]
    }

    /// The id of one of this map's fields.
    pub fn id_of(&self, field: &FieldDef) -> FieldId {
        self.fields.element_offset(field).unwrap_or_default() as FieldId
    }

    /// The block that a field lies in.
    pub fn block_of(&self, field: &FieldDef) -> &Block {
        &self.blocks[field.block as usize]
    }

    /// The table that a function reaches on this device, given the one that the protocol names.
    pub fn table_of(&self, op: Op, function: u8, table: Table) -> Table {
        if op == Op::Read && function == 23 { self.read_write_table } else { table }
    }

    /// The device's own fields with this role.
    pub fn with_role(&self, role: Role) -> impl Iterator<Item = &FieldDef> {
        self.roles
            .iter()
            .map(|&id| self.field(id))
            .filter(move |field| field.spec.role == Some(role))
    }

    /// The fields that have at least one register in the range, by address.
    pub fn touching(&self, op: Op, table: Table, range: Range<u32>) -> FieldsIn<'_> {
        let longest = self.indexes[op as usize][table as usize].longest;
        let starts = (range.start + 1).saturating_sub(longest.into())..range.end;
        self.fields_in(op, table, starts, range.start + 1..u32::MAX)
    }

    /// The fields that lie wholly in the range, by address.
    #[inline]
    pub fn within(&self, op: Op, table: Table, range: Range<u32>) -> FieldsIn<'_> {
        self.fields_in(op, table, range.clone(), 0..range.end + 1)
    }

    #[inline]
    fn fields_in(
        &self,
        op: Op,
        table: Table,
        starts: Range<u32>,
        ends: Range<u32>,
    ) -> FieldsIn<'_> {
        let ids = self.indexes[op as usize][table as usize].fields.starting_at(starts.start).iter();
        FieldsIn { map: self, ids, before: starts.end, ends }
    }

    /// The remembered registers in the range, as address and slot.
    #[inline]
    pub fn slots(
        &self,
        op: Op,
        table: Table,
        range: Range<u32>,
    ) -> impl Iterator<Item = (u16, u32)> {
        self.indexes[op as usize][table as usize]
            .slots
            .starting_at(range.start)
            .iter()
            .map_while(move |&slot| (u32::from(slot.0) < range.end).then_some(slot))
    }
}

/// The table by which a write reaches a field: no function writes the input tables.
pub(super) fn written_through(table: Table) -> Table {
    if table.holds_bits() { Table::Coil } else { Table::Holding }
}

/// The fields of a range, each with its id.
#[derive(Clone)]
pub(crate) struct FieldsIn<'a> {
    map: &'a Map,
    ids: std::slice::Iter<'a, (u16, FieldId)>,
    /// The fields start before this address.
    before: u32,
    /// Where they may end.
    ends: Range<u32>,
}

impl<'a> Iterator for FieldsIn<'a> {
    type Item = (FieldId, &'a FieldDef);

    #[inline]
    fn next(&mut self) -> Option<Self::Item> {
        loop {
            let &(address, id) = self.ids.next()?;
            if u32::from(address) >= self.before {
                return None;
            }
            let field = self.map.field(id);
            if self.ends.contains(&field.end()) {
                return Some((id, field));
            }
        }
    }
}

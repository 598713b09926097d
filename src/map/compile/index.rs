//! Builds the address indexes of a map, and decides which registers must be remembered for each
//! device because other values depend on them.

use std::sync::Arc;

use rustc_hash::FxHashSet;

use super::Problems;
use super::fields::Purpose;
use super::layout::Layout;
use crate::compact::SortedMap;
use crate::map::address_index::{AddressIndex, ByAddress};
use crate::map::model::{Remembered, written_through};
use crate::map::{FieldDef, FieldId, Op, Reference, Retention, Role, SettingUse};
use crate::modbus::Table;

type AddressIndexes = [[AddressIndex; 4]; 2];
/// Addresses with field ids or slots, by operation and table.
type Entries = [[Vec<(u16, u32)>; 4]; 2];

/// The operations and tables by which a field is reached.
fn access_paths(field: &FieldDef) -> impl Iterator<Item = (usize, usize)> + use<> {
    let read = field.spec.readable.then_some((Op::Read, field.table));
    let write = field.spec.writable.then_some((Op::Write, written_through(field.table)));
    read.into_iter().chain(write).map(|(op, table)| (op as usize, table as usize))
}

/// Sorts the fields of each table by address, and refuses fields that overlap.
pub(super) fn indexes(layout: &Layout, problems: &mut Problems) -> AddressIndexes {
    let mut entries = Entries::default();
    for (id, field) in (0..).zip(&layout.fields) {
        access_paths(field).for_each(|(op, table)| entries[op][table].push((field.address, id)));
    }
    let mut indexes = AddressIndexes::default();
    for (index, entries) in indexes.as_flattened_mut().iter_mut().zip(entries.into_iter().flatten())
    {
        let registers =
            |&(_, id): &(u16, FieldId)| layout.fields[id as usize].spec.storage.registers;
        index.longest = entries.iter().map(registers).max().unwrap_or(1);
        index.fields = ByAddress::new(entries);
        check_overlaps(layout, index.fields.starting_at(0), problems);
    }
    indexes
}

fn check_overlaps(layout: &Layout, by_address: &[(u16, FieldId)], problems: &mut Problems) {
    // These earlier fields still reach the current address. They are few, since none overlap.
    let mut open: Vec<&FieldDef> = Vec::new();
    for &(_, id) in by_address {
        let field = &layout.fields[id as usize];
        open.retain(|earlier| earlier.end() > field.address.into());
        if let Some(other) = open.iter().find(|earlier| earlier.spec.secret != field.spec.secret) {
            let cause = format!(
                "`{}` shares a register with `{}`; make both secret or neither",
                field.id, other.id
            );
            problems.add(&layout.declarations[id as usize].span, cause);
        }
        let Some(other) = open.iter().find(|earlier| share_a_bit(earlier, field)) else {
            open.push(field);
            continue;
        };
        let span = &layout.declarations[id as usize].span;
        if problems.wants(span) {
            problems.add(
                span,
                format!(
                    "`{}` at 0x{:04X} overlaps `{}` at 0x{:04X}",
                    field.id, field.address, other.id, other.address
                ),
            );
        }
    }
}

fn share_a_bit(earlier: &FieldDef, later: &FieldDef) -> bool {
    let lead = later.address - earlier.address;
    let shared = (earlier.spec.storage.registers - lead).min(later.spec.storage.registers);
    (0..shared).any(|index| earlier.spec.claimed(lead + index) & later.spec.claimed(index) != 0)
}

/// Marks the bits of each flag field that belong to other fields, so that they are not shown as
/// undocumented flags.
pub(super) fn mark_shared_bits(layout: &mut Layout, indexes: &AddressIndexes) {
    for index in indexes.as_flattened() {
        let by_address = index.fields.starting_at(0).chunk_by(|one, next| one.0 == next.0);
        for neighbours in by_address.filter(|same| same.len() > 1) {
            let specs: Vec<_> = neighbours
                .iter()
                .map(|&(_, id)| Arc::clone(&layout.fields[id as usize].spec))
                .collect();
            for (position, &(_, id)) in neighbours.iter().enumerate() {
                let others = |index| {
                    let reaching = specs.iter().enumerate().filter(|(other, spec)| {
                        *other != position && index < spec.storage.registers
                    });
                    reaching.fold(0, |claimed, (_, spec)| claimed | spec.claimed(index))
                };
                layout.fields[id as usize].shared_bits = specs[position].storage.bits(others);
            }
        }
    }
}

/// The fields that describe the device itself, such as its model and serial number.
pub(super) fn roles(layout: &Layout) -> Vec<FieldId> {
    let own = |field: &FieldDef| {
        field.instance.is_none() && !matches!(field.spec.role, None | Some(Role::Measurement))
    };
    (0..).zip(&layout.fields).filter(|(_, field)| own(field)).map(|(id, _)| id).collect()
}

/// Gives a slot to every register that some other value depends on.
pub(super) fn remember(layout: &mut Layout, indexes: &mut AddressIndexes) -> Vec<Remembered> {
    let needs = needs(layout);
    // A holding register that can only be written and one that can only be read are two things.
    let mut runs: SortedMap<(Table, bool, u16), Vec<FieldId>> = SortedMap::new();
    for (id, field) in
        (0..).zip(&layout.fields).filter(|(id, _)| needs[*id as usize].retention.is_some())
    {
        runs.entry((field.table, field.spec.readable, field.address)).or_default().push(id);
    }
    let mut remembered: Vec<Remembered> = Vec::new();
    // This holds the table and the address after the last slot, so that fields in one register
    // share a slot.
    let mut reach = None;
    let mut entries = Entries::default();
    for ((table, readable, address), ids) in runs {
        let end = match reach {
            Some((place, end)) if place == (table, readable) => u32::max(end, address.into()),
            _ => address.into(),
        };
        let slot = remembered.len() - (end - u32::from(address)) as usize;
        for id in ids {
            let field = &mut layout.fields[id as usize];
            field.slot = Some(slot as u32);
            let registers = field.spec.storage.registers;
            let names = (field.spec.role == Some(Role::Name)).then_some(field.instance);
            let slots = slot..slot + usize::from(registers);
            let blank = Remembered {
                retention: Retention::Mode,
                names,
                instance: field.instance,
                setting: None,
            };
            remembered.resize(remembered.len().max(slots.end), blank);
            let need = needs[id as usize];
            for register in &mut remembered[slots] {
                register.retention =
                    need.retention.unwrap_or(Retention::Mode).max(register.retention);
                register.setting = register.setting.max(need.setting);
            }
            for (op, table) in access_paths(field) {
                entries[op][table].extend(
                    (0..registers).map(|index| (address + index, slot as u32 + u32::from(index))),
                );
            }
            if let Some(Some(instance)) = names {
                layout.instances[instance as usize].names.push(id);
            }
        }
        reach = Some(((table, readable), u32::from(address) + (remembered.len() - slot) as u32));
    }
    for (index, entries) in indexes.as_flattened_mut().iter_mut().zip(entries.into_iter().flatten())
    {
        index.slots = ByAddress::new(entries);
    }
    remembered
}

/// Whether a field must be remembered, and what for.
#[derive(Clone, Copy)]
struct Need {
    retention: Option<Retention>,
    setting: Option<SettingUse>,
}

/// The need for each field.
fn needs(layout: &mut Layout) -> Vec<Need> {
    let by_itself = |field: &FieldDef| match field.spec.role {
        _ if field.spec.secret => None,
        _ if field.spec.signals_interruption => Some(Retention::State),
        Some(Role::ConfigCounter) => Some(Retention::State),
        None | Some(Role::Measurement | Role::UnitId | Role::Login) => {
            field.spec.updates_on_read.then_some(Retention::Mode)
        }
        Some(_) => Some(Retention::Setting),
    };
    let need = |field| Need { retention: by_itself(field), setting: None };
    let mut needs: Vec<_> = layout.fields.iter().map(need).collect();
    let mut uses: Vec<_> = layout.device_conditions.iter().map(|&id| (id, Purpose::Mode)).collect();
    let mut tables_seen = FxHashSet::default();
    for (field, declaration) in layout.fields.iter().zip(&layout.declarations) {
        for (reference, (_, purpose)) in field.references.iter().zip(&declaration.paths.0) {
            // The unit of a mere setting tells nothing about what is measured.
            let is_minor = matches!(purpose, Purpose::Exponent | Purpose::Name)
                && field.spec.role != Some(Role::Measurement)
                && matches!(reference, Reference::Direct(_));
            let purpose = if is_minor { &Purpose::Limit } else { purpose };
            match reference {
                Reference::Direct(target) => {
                    // Both copies of a mode are a mode, while `updates` changes a setting.
                    let is_copy = *purpose == Purpose::Update && field.spec.updates_on_read;
                    uses.push((*target, if is_copy { Purpose::Mode } else { *purpose }));
                }
                Reference::Indexed { index, targets } => {
                    uses.push((
                        *index,
                        if *purpose == Purpose::Status { Purpose::Condition } else { *purpose },
                    ));
                    if tables_seen.insert(Arc::as_ptr(targets)) {
                        uses.extend(targets.values().map(|target| (*target, *purpose)));
                    }
                }
            }
        }
    }
    for (target, purpose) in uses.into_iter().filter(|(_, purpose)| *purpose != Purpose::Inverse) {
        let field = &mut layout.fields[target as usize];
        let retention = match purpose {
            Purpose::Status => Retention::State,
            Purpose::Mode | Purpose::Simulation => Retention::Mode,

            _ => Retention::Setting,
        };
        let setting = match purpose {
            Purpose::Exponent | Purpose::Name => Some(SettingUse::Decoding),
            Purpose::Limit | Purpose::AlarmSetting => Some(SettingUse::Limit),
            _ => None,
        };
        let need = &mut needs[target as usize];
        need.retention = need.retention.max(Some(retention));
        need.setting = need.setting.max(setting);
        field.referred_to |= retention != Retention::Mode;
    }
    needs
}

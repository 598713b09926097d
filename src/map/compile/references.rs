//! Resolves references such as `scale` and `group[assigned_group].scale` to the fields that they
//! mean, and checks that each target suits its purpose.

use std::collections::hash_map::Entry;
use std::sync::Arc;

use rustc_hash::FxHashMap;

use super::Problems;
use super::fields::Purpose;
use super::layout::{Layout, joined_id};
use crate::compact::SortedMap;
use crate::map::{FieldDef, FieldId, FieldType, Form, Reference, suggestion};

type Targets = Arc<SortedMap<i128, FieldId>>;

struct Resolver<'a> {
    fields: &'a [FieldDef],
    by_id: FxHashMap<&'a str, FieldId>,
    /// The targets of references with an index, by kind of instance, field id and purpose. Fields
    /// share them to save memory.
    indexed: SortedMap<(&'a str, &'a str, u8), Targets>,
    /// Made when the first reference with an index needs it.
    numbered: Option<Numbered<'a>>,
}

/// `group_3.scale` stands under `("group", "scale")`, with the number 3.
type Numbered<'a> = FxHashMap<(&'a str, &'a str), Vec<(i128, FieldId)>>;

fn numbered(fields: &[FieldDef]) -> Numbered<'_> {
    let mut numbered = Numbered::default();
    for (target, field) in (0..).zip(fields) {
        for (dot, _) in field.id.match_indices('.') {
            if let Some((kind, number)) = field.id[..dot].rsplit_once('_')
                && let Ok(number) = number.parse()
            {
                numbered.entry((kind, &field.id[dot + 1..])).or_default().push((number, target));
            }
        }
    }
    numbered
}

/// Fills in the references of every field, and refuses ids that are used twice.
pub(super) fn resolve(layout: &mut Layout, problems: &mut Problems) {
    let mut resolver = Resolver {
        fields: &layout.fields,
        by_id: FxHashMap::with_capacity_and_hasher(layout.fields.len(), Default::default()),
        indexed: SortedMap::new(),
        numbered: None,
    };
    for ((id, field), declaration) in (0..).zip(&layout.fields).zip(&layout.declarations) {
        match resolver.by_id.entry(&field.id) {
            Entry::Vacant(free) => drop(free.insert(id)),
            Entry::Occupied(_)
                if matches!(
                    field.spec.storage.kind,
                    FieldType::Signature | FieldType::Reserved
                ) => {}
            Entry::Occupied(taken) => {
                let other = layout.fields[*taken.get() as usize].address;
                let way_out = "give one another `id`, or its `repeat` an `each`";
                problems.add(
                    &declaration.span,
                    format!(
                        "the id `{}` is also that of the field at 0x{other:04X}; {way_out}",
                        field.id
                    ),
                );
            }
        }
    }
    let mut resolved = Vec::with_capacity(layout.fields.len());
    for (field, declaration) in layout.fields.iter().zip(&layout.declarations) {
        let scope = field.instance.map_or("", |instance| &layout.instance_ids[instance as usize]);
        let paths = declaration.paths.0.iter().take_while(|_| problems.wants(&declaration.span));
        let references =
            paths.map(|(path, purpose)| resolver.reference(field, scope, path, *purpose)).collect();
        resolved.push(problems.check(&declaration.span, references).unwrap_or_default());
    }
    for (field, references) in layout.fields.iter_mut().zip(resolved) {
        field.references = references;
    }
    for (field, declaration) in layout.fields.iter().zip(&layout.declarations) {
        problems.check(&declaration.span, check_single_states(field, &layout.fields));
    }
}

/// Checks that the flag in each `field:flag` of a `status` exists.
fn check_single_states(field: &FieldDef, fields: &[FieldDef]) -> Result<(), String> {
    for status in &field.spec.status {
        let Some(only) = &status.only else { continue };
        let target = field.references.get(status.field.0).and_then(|found| found.fields().last());
        let Some(target) = target.map(|id| &fields[id as usize].spec) else { continue };
        let ids = || target.symbols().map(|symbol| symbol.id.as_str());
        if !ids().any(|id| id == only) {
            let hint = suggestion(only, ids());
            return Err(format!("`{}` has no flag or code `{only}`{hint}", target.id));
        }
    }
    Ok(())
}

impl<'a> Resolver<'a> {
    fn reference(
        &mut self,
        from: &FieldDef,
        scope: &str,
        path: &'a str,
        purpose: Purpose,
    ) -> Result<Reference, String> {
        let indexed =
            path.split_once('[').and_then(|(kind, rest)| Some((kind, rest.split_once("].")?)));
        let Some((kind, (index, id))) =
            indexed.filter(|_| !matches!(purpose, Purpose::Inverse | Purpose::Update))
        else {
            let target = self.nearest(scope, path)?;
            return self.check(from, target, purpose).map(|()| Reference::Direct(target));
        };
        let index = self.nearest(scope, index)?;
        self.check(from, index, Purpose::Condition)?;
        if let Some(targets) = self.indexed.get(&(kind, id, purpose as u8)) {
            return Ok(Reference::Indexed { index, targets: Arc::clone(targets) });
        }
        let numbered = self.numbered.get_or_insert_with(|| numbered(self.fields));
        let targets: Targets =
            Arc::new(numbered.get(&(kind, id)).into_iter().flatten().copied().collect());
        if targets.is_empty() {
            return Err(format!("`{path}` refers to nothing: no `{kind}` has a field `{id}`"));
        }
        targets.values().try_for_each(|&target| self.check(from, target, purpose))?;
        self.indexed.insert((kind, id, purpose as u8), Arc::clone(&targets));
        Ok(Reference::Indexed { index, targets })
    }

    /// The field with this id in the same instance, or else in one around it, or else in none.
    fn nearest(&self, mut scope: &str, id: &str) -> Result<FieldId, String> {
        loop {
            if let Some(&field) = self.by_id.get(joined_id(scope, id).as_str()) {
                return Ok(field);
            }
            if scope.is_empty() {
                let known = self
                    .fields
                    .iter()
                    .map(|field| field.spec.id.as_str())
                    .filter(|known| *known != id);
                return Err(format!(
                    "`{id}` refers to no field that this one can reach{}",
                    suggestion(id, known)
                ));
            }
            scope = scope.rsplit_once('.').map_or("", |(outer, _)| outer);
        }
    }

    fn check(&self, from: &FieldDef, target: FieldId, purpose: Purpose) -> Result<(), String> {
        let target = &self.fields[target as usize];
        let storage = &target.spec.storage;
        let form = &target.spec.meaning.form;
        let (suits, needed) = match purpose {
            // What a secret scales or selects would give it away.
            _ if target.spec.secret && !from.spec.secret => (false, "a field that is not secret"),
            Purpose::Simulation => (matches!(form, Form::Flags(_)), "a field with `flags`"),
            Purpose::Exponent | Purpose::Condition | Purpose::Mode | Purpose::AlarmSetting => {
                (storage.is_integer(), "an integer")
            }
            Purpose::Name => (matches!(form, Form::Codes(_)), "a field with `codes`"),
            Purpose::Limit => (storage.is_number(), "a number"),
            Purpose::Status => {
                (matches!(form, Form::Codes(_) | Form::Flags(_)), "a field with `codes` or `flags`")
            }
            Purpose::Inverse | Purpose::Update => {
                (storage.registers == from.spec.storage.registers, "a field of the same length")
            }
        };
        if suits {
            Ok(())
        } else {
            Err(format!(
                "`{}` refers to `{}`, but needs {needed} there",
                from.spec.id, target.spec.id
            ))
        }
    }
}

//! Writes out the repeats of blocks, groups and fields, so that every field has an address and an
//! id of its own. Limits are checked first, since a short map can ask for billions of fields.

use std::ops::Range;
use std::sync::Arc;

use rustc_hash::FxHashMap;
use toml::Spanned;

use super::fields::{Declared, Paths, Purpose, declare};
use super::tables::Tables;
use super::{Problems, label};
use crate::limits;
use crate::map::chain::HEADER_REGISTERS;
use crate::map::codes::in_sentence;
use crate::map::model::Instance;
use crate::map::syntax::{BlockSyntax, FieldSyntax, IdentifyRuleSyntax, MapSyntax, Repeat, When};
use crate::map::{
    Block, FieldDef, FieldId, FieldType, Form, IdentifyRule, Meaning, Role, Spec, Values, slug,
    suggestion,
};
use crate::modbus::Table;
use crate::time::SECOND;

/// Using a shared code table again costs about this much less than building it.
const SHARED_TABLE_DISCOUNT: usize = 64;
/// A longer time would overflow when it is counted in nanoseconds.
const MAX_SECONDS: f64 = 1e9;

/// The map while it is being compiled.
#[derive(Default)]
pub(super) struct Layout {
    pub fields: Vec<FieldDef>,
    /// For each field, the line that declares it.
    pub declarations: Vec<Arc<Declaration>>,
    pub blocks: Vec<Block>,
    pub instances: Vec<Instance>,
    /// For each instance, its part of an id: `point_3`.
    pub instance_ids: Vec<String>,
    pub rules: Vec<IdentifyRule>,
    /// The fields that the rules of the whole map test.
    pub device_conditions: Vec<FieldId>,
    instances_by_id: FxHashMap<String, u32>,
}

/// Where a field is declared, and its references as written.
pub(super) struct Declaration {
    pub span: Range<usize>,
    pub paths: Paths,
}

/// A declared field, with the repeats that lie between it and its block.
struct Member {
    spec: Arc<Spec>,
    declaration: Arc<Declaration>,
    address: u16,
    repeat: Vec<Repeat>,
}

/// One pass through some levels of repeats.
#[derive(Clone, Default)]
struct Repetition {
    shift: u32,
    id: String,
    label: String,
    /// Passes of unnamed levels so far. The next named level numbers on through them.
    unnamed: u32,
}

impl Repetition {
    fn repeated(&self, levels: &[Repeat]) -> Vec<Self> {
        let passes = |place: Self, level: &Repeat| {
            (0..level.count.into()).map(|pass| place.pass(level, pass)).collect::<Vec<_>>()
        };
        levels.iter().fold(vec![self.clone()], |places, level| {
            places.into_iter().flat_map(|place| passes(place, level)).collect()
        })
    }

    fn pass(&self, level: &Repeat, pass: u32) -> Self {
        let offset = u32::from(level.origin) + pass * u32::from(level.stride);
        let shift = self.shift.saturating_add(offset);
        let ordinal = self.unnamed * u32::from(level.count) + pass;
        let Some(each) = &level.each else {
            return Self { shift, unnamed: ordinal, ..self.clone() };
        };
        let number = u64::from(level.first.unwrap_or(1))
            + u64::from(ordinal) * u64::from(level.step.unwrap_or(1));
        let name = if level.is_unnumbered { each.clone() } else { format!("{each} {number}") };
        Self {
            shift,
            id: joined_id(&self.id, &slug(&name)),
            label: joined_name(&self.label, &name),
            unnamed: 0,
        }
    }
}

/// Puts an id inside an instance: `point_3.status`.
pub(super) fn joined_id(outer: &str, inner: &str) -> String {
    joined(outer, '.', inner)
}

fn joined_name(outer: &str, inner: &str) -> String {
    if outer.is_empty() { inner.into() } else { joined(outer, ' ', &in_sentence(inner)) }
}

/// Every run makes thousands of these, and `concat` is slow for so few pieces.
fn joined(outer: &str, between: char, inner: &str) -> String {
    let mut text = String::with_capacity(outer.len() + 1 + inner.len());
    if !outer.is_empty() {
        text.push_str(outer);
        text.push(between);
    }
    text + inner
}

/// How many passes the levels make, if they are within the limits.
fn passes<'a>(levels: impl Iterator<Item = &'a Repeat>) -> Result<usize, String> {
    let mut total = 1usize;
    for (depth, level) in levels.enumerate() {
        if depth == limits::MAP_NESTING {
            return Err(format!("repeats may be nested at most {depth} deep"));
        }
        if level.count == 0
            || level
                .each
                .as_deref()
                .map(label)
                .transpose()?
                .is_some_and(|each| slug(&each).is_empty())
        {
            return Err(
                "a `repeat` needs a `count` of at least 1, and a word as `each` if it has \
                 one"
                .into(),
            );
        }
        total = total.saturating_mul(level.count.into());
    }
    Ok(total)
}

/// How many symbols count against the limit. A table that fields share takes no more memory, and
/// only a little time for each field.
fn symbols(meaning: &Meaning) -> usize {
    match &meaning.form {
        Form::Codes(codes) if Arc::strong_count(codes) > 1 => codes.len() / SHARED_TABLE_DISCOUNT,
        Form::Codes(codes) => codes.len(),
        Form::Flags(flags) => flags.when_set.len() + flags.when_clear.len(),
        _ => 0,
    }
}

/// Checks and converts a time that the map gives in seconds.
pub(super) fn nanoseconds(seconds: f64) -> Result<i64, String> {
    let sane = seconds > 0.0 && seconds < MAX_SECONDS;
    sane.then_some((seconds * SECOND as f64) as i64)
        .ok_or(format!("{seconds} is no time in seconds"))
}

struct Expander<'a, 'b> {
    layout: Layout,
    syntax: &'a MapSyntax,
    tables: &'a Tables,
    problems: &'a mut Problems<'b>,
    /// Fields that the lines so far expand to.
    planned: usize,
    /// Codes and flags that the lines so far hold. A template multiplies them.
    symbols: usize,
    /// The map names no measurement, so every number that can be read is taken for one.
    measure_all: bool,
}

impl Layout {
    /// Writes out every field and block of the map.
    pub fn expand(syntax: &MapSyntax, tables: &Tables, problems: &mut Problems) -> Self {
        let lists = [&syntax.coil, &syntax.discrete, &syntax.input, &syntax.holding];
        let in_blocks =
            syntax.block.iter().flat_map(|block| lines(block.get_ref())).map(|(field, _)| field);
        let mut all = lists.into_iter().flatten().chain(in_blocks).chain(syntax.templates.values());
        let measure_all = !syntax.has_measurements
            && !all.any(|field| field.get_ref().role == Some(Role::Measurement));
        let mut expander = Expander {
            layout: Self::default(),
            syntax,
            tables,
            problems,
            planned: 0,
            symbols: 0,
            measure_all,
        };
        for (table, fields) in Table::ALL.into_iter().zip(lists) {
            expander.implicit_block(table, fields);
        }
        for block in &syntax.block {
            let result = expander.block(block.get_ref());
            expander.problems.check(&block.span(), result);
        }
        expander.map_wide_rules();
        expander.layout
    }

    fn instance(&mut self, place: &Repetition) -> Option<u32> {
        if place.id.is_empty() {
            return None;
        }
        self.instances_by_id.get(&place.id).copied().or_else(|| {
            let index = self.instances.len() as u32;
            self.instances_by_id.insert(place.id.clone(), index);
            self.instances.push(Instance { label: place.label.clone(), names: Vec::new() });
            self.instance_ids.push(place.id.clone());
            Some(index)
        })
    }
}

/// The field lines of a block, each with the repeats of its group.
pub(super) fn lines(
    block: &BlockSyntax,
) -> impl Iterator<Item = (&Spanned<FieldSyntax>, &[Repeat])> {
    let grouped = block
        .group
        .iter()
        .flat_map(|group| group.fields.iter().map(|field| (field, &group.repeat.0[..])));
    block.fields.iter().map(|field| (field, &[][..])).chain(grouped)
}

impl Expander<'_, '_> {
    fn implicit_block(&mut self, table: Table, fields: &[Spanned<FieldSyntax>]) {
        let declared = fields
            .iter()
            .filter_map(|field| Some((self.declare(field, table, None, &[], &[])?, field.span())));
        let members: Vec<_> = declared.map(member).collect();
        if let Some(block) =
            self.place(&members, table, &Repetition::default(), &format!("{} table", table.name()))
        {
            block.implicit = true;
        }
    }

    fn block(&mut self, syntax: &BlockSyntax) -> Result<(), String> {
        if syntax.model.is_some() || syntax.top_level && !syntax.is_placed {
            return Err("`model` and `top_level` are for the blocks of a `[chain]`".into());
        }
        let levels = syntax.repeat.as_ref().map_or(&[][..], |repeat| &repeat.0);
        passes(levels.iter())?;
        let name = label(&syntax.name)?;
        let declare = |(field, group): (&Spanned<FieldSyntax>, _)| {
            Some((self.declare(field, syntax.table, Some(syntax), levels, group)?, field.span()))
        };
        let mut declared: Vec<_> = lines(syntax).filter_map(declare).collect();
        let Some((first, _)) = declared.first_mut() else {
            return if lines(syntax).next().is_none() {
                Err(format!("the block `{name}` has no fields"))
            } else {
                Ok(())
            };
        };
        let watchdog = syntax.watchdog.as_ref().map(|watchdog| {
            Ok::<_, String>((
                nanoseconds(watchdog.seconds)?,
                first.paths.conditions(&watchdog.when, Purpose::Condition)?,
            ))
        });
        let watchdog = watchdog.transpose()?;
        let min_interval = syntax.min_interval.map(nanoseconds).transpose()?;
        let members: Vec<_> = declared.into_iter().map(member).collect();
        let ids: Vec<_> = members.iter().map(|member| member.spec.id.as_str()).collect();
        let rules: Vec<_> =
            syntax.identify.iter().filter_map(|rule| self.rule(rule, &ids)).collect();
        for place in Repetition::default().repeated(levels) {
            // A placed block is its own instance, which has the block's name already.
            let is_named = syntax.is_placed && !place.label.is_empty();
            let name =
                if is_named { place.label.clone() } else { joined_name(&place.label, &name) };
            if let Some(block) = self.place(&members, syntax.table, &place, &name) {
                // The models of a chain lie side by side, and one request may cover several.
                block.implicit = syntax.is_placed;
                block.max_read = syntax.max_read;
                block.max_write = syntax.max_write;
                block.min_interval = min_interval;
                block.watchdog = watchdog.clone();
                block.rules = rules.clone();
            }
        }
        Ok(())
    }

    fn declare(
        &mut self,
        field: &Spanned<FieldSyntax>,
        table: Table,
        parent: Option<&BlockSyntax>,
        block: &[Repeat],
        group: &[Repeat],
    ) -> Option<Declared> {
        if self.symbols > limits::MAP_TERMS || self.problems.is_full() {
            return None;
        }
        let result = declare(field.get_ref(), table, parent, self.syntax, self.tables).and_then(
            |mut declared| {
                declared.repeat.splice(..0, group.iter().take(limits::MAP_NESTING + 1).cloned());
                let planned =
                    self.planned.saturating_add(passes(block.iter().chain(&declared.repeat))?);
                if planned > limits::MAP_FIELDS {
                    return Err(format!(
                        "the map expands to more than the limit of {} fields",
                        limits::MAP_FIELDS
                    ));
                }
                self.planned = planned;
                self.symbols += declared.spec.meanings().map(symbols).sum::<usize>();
                if self.symbols > limits::MAP_TERMS {
                    let limit = limits::MAP_TERMS;
                    return Err(format!(
                        "the map's fields hold more than the limit of {limit} codes and flags"
                    ));
                }
                Ok(declared)
            },
        );
        let mut declared = self.problems.check(&field.span(), result)?;
        let is_header =
            parent.is_some_and(|block| block.is_placed) && declared.address < HEADER_REGISTERS;
        let spec = &mut declared.spec;
        let plain_number =
            matches!(spec.storage.kind, FieldType::Unsigned | FieldType::Signed | FieldType::Float)
                && matches!(spec.meaning.form, Form::Number { .. });
        if self.measure_all
            && !is_header
            && plain_number
            && spec.readable
            && !spec.secret
            && !spec.private
        {
            spec.role.get_or_insert(Role::Measurement);
        }
        Some(declared)
    }

    /// Adds one block with its fields.
    fn place(
        &mut self,
        members: &[Member],
        table: Table,
        at: &Repetition,
        name: &str,
    ) -> Option<&mut Block> {
        let layout = &mut self.layout;
        let first = layout.fields.len();
        // The fields of a group have the same repeats, whose names take long to make.
        for group in members.chunk_by(|one, next| one.repeat == next.repeat) {
            let places = at.repeated(&group[0].repeat);
            for Member { spec, declaration, address, .. } in group {
                for place in &places {
                    let address = place.shift.saturating_add((*address).into());
                    if address.saturating_add(spec.storage.registers.into()) > 0x1_0000 {
                        self.problems.add(
                            &declaration.span,
                            format!("`{}` runs past the last address, 0xFFFF", spec.name),
                        );
                        break;
                    }
                    let field = FieldDef {
                        id: joined_id(&place.id, &spec.id),
                        name: joined_name(&place.label, &spec.name),
                        spec: Arc::clone(spec),
                        table,
                        address: address as u16,
                        block: layout.blocks.len() as u32,
                        instance: layout.instance(place),
                        slot: None,
                        referred_to: false,
                        shared_bits: 0,
                        references: Box::default(),
                    };
                    layout.fields.push(field);
                    layout.declarations.push(Arc::clone(declaration));
                }
            }
        }
        let fields = &layout.fields[first..];
        layout.blocks.push(Block {
            name: name.into(),
            addresses: fields.iter().map(|field| field.address.into()).min()?
                ..fields.iter().map(FieldDef::end).max()?,
            fields: first..layout.fields.len(),
            implicit: false,
            max_read: None,
            max_write: None,
            min_interval: None,
            watchdog: None,

            rules: Vec::new(),
        });
        layout.blocks.last_mut()
    }

    fn map_wide_rules(&mut self) {
        let specs: Vec<_> =
            self.layout.fields.iter().map(|field| Arc::clone(&field.spec)).collect();
        let ids: Vec<_> = specs.iter().map(|spec| spec.id.as_str()).collect();
        let rules: Vec<_> =
            self.syntax.identify.iter().filter_map(|rule| self.rule(rule, &ids)).collect();
        self.layout.blocks.iter_mut().for_each(|block| block.rules.extend(&rules));
    }

    fn rule(&mut self, written: &Spanned<IdentifyRuleSyntax>, ids: &[&str]) -> Option<usize> {
        let syntax = written.get_ref();
        let entries = || syntax.one_of.iter().chain(&syntax.others);
        let tested = || entries().chain([&syntax.when]).flat_map(|when| when.keys());
        let listed = |entries: &[When]| {
            entries.iter().map(|when| when.clone().into_iter().collect()).collect()
        };
        let build = || {
            if self.layout.rules.len() == limits::MAP_IDENTIFY_RULES
                || tested().count().max(entries().count()) > limits::FIELD_REFERENCES
            {
                return Err(format!(
                    "a map may have at most {} rules in `identify`, each on at most {} fields",
                    limits::MAP_IDENTIFY_RULES,
                    limits::FIELD_REFERENCES
                ));
            }
            if let Some(id) = tested().find(|id| !ids.contains(&id.as_str())) {
                return Err(format!(
                    "`identify` names `{id}`, which is no field here{}",
                    suggestion(&label(id)?, ids.iter().copied())
                ));
            }
            if syntax.count == Some(Values::Text) {
                return Err("`count` is a number or a range".into());
            }
            Ok(IdentifyRule {
                says: label(&syntax.says)?,
                count: syntax.count.clone(),
                when: syntax.when.clone().into_iter().collect(),
                one_of: listed(&syntax.one_of),
                others: listed(&syntax.others),
                weight: syntax.weight.unwrap_or(1),
                required: syntax.required,
            })
        };
        let rule = build();
        self.layout.rules.push(self.problems.check(&written.span(), rule)?);
        Some(self.layout.rules.len() - 1)
    }
}

fn member((declared, span): (Declared, Range<usize>)) -> Member {
    let Declared { spec, address, repeat, paths } = declared;
    Member {
        spec: Arc::new(spec),
        declaration: Arc::new(Declaration { span, paths }),
        address,
        repeat,
    }
}

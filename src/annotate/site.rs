//! Reads and writes site files. A master reads settings only at start-up, so a site file keeps them
//! for captures that begin later.

use std::fmt::Write;
use std::path::Path;

use rustc_hash::FxHashMap;
use serde::Deserialize;
use serde::de::IgnoredAny;
use toml::{Spanned, Value};

use super::assignment::SiteDevice;
use super::context::{Doubt, Register, SlotValue};
use super::tracker::Tracker;
use super::{Annotator, Assignments, DeviceKey, RawField};
use crate::compact::{Order, SortedMap};
use crate::error::Result;
use crate::map::{
    FieldDef, FieldType, Form, Library, Map, Packing, PlacedModel, Retention, Role, SourceFile,
    suggestion,
};
use crate::text::{printable, toml_string};

const FORMAT: u32 = 1;

const HEADER: &str = "\
# A busglass site file. Apply it with --site; what a capture itself shows takes precedence.
# Numbers are the registers' own, before any scale; a comment gives what they mean.
";

const OLD_SETTINGS: &str = "\
# Some settings are left out. They were not read again after the device was configured, restarted
# or silent for long, so they may have changed.
";

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct SiteSyntax {
    #[serde(rename = "format")]
    _format: IgnoredAny,
    #[serde(default)]
    device: Vec<DeviceSyntax>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct DeviceSyntax {
    at: Spanned<Value>,
    map: Option<Spanned<String>>,
    name: Option<String>,
    chain: Option<Spanned<Vec<PlacedModel>>>,
    #[serde(default)]
    settings: SortedMap<String, Spanned<Value>>,
}

/// Adds the devices of a site file to the assignments.
pub(crate) fn read_site(
    path: &Path,
    library: &Library,
    assignments: &mut Assignments,
) -> Result<()> {
    let file = SourceFile::read(path)?;
    let mut maps = SortedMap::new();
    for syntax in file.parse::<SiteSyntax>(FORMAT)?.device {
        let at = syntax
            .at
            .get_ref()
            .as_str()
            .map_or_else(|| syntax.at.get_ref().to_string(), String::from);
        let selector: super::Selector =
            at.parse().map_err(|cause: String| file.problem(syntax.at.span(), cause))?;
        if assignments.site.iter().any(|(known, _)| *known == selector) {
            return Err(file
                .problem(syntax.at.span(), format!("there is already a device at `{at}`"))
                .into());
        }
        let name = syntax
            .name
            .as_deref()
            .filter(|name| !name.is_empty())
            .map(|name| printable(name).into());
        let mut device = SiteDevice { name, map: None, settings: Vec::new(), counter: None };
        if let Some(name) = &syntax.map {
            let find = |unit| library.find_for_unit(name.get_ref(), file.folder(), unit);
            // A configuration with several devices gives another map for each unit.
            let shared = maps.entry(name.get_ref().clone()).or_insert_with(|| find(None).ok());
            let map = shared.clone().map_or_else(|| find(selector.unit), Ok);
            device.map = Some(map.map_err(|cause| file.problem(name.span(), cause.to_string()))?);
        }
        if let Some(models) = &syntax.chain {
            let map =
                device.map.as_ref().ok_or_else(|| "a chain needs the device's `map`".to_string());
            let placed = map.and_then(|map| super::chain::place_from_site(map, models.get_ref()));
            device.map = Some(placed.map_err(|cause| file.problem(models.span(), cause))?);
        }
        read_settings(&file, &syntax.settings, &mut device)?;
        assignments.site.push((selector, device));
    }
    Ok(())
}

fn read_settings(
    file: &SourceFile,
    settings: &SortedMap<String, Spanned<Value>>,
    device: &mut SiteDevice,
) -> Result<()> {
    let Some((_, first)) = settings.iter().next() else { return Ok(()) };
    let map = device
        .map
        .as_ref()
        .ok_or_else(|| file.problem(first.span(), "settings need the device's `map`"))?;
    let fields: FxHashMap<_, _> = map
        .fields
        .iter()
        .filter(|field| is_setting(map, field))
        .map(|field| (field.id.as_str(), field))
        .collect();
    for (id, value) in settings {
        let unknown = || match value.get_ref() {
            Value::Table(_) => format!("a key with a dot needs quotes, as in \"{id}.scale\""),
            _ => format!(
                "`{id}` is no setting of {}{}",
                map.id,
                suggestion(id, fields.keys().copied())
            ),
        };
        let field = fields.get(id.as_str()).ok_or_else(|| file.problem(value.span(), unknown()))?;
        let words = encode(field, value.get_ref())
            .map_err(|cause| file.problem(value.span(), format!("`{id}` {cause}")))?;
        let storage = &field.spec.storage;
        if field.spec.role == Some(Role::ConfigCounter) {
            device.counter = Some(storage.bits(|index| words[usize::from(index)]));
            continue;
        }
        let registers =
            (0..).zip(words).map(|(index, word)| Register::bits(word, storage.mask(index)));
        device.settings.extend(
            field
                .slot
                .into_iter()
                .flat_map(|slot| slot..)
                .zip(registers)
                .map(|(slot, register)| SlotValue { slot, register }),
        );
    }
    Ok(())
}

fn is_setting(map: &Map, field: &FieldDef) -> bool {
    let lasting = field
        .slot
        .is_some_and(|slot| map.remembered[slot as usize].retention == Retention::Setting);
    let needed = field.referred_to
        || field
            .spec
            .role
            .is_some_and(|role| role.is_identity() || matches!(role, Role::Name | Role::Watchdog));
    (lasting && needed || field.spec.role == Some(Role::ConfigCounter)) && !field.spec.secret
}

/// The registers that hold this value.
fn encode(field: &FieldDef, value: &Value) -> std::result::Result<Vec<u16>, String> {
    let storage = &field.spec.storage;
    let float = |value: f64| {
        if storage.registers == 2 { (value as f32).to_bits().into() } else { value.to_bits() }
    };
    let integer = |value: i128| {
        let fits =
            storage.integer(storage.bits(|index| storage.word(value as u64, index))) == value;
        fits.then_some(value as u64).ok_or(format!("cannot hold {value}"))
    };
    let bits = match (value, storage.kind, &field.spec.meaning.form) {
        (Value::String(text), FieldType::Text { packing, latin1 }, _) => {
            return encode_text(text, packing, latin1, storage.registers.into());
        }
        (Value::Float(value), FieldType::Float, _) => float(*value),
        (Value::Integer(value), FieldType::Float, _) => float(*value as f64),
        (Value::Integer(value), ..) if storage.is_integer() => integer((*value).into())?,
        (Value::String(name), _, Form::Codes(codes)) => {
            let names = || codes.values().map(|symbol| symbol.name.as_str());
            let mut named =
                codes.iter().filter(|(_, symbol)| symbol.name == *name).map(|(code, _)| *code);
            integer(
                named
                    .next()
                    .ok_or_else(|| format!("has no code `{name}`{}", suggestion(name, names())))?,
            )?
        }
        (_, FieldType::Text { .. }, _) => return Err("needs text in quotes".into()),
        (_, FieldType::Float, _) => return Err("needs a number".into()),
        _ => return Err("needs a whole number: the register's own, before any scale".into()),
    };
    Ok((0..storage.registers).map(|index| storage.word(bits, index)).collect())
}

fn encode_text(
    text: &str,
    packing: Packing,
    latin1: bool,
    registers: usize,
) -> std::result::Result<Vec<u16>, String> {
    let bytes: Option<Vec<u8>> = if latin1 {
        text.chars().map(|letter| u8::try_from(letter).ok()).collect()
    } else {
        Some(text.into())
    };
    let bytes = bytes.ok_or("can hold Latin-1 characters only")?;
    let pairs = bytes.chunks(2).map(|pair| [pair[0], pair.get(1).copied().unwrap_or(0)]);
    let mut words: Vec<u16> = match packing {
        Packing::OnePerRegister => bytes.iter().copied().map(u16::from).collect(),
        Packing::HighFirst => pairs.map(u16::from_be_bytes).collect(),
        Packing::LowFirst => pairs.map(u16::from_le_bytes).collect(),
    };
    if words.len() > registers {
        return Err(format!("is longer than the device's {registers} registers can hold"));
    }
    words.resize(registers, 0);
    Ok(words)
}

/// The site file of the devices that the annotator has met.
pub(crate) fn write_site(annotator: &Annotator, library: &Library) -> String {
    let mut text = format!("{HEADER}format = {FORMAT}\n");
    let is_device = |key| !matches!(key, DeviceKey::Others | DeviceKey::Serial { unit: 0, .. });
    let mut trackers: Vec<_> = annotator
        .trackers
        .iter()
        .filter(|tracker| tracker.is_real && is_device(tracker.device.key))
        .collect();
    trackers.order_by_key(|tracker| tracker.device.key);
    for tracker in trackers {
        write_device(tracker, library, &mut text);
    }
    text
}

fn write_device(tracker: &Tracker, library: &Library, text: &mut String) {
    let device = &tracker.device;
    let _ = writeln!(text, "\n[[device]]\nat = {}", toml_string(&device.key.selector()));
    let _ = writeln!(text, "name = {}", toml_string(device.name().unwrap_or_default()));
    let Some(map) = &device.map else {
        let candidates: Vec<_> =
            tracker.identity().candidates.iter().map(|id| toml_string(id)).collect();
        let choice = if candidates.is_empty() { toml_string("") } else { candidates.join(" or ") };
        let _ = writeln!(text, "# map = {choice}");
        return;
    };
    let in_library = library
        .maps()
        .iter()
        .any(|known| known.id == map.id && known.source.path == map.source.path);
    let path = map
        .source
        .path
        .as_deref()
        .filter(|_| !in_library)
        .and_then(|path| std::path::absolute(path).ok());
    let _ = writeln!(
        text,
        "map = {}",
        toml_string(&path.map_or_else(|| map.id.clone(), |path| path.display().to_string()))
    );
    if let Some(chain) = map.chain.as_ref().filter(|chain| !chain.layout.models.is_empty()) {
        text.push_str("chain = [\n");
        for PlacedModel { address, id, length } in &chain.layout.models {
            let _ = writeln!(text, "  {{ address = {address}, model = {id}, length = {length} }},");
        }
        text.push_str("]\n");
    }
    let own_name =
        |field: &FieldDef| field.instance.is_none() && field.spec.role == Some(Role::Name);
    let mut fields: Vec<_> =
        map.fields.iter().filter(|field| is_setting(map, field) && !own_name(field)).collect();
    fields.order_by_key(|field| field.instance);
    let is_old = |field: &FieldDef| {
        field.slot.is_some_and(|slot| {
            let register = device.context.get(slot);
            register.known != 0 && register.doubt > Doubt::None
        })
    };
    if fields.extract_if(.., |field| is_old(field)).count() > 0 {
        text.push_str(OLD_SETTINGS);
    }
    let line = |field: &&FieldDef| {
        let value = match field.spec.role {
            Some(Role::ConfigCounter) => field.spec.storage.integer(tracker.counter()?).to_string(),
            _ => device.with_last_value(field, setting)??,
        };
        let bare = field.id.chars().all(|letter| letter.is_ascii_alphanumeric() || letter == '_');
        Some(format!(
            "{} = {value}\n",
            if bare { field.id.clone() } else { toml_string(&field.id) }
        ))
    };
    // A point or a group whose settings are all zero is not in use.
    let holds_something =
        |field: &&FieldDef| device.with_last_value(field, |raw| raw.bits() != 0) == Some(true);
    let in_use =
        |fields: &&[&FieldDef]| fields[0].instance.is_none() || fields.iter().any(holds_something);
    let instances = fields.chunk_by(|a, b| a.instance == b.instance).filter(in_use);
    let lines: String = instances.flatten().filter_map(line).collect();
    text.extend([if lines.is_empty() { "" } else { "\n[device.settings]\n" }, &lines]);
}

/// A setting's value in TOML, if it says something and reads back the same.
fn setting(raw: RawField) -> Option<String> {
    let storage = &raw.field.spec.storage;
    if let Some(mut text) = raw.string() {
        // Replacement characters take more bytes than the invalid bytes that they stand for, so the
        // text may need shortening.
        while encode(raw.field, &Value::String(text.clone())).is_err() && text.pop().is_some() {}
        return (!text.is_empty()).then(|| toml_string(&text));
    }
    let number = Some(storage.number(raw.bits()))
        .filter(|number| storage.is_number() && number.is_finite())?;
    let meaning = raw.plain_text();
    if let (Form::Codes(codes), Some(code)) = (&raw.field.spec.meaning.form, raw.integer())
        && let Some(symbol) = codes.get(&code)
        && codes.values().filter(|other| other.name == symbol.name).count() == 1
    {
        return Some(toml_string(&symbol.name));
    }
    let number = raw
        .integer()
        .is_none_or(|integer| i64::try_from(integer).is_ok())
        .then(|| number.to_string())?;
    Some(if meaning == number { number } else { format!("{number} # {meaning}") })
}

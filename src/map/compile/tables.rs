//! Collects the code and flag tables of a map: its own, the included ones, and those written into a
//! field.

use std::ops::Range;
use std::sync::{Arc, OnceLock};

use super::{Problems, label};
use crate::compact::SortedMap;
use crate::limits;
use crate::map::codes::{CodeTable, FlagTable, Symbol, slug};
use crate::map::syntax::{FORMAT, IncludeSyntax, MapSyntax, NameOr, SymbolSyntax, Symbols};
use crate::map::values::{self, Bits};
use crate::map::{Level, Library, Problem, SourceFile, suggestion};

/// A mistake, and where in its file.
type SpannedError = (Range<usize>, String);

/// The one built-in file of tables. Most built-in maps include it, so it is read only once.
static BUILT_IN: OnceLock<(Tables, Vec<Problem>)> = OnceLock::new();

#[derive(Clone, Default)]
pub(super) struct Tables {
    codes: SortedMap<String, Arc<CodeTable>>,
    /// These stay as written, since each field numbers `{n}` from its own `first_flag`.
    flags: SortedMap<String, Arc<Symbols>>,
}

impl Tables {
    /// Reads the included files, and then the map's own tables, which take precedence.
    pub fn collect(syntax: &MapSyntax, problems: &mut Problems) -> Self {
        let mut tables = Self::default();
        for (position, name) in syntax.include.iter().enumerate() {
            if position == limits::MAP_INCLUDES {
                problems.add(&name.span(), format!("a map may include at most {position} files"));
                break;
            }
            let file = Library::included(name.get_ref(), problems.source)
                .map_err(|error| error.to_string());
            let Some(file) = problems.check(&name.span(), file) else { continue };
            let read = || Self::of_file(&file);
            let (included, mistakes) = match file.path {
                None => BUILT_IN.get_or_init(read).clone(),
                Some(_) => read(),
            };
            tables.codes.extend(included.codes);
            tables.flags.extend(included.flags);
            problems.found.extend(mistakes);
        }
        for (span, message) in tables.add(&syntax.codes, &syntax.flags) {
            problems.add(&span, message);
        }
        tables
    }

    /// The tables of an included file, and its mistakes.
    fn of_file(file: &SourceFile) -> (Self, Vec<Problem>) {
        let mut tables = Self::default();
        let mistakes = match file.parse::<IncludeSyntax>(FORMAT) {
            Ok(included) => tables.add(&included.codes, &included.flags),
            Err(problem) => return (tables, vec![problem]),
        };
        let listed = mistakes.into_iter().take(super::MAX_PROBLEMS);
        (tables, listed.map(|(span, message)| file.problem(span, message)).collect())
    }

    /// Adds tables and returns their mistakes. A faulty table is kept empty, so that the fields
    /// which use it are not reported too.
    fn add(
        &mut self,
        codes: &SortedMap<String, Symbols>,
        flags: &SortedMap<String, Symbols>,
    ) -> Vec<SpannedError> {
        let mut mistakes = Vec::new();
        for (name, symbols) in codes {
            let table = code_table(symbols).map_err(|mistake| mistakes.push(mistake));
            self.codes.insert(name.clone(), Arc::new(table.unwrap_or_default()));
        }
        for (name, symbols) in flags {
            let checked = flag_table(symbols, 1).map_err(|mistake| mistakes.push(mistake));
            self.flags.insert(
                name.clone(),
                Arc::new(checked.map(|_| symbols.clone()).unwrap_or_default()),
            );
        }
        mistakes
    }

    /// The code table that a field names or holds.
    pub fn codes(&self, table: &NameOr<Symbols>) -> Result<Arc<CodeTable>, String> {
        match table {
            NameOr::Name(name) => named(&self.codes, "codes", name).cloned(),
            NameOr::Table(symbols) => {
                code_table(symbols).map(Arc::new).map_err(|(_, message)| message)
            }
        }
    }

    /// The flag table that a field names or holds, with `{n}` counted from `first`.
    pub fn flags(&self, table: &NameOr<Symbols>, first: u16) -> Result<Arc<FlagTable>, String> {
        let symbols = match table {
            NameOr::Name(name) => named(&self.flags, "flags", name)?.as_ref(),
            NameOr::Table(symbols) => symbols,
        };
        flag_table(symbols, first).map(Arc::new).map_err(|(_, message)| message)
    }
}

/// Looks up an entry of a section, and suggests a similar name if it is missing.
pub(super) fn named<'a, T>(
    known: &'a SortedMap<String, T>,
    section: &str,
    name: &str,
) -> Result<&'a T, String> {
    let missing = || {
        format!(
            "there is no [{section}.{name}]{}",
            suggestion(name, known.keys().map(String::as_str))
        )
    };
    label(name)?;
    known.get(name).ok_or_else(missing)
}

fn code_table(symbols: &Symbols) -> Result<CodeTable, SpannedError> {
    let mut table = CodeTable::new();
    for (key, entry) in symbols {
        let mut add = || {
            let code = values::integer(key)
                .ok_or_else(|| format!("the code `{key}` is not a whole number"))?;
            let syntax = spelled_out(entry.get_ref());
            if syntax.clear.is_some() {
                return Err("only a flag can have `clear`".into());
            }
            table
                .insert(code.into(), symbol(&syntax, 0)?)
                .map_or(Ok(()), |_| Err(format!("code {code} is listed twice")))
        };
        add().map_err(|message| (entry.span(), message))?;
    }
    Ok(table)
}

fn flag_table(symbols: &Symbols, first: u16) -> Result<FlagTable, SpannedError> {
    let mut when_set = SortedMap::new();
    let mut when_clear = SortedMap::new();
    for (key, entry) in symbols {
        let mut add = || {
            let bits = Bits::parse(key)?;
            let syntax = spelled_out(entry.get_ref());
            for (bit, number) in (bits.lowest..bits.lowest + bits.width).zip(u32::from(first)..) {
                if when_set.insert(bit, symbol(&syntax, number)?).is_some() {
                    return Err(format!("bit {bit} is listed twice"));
                }
                if let Some(clear) = &syntax.clear {
                    when_clear.insert(bit, symbol(clear, number)?);
                }
            }
            Ok(())
        };
        add().map_err(|message| (entry.span(), message))?;
    }
    Ok(FlagTable::new(when_set, when_clear))
}

fn spelled_out(entry: &NameOr<SymbolSyntax>) -> SymbolSyntax {
    match entry {
        NameOr::Name(name) => SymbolSyntax { name: name.clone(), ..SymbolSyntax::default() },
        NameOr::Table(symbol) => symbol.clone(),
    }
}

/// Compiles a code or a flag. `number` takes the place of `{n}`.
pub(super) fn symbol(syntax: &SymbolSyntax, number: u32) -> Result<Symbol, String> {
    let numbered = |text: &str| {
        label(&if text.contains('{') {
            text.replace("{n}", &number.to_string())
        } else {
            text.into()
        })
    };
    let name = numbered(&syntax.name)?;
    if name.is_empty() {
        return Err("a code or flag needs a `name`".into());
    }
    Ok(Symbol {
        id: syntax.id.as_deref().map_or_else(|| Ok(slug(&name)), numbered)?,
        detail: syntax.detail.as_deref().map(label).transpose()?,
        name,
        level: syntax.level.or(syntax.state.map(|_| Level::Notice)),
        state: syntax.state,
        invalid: syntax.invalid,
    })
}

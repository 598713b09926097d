//! A map as it is written in TOML. Serde refuses unknown keys here, and `compile` checks the rest.

use std::fmt;
use std::marker::PhantomData;

use serde::de::value::{MapAccessDeserializer, SeqAccessDeserializer};
use serde::de::{IgnoredAny, MapAccess, SeqAccess, Visitor};
use serde::{Deserialize, Deserializer};
use toml::Spanned;
use toml::value::Date;

use super::pattern::Pattern;
use super::values::{Bits, Values};
use super::{Level, Packing, Role, SignatureScope, State, WriteResult};
use crate::compact::SortedMap;
use crate::modbus::Table;

/// The value of the `format` key that this release reads.
pub(super) const FORMAT: u32 = 1;

pub(super) type Symbols = SortedMap<String, Spanned<NameOr<SymbolSyntax>>>;
pub(super) type When = SortedMap<String, Values>;

#[derive(Clone, Debug, Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(super) struct MapSyntax {
    #[serde(rename = "format")]
    _format: IgnoredAny,
    pub id: Option<Spanned<String>>,
    pub name: Option<Spanned<String>>,
    pub include: Vec<Spanned<String>>,
    pub functions: Vec<u8>,
    pub complete: bool,
    pub max_read: Option<u16>,
    pub max_write: Option<u16>,
    pub read_write_table: Option<Table>,
    pub signature: SignatureScope,
    pub broadcast: Option<bool>,
    pub fixed_unit: Option<Spanned<FixedUnitSyntax>>,
    pub login: Option<Spanned<LoginSyntax>>,
    pub reread_after_restart: bool,
    pub word_order: Order,
    pub byte_order: Order,
    pub packing: Packing,
    pub exceptions: SortedMap<String, Spanned<String>>,
    pub codes: SortedMap<String, Symbols>,
    pub flags: SortedMap<String, Symbols>,
    pub templates: SortedMap<String, Spanned<FieldSyntax>>,
    pub identify: Vec<Spanned<IdentifyRuleSyntax>>,
    pub coil: Vec<Spanned<FieldSyntax>>,
    pub discrete: Vec<Spanned<FieldSyntax>>,
    pub input: Vec<Spanned<FieldSyntax>>,
    pub holding: Vec<Spanned<FieldSyntax>>,
    pub block: Vec<Spanned<BlockSyntax>>,
    pub chain: Option<Spanned<ChainSyntax>>,
    /// Some block of a chain names a measurement, even if that block is not in `block`.
    #[serde(skip)]
    pub has_measurements: bool,
}

#[derive(Clone, Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct ChainSyntax {
    pub table: Table,
    pub starts: Vec<u16>,
    pub marker: String,
    pub end: u16,
}

/// A file of tables that several maps share.
#[derive(Clone, Debug, Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(super) struct IncludeSyntax {
    #[serde(rename = "format")]
    _format: IgnoredAny,
    pub codes: SortedMap<String, Symbols>,
    pub flags: SortedMap<String, Symbols>,
}

#[derive(Clone, Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct BlockSyntax {
    pub name: String,
    pub table: Table,
    pub repeat: Option<OneOrMore<Repeat>>,
    pub max_read: Option<u16>,
    pub max_write: Option<u16>,
    pub min_interval: Option<f64>,
    pub watchdog: Option<WatchdogSyntax>,
    pub only_if: Option<When>,
    pub stored: Option<bool>,
    pub protected: Option<bool>,
    #[serde(default)]
    pub identify: Vec<Spanned<IdentifyRuleSyntax>>,
    #[serde(default)]
    pub fields: Vec<Spanned<FieldSyntax>>,
    #[serde(default)]
    pub group: Vec<GroupSyntax>,
    pub model: Option<Values>,
    #[serde(default)]
    pub top_level: bool,
    /// A chain has placed this block.
    #[serde(skip)]
    pub is_placed: bool,
}

impl BlockSyntax {
    /// A block with nothing but fields.
    pub fn new(name: String, table: Table, fields: Vec<Spanned<FieldSyntax>>) -> Self {
        Self {
            name,
            table,
            fields,
            repeat: None,
            max_read: None,
            max_write: None,
            min_interval: None,
            watchdog: None,
            only_if: None,
            stored: None,
            protected: None,
            identify: Vec::new(),
            group: Vec::new(),
            model: None,
            top_level: false,
            is_placed: false,
        }
    }
}

#[derive(Clone, Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct GroupSyntax {
    pub repeat: OneOrMore<Repeat>,
    pub fields: Vec<Spanned<FieldSyntax>>,
}

#[derive(Clone, Debug, PartialEq, Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct Repeat {
    pub each: Option<String>,
    /// A group in a chain's model may leave this out, and then fills the model.
    #[serde(default)]
    pub count: u16,
    pub stride: u16,
    pub first: Option<u16>,
    pub step: Option<u16>,
    /// A chain moves a block to its model's address by this.
    #[serde(skip)]
    pub origin: u16,
    /// The first model of a kind is called `meter`, and not `meter_1`.
    #[serde(skip)]
    pub is_unnumbered: bool,
}

#[derive(Clone, Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct WatchdogSyntax {
    pub seconds: f64,
    #[serde(default)]
    pub when: When,
}

#[derive(Clone, Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct IdentifyRuleSyntax {
    pub says: String,
    pub count: Option<Values>,
    #[serde(default)]
    pub when: When,
    #[serde(default)]
    pub one_of: Vec<When>,
    #[serde(default)]
    pub others: Vec<When>,
    pub weight: Option<u8>,
    #[serde(default)]
    pub required: bool,
}

#[derive(Clone, Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct FixedUnitSyntax {
    pub unit: u8,
    #[serde(default)]
    pub when: When,
}

#[derive(Clone, Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct LoginSyntax {
    pub seconds: f64,
    #[serde(default)]
    pub when: When,
}

#[derive(Clone, Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct WriteRuleSyntax {
    #[serde(default)]
    pub when: When,
    pub not_multiple_of: Option<u16>,
    pub result: WriteResult,
    #[serde(default)]
    pub says: String,
    #[serde(default)]
    pub advice: String,
}

#[derive(Clone, Debug, Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(super) struct SymbolSyntax {
    pub name: String,
    pub id: Option<String>,
    pub detail: Option<String>,
    pub level: Option<Level>,
    pub state: Option<State>,
    pub invalid: bool,
    pub clear: Option<Box<SymbolSyntax>>,
}

/// Declares the keys of a field, so that inheriting them cannot miss one.
macro_rules! field_syntax {
    (layout { $($layout:ident: $layout_type:ty,)* } meaning { $($key:ident: $type:ty,)* }) => {
        /// A field, a template for fields, or one case of a field.
        #[derive(Clone, Debug, Default, Deserialize)]
        #[serde(default, deny_unknown_fields)]
        pub(super) struct FieldSyntax {
            pub like: Option<String>,
            pub when: Option<When>,
            pub once_known: bool,
            $(pub $layout: Option<$layout_type>,)*
            $(pub $key: Option<$type>,)*
        }

        impl FieldSyntax {
            /// Takes from `base` whatever is not said here.
            pub fn inherit(&mut self, base: &Self) {
                $(self.$layout = self.$layout.take().or_else(|| base.$layout.clone());)*
                $(self.$key = self.$key.take().or_else(|| base.$key.clone());)*
            }

            /// A key that is set here and that a case cannot change.
            pub fn layout_key(&self) -> Option<&'static str> {
                let keys = [$(self.$layout.as_ref().map(|_| stringify!($layout)),)*];
                keys.into_iter().flatten().next()
            }
        }
    };
}

field_syntax! {
    layout {
        address: u16,
        id: String,
        name: String,
        r#type: Type,
        length: u16,
        bits: Bits,
        word_order: Order,
        byte_order: Order,
        packing: Packing,
        encoding: Encoding,
        access: Access,
        repeat: OneOrMore<Repeat>,
        role: Role,
        minor: bool,
        not_implemented: i64,
        secret: bool,
        private: bool,
        status: Vec<String>,
        thresholds: Vec<String>,
        valid_if: When,
        unlisted: Box<SymbolSyntax>,
        simulated_by: String,
        active_if: When,
        rising_if: When,
        inverse_of: String,
        updates: String,
        same_as: String,
        stored: bool,
        cyclic: bool,
        protected: bool,
        on_write: Vec<WriteRuleSyntax>,
        only_if: When,
        cases: Vec<Spanned<FieldSyntax>>,
    }
    meaning {
        scale: f64,
        divisor: f64,
        offset: f64,
        exponent_from: String,
        unit: String,
        unit_from: String,
        quantity_from: String,
        codes: NameOr<Symbols>,
        flags: NameOr<Symbols>,
        first_flag: u16,
        pattern: Pattern,
        date: Pattern,
        days_since: Date,
        seconds_since: Date,
        range: [f64; 2],
        range_from: [String; 2],
        note: String,
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "lowercase")]
pub(super) enum Type {
    U16,
    I16,
    U32,
    I32,
    U64,
    I64,
    F32,
    F64,
    Bool,
    String,
    Hex,
    Signature,
    Reserved,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub(super) enum Order {
    #[default]
    HighFirst,
    LowFirst,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "lowercase")]
pub(super) enum Encoding {
    Utf8,
    Latin1,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "lowercase")]
pub(super) enum Access {
    R,
    W,
    Rw,
}

/// A name, or a table in its place. Serde's untagged enums would lose the place of a mistake.
#[derive(Clone, Debug)]
pub(super) enum NameOr<T> {
    Name(String),
    Table(T),
}

impl<'de, T: Deserialize<'de>> Deserialize<'de> for NameOr<T> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        struct Either<T>(PhantomData<T>);
        impl<'de, T: Deserialize<'de>> Visitor<'de> for Either<T> {
            type Value = NameOr<T>;

            fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                f.write_str("a name or a table")
            }

            fn visit_str<E>(self, name: &str) -> Result<Self::Value, E> {
                Ok(NameOr::Name(name.into()))
            }

            fn visit_map<A: MapAccess<'de>>(self, table: A) -> Result<Self::Value, A::Error> {
                T::deserialize(MapAccessDeserializer::new(table)).map(NameOr::Table)
            }
        }
        deserializer.deserialize_any(Either(PhantomData))
    }
}

/// A table, or a list of them.
#[derive(Clone, Debug)]
pub(super) struct OneOrMore<T>(pub Vec<T>);

impl<'de, T: Deserialize<'de>> Deserialize<'de> for OneOrMore<T> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        struct Tables<T>(PhantomData<T>);
        impl<'de, T: Deserialize<'de>> Visitor<'de> for Tables<T> {
            type Value = Vec<T>;

            fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                f.write_str("a table or a list of tables")
            }

            fn visit_seq<A: SeqAccess<'de>>(self, list: A) -> Result<Vec<T>, A::Error> {
                Vec::deserialize(SeqAccessDeserializer::new(list))
            }

            fn visit_map<A: MapAccess<'de>>(self, table: A) -> Result<Vec<T>, A::Error> {
                T::deserialize(MapAccessDeserializer::new(table)).map(|one| vec![one])
            }
        }
        deserializer.deserialize_any(Tables(PhantomData)).map(Self)
    }
}

//! The map language, which says what a device's registers mean. docs/maps.md is its manual.
//!
//! A map goes through three forms: `syntax` is the TOML as written, `compile` checks it and writes
//! out the repeats, and `model` is the result, which is sorted for quick look-up by address.

mod address_index;
mod chain;
mod codes;
mod compile;
mod duties;
mod fit;
pub(crate) mod import;
mod library;
mod model;
mod number;
mod pattern;
mod source;
mod spec;
mod syntax;
mod toml_node;
mod values;

pub(crate) use chain::{Chain, ChainDefinition, ChainLayout, PlacedModel};
pub(crate) use codes::{FlagTable, Level, State, Symbol, set_bits, slug};
pub(crate) use compile::compile;
pub(crate) use duties::{DeviceCondition, FixedUnit, Login, WriteResult, WriteRule};
pub(crate) use fit::{AccessError, Misnumbered, misnumbered};
pub(crate) use library::Library;
pub(crate) use model::{
    Block, FieldDef, FieldId, FieldsIn, IdentifyRule, Map, Op, Reference, Retention, SettingUse,
    SignatureScope,
};
pub(crate) use number::Number;
pub(crate) use source::{Problem, SourceFile, suggestion};
pub(crate) use spec::{
    Case, Condition, FieldType, Form, Meaning, Packing, RefIndex, Role, Spec, StatusRef, Storage,
};
pub(crate) use values::Values;

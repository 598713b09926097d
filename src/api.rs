//! The library's public API. It wraps the private types, so that those stay free to change.

use std::path::Path;
use std::time::Duration;

use crate::analysis::{Entry, Item, Options, Passes, Sink, Summary};
use crate::annotate::{self, Value, read_site};
use crate::capture::Input;
use crate::diagnose;
use crate::error::Error;
use crate::map::Library;
use crate::origin::Origin;

/// Analyses captures with the built-in maps and any that are added. Secrets are masked.
#[derive(Clone, Debug)]
pub struct Analyzer {
    options: Options,
}

impl Analyzer {
    /// An analyzer with the built-in maps. It does not look into the user's maps folder.
    pub fn new() -> Result<Self, Error> {
        Ok(Self { options: Options::new(Library::built_in()) })
    }

    /// Gives devices a map. The text is as for `--map`: an id, a path, or `7=meter.toml`.
    pub fn with_map(mut self, assignment: &str) -> Result<Self, Error> {
        self.options.assignments.add_option(assignment, &self.options.library)?;
        Ok(self)
    }

    /// Applies a site file, as `--site` does.
    pub fn with_site(mut self, path: impl AsRef<Path>) -> Result<Self, Error> {
        read_site(path.as_ref(), &self.options.library, &mut self.options.assignments)?;
        Ok(self)
    }

    /// Reads a capture, a dump or an export, and calls `each` for every transaction in order.
    pub fn analyze(
        &self,
        path: impl AsRef<Path>,
        each: impl FnMut(&Transaction),
    ) -> Result<Report, Error> {
        let origin = Origin::open(&[Input::File(path.as_ref().into())], &self.options)?;
        origin.run(&self.options, Passes::ItemsFromSecond, &mut Each(each)).map(Report::new)
    }
}

struct Each<F>(F);

impl<F: FnMut(&Transaction)> Sink for Each<F> {
    fn item(&mut self, item: Item) -> Result<(), Error> {
        if let Item::Transaction(entry) = item {
            self.0(&Transaction(entry));
        }
        Ok(())
    }
}

/// A request with its response, or one of them alone.
#[derive(Clone, Debug)]
pub struct Transaction(Entry);

impl Transaction {
    /// Its number in the capture. Transactions count from 0, in the order of their first frames.
    pub fn index(&self) -> u64 {
        self.0.transaction().index
    }

    /// The address of the device on its bus.
    pub fn unit(&self) -> u8 {
        self.0.transaction().unit
    }

    /// The function code, without the exception bit.
    pub fn function(&self) -> u8 {
        self.0.transaction().function
    }

    /// As in the JSON export: `ok`, `exception`, `no-response` and so on.
    pub fn outcome(&self) -> &str {
        self.0.transaction().outcome.name()
    }

    /// From the end of the request to the start of the response, where the capture's clock tells.
    pub fn latency(&self) -> Option<Duration> {
        self.0.transaction().latency()?.try_into().ok().map(Duration::from_nanos)
    }

    /// The id of the device's map.
    pub fn map(&self) -> Option<&str> {
        self.0.map()
    }

    /// The fields that were read, then those that were written.
    pub fn fields(&self) -> impl Iterator<Item = Field<'_>> {
        self.0.fields().map(Field)
    }
}

/// One value, as the device's map explains it.
#[derive(Clone, Debug)]
pub struct Field<'a>(annotate::Field<'a>);

impl Field<'_> {
    /// Such as `measured_value` or `point_3.measured_value`.
    pub fn id(&self) -> &str {
        &self.0.id
    }

    /// The wire address of its first register.
    pub fn address(&self) -> u16 {
        self.0.address
    }

    /// The scaled number, unless its scale is unknown or the device marks it invalid.
    pub fn number(&self) -> Option<f64> {
        match self.0.value {
            Value::Number(number) if self.0.invalid.is_none() => Some(number.to_f64()),
            _ => None,
        }
    }

    /// The unit of [`Field::number`], where it is known.
    pub fn unit(&self) -> Option<&str> {
        self.0.unit.as_deref()
    }

    /// The value for people, with whatever qualifies it. It holds no control characters.
    pub fn text(&self) -> &str {
        &self.0.text
    }
}

/// The verdict on a whole capture.
#[derive(Clone, Debug)]
pub struct Report {
    summary: Summary,
    /// The message and the advice of each finding, as plain text.
    texts: Vec<[String; 2]>,
    notes: Vec<String>,
}

impl Report {
    fn new(summary: Summary) -> Self {
        let findings = summary.diagnosis.findings.iter();
        let texts = findings.map(|found| [found.message.text(), found.advice.text()]).collect();
        let notes = summary.capture.notes.texts().collect();
        Self { summary, texts, notes }
    }

    /// The findings, with the worst first.
    pub fn findings(&self) -> impl Iterator<Item = Finding<'_>> {
        let findings = self.summary.diagnosis.findings.iter().zip(&self.texts);
        findings.map(|(finding, texts)| Finding(finding, texts))
    }

    /// What the program would say on standard error about how the file was read.
    pub fn notes(&self) -> impl Iterator<Item = &str> {
        self.notes.iter().map(String::as_str)
    }
}

/// One cause of trouble on one device or link.
#[derive(Clone, Copy, Debug)]
pub struct Finding<'a>(&'a diagnose::Finding, &'a [String; 2]);

impl<'a> Finding<'a> {
    /// As in the JSON export: `crc-error`, `device-alarm` and so on.
    pub fn code(self) -> &'a str {
        self.0.code.name()
    }

    /// `error`, `warning` or `info`.
    pub fn severity(self) -> &'a str {
        self.0.severity.name()
    }

    /// What happened, and to which device or link.
    pub fn message(self) -> &'a str {
        &self.1[0]
    }

    /// Why it happened, as in the JSON export: `slow-device`, `unknown` and so on. `None` in an
    /// export of a release that had no such ids.
    pub fn cause_id(self) -> Option<&'a str> {
        self.0.cause_id.as_deref()
    }

    /// What to try next.
    pub fn advice(self) -> &'a str {
        &self.1[1]
    }
}

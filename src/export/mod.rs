//! Writes the results as files for other people and programs, and opens such files again.
//!
//! Each format is a [`Sink`] that writes items as they come, so that an export of any size needs
//! little memory. docs/export.md describes the formats.

mod buffer;
mod csv;
mod json;
mod output;
mod pcapng;
mod reopen;
mod workers;

use std::path::Path;

use clap::ValueEnum;

pub(crate) use self::csv::spreadsheet_text;
pub(crate) use self::json::model::{SCHEMA, Tool};
pub(crate) use self::output::Output;
pub(crate) use self::reopen::Export;
use crate::analysis::{Sink, Summary};
use crate::error::Result;

/// Output is written in pieces of about this size, which is what a pipe holds on Linux.
const WRITE_BYTES: usize = 64 << 10;

#[derive(Clone, Copy, Debug, PartialEq, Eq, ValueEnum)]
pub(crate) enum Format {
    /// One document that stands on its own
    Json,
    /// The same as it streams, one object a line
    #[value(alias = "ndjson")]
    Jsonl,
    /// One row for each value, for a spreadsheet or a database
    Csv,
    /// One frame a packet, annotated, for Wireshark
    #[value(alias = "pcap")]
    Pcapng,
}

impl Format {
    /// The format that a file's extension names, or else JSON.
    pub fn of_path(path: &Path) -> Self {
        let extension = path.extension().and_then(|extension| extension.to_str());
        extension.and_then(|extension| Self::from_str(extension, true).ok()).unwrap_or(Self::Json)
    }

    /// Whether writing every item in this format keeps all cores but one busy.
    pub fn needs_other_cores(self) -> bool {
        self != Self::Pcapng && workers::cores() <= workers::BUSY_CORES
    }
}

/// A sink that writes one format.
trait Exporter: Sink {
    /// Writes what is left. It may add notes for the user to the summary.
    fn finish(self: Box<Self>, summary: &mut Summary) -> Result<Output>;
}

/// Exports whatever `feed` gives to the sink, and the summary that it returns.
pub(crate) fn write(
    output: Output,
    format: Format,
    feed: impl FnOnce(&mut dyn Sink) -> Result<Summary>,
) -> Result<Summary> {
    let mut exporter: Box<dyn Exporter> = match format {
        Format::Json => Box::new(json::JsonExporter::new(output, json::Layout::Document)),
        Format::Jsonl => Box::new(json::JsonExporter::new(output, json::Layout::Lines)),
        Format::Csv => Box::new(csv::CsvExporter::new(output)),
        Format::Pcapng => Box::new(pcapng::PcapngExporter::new(output)?),
    };
    let mut summary = feed(&mut *exporter)?;
    exporter.finish(&mut summary)?.commit()?;
    Ok(summary)
}

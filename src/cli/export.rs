//! `busglass export`.

use std::path::PathBuf;

use clap::Args;

use super::common::{FilterArguments, InputArguments};
use super::console;
use crate::error::Result;
use crate::export::{self, Format, Output};
use crate::origin::Origin;

const EXAMPLES: &str = "\
Examples:
  busglass export plant.pcap -o plant.json
  busglass export dump.log --filter problem --around 5 --redact -o bug.json
  busglass export dump.log --format csv -o values.csv
  busglass export dump.log --format pcapng -o for-wireshark.pcapng";

/// Write the results as JSON, JSON Lines, CSV or pcapng
///
/// The JSON stands on its own: whoever receives it needs neither the capture nor the maps, and can
/// open it with busglass.
#[derive(Args)]
#[command(after_help = EXAMPLES)]
pub(super) struct Arguments {
    /// The default is what the extension of OUT names, or else json
    #[arg(short, long)]
    format: Option<Format>,
    /// The file to write; it appears whole or not at all
    #[arg(short, long, value_name = "OUT")]
    output: Option<PathBuf>,
    #[command(flatten)]
    input: InputArguments,
    #[command(flatten)]
    selection: FilterArguments,
}

pub(super) fn run(arguments: &Arguments) -> Result<()> {
    let options = arguments.input.options()?;
    let path = arguments.output.as_deref().filter(|path| path.as_os_str() != "-");
    let format = arguments.format.or(path.map(Format::of_path)).unwrap_or(Format::Json);
    let protected = arguments.input.files_read(&options);
    let origin = Origin::open(&arguments.input.inputs(), &options)?;
    let output = path.map_or_else(|| Output::stdout(&protected), |path| Output::file(path, &protected))?;
    let on_screen = output.is_terminal();
    let summary = export::write(output, format, |sink| {
        console::run_selected(origin, &options, &arguments.selection, on_screen, sink)
    })?;
    console::tell_notes(&summary);
    Ok(())
}

//! `busglass export`.

use clap::Args;

use super::common::{FilterArguments, InputArguments, OutputArguments};
use super::console::{self, Progress};
use crate::analysis::{Collector, Options, Passes, Sink, Summary};
use crate::capture::Input;
use crate::error::Result;
use crate::export::{self, Format};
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
    #[command(flatten)]
    output: OutputArguments,
    /// Replace IP addresses, serial numbers, names and paths with stand-ins
    #[arg(long)]
    redact: bool,
    #[command(flatten)]
    input: InputArguments,
    #[command(flatten)]
    selection: FilterArguments,
}

pub(super) fn run(arguments: &Arguments) -> Result<()> {
    let named = arguments.output.path().map(Format::of_path);
    let format = arguments.format.or(named).unwrap_or(Format::Json);
    let sink_needs_other_cores = arguments.selection.filter.is_none() && format.needs_other_cores();
    let options = Options { sink_needs_other_cores, ..arguments.input.options()? };
    let output = arguments.output.open(&arguments.input.files_read(&options))?;
    let on_screen = output.is_terminal();
    let selected = |inputs: &[Input], sink: &mut dyn Sink| {
        console::run_selected(
            Origin::open(inputs, &options)?,
            &options,
            &arguments.selection,
            on_screen,
            sink,
        )
    };
    let summary = export::write(output, format, |sink| {
        if !arguments.redact {
            return selected(&arguments.input.inputs(), sink);
        }
        // A mistake in the filter should not have to wait for a whole reading.
        arguments.selection.parse(&options)?;
        redacted(&arguments.input.inputs(), &options, sink, selected)
    })?;
    console::tell_notes(&summary);
    Ok(())
}

/// Reads the inputs once to learn their names, and then lets `run` read them into `sink`, redacted.
pub(super) fn redacted(
    inputs: &[Input],
    options: &Options,
    sink: &mut dyn Sink,
    run: impl FnOnce(&[Input], &mut dyn Sink) -> Result<Summary>,
) -> Result<Summary> {
    let inputs = inputs.iter().map(Input::kept).collect::<Result<Vec<_>>>()?;
    let read_all = |sink: &mut dyn Sink| {
        let mut progress = Progress::new(sink, false);
        Origin::open(&inputs, options)?.run(options, Passes::ItemsFromSecond, &mut progress)
    };
    Collector::redact(options, sink, read_all, |sink| run(&inputs, sink))
}

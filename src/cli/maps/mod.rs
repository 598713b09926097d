//! `busglass maps`: lists, shows and checks maps. Its larger subcommands have files of their own.

mod import;
mod table;

use std::path::PathBuf;

use clap::{Args, Subcommand};

use super::common::OutputArguments;
use super::{console, registers, wildcards};
use crate::error::{Error, Result};
use crate::map::{Library, Map};
use crate::text::{counted, printable};

const EXAMPLES: &str = "\
Examples:
  busglass maps list
  busglass maps show meter.toml
  busglass maps show ID --toml -o mine.toml
  busglass maps check mine.toml
  busglass maps draft meter.pcap -o meter.toml
  busglass maps import registers.csv --base 40001 -o meter.toml";

/// List, show, check, import and draft the maps that give registers their meaning
#[derive(Args)]
#[command(after_help = EXAMPLES)]
pub(super) struct Arguments {
    #[command(subcommand)]
    command: Command,
}

#[derive(Subcommand)]
enum Command {
    /// List the built-in maps and those in your maps folder
    List,
    /// Show a map's registers, or its source
    #[command(after_help = "Examples:\n  busglass maps show meter.toml\n  \
                      busglass maps show ID --toml -o mine.toml")]
    Show {
        /// The id of a map, or a file
        map: String,
        /// Print the source, to start a map of your own from
        #[arg(long)]
        toml: bool,
        #[command(flatten)]
        output: OutputArguments,
    },
    /// Find the mistakes in maps, each with its file and line
    #[command(after_help = "Examples:\n  busglass maps check meter.toml\n  busglass maps check")]
    Check {
        /// By default, all in your maps folder
        #[arg(value_name = "FILE")]
        files: Vec<PathBuf>,
    },
    Import(import::Arguments),
    Draft(registers::DraftArguments),
}

/// Runs the subcommand that was given.
pub(super) fn run(arguments: &Arguments) -> Result<()> {
    match &arguments.command {
        Command::List => list(),
        Command::Show { map, toml, output } => show(map, *toml, output),
        Command::Check { files } => check(&wildcards::expand(files)),
        Command::Import(arguments) => import::run(arguments),
        Command::Draft(arguments) => registers::draft(arguments),
    }
}

/// Loads the maps that compile, and tells the user about each that does not.
fn library() -> Result<Library> {
    let mut library = Library::built_in();
    for path in Library::user_files()? {
        if library.add_file(&path).is_err() {
            console::tell(&format!(
                "{} is left out; `busglass maps check` says why",
                path.display()
            ));
        }
    }
    Ok(library)
}

fn list() -> Result<()> {
    let mut rows = vec![["id", "device", "fields", "from"].map(String::from)];
    for map in library()?.maps() {
        let from = if map.source.path.is_some() {
            printable(&map.source.name).into()
        } else {
            "built in".into()
        };
        rows.push([
            map.id.clone(),
            map.name.clone(),
            map.catalogue().fields.len().to_string(),
            from,
        ]);
    }
    console::print(table::aligned(&rows))?;
    if let Some(folder) = Library::user_folder() {
        console::tell(&format!("your own maps go into {}", folder.display()));
    }
    Ok(())
}

fn show(name: &str, as_source: bool, output: &OutputArguments) -> Result<()> {
    let mut output = output.open_new(&[])?;
    let text = match Library::shared_tables(name).filter(|_| as_source) {
        Some(shared) => shared.text.to_string(),
        None if as_source => library()?.find(name, None)?.source.movable_text(),
        None => table::registers(&*library()?.find(name, None)?),
    };
    output.put(text.as_bytes())?;
    output.commit()
}

fn check(files: &[PathBuf]) -> Result<()> {
    let in_folder = files.is_empty();
    let files = if in_folder { Library::user_files()? } else { files.to_vec() };
    if files.is_empty() {
        let folder = Library::user_folder().unwrap_or_default();
        console::tell(&format!(
            "there are no maps in {}; name the files to check",
            folder.display()
        ));
    }
    let mut library = Library::built_in();
    let mut failed = 0;
    for path in &files {
        // Only the maps of the folder are loaded together, so only their ids can clash.
        let result = crate::map::import::load(path, None).and_then(|map| {
            let summary =
                summary(&map, in_folder && library.maps().iter().any(|known| known.id == map.id));
            if in_folder {
                library.add(map)?;
            }
            Ok(summary)
        });
        match result {
            Ok(summary) => {
                console::print(format!("{}: {summary}\n", printable(&path.display().to_string())))?
            }
            Err(problems) => {
                failed += 1;
                problems.to_string().lines().for_each(console::tell);
            }
        }
    }
    match failed {
        0 => Ok(()),
        _ => Err(Error::new(format!(
            "{failed} of {} cannot be used",
            counted(files.len() as u64, "map")
        ))),
    }
}

/// What `maps check` says about a map without mistakes.
fn summary(map: &Map, replaces: bool) -> String {
    let map = map.catalogue();
    if map.fields.is_empty() {
        return "no problems, but no fields either: it decodes nothing, and serves only for \
            `include`"
            .into();
    }
    let fields = counted(map.fields.len() as u64, "field");
    let replaces = if replaces { "; it replaces the built-in map with that id" } else { "" };
    format!("no problems; `{}` has {fields}{replaces}", map.id)
}

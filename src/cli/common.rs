//! The options that several commands share, so that they are spelt and checked alike everywhere.

use std::path::{Path, PathBuf};
use std::{fs, process};

use clap::Args;
use clap::builder::RangedU64ValueParser;

use super::wildcards;
use crate::analysis::Options;
use crate::annotate::read_site;
use crate::capture::{CaptureOptions, DateOrder, Input, InputFormat};
use crate::error::{Error, Result};
use crate::export::Output;
use crate::filter::Filter;
use crate::limits;
use crate::map::Library;

/// What a shell reports of a program that Ctrl-C ended.
const INTERRUPTED: i32 = 130;

#[derive(Args)]
#[command(next_help_heading = "Devices")]
pub(super) struct MapArguments {
    /// A file, or an id from `maps list`, for every device or for one: 3=MAP, 10.0.0.9/3=MAP
    #[arg(long, value_name = "[DEVICE=]MAP")]
    map: Vec<String>,
    /// Device names, maps and settings, as `busglass site` writes them
    #[arg(long, value_name = "FILE")]
    site: Option<PathBuf>,
    /// Show the registers that a map marks secret
    #[arg(long)]
    show_secrets: bool,
}

impl MapArguments {
    /// Checks the arguments, and loads the maps and the site file that they name.
    pub fn options(&self) -> Result<Options> {
        let mut options =
            Options { show_secrets: self.show_secrets, ..Options::new(Library::load()?) };
        for option in &self.map {
            options.assignments.add_option(option, &options.library)?;
        }
        if let Some(path) = &self.site {
            read_site(path, &options.library, &mut options.assignments)?;
        }
        Ok(options)
    }
}

#[derive(Args)]
pub(super) struct InputArguments {
    /// A capture, a dump or an export; several are read as one; - is standard input
    #[arg(required = true, value_name = "FILE")]
    files: Vec<PathBuf>,
    /// The format, where it is not to be told from the content
    #[arg(long, value_name = "FORMAT", help_heading = "Input")]
    input_format: Option<InputFormat>,
    /// The order of day and month, where a dump leaves it open
    #[arg(long, value_name = "ORDER", help_heading = "Input")]
    date_order: Option<DateOrder>,
    /// Samples a second of a logic analyzer's dump, such as 1000000 or 1M
    #[arg(long, value_name = "HZ", value_parser = sample_rate, help_heading = "Input")]
    sample_rate: Option<f64>,
    /// The serial line's speed, for working out its load
    #[arg(long, value_parser = clap::value_parser!(u32).range(1..), help_heading = "Input")]
    baud: Option<u32>,
    #[command(flatten)]
    maps: MapArguments,
}

impl InputArguments {
    /// The files to read.
    pub fn inputs(&self) -> Vec<Input> {
        let input = |path: PathBuf| match path.to_str() {
            Some("-") => Input::Stdin,
            _ => Input::File(path),
        };
        wildcards::expand(&self.files).into_iter().map(input).collect()
    }

    /// Every file that the run reads, with `-` for standard input. No output may replace one.
    pub fn files_read(&self, options: &Options) -> Vec<PathBuf> {
        let maps = options.library.user_maps().chain(options.assignments.maps());
        let maps = maps.flat_map(|map| map.source.path.iter().chain(&map.included));
        let mut files = wildcards::expand(&self.files);
        files.extend(self.maps.site.iter().chain(maps).cloned());
        files
    }

    /// Checks the arguments, and loads the maps and the site file that they name.
    pub fn options(&self) -> Result<Options> {
        wildcards::check(&self.files)?;
        let capture = CaptureOptions {
            format: self.input_format,
            date_order: self.date_order,
            sample_rate: self.sample_rate,
        };
        Ok(Options { capture, baud: self.baud, ..self.maps.options()? })
    }
}

fn sample_rate(text: &str) -> std::result::Result<f64, String> {
    let text = text.trim_end_matches("Hz").trim_end();
    let prefixed = [(['k', 'K'], 1e3), (['m', 'M'], 1e6), (['g', 'G'], 1e9)];
    let (number, factor) = prefixed
        .into_iter()
        .find_map(|(prefix, factor)| Some((text.strip_suffix(prefix)?, factor)))
        .unwrap_or((text, 1.0));
    let rate = number.trim().parse::<f64>().map(|number| number * factor).ok();
    rate.filter(|rate| (1.0..=1e12).contains(rate))
        .ok_or("give a number of samples a second, such as 500000 or 500k".into())
}

#[derive(Args)]
#[command(next_help_heading = "Selection")]
pub(super) struct FilterArguments {
    /// Only what matches, such as "unit = 3 and not ok" or "measured_value > 20"
    #[arg(long, value_name = "EXPR")]
    pub filter: Option<String>,
    /// Also this many transactions before and after each match
    #[arg(
        long,
        value_name = "N",
        default_value_t = 0,
        hide_default_value = true,
        requires = "filter"
    )]
    #[arg(value_parser = RangedU64ValueParser::<usize>::new().range(..=limits::AROUND as u64))]
    pub around: usize,
}

impl FilterArguments {
    /// The filter, if one was given.
    pub fn parse(&self, options: &Options) -> Result<Option<Filter>> {
        parse_filter(self.filter.as_deref(), options)
    }
}

/// Parses the text of `--filter`, if there is one.
pub(super) fn parse_filter(text: Option<&str>, options: &Options) -> Result<Option<Filter>> {
    let parse = |text| {
        Filter::parse(text, &options.maps())
            .map_err(|error| Error::at("--filter", error.pointed_at(text)))
    };
    text.map(parse).transpose()
}

// Every command that makes a file takes `-o`, because PowerShell's `>` garbles text such as °C.
#[derive(Args)]
pub(super) struct OutputArguments {
    /// Write to this file, and not to standard output; it appears whole or not at all
    #[arg(short, long, value_name = "OUT")]
    output: Option<PathBuf>,
}

impl OutputArguments {
    /// The file to write, unless the output is standard output.
    pub fn path(&self) -> Option<&Path> {
        self.output.as_deref().filter(|path| path.as_os_str() != "-")
    }

    /// Opens the output, which may replace any file but the `inputs`.
    pub fn open(&self, inputs: &[PathBuf]) -> Result<Output> {
        let Some(path) = self.path() else { return Output::stdout(inputs) };
        let output = Output::file(path, inputs)?;
        if let Some(draft) = output.draft() {
            // Without the handler, the worst is a stray file.
            let _ = ctrlc::set_handler(move || {
                let _ = fs::remove_file(&draft);
                process::exit(INTERRUPTED);
            });
        }
        Ok(output)
    }

    /// Writes the whole output of a command that reads no file.
    pub fn write(&self, bytes: &[u8]) -> Result<()> {
        let mut output = self.open(&[])?;
        output.put(bytes)?;
        output.commit()
    }

    /// Opens the output for a file that users go on to edit, so that it must not replace one.
    pub fn open_new(&self, inputs: &[PathBuf]) -> Result<Output> {
        match self.path().filter(|path| path.is_file()) {
            Some(path) => Err(Error::at(
                path.display(),
                "it exists already and may hold your edits; delete it, or give -o another name",
            )),
            None => self.open(inputs),
        }
    }
}

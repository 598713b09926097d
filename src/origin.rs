//! What a command was given to look at: a capture to analyse, or an export to show as it is.

use std::io::BufRead;

use crate::analysis::{self, Capture, Options, Sink, Summary, Survey};
use crate::capture::{self, Input, Opened};
use crate::error::{Error, Result};

pub(crate) enum Origin {
    Capture(Capture),
    Export { name: String, reader: Box<dyn BufRead + Send> },
}

impl Origin {
    pub fn open(inputs: &[Input], options: &Options) -> Result<Self> {
        let opened = match inputs {
            [input] => capture::probe(input, &options.capture)?,
            _ => Opened::Capture(capture::open(inputs, &options.capture)?),
        };
        Ok(match opened {
            Opened::Capture(source) => Self::Capture(Capture {
                source,
                again: inputs.iter().all(Input::can_reread).then(|| inputs.to_vec()),
            }),
            Opened::Export { name, reader } => Self::Export { name, reader },
        })
    }

    /// Gives the sink every item, and returns the rest.
    pub fn run(self, options: &Options, survey: Survey, sink: &mut dyn Sink) -> Result<Summary> {
        match self {
            Self::Capture(capture) => analysis::run(capture, options, survey, sink),
            Self::Export { name, .. } => Err(Error::at(name, "exports cannot be opened yet")),
        }
    }
}

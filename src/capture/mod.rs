//! The first stage: it reads files, dumps and live taps as a stream of [`Record`]s.
//!
//! Each format is told from the content and reduced to the same records, so that no later stage
//! needs to know where its bytes came from.

mod compression;
mod detect;
mod dump;
mod feed;
mod frame_count;
mod input;
pub(crate) mod live;
mod options;
mod other_formats;
mod packets;
mod raw;
mod record;
mod series;
mod share;
mod socket;
#[cfg(test)]
mod tests;

pub(crate) use detect::{Opened, probe};
pub(crate) use input::Input;
pub(crate) use options::{CaptureOptions, DateOrder, InputFormat};
pub(crate) use packets::upper;
pub(crate) use packets::writer::{Interface, PcapngWriter};
pub(crate) use record::*;
pub(crate) use socket::Socket;

use crate::error::{Error, Result};

const DAY: i64 = 86_400 * crate::time::SECOND;

/// Opens one capture, or several as one in the order of their times.
pub(crate) fn open(inputs: &[Input], options: &CaptureOptions) -> Result<Box<dyn Source>> {
    match inputs {
        [] => Err(Error::new("no capture was named; give a file, or - for standard input")),
        [input] => open_one(input, options),
        _ => series::open(inputs, options),
    }
}

fn open_one(input: &Input, options: &CaptureOptions) -> Result<Box<dyn Source>> {
    match probe(input, options)? {
        Opened::Capture(source) => Ok(source),
        Opened::Export { name, .. } => Err(Error::at(
            name,
            "this is a busglass export, which cannot be joined to other files; open it alone",
        )),
    }
}

//! A passive Modbus analyzer.

mod analysis;
mod annotate;
mod capture;
mod cli;
mod diagnose;
mod error;
mod export;
mod filter;
#[cfg(any(test, fuzzing))]
#[doc(hidden)]
pub mod fuzzing;
mod limits;
mod map;
mod modbus;
mod origin;
mod pairing;
mod text;
mod time;
mod transport;
mod view;

pub use cli::run_command_line;
pub use error::Error;

#[cfg(test)]
#[path = "../fixtures/generator/synth.rs"]
mod synth;

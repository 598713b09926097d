//! A passive Modbus analyzer.

mod annotate;
mod capture;
mod error;
#[cfg(any(test, fuzzing))]
#[doc(hidden)]
pub mod fuzzing;
mod limits;
mod map;
mod modbus;
mod pairing;
mod text;
mod time;
mod transport;

pub use error::Error;

#[cfg(test)]
#[path = "../fixtures/generator/synth.rs"]
mod synth;

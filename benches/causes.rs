//! How often the diagnosis names the true cause, over many simulated plants.
//!
//! The seeds lie far from those of the quick test, so that the diagnosis is not tuned to them.

#[path = "../tests/causes/simulator/mod.rs"]
mod simulator;

use std::process::ExitCode;

const FIRST_SEED: u64 = 10_000_000;
const PLANTS: u64 = 2000;

fn main() -> ExitCode {
    let figures = simulator::run(&simulator::Settings::from_environment(FIRST_SEED, PLANTS));
    println!("{figures}");
    if figures.missed_targets().is_empty() { ExitCode::SUCCESS } else { ExitCode::FAILURE }
}

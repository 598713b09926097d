//! Tests that run the real binary. They share one crate, since each crate costs a link step.

mod support;
#[path = "../../fixtures/generator/synth.rs"]
mod synth;

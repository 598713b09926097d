#![no_main]

libfuzzer_sys::fuzz_target!(|input: &[u8]| busglass::fuzzing::pdu::check(input));

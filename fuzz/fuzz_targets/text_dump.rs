#![no_main]

libfuzzer_sys::fuzz_target!(|input: &[u8]| busglass::fuzzing::text_dump::check(input));

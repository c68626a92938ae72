#![no_main]

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    aaf_fuzz::replay(bytes);
});

/* What every fuzzer includes: libFuzzer's entry point, and a check that is never compiled out. */
#pragma once

#include <stddef.h>
#include <stdint.h>

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size);

/* The sanitizer's trace shows which one failed. */
#define FUZZ_CHECK(condition) ((condition) ? (void)0 : __builtin_trap())

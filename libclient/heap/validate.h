/* The heap's invariants as code, for tests and the checking variant.
 *
 * Threads: any, holding no lock of the heap. Other threads wait meanwhile, for a time that grows
 *          with the number of spans and of cached objects. */
#pragma once

/* Checks every structure and the accounting, and that no object is free twice. Returns NULL, or a
 * constant string that says what it found. The cached objects themselves are passed over if other
 * threads' fast paths cannot be stopped. */
const char *heap_validate(void);

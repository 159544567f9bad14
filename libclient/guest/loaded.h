/* Looks into a shared library that the program has loaded, even privately.
 *
 * Threads: any, holding no lock of the heap: the loader takes its own lock, and may allocate. */
#pragma once

/* The library's own definition of a symbol. NULL if it is not loaded, as in a static program. */
void *loaded_symbol(const char *soname, const char *name);

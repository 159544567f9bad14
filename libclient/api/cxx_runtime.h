/* The program's C++ runtime, found when it is needed, so that libtcm does not link one. It may have
 * been loaded late, and privately. Call with no lock held: these may allocate, and throw. */
#pragma once

#include <stdbool.h>

/* Runs the new-handler. False if none is installed. */
bool cxx_runtime_run_new_handler(void);

/* Aborts with a message if there is no runtime to throw it. */
__attribute__((noreturn)) void cxx_runtime_throw_bad_alloc(void);

/* The shared runtime's own definition of a symbol, or NULL. */
void *cxx_runtime_symbol(const char *name);

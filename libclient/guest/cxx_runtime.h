/* The program's C++ runtime, found when it is needed, so that libtcm does not link one. It may have
 * been loaded late, and privately. Call with no lock held: these may allocate, and throw. */
#pragma once

#include <stdbool.h>
#include <stddef.h>

/* Runs the new-handler. False if none is installed. */
bool cxx_runtime_run_new_handler(void);

/* Runs the new-handler until `bytes` can be had, and catches what it throws. False if it gives up,
 * or if there is none. */
bool cxx_runtime_make_room(size_t bytes);

/* The program's operator new and operator delete, replaced or not. */
void *cxx_runtime_new(size_t bytes) __asm__("_Znwm") __attribute__((visibility("default")));
void cxx_runtime_delete(void *pointer) __asm__("_ZdlPv") __attribute__((visibility("default")));

/* Aborts with a message if there is no runtime to throw it. */
__attribute__((noreturn)) void cxx_runtime_throw_bad_alloc(void);

/* The shared runtime's own definition of a symbol, or NULL. */
void *cxx_runtime_symbol(const char *name);

/* A background thread that the program does not notice. */
#pragma once

#include <stdbool.h>

/* Call once, at load, before os_thread_start: it takes the loader's lock. */
void os_thread_prepare(void);

/* Starts a detached pthread with every signal blocked. It calls malloc, and may change errno. */
bool os_thread_start(void *(*run)(void *));

/* Names the calling thread, and gives it an empty descriptor table of its own. False if it still
 * shares the program's. */
bool os_thread_isolate(const char *name);

/* One line on a terminal's stderr that says how far long work has come. Short work shows none. */
#pragma once

#include <stdint.h>

/* Cheap enough to call a thousand times a second. */
void progress_show(const char *activity, uint64_t done, uint64_t total);

/* Call before printing anything. */
void progress_clear(void);

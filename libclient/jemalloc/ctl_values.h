/* What each of mallctl's names means here. A value of any type travels as 64 bits.
 *
 * Threads: any, holding no lock of the heap. Failures are negative errno values. */
#pragma once

#include "libclient/jemalloc/ctl_names.h"

/* Programs look for jemalloc's form, and compare its first two numbers. */
#define CTL_VALUES_VERSION "5.3.0-0-tcm" TCM_VERSION

/* For a name that can be read. One of CTL_CREATE makes its object. */
int ctl_values_read(struct ctl_query query, uint64_t *value);

/* For a name that can be written, or that acts. `value` is NULL if the caller gave none. */
int ctl_values_write(struct ctl_query query, const uint64_t *value);

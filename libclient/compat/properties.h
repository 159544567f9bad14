/* gperftools' numeric properties and release rate, in terms of statistics and tunables.
 *
 * Invariant: heap_size is the sum of what is allocated, cached, free and unmapped, and never falls.
 *            It is the heap's peak, so "unmapped" cannot pass a heap_size that was read before.
 * Threads:   any, holding no lock of the heap. */
#pragma once

#include "libclient/heap/settings.h"

/* False for an unknown name, or one that cannot be set. */
bool properties_get(const char *name, size_t *value);
bool properties_set(const char *name, size_t value);

/* 1 is the default pace, more is faster, and 0 is never. */
double properties_release_rate(void);
void properties_set_release_rate(double rate);
int64_t properties_delay_ms_for(double rate);

/* Adds the nearest value that the tunable takes. */
void properties_change(struct settings_change *change, enum tunable_id id, uint64_t value);

/* GetStats: lines that start with "MALLOC:", and with `by_class`, a table of the size classes. */
void properties_describe(struct text *text, bool by_class);
void properties_print(bool by_class);

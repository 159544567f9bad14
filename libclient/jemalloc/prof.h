/* jemalloc's heap profiler, on top of the sampler. It writes the files that jeprof reads. Unlike
 * jemalloc's, it can be switched on in a process that started without prof:true.
 *
 * Threads: any, holding no lock of the heap. Failures are negative errno values. */
#pragma once

#include "libclient/os/compiler.h"

/* Starts the dumps that the options ask for. */
void prof_start(void);
void prof_dump_at_exit(void);

bool prof_is_active(void);
void prof_set_active(bool is_active);

/* The logarithm of the sampling interval that applies while it is active. */
int64_t prof_lg_sample(void);
/* Leaves the samples so far out of later dumps. */
void prof_reset(int64_t lg_sample);

/* The bytes allocated between two automatic dumps, or 0. */
uint64_t prof_dump_interval_bytes(void);

int prof_set_prefix(const char *prefix);
/* With NULL, the file is named after the prefix. */
int prof_dump(const char *path);

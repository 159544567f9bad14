/* A stand-in between libtcm and the kernel, which can refuse memory calls, have larger pages and
 * hurry the clock. It maps through libc, so that a sanitizer sees each mapping. */
#pragma once

#include <stdbool.h>
#include <stddef.h>

/* Set these before the heap's first use. */
extern size_t kernel_page_bytes; /* 0: the real size */
extern int kernel_clock_speed;

/* The test defines this. It is asked before each call that maps, changes or examines memory. */
bool kernel_should_refuse(long number);

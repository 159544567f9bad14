/* libtcm's own interface: statistics, tunables and release. A program needs none of it to use the
 * allocator: linking or preloading the library is enough.
 *
 * Any thread may call, but not from a signal handler. Failures are negative errno values, and errno
 * is left alone. `tcmctl tunables` lists the tunables. */
#ifndef TCM_H
#define TCM_H

#include <stddef.h>
#include <stdint.h>

#ifdef __cplusplus
extern "C" {
#endif

/* Such as "0.1.0". */
const char *tcm_version(void);

/* The name of statistic or tunable number `index`; NULL after the last. */
const char *tcm_stat_name(size_t index);
const char *tcm_tunable_name(size_t index);

/* Reads a statistic, such as "in_use". Returns 0, or -ENOENT. */
int tcm_stat(const char *name, uint64_t *value);

/* Reads up to `count` statistics in one pass, in the order of tcm_stat_name, so that they agree
 * with each other. Returns how many there are. */
size_t tcm_stats(uint64_t values[], size_t count);

/* Reads the value in force, in bytes or milliseconds, and the name of its source, such as
 * "default" or "operator". Either pointer may be NULL. Returns 0, or -ENOENT. */
int tcm_get(const char *name, int64_t *value, const char **source);

/* Sets a tunable to a value such as "64M" or "10s", with the source "program", which a policy or an
 * operator overrides. It is in effect when this returns. Returns 0, -ENOENT, -EINVAL or -ERANGE. */
int tcm_set(const char *name, const char *value);

/* Withdraws the program's value. Returns 0, or -ENOENT. */
int tcm_unset(const char *name);

/* Empties every cache and returns all free pages to the kernel. Returns the bytes released. */
size_t tcm_release(void);

#ifdef __cplusplus
}
#endif

#endif

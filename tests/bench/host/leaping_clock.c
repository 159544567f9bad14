/* Preloaded, it puts the monotonic clocks ahead by the seconds in the file that CLOCK_LEAD names.
 */
#include <dlfcn.h>
#include <fcntl.h>
#include <stdint.h>
#include <stdlib.h>
#include <sys/mman.h>
#include <time.h>

static const volatile int64_t *lead_s;
static __typeof__(clock_gettime) *next;

__attribute__((constructor)) static void load(void)
{
    next = dlsym(RTLD_NEXT, "clock_gettime");
    lead_s = mmap(NULL, sizeof *lead_s, PROT_READ, MAP_SHARED,
                  open(getenv("CLOCK_LEAD") ?: "", O_RDONLY | O_CLOEXEC), 0);
}

/* NOLINTNEXTLINE(readability-inconsistent-declaration-parameter-name) */
int clock_gettime(clockid_t clock, struct timespec *now)
{
    if (!next)
        load();
    int result = next(clock, now);
    if (clock == CLOCK_MONOTONIC || clock == CLOCK_MONOTONIC_COARSE)
        now->tv_sec += *lead_s;
    return result;
}

/* A program on libtcm that prints the monotonic time, in milliseconds, whenever it finds that its
 * cache budget has changed. */
#include <dlfcn.h>
#include <stdio.h>
#include <tcm.h>
#include <time.h>
#include <unistd.h>

enum {
    POLL_US = 10000
};

int main(void)
{
    __typeof__(tcm_get) *get = dlsym(RTLD_DEFAULT, "tcm_get");
    for (int64_t value, last = 0; get && get("max_total_thread_cache_bytes", &value, NULL) == 0;) {
        if (value != last) {
            struct timespec now;
            clock_gettime(CLOCK_MONOTONIC, &now);
            printf("%jd %jd\n", (intmax_t)value,
                   (intmax_t)now.tv_sec * 1000 + now.tv_nsec / 1000000);
            fflush(stdout);
        }
        last = value;
        usleep(POLL_US);
    }
    return 1;
}

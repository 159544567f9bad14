/* Preloaded, it makes any program too large for its copy to be kept in memory. */
#include <string.h>
#include <sys/mman.h>

enum {
    BALLAST_BYTES = 72 << 20
};

__attribute__((constructor)) static void take_on_ballast(void)
{
    void *ballast =
        mmap(NULL, BALLAST_BYTES, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    memset(ballast, 1, BALLAST_BYTES);
}

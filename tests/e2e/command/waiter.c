/* Allocates, starts a thread, says so, and waits for its input to end. */
#include <pthread.h>
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

#ifdef WITH_OWN_MALLOC
#include <stdatomic.h>

void *malloc(size_t bytes)
{
    static _Alignas(16) char arena[1 << 20];
    static atomic_size_t used_bytes;
    return arena + atomic_fetch_add(&used_bytes, (bytes + 15) / 16 * 16);
}

void *calloc(size_t count, size_t bytes)
{
    return malloc(count * bytes);
}

void free(void *pointer)
{
    (void)pointer;
}
#endif

static void *sleep_for_ever(void *unused)
{
    for (;;)
        pause();
    return unused;
}

int main(void)
{
    free(malloc(100));
    if (pthread_create(&(pthread_t){0}, NULL, sleep_for_ever, NULL) != 0)
        return 1;
    puts("ready");
    fflush(stdout);
    return getchar() == EOF ? 0 : 1;
}

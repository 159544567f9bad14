/* A library whose constructor runs before a preloaded libtcm's, and registers fork handlers as
 * libraries with thread pools do: they take a lock whose holders allocate, and start threads. */
#include <pthread.h>
#include <stdbool.h>
#include <stdlib.h>

pthread_mutex_t early_lock = PTHREAD_MUTEX_INITIALIZER;
bool early_handlers_are_on;
int early_handler_count;

static void *allocate(void *unused)
{
    free(malloc(1 << 20));
    return unused;
}

static void work(void)
{
    pthread_t thread;
    allocate(NULL);
    if (pthread_create(&thread, NULL, allocate, NULL) == 0 && pthread_join(thread, NULL) == 0)
        early_handler_count++;
}

static void before_fork(void)
{
    if (!early_handlers_are_on)
        return;
    pthread_mutex_lock(&early_lock);
    work();
}

static void after_fork(void)
{
    if (!early_handlers_are_on)
        return;
    work();
    pthread_mutex_unlock(&early_lock);
}

__attribute__((constructor)) static void load(void)
{
    pthread_atfork(before_fork, after_fork, after_fork);
}

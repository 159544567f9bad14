/* The demo's program: a pool of threads serves one burst of work, then goes quiet, as a server does
 * after its daily peak. It knows nothing of tcm.  */
#include <pthread.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

enum {
    THREAD_COUNT = 16,
    ROUND_COUNT = 3,
    OBJECT_COUNT = 10000,
    MOST_OBJECT_BYTES = 2048,
    TABLE_BYTES = 1 << 20 /* what each thread keeps */
};

static pthread_barrier_t all_here;

static void *allocate(size_t bytes)
{
    void *object = malloc(bytes);
    if (!object)
        abort();
    return memset(object, 1, bytes);
}

static void *work(void *unused)
{
    void *volatile *objects = allocate(TABLE_BYTES);
    for (int round = 0; round < ROUND_COUNT; round++) {
        for (size_t i = 0; i < OBJECT_COUNT; i++)
            objects[i] = allocate(16 + i * 7919 % MOST_OBJECT_BYTES);
        pthread_barrier_wait(&all_here);
        for (size_t i = 0; i < OBJECT_COUNT; i++)
            free(objects[i]);
        pthread_barrier_wait(&all_here);
    }
    pause();
    free((void *)objects);
    return unused;
}

int main(void)
{
    pthread_barrier_init(&all_here, NULL, THREAD_COUNT + 1);
    for (int i = 0; i < THREAD_COUNT; i++)
        if (pthread_create(&(pthread_t){0}, NULL, work, NULL) != 0)
            return EXIT_FAILURE;
    for (int wait = 0; wait < 2 * ROUND_COUNT; wait++)
        pthread_barrier_wait(&all_here);
    puts("ready");
    fflush(stdout);
    pause();
    return EXIT_SUCCESS;
}

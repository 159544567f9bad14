/* Usage: service COUNTER_FILE THREADS OBJECTS PAUSE_MS
 *
 * A server's use of memory: each thread builds a request out of OBJECTS blocks of 16 B to 16 KiB,
 * frees them, keeps a small reply, and pauses. Requests are counted in the file, for the driver. */
#include "tests/bench/workloads/workload.h"

#include <fcntl.h>
#include <stdatomic.h>
#include <sys/mman.h>
#include <unistd.h>

static _Atomic uint64_t *request_count;
static size_t object_count;
static size_t pause_ms;

static size_t any_size(uint64_t *random)
{
    size_t least = (size_t)16 << random_below(random, 10);
    return least + random_below(random, least);
}

__attribute__((noreturn)) static void *serve(void *index)
{
    uint64_t random = random_seed((size_t)index);
    void **objects = must(calloc(object_count, sizeof *objects));
    /* So that the processes do not all wake together. */
    usleep((useconds_t)(pause_ms * ((size_t)getpid() * 7919 % 1000)));
    for (void *reply = block_new(16);;) {
        for (size_t i = 0; i < object_count; i++)
            objects[i] = block_new(any_size(&random));
        for (size_t i = 0; i < object_count; i++)
            block_free(objects[i]);
        block_free(reply);
        reply = block_new(any_size(&random));
        ++*request_count;
        if (pause_ms > 0)
            usleep((useconds_t)pause_ms * 1000);
    }
}

int main(int argc, char *argv[])
{
    if (argc != 5)
        errx(2, "usage: service COUNTER_FILE THREADS OBJECTS PAUSE_MS");
    int fd = open(argv[1], O_RDWR);
    request_count = mmap(NULL, sizeof *request_count, PROT_READ | PROT_WRITE, MAP_SHARED, fd, 0);
    if (request_count == MAP_FAILED)
        err(1, "%s", argv[1]);
    object_count = strtoul(argv[3], NULL, 10);
    pause_ms = strtoul(argv[4], NULL, 10);
    for (size_t index = strtoul(argv[2], NULL, 10); index > 1; index--)
        if (pthread_create(&(pthread_t){0}, NULL, serve, (void *)index) != 0)
            errx(1, "cannot start a thread");
    serve(NULL);
}

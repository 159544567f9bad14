#include "tests/bench/workloads/workload.h"

#include <dlfcn.h>
#include <errno.h>
#include <malloc.h>
#include <stdio.h>
#include <sys/mman.h>
#include <time.h>
#include <unistd.h>

void report(const char *name, double value)
{
    char line[128];
    int length = snprintf(line, sizeof line, "{\"%s\": %.15g}\n", name, value);
    if (write(STDOUT_FILENO, line, (size_t)length) != length)
        err(1, "write");
}

void report_allocations(size_t allocation_count)
{
    report("allocations", (double)allocation_count);
}

uint64_t now_ns(void)
{
    struct timespec now;
    clock_gettime(CLOCK_MONOTONIC, &now);
    return (uint64_t)now.tv_sec * NS_PER_S + (uint64_t)now.tv_nsec;
}

void sleep_until(uint64_t deadline_ns)
{
    struct timespec deadline = {(time_t)(deadline_ns / NS_PER_S), (long)(deadline_ns % NS_PER_S)};
    while (clock_nanosleep(CLOCK_MONOTONIC, TIMER_ABSTIME, &deadline, NULL) == EINTR)
        continue;
}

void idle(void)
{
    report("idle_began_at", (double)now_ns() / NS_PER_S);
    sleep_until(now_ns() + parameter("idle_seconds") * NS_PER_S);
}

void release_free_memory(void)
{
    void (*tcm)(void) = dlsym(RTLD_DEFAULT, "tcm_release");
    void (*gperftools)(void) = dlsym(RTLD_DEFAULT, "MallocExtension_ReleaseFreeMemory");
    void (*mimalloc)(bool) = dlsym(RTLD_DEFAULT, "mi_collect");
    int (*jemalloc)(const char *, void *, size_t *, void *, size_t) =
        dlsym(RTLD_DEFAULT, "mallctl");

    if (tcm)
        tcm();
    else if (gperftools)
        gperftools();
    else if (mimalloc)
        mimalloc(true);
    else if (!jemalloc)
        malloc_trim(0);
    else if (jemalloc("arena.4096.purge", NULL, NULL, NULL, 0) != 0) /* 4096 is every arena */
        errx(1, "jemalloc refused to purge");
}

void *table_new(size_t count, size_t element_bytes)
{
    void *table = mmap(NULL, count * element_bytes, PROT_READ | PROT_WRITE,
                       MAP_PRIVATE | MAP_ANONYMOUS | MAP_POPULATE, -1, 0);
    if (table == MAP_FAILED)
        err(1, "cannot map a table of %zu elements", count);
    return table;
}

pthread_t thread_start(void *(*body)(void *), void *argument)
{
    enum {
        STACK_BYTES = 256 * 1024
    };
    pthread_attr_t attributes;
    pthread_t thread;

    pthread_attr_init(&attributes);
    pthread_attr_setstacksize(&attributes, STACK_BYTES);
    errno = pthread_create(&thread, &attributes, body, argument);
    if (errno)
        err(1, "cannot start a thread");
    pthread_attr_destroy(&attributes);
    return thread;
}

struct worker {
    pthread_t thread;
    void (*body)(size_t index);
    size_t index;
};

static void *worker_main(void *argument)
{
    const struct worker *worker = argument;
    worker->body(worker->index);
    return NULL;
}

void threads_run(size_t thread_count, void (*body)(size_t index))
{
    if (thread_count == 1) {
        body(0);
        return;
    }
    struct worker *workers = table_new(thread_count, sizeof *workers);
    for (size_t i = 0; i < thread_count; i++) {
        workers[i] = (struct worker){.body = body, .index = i};
        workers[i].thread = thread_start(worker_main, &workers[i]);
    }
    for (size_t i = 0; i < thread_count; i++)
        pthread_join(workers[i].thread, NULL);
}

void slots_fill(void *slots[], size_t slot_count, uint64_t *random)
{
    for (size_t i = 0; i < slot_count; i++)
        slots[i] = block_new(random_size(random));
}

void slots_free(void *slots[], size_t slot_count)
{
    for (size_t i = 0; i < slot_count; i++)
        block_free(slots[i]);
}

void slots_churn(void *slots[], size_t slot_count, size_t count, uint64_t *random)
{
    uint64_t state = *random;
    for (size_t i = 0; i < count; i++) {
        void **slot = &slots[random_below(&state, slot_count)];
        block_free(*slot);
        *slot = block_new(random_size(&state));
    }
    *random = state;
}

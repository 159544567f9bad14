/* Workloads whose threads all do the same. `count` is the total, over all threads. */
#include "tests/bench/workloads/workload.h"

#include <stdatomic.h>

static struct {
    size_t thread_count;
    size_t count_per_thread;
    size_t slot_count;
    void **slots;
    pthread_barrier_t barrier;
    _Atomic uint64_t filled_ns, churned_ns; /* when the last thread ended each phase */
} run;

static void read_parameters(size_t slot_count)
{
    run.thread_count = parameter("threads");
    run.count_per_thread = parameter("count") / run.thread_count;
    run.slot_count = slot_count;
    pthread_barrier_init(&run.barrier, NULL, (unsigned)run.thread_count);
}

static void churn_thread(size_t index)
{
    void **slots = table_new(run.slot_count, sizeof *slots);
    uint64_t random = random_seed(index);

    slots_fill(slots, run.slot_count, &random);
    /* Before the barrier, since a thread may not run again until long after it opens. */
    atomic_store(&run.filled_ns, now_ns());
    pthread_barrier_wait(&run.barrier);
    slots_churn(slots, run.slot_count, run.count_per_thread, &random);
    atomic_store(&run.churned_ns, now_ns());
    pthread_barrier_wait(&run.barrier);
    slots_free(slots, run.slot_count);
}

/* Each thread replaces random blocks of a working set of its own. */
void workload_churn(void)
{
    read_parameters(parameter("slots"));
    threads_run(run.thread_count, churn_thread);
    report("steady_ns_per_allocation", (double)(run.churned_ns - run.filled_ns) /
                                           (double)(run.count_per_thread * run.thread_count));
    report_allocations(run.thread_count * (run.slot_count + run.count_per_thread));
}

/* Churn in which every size up to `max` is as likely as any other. */
void workload_uniform(void)
{
    size_t max = parameter("max");
    if (max < sizeof(uintptr_t) * SIZE_QUANTILE_COUNT || max > UINT32_MAX)
        errx(2, "sizes need 8K <= max < 4G");
    for (size_t i = 0; i < SIZE_QUANTILE_COUNT; i++)
        size_quantiles[i] = (uint32_t)(max * (i + 1) / SIZE_QUANTILE_COUNT);
    workload_churn();
}

static void run_with_shared_slots(void (*thread_main)(size_t index))
{
    uint64_t random = random_seed(0);

    read_parameters(parameter("slots"));
    run.slots = table_new(run.slot_count, sizeof *run.slots);
    slots_fill(run.slots, run.slot_count, &random);
    threads_run(run.thread_count, thread_main);
    slots_free(run.slots, run.slot_count);
}

static void trade_thread(size_t index)
{
    size_t one_in = parameter("one_in");
    void **slots = table_new(run.slot_count, sizeof *slots);
    uint64_t random = random_seed(index + 1);

    slots_fill(slots, run.slot_count, &random);
    for (size_t i = 0; i < run.count_per_thread; i += one_in) {
        slots_churn(slots, run.slot_count, one_in, &random);
        void **own = &slots[random_below(&random, run.slot_count)];
        void **shared = &run.slots[random_below(&random, run.slot_count)];
        *own = __atomic_exchange_n(shared, *own, __ATOMIC_ACQ_REL);
    }
    slots_free(slots, run.slot_count);
}

/* Each thread churns a working set of its own, and trades one block in `one_in` for another's. */
void workload_trade(void)
{
    run_with_shared_slots(trade_thread);
    report_allocations(run.slot_count + run.thread_count * (run.slot_count + run.count_per_thread));
}

static void exchange_thread(size_t index)
{
    uint64_t random = random_seed(index + 1);

    for (size_t i = 0; i < run.count_per_thread; i++) {
        void **slot = &run.slots[random_below(&random, run.slot_count)];
        block_free(__atomic_exchange_n(slot, block_new(random_size(&random)), __ATOMIC_ACQ_REL));
    }
}

/* All threads replace blocks of one working set, as in a shared cache. */
void workload_exchange(void)
{
    run_with_shared_slots(exchange_thread);
    report_allocations(run.slot_count + run.thread_count * run.count_per_thread);
}

/* A working set that passes from each thread to its successor. */
struct lineage {
    void **slots;
    size_t count_per_generation;
    uint64_t random;
};

static void *heir_main(void *argument)
{
    struct lineage *lineage = argument;
    slots_churn(lineage->slots, run.slot_count, lineage->count_per_generation, &lineage->random);
    return NULL;
}

static void outlive_thread(size_t index)
{
    size_t generation_count = parameter("generations");
    struct lineage lineage = {
        .slots = table_new(run.slot_count, sizeof *lineage.slots),
        .count_per_generation = run.count_per_thread / generation_count,
        .random = random_seed(index),
    };

    slots_fill(lineage.slots, run.slot_count, &lineage.random);
    for (size_t i = 0; i < generation_count; i++)
        pthread_join(thread_start(heir_main, &lineage), NULL);
    slots_free(lineage.slots, run.slot_count);
}

/* Each thread churns blocks that its dead predecessors allocated, and dies in turn. */
void workload_outlive(void)
{
    read_parameters(parameter("slots"));
    threads_run(run.thread_count, outlive_thread);
    report_allocations(run.thread_count * (run.slot_count + run.count_per_thread));
}

static void *visitor_main(void *argument)
{
    struct lineage *lineage = argument;
    slots_fill(lineage->slots, run.slot_count, &lineage->random);
    slots_free(lineage->slots, run.slot_count);
    return NULL;
}

static void spawn_thread(size_t index)
{
    struct lineage lineage = {
        .slots = table_new(run.slot_count, sizeof *lineage.slots),
        .random = random_seed(index),
    };

    for (size_t i = 0; i < run.count_per_thread; i++)
        pthread_join(thread_start(visitor_main, &lineage), NULL);
}

/* A thread per request: `count` threads each allocate a few blocks, free them and end. */
void workload_spawn(void)
{
    read_parameters(parameter("slots"));
    threads_run(run.thread_count, spawn_thread);
    report_allocations(run.thread_count * run.count_per_thread * run.slot_count);
}

static void scratch_thread(size_t index)
{
    size_t size = parameter("size"), write_count = parameter("writes");

    pthread_barrier_wait(&run.barrier);
    block_free(run.slots[index]);
    for (size_t i = 0; i < run.count_per_thread; i++) {
        volatile unsigned char *block = block_new(size);
        for (size_t write = 0; write < write_count; write++)
            block[size - 1] = (unsigned char)write;
        block_free((void *)block);
    }
}

/* False sharing. Each thread frees one of a row of neighbouring blocks, then writes hard to blocks
 * of its own. It is slow if the allocator gives two threads parts of one cache line. */
void workload_scratch(void)
{
    if (parameter("size") <= sizeof(uintptr_t))
        errx(2, "size must be above 8, to leave a byte to write");
    read_parameters(parameter("threads"));
    run.slots = table_new(run.slot_count, sizeof *run.slots);
    for (size_t i = 0; i < run.slot_count; i++)
        run.slots[i] = block_new(parameter("size"));
    threads_run(run.thread_count, scratch_thread);
    report_allocations(run.thread_count * (1 + run.count_per_thread));
}

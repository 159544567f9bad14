/* The time of single operations in one thread, while another retunes the allocator and makes it
 * release memory. Each allocator is asked through its own interface, as far as it has one. */
#include "tests/bench/workloads/workload.h"

#include <dlfcn.h>
#include <stdatomic.h>

enum {
    BUCKET_NS = 10,
    BUCKET_COUNT = 100000, /* the last one takes everything from 1 ms */
    DISTURB_INTERVAL_MS = 50,
    GARBAGE_SLOTS = 16384,
};

static atomic_bool finished;
static atomic_uint release_phase; /* odd during a retune and release */

static void retune(size_t cache_bytes, const char *cache_text)
{
    int (*tcm)(const char *, const char *) = dlsym(RTLD_DEFAULT, "tcm_set");
    int (*gperftools)(const char *, size_t) =
        dlsym(RTLD_DEFAULT, "MallocExtension_SetNumericProperty");

    if (tcm ? tcm("max_total_thread_cache_bytes", cache_text) != 0
            : gperftools && !gperftools("tcmalloc.max_total_thread_cache_bytes", cache_bytes))
        errx(1, "the allocator refused a thread-cache budget of %s", cache_text);
}

static void *disturber_main(void *unused)
{
    void **garbage = table_new(GARBAGE_SLOTS, sizeof *garbage);
    uint64_t random = random_seed(1);

    for (bool small = true; !atomic_load(&finished); small = !small) {
        slots_fill(garbage, GARBAGE_SLOTS, &random);
        slots_free(garbage, GARBAGE_SLOTS);
        release_phase++;
        retune(small ? 512 << 10 : 32 << 20, small ? "512K" : "32M");
        release_free_memory();
        release_phase++;
        sleep_until(now_ns() + DISTURB_INTERVAL_MS * NS_PER_MS);
    }
    return unused;
}

static void report_quantile(const char *name, const uint32_t histogram[], size_t count,
                            double quantile)
{
    size_t bucket = 0;
    for (size_t seen = 0; (double)seen < quantile * (double)count; bucket++)
        seen += histogram[bucket];
    report(name, (double)(bucket * BUCKET_NS));
}

/* An operation is a free, a malloc, the writes to the new block, and one reading of the clock. */
void workload_latency(void)
{
    size_t slot_count = parameter("slots"), count = 0;
    bool disturb = parameter("disturb");
    void **slots = table_new(slot_count, sizeof *slots);
    uint32_t *histogram = table_new(BUCKET_COUNT, sizeof *histogram);
    uint64_t random = random_seed(0), max_ns = 0, release_max_ns = 0;

    slots_fill(slots, slot_count, &random);
    pthread_t disturber = disturb ? thread_start(disturber_main, NULL) : pthread_self();
    uint64_t before_ns = now_ns(), end_ns = before_ns + parameter("milliseconds") * NS_PER_MS;
    for (unsigned phase = 0; before_ns < end_ns; count++) {
        slots_churn(slots, slot_count, 1, &random);
        uint64_t took_ns = now_ns() - before_ns, bucket = took_ns / BUCKET_NS;
        histogram[bucket < BUCKET_COUNT ? bucket : BUCKET_COUNT - 1]++;
        max_ns = took_ns > max_ns ? took_ns : max_ns;
        unsigned earlier_phase = phase;
        phase = release_phase;
        if (took_ns > release_max_ns && (phase % 2 == 1 || phase != earlier_phase))
            release_max_ns = took_ns;
        before_ns += took_ns;
    }
    atomic_store(&finished, true);
    if (disturb)
        pthread_join(disturber, NULL);

    report_quantile("median_ns", histogram, count, 0.5);
    report_quantile("p999_ns", histogram, count, 0.999);
    report("max_ns", (double)max_ns);
    if (disturb)
        report("release_max_ns", (double)release_max_ns);
}

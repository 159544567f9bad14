/* Workloads that do not write to all that they get, or that leave awkward holes. The runner reads
 * their memory cgroup's charge while they idle. */
#include "tests/bench/workloads/workload.h"

#include <string.h>

static void read_all(const volatile char *block, size_t size)
{
    for (size_t offset = 0; offset < size; offset += PAGE_BYTES)
        if (block[offset] != 0)
            errx(1, "calloc returned a block that is not zero");
}

/* Tables from calloc get a few entries each. Each round frees them all and makes them again. */
void workload_tables(void)
{
    size_t slot_count = parameter("slots"), size = parameter("size");
    size_t write_count = parameter("writes");
    bool reads = parameter("reads");
    char **slots = table_new(slot_count, sizeof *slots);
    uint64_t random = random_seed(0);

    for (size_t round = parameter("rounds"); round > 0; round--) {
        for (size_t i = 0; i < slot_count; i++)
            free(slots[i]);
        for (size_t i = 0; i < slot_count; i++) {
            slots[i] = must(calloc(1, size));
            if (reads)
                read_all(slots[i], size);
            for (size_t k = 0; k < write_count; k++)
                slots[i][random_below(&random, size)] = 1;
        }
    }
    idle();
}

/* Fills `slots` buffers, and then reserves one of `size` that it never uses. */
void workload_untouched(void)
{
    size_t slot_count = parameter("slots");
    void **slots = table_new(slot_count, sizeof *slots);
    for (size_t i = 0; i < slot_count; i++)
        slots[i] = block_new(parameter("dense_size"));
    void *reserve = must(malloc(parameter("size")));
    idle();
    free(reserve);
    slots_free(slots, slot_count);
}

/* Columns grow side by side by `percent` a step. Unless `dense`, only their last byte is written.
 */
void workload_columns(void)
{
    size_t slot_count = parameter("slots"), final_size = parameter("size");
    size_t percent = parameter("percent");
    bool dense = parameter("dense");
    char **slots = table_new(slot_count, sizeof *slots);

    for (size_t used = 0, size; used < final_size; used = size) {
        size = used ? used + 1 + (used - 1) * percent / 100 : CACHE_LINE_BYTES;
        size = size < final_size ? size : final_size;
        size_t from = dense ? used : size - 1;
        for (size_t i = 0; i < slot_count; i++) {
            slots[i] = must(realloc(slots[i], size));
            if (used && slots[i][used - 1] != 1)
                errx(1, "realloc lost a column's contents");
            memset(slots[i] + from, 1, size - from);
        }
    }
    idle();
}

/* A server loads a slightly larger file each time, and only then frees the old copy. */
void workload_reload(void)
{
    enum {
        GROWTH_BYTES = 256 * 1024,
        RECORD_COUNT = 2000,
        RECORD_BYTES = 200
    };
    size_t count = parameter("count");
    void **records = table_new(count * RECORD_COUNT, sizeof *records);
    void *old = block_new(parameter("size"));

    for (size_t i = 1; i <= count; i++) {
        void *new = block_new(parameter("size") + i * GROWTH_BYTES);
        for (size_t k = 0; k < RECORD_COUNT; k++)
            *records++ = block_new(RECORD_BYTES);
        block_free(old);
        old = new;
    }
    idle();
    block_free(old);
}

/* Churn through posix_memalign. */
void workload_aligned(void)
{
    size_t slot_count = parameter("slots"), count = parameter("count");
    size_t size = parameter("size"), alignment = parameter("alignment");
    void **slots = table_new(slot_count, sizeof *slots);
    uint64_t random = random_seed(0);

    for (size_t i = 0; i < slot_count + count; i++) {
        void **slot = &slots[i < slot_count ? i : random_below(&random, slot_count)];
        if (*slot)
            block_free(*slot);
        if (posix_memalign(slot, alignment, size) != 0)
            errx(1, "out of memory");
        block_touch(*slot, size);
    }
    idle();
    slots_free(slots, slot_count);
}

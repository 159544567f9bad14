/* Times one variant of the model: the best of several rounds, in ns per allocation and free. */
#include "model.h"

#include <pthread.h>
#include <sched.h>
#include <stdatomic.h>
#include <stdbool.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <time.h>

enum {
    OPERATIONS = 1 << 20,
    ROUNDS = 3,
    WORKING_SET = 4096,
    PARCEL = 1024,
    RING = 8,
    CROWD = 2000,
    REQUEST = 64,
};

static void *ring[RING][PARCEL];
static size_t shuffle[PARCEL];
static _Alignas(64) atomic_size_t produced_count;
static _Alignas(64) atomic_size_t consumed_count;

static void *allocate(size_t size)
{
    volatile char *object = model_malloc(size);
    *object = 1;
    return (void *)object;
}

static uint64_t next_random(uint64_t *state)
{
    return *state = *state * 6364136223846793005U + 1;
}

static void pair(void)
{
    for (size_t i = 0; i < OPERATIONS; i++)
        model_free(allocate(64));
}

static void churn(void)
{
    static void *live[WORKING_SET];
    uint64_t random = 1;
    for (size_t i = 0; i < OPERATIONS; i++) {
        next_random(&random);
        void **slot = &live[(random >> 32) % WORKING_SET];
        if (*slot)
            model_free(*slot);
        *slot = allocate(1 + (random >> 55));
    }
}

static void *consume(void *unused)
{
    for (size_t parcel = 0; parcel < OPERATIONS / PARCEL; parcel++) {
        while (produced_count == parcel)
            sched_yield();
        for (size_t i = 0; i < PARCEL; i++) {
            (void)*(volatile char *)ring[parcel % RING][i];
            model_free(ring[parcel % RING][i]);
        }
        consumed_count++;
    }
    return unused;
}

/* Shuffled, the objects are freed in an order that no prefetcher can guess, as in a server whose
 * requests end out of turn. */
static void hand_over(bool shuffled)
{
    produced_count = consumed_count = 0;
    pthread_t consumer;
    pthread_create(&consumer, NULL, consume, NULL);
    for (size_t parcel = 0; parcel < OPERATIONS / PARCEL; parcel++) {
        while (parcel - consumed_count == RING)
            sched_yield();
        for (size_t i = 0; i < PARCEL; i++)
            ring[parcel % RING][shuffled ? shuffle[i] : i] = allocate(64);
        produced_count++;
    }
    pthread_join(consumer, NULL);
}

static void hand_over_in_order(void)
{
    hand_over(false);
}

static void hand_over_shuffled(void)
{
    hand_over(true);
}

static pthread_barrier_t crowd_gate;

/* A thread for each connection: it serves one short request, and lets the others have their turns.
 */
static void *serve(void *seed)
{
    uint64_t random = (uintptr_t)seed;
    for (;;) {
        pthread_barrier_wait(&crowd_gate);
        for (size_t turn = 0; turn < OPERATIONS / CROWD / REQUEST; turn++) {
            void *objects[REQUEST];
            for (size_t i = 0; i < REQUEST; i++)
                objects[i] = allocate(1 + (next_random(&random) >> 57));
            for (size_t i = 0; i < REQUEST; i++)
                model_free(objects[i]);
            sched_yield();
        }
        pthread_barrier_wait(&crowd_gate);
    }
    return NULL;
}

static void start_crowd(void)
{
    pthread_attr_t small_stack;
    pthread_attr_init(&small_stack);
    pthread_attr_setstacksize(&small_stack, 1 << 16);
    pthread_barrier_init(&crowd_gate, NULL, CROWD + 1);
    for (uintptr_t i = 0; i < CROWD; i++)
        if (pthread_create(&(pthread_t){0}, &small_stack, serve, (void *)i) != 0)
            abort();
}

static void crowd(void)
{
    pthread_barrier_wait(&crowd_gate);
    pthread_barrier_wait(&crowd_gate);
}

static double now_ns(void)
{
    struct timespec now;
    clock_gettime(CLOCK_MONOTONIC, &now);
    return (double)now.tv_sec * 1e9 + (double)now.tv_nsec;
}

static double best_ns(void (*workload)(void))
{
    double best = 0;
    for (int round = 0; round < ROUNDS; round++) {
        double start = now_ns();
        workload();
        double took = (now_ns() - start) / OPERATIONS;
        if (round == 0 || took < best)
            best = took;
    }
    return best;
}

int main(void)
{
    uint64_t random = 1;
    for (size_t i = 0; i < PARCEL; i++) {
        size_t other = (next_random(&random) >> 32) % (i + 1);
        shuffle[i] = shuffle[other];
        shuffle[other] = i;
    }
    printf("|%.1f", best_ns(pair));
    printf("|%.1f", best_ns(churn));
    printf("|%.1f", best_ns(hand_over_in_order));
    printf("|%.1f", best_ns(hand_over_shuffled));
    start_crowd();
    printf("|%.1f\n", best_ns(crowd));
    return 0;
}

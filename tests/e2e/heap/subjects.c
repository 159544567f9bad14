/* Programs in awkward states. Each prints one line of JSON, and then echoes its input. */
#include "tests/e2e/cases.h"

#include <dlfcn.h>
#include <pthread.h>
#include <signal.h>
#include <stdatomic.h>
#include <sys/mman.h>
#include <sys/prctl.h>
#include <sys/wait.h>

enum {
    CHURN_THREADS = 4,
    CHURN_SLOTS = 20000
};

struct pair {
    void *child;
};

void *kept;
_Atomic(struct pair *) slots[CHURN_SLOTS];
static _Atomic long signal_count;

static void *echo(void *unused)
{
    for (char byte; read(STDIN_FILENO, &byte, 1) == 1;)
        CHECK(byte == '?' ? dprintf(STDOUT_FILENO, "%ld\n", signal_count) > 0
                          : write(STDOUT_FILENO, &byte, 1) == 1);
    exit(0);
    return unused;
}

static void announce(const void *address)
{
    dprintf(STDOUT_FILENO, "{\"address\": \"%p\"}\n", address);
}

static void start_thread(void *(*run)(void *), void *argument)
{
    pthread_t thread;
    CHECK(pthread_create(&thread, NULL, run, argument) == 0);
}

CASE(idle)
{
    announce(kept = calloc(1, 1000));
    echo(NULL);
}

CASE(large)
{
    announce(kept = memset(malloc(200 * MIB), 1, 200 * MIB));
    echo(NULL);
}

__attribute__((noinline)) static void make_list(void)
{
    void *last = kept = calloc(2, sizeof(struct pair));
    for (size_t i = 1; i < 3000000; i++) {
        struct pair *first = calloc(2, sizeof *first);
        first->child = kept;
        kept = first;
    }
    announce(last);
}

__attribute__((noinline)) static void wipe_stack(void)
{
    char area[32 * KIB];
    explicit_bzero(area, sizeof area);
}

CASE(long_list)
{
    make_list();
    wipe_stack();
    echo(NULL);
}

/* Leaks nothing. Each thread frees what the others made, in waves that overflow every cache. */
static void *churn(void *seed)
{
    for (size_t state = (size_t)seed, step = 0;; step++) {
        state = state * 6364136223846793005u + 1442695040888963407u;
        struct pair *pair = NULL;
        if (step / CHURN_SLOTS % 2 == 0) {
            pair = calloc(1, 16 + (state >> 40) % 200);
            pair->child = calloc(1, step % 1000 ? 16 + (state >> 50) % 2000 : 300 * KIB);
        }
        pair = atomic_exchange(&slots[(state >> 20) % CHURN_SLOTS], pair);
        if (pair)
            free(pair->child);
        free(pair);
    }
    return NULL;
}

CASE(churning)
{
    for (size_t i = 1; i <= CHURN_THREADS; i++)
        start_thread(churn, (void *)i);
    announce(slots);
    echo(NULL);
}

static void *end_at_once(void *unused)
{
    return unused;
}

static void *spawn_for_ever(void *unused)
{
    for (pthread_t thread; pthread_create(&thread, NULL, end_at_once, NULL) == 0;)
        pthread_join(thread, NULL);
    return unused;
}

CASE(spawning)
{
    start_thread(spawn_for_ever, NULL);
    start_thread(spawn_for_ever, NULL);
    idle();
}

/* The allocator notices only a repeat of the last free. */
CASE(freed_twice)
{
    void *objects[8];
    for (size_t i = 0; i < LENGTH(objects); i++)
        objects[i] = malloc(48);
    for (size_t i = 0; i < LENGTH(objects); i++)
        free(objects[i]);
    free(kept = opaque(objects[5]));
    announce(kept);
    echo(NULL);
}

CASE(main_thread_ended)
{
    start_thread(echo, NULL);
    announce(kept = calloc(1, 1000));
    pthread_exit(NULL);
}

/* Until its child ends, the parent of a vfork sleeps where ptrace cannot stop it. */
static void *sleep_in_vfork(void *unused)
{
    void *volatile held = calloc(1, 3000);
    if (vfork() == 0) { // NOLINT(clang-analyzer-security.insecureAPI.vfork)
        announce(held); // NOLINT(clang-analyzer-unix.Vfork)
        pause();
    }
    free(held);
    return unused;
}

CASE(stuck_thread)
{
    start_thread(sleep_in_vfork, NULL);
    echo(NULL);
}

static void count_signal(int number)
{
    signal_count += number == SIGRTMIN;
}

CASE(counting_signals)
{
    sigaction(SIGRTMIN, &(struct sigaction){.sa_handler = count_signal, .sa_flags = SA_RESTART},
              NULL);
    idle();
}

CASE(undumpable)
{
    prctl(PR_SET_DUMPABLE, 0);
    idle();
}

__attribute__((noinline)) static void lose_a_buffer(void)
{
    memset(opaque(malloc(100 * KIB)), 0, 100 * KIB); // NOLINT(clang-analyzer-unix.Malloc)
}

CASE(leaking)
{
    for (size_t i = 0; i < opaque_size(100); i++)
        lose_a_buffer();
    wipe_stack();
    idle();
}

static void **map_words(size_t bytes, int flags)
{
    void *words =
        mmap(NULL, bytes, PROT_READ | PROT_WRITE, flags | MAP_ANONYMOUS | MAP_NORESERVE, -1, 0);
    CHECK(words != MAP_FAILED);
    madvise(words, bytes, MADV_NOHUGEPAGE);
    return words;
}

static size_t argument(void)
{
    return strtoul(arguments[0], NULL, 10);
}

__attribute__((noinline)) static void hold_only_in(void **slot)
{
    *slot = calloc(1, 3000);
}

/* In the last word, where it is found last. */
static void hold_at_the_end(void **words, size_t bytes)
{
    void **slot = &words[bytes / sizeof *words - 1];
    hold_only_in(slot);
    announce(*slot);
    wipe_stack();
    echo(NULL);
}

CASE(reserving)
{
    hold_at_the_end(map_words(argument(), MAP_PRIVATE), argument());
}

CASE(sharing)
{
    hold_at_the_end(memset(map_words(argument(), MAP_SHARED), 1, argument()), argument());
}

CASE(scattered)
{
    const size_t stride = 8 * KIB;
    void **words = map_words(argument() * stride, MAP_PRIVATE);
    for (size_t i = 0; i < argument(); i++)
        words[i * stride / sizeof *words] = malloc(16);
    idle();
}

__attribute__((noinline)) static void lose_many(void)
{
    for (size_t i = 0; i < 12000; i++)
        opaque(calloc(1, 1000)); // NOLINT(clang-analyzer-unix.Malloc)
}

__attribute__((noinline)) static void lose_fewer(void)
{
    for (size_t i = 0; i < 4000; i++)
        opaque(calloc(1, 1000)); // NOLINT(clang-analyzer-unix.Malloc)
}

CASE(leaking_from_two_places)
{
    lose_many();
    lose_fewer();
    idle();
}

CASE(replacing_a_plug_in)
{
    void *guilty = dlopen(arguments[0], RTLD_NOW);
    void (*leak)(void) = (void (*)(void))dlsym(guilty, "guilty_leaks");
    leak();
    dlclose(guilty);
    CHECK(dlopen(arguments[1], RTLD_NOW) != NULL);
    idle();
}

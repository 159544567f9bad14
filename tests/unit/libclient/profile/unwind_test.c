/* The reference is libgcc's unwinder, through backtrace. */
#include "libclient/profile/unwind.h"
#include "tests/unit/unit.h"

#include <alloca.h>
#include <execinfo.h>
#include <pthread.h>
#include <signal.h>
#include <sys/mman.h>
#include <ucontext.h>

#pragma GCC diagnostic ignored "-Wunused-parameter"
#define KEEP(value) __asm__ volatile("" : : "r"(value) : "memory")

enum {
    MAX_DEPTH = 200,
    OTHER_STACK_BYTES = 256 * 1024
};

static uintptr_t found[MAX_DEPTH];
static size_t found_depth;
static void *expected[MAX_DEPTH];
static size_t expected_depth;

static NOINLINE void take_both(void)
{
    found_depth = unwind_stack(found, MAX_DEPTH);
    expected_depth = (size_t)backtrace(expected, MAX_DEPTH);
}

/* The first frames differ, being two calls. An interrupted instruction's address is one higher. */
static void assert_same(size_t least_depth)
{
    assert_in_range(found_depth, least_depth, MAX_DEPTH);
    assert_int_equal(found_depth, expected_depth);
    for (size_t i = 1; i < found_depth; i++)
        assert_in_range(found[i] - (uintptr_t)expected[i], 0, 1);
}

static NOINLINE void descend(uint64_t *random, int depth);

static NOINLINE void with_alloca(uint64_t *random, int depth)
{
    char *local = alloca(1 + random_below(random, 5000));
    descend(random, depth);
    KEEP(local);
}

static NOINLINE void with_realigned_stack(uint64_t *random, int depth)
{
    _Alignas(128) char aligned[128];
    char *local = alloca(1 + random_below(random, 100));
    KEEP(aligned);
    descend(random, depth);
    KEEP(local);
}

static NOINLINE void with_large_frame(uint64_t *random, int depth)
{
    char local[100000];
    KEEP(local);
    descend(random, depth);
    KEEP(local);
}

static int compare_and_descend(const void *left, const void *right, void *random)
{
    descend(random, *(const int *)left);
    return 0;
}

static NOINLINE void through_libc(uint64_t *random, int depth)
{
    qsort_r((int[]){depth, depth}, 2, sizeof(int), compare_and_descend, random);
}

static NOINLINE void descend(uint64_t *random, int depth)
{
    static void (*const ways[])(uint64_t *, int) = {with_alloca, with_realigned_stack,
                                                    with_large_frame, through_libc};
    if (depth == 0)
        take_both();
    else
        ways[random_below(random, ARRAY_LENGTH(ways))](random, depth - 1);
    KEEP(depth);
}

static void random_stacks_match(void **state)
{
    uint64_t random = random_seed();
    for (int round = 0; round < 300; round++) {
        descend(&random, round % 25);
        assert_same((size_t)(round % 25) * 2 + 4);
    }
    assert_int_equal(unwind_stack(found, 2), 2);
}

static void *in_thread(void *random)
{
    descend(random, 5);
    return NULL;
}

static void a_thread_is_unwound_to_its_start(void **state)
{
    uint64_t random = random_seed();
    pthread_t thread;
    assert_int_equal(pthread_create(&thread, NULL, in_thread, &random), 0);
    pthread_join(thread, NULL);
    assert_same(12);
}

static void *map_guarded_stack(void)
{
    char *start = mmap(NULL, 3 * OTHER_STACK_BYTES, PROT_NONE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    assert_int_equal(mprotect(start + OTHER_STACK_BYTES, OTHER_STACK_BYTES, PROT_READ | PROT_WRITE),
                     0);
    return start + OTHER_STACK_BYTES;
}

static void on_signal(int number)
{
    take_both(); // NOLINT(bugprone-signal-handler)
    KEEP(number);
}

static void a_signal_frame_is_crossed(void **state)
{
    sigaltstack(&(stack_t){.ss_sp = map_guarded_stack(), .ss_size = OTHER_STACK_BYTES}, NULL);
    for (int flags = 0; flags <= SA_ONSTACK; flags += SA_ONSTACK) {
        sigaction(SIGUSR1, &(struct sigaction){.sa_handler = on_signal, .sa_flags = flags}, NULL);
        raise(SIGUSR1);
#if defined(__x86_64__)
        assert_same(8);
#else
        /* The kernel's trampoline has no tables, and its frame record skips one caller. */
        assert_in_range(found_depth, 3, expected_depth);
#endif
    }
}

/* Makes its caller's frame seem to be in unreadable memory, or anywhere. */
static NOINLINE void take_with_frame_pointer(uintptr_t wrong)
{
    volatile uintptr_t *saved = __builtin_frame_address(0);
    uintptr_t right = *saved;
    *saved = wrong;
    found_depth = unwind_stack(found, MAX_DEPTH);
    *saved = right;
}

static uintptr_t other_stack_end;

static void on_other_stack(void)
{
    /* A size that the compiler cannot know, so that this frame is found by its frame pointer. */
    char *local = alloca(16 + other_stack_end % 16);
    for (size_t round = 0; round < 2000; round++) {
        take_with_frame_pointer(other_stack_end - 2000 + round * 4);
        KEEP(local);
    }
}

static void run_on_other_stack(void (*function)(void))
{
    ucontext_t here;
    ucontext_t there;
    getcontext(&there);
    there.uc_link = &here;
    there.uc_stack = (stack_t){.ss_sp = map_guarded_stack(), .ss_size = OTHER_STACK_BYTES};
    other_stack_end = (uintptr_t)there.uc_stack.ss_sp + OTHER_STACK_BYTES;
    makecontext(&there, function, 0);
    swapcontext(&here, &there);
}

static void a_damaged_stack_is_safe_to_walk(void **state)
{
    run_on_other_stack(on_other_stack);
    assert_int_equal(found_depth, 2);
}

/* As when a coroutine's first frame points into the stack of its creator, which has ended. */
static void beside_a_vanishing_stack(void)
{
    char *local = alloca(16 + other_stack_end % 16);
    char *neighbour = (char *)other_stack_end + OTHER_STACK_BYTES / 2;
    mprotect(neighbour, OTHER_STACK_BYTES / 2, PROT_READ);
    take_with_frame_pointer((uintptr_t)neighbour);
    take_with_frame_pointer(other_stack_end); /* the guard between the two */
    munmap(neighbour, OTHER_STACK_BYTES / 2);
    take_with_frame_pointer((uintptr_t)neighbour);
    KEEP(local);
}

static void what_an_earlier_walk_could_read_is_not_trusted(void **state)
{
    run_on_other_stack(beside_a_vanishing_stack);
    assert_int_equal(found_depth, 2);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(random_stacks_match),
        cmocka_unit_test(a_thread_is_unwound_to_its_start),
        cmocka_unit_test(a_signal_frame_is_crossed),
        cmocka_unit_test(a_damaged_stack_is_safe_to_walk),
        cmocka_unit_test(what_an_earlier_walk_could_read_is_not_trusted),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}

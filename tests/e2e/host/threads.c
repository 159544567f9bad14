/* The first and last moments of processes and threads. */
#include "tests/e2e/host/field.h"

#include <dlfcn.h>
#include <link.h>
#include <sched.h>
#include <sys/auxv.h>
#include <sys/mman.h>
#include <ucontext.h>

static void *early_allocations;

/* Before every constructor. Beyond 32 keys, pthread_setspecific itself allocates. */
static void start_early(int argc, char **argv, char **envp)
{
    (void)envp;
    if (argc < 2 || strcmp(argv[1], "malloc_before_constructors") != 0)
        return;
    pthread_key_t key;
    for (int i = 0; i < 40; i++)
        CHECK(pthread_key_create(&key, NULL) == 0);
    CHECK(pthread_setspecific(key, argv) == 0);
    CHECK(!dlsym(RTLD_DEFAULT, "no such symbol"));
    early_allocations = allocate_all(20 * MIB, 4000);
    CHECK(pthread_getspecific(key) == argv);
}

__attribute__((used, section(".preinit_array"))) static __typeof__(start_early) *early =
    start_early;

static void *use_heap(void *unused)
{
    churn(64 * KIB);
    return unused;
}

CASE(malloc_before_constructors)
{
    CHECK(early_allocations);
    if (expects_agent())
        WAIT_UNTIL(agent_id());
    join(start_thread(use_heap, NULL));
    free_all(early_allocations);
}

static void check_that_threads_leave_nothing(void *(*run)(void *))
{
    wait_for_agent();
    for (int i = 0; i < 200; i++)
        join(start_thread(run, NULL));
    size_t before_bytes = anonymous_bytes();
    for (int i = 0; i < 1500; i++)
        join(start_thread(run, NULL));
    WAIT_UNTIL((churn(512 * KIB), anonymous_bytes() < before_bytes + 4 * MIB));
}

CASE(many_short_lived_threads)
{
    check_that_threads_leave_nothing(use_heap);
}

static pthread_key_t late_key;

static void allocate_in_last_round(void *round)
{
    if ((uintptr_t)round < PTHREAD_DESTRUCTOR_ITERATIONS)
        pthread_setspecific(late_key, (char *)round + 1);
    else
        use_heap(NULL);
}

static void *end_late(void *unused)
{
    pthread_setspecific(late_key, (void *)1);
    return unused;
}

static void *allocate_and_end_late(void *unused)
{
    allocate_once();
    return end_late(unused);
}

CASE(thread_allocates_after_our_destructor)
{
    allocate_once();
    CHECK(pthread_key_create(&late_key, allocate_in_last_round) == 0);
    check_that_threads_leave_nothing(allocate_and_end_late);
}

CASE(thread_first_allocates_in_its_last_destructor)
{
    allocate_once();
    CHECK(pthread_key_create(&late_key, allocate_in_last_round) == 0);
    check_that_threads_leave_nothing(end_late);
}

static void print_at_exit(void)
{
    printf("at exit\n");
}

static void *outlive_main_thread(void *unused)
{
    char *state;
    WAIT_UNTIL((state = strrchr(read_text("/proc/self/stat"), ')')) && state[2] == 'Z');
    return unused;
}

static void end_by_pthread_exit(void)
{
    wait_for_agent();
    atexit(print_at_exit);
    printf("buffered\n");
    if (arguments[0])
        start_thread(outlive_main_thread, NULL);
    pthread_exit(NULL);
}

static void check_that_exit_runs(void)
{
    int ends[2];
    CHECK(pipe(ends) == 0);
    pid_t child = fork();
    if (child == 0) {
        dup2(ends[1], STDOUT_FILENO);
        end_by_pthread_exit();
    }
    close(ends[1]);
    char output[64] = "";
    CHECK(wait_status(child) == 0 && read(ends[0], output, sizeof output - 1) > 0);
    CHECK(strcmp(output, "buffered\nat exit\n") == 0);
}

CASE(last_thread_leaves_by_pthread_exit)
{
    check_that_exit_runs();
    arguments[0] = "with a thread that never allocates";
    check_that_exit_runs();
}

CASE(last_thread_leaves_by_the_system_call)
{
    pid_t child = fork();
    if (child == 0) {
        wait_for_agent();
        syscall(SYS_exit, 7);
    }
    CHECK(wait_status(child) == W_EXITCODE(7, 0));
}

static void use_heap_on_tiny_stack(void)
{
    void *block = malloc(20 * MIB);
    free(malloc(100));
    free(block);
}

/* In a forked child, the first of these allocations also starts the agent. */
static void run_on_tiny_stack(void)
{
    size_t page_bytes = (size_t)getpagesize();
    char *guard = mmap(NULL, 2 * page_bytes, PROT_NONE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    CHECK(mprotect(guard + page_bytes, page_bytes, PROT_READ | PROT_WRITE) == 0);
    ucontext_t caller, coroutine;
    getcontext(&coroutine);
    coroutine.uc_stack = (stack_t){.ss_sp = guard + page_bytes, .ss_size = 2 * KIB};
    coroutine.uc_link = &caller;
    makecontext(&coroutine, use_heap_on_tiny_stack, 0);
    CHECK(swapcontext(&caller, &coroutine) == 0);
    wait_for_agent();
}

CASE(tiny_stacks)
{
    run_on_tiny_stack();
    in_child(run_on_tiny_stack);

    pthread_attr_t least;
    pthread_attr_init(&least);
    pthread_attr_setstacksize(&least, PTHREAD_STACK_MIN + 32 * KIB); /* the TLS of field.h */
    pthread_t thread;
    CHECK(pthread_create(&thread, &least, use_heap, NULL) == 0);
    join(thread);
}

/* As tracers and collectors wrap it. */
int pthread_create(pthread_t *thread, const pthread_attr_t *attributes, void *(*run)(void *),
                   void *argument)
{
    static pthread_mutex_t lock = PTHREAD_MUTEX_INITIALIZER;
    __typeof__(pthread_create) *next = dlsym(RTLD_NEXT, "pthread_create");
    pthread_mutex_lock(&lock);
    allocate_once();
    pthread_mutex_unlock(&lock);
    return next(thread, attributes, run, argument);
}

static void start_a_thread_first(void)
{
    join(start_thread(use_heap, NULL));
    wait_for_agent();
}

CASE(wrapper_of_pthread_create_allocates)
{
    wait_for_agent();
    in_child(start_a_thread_first);
}

static void load_a_library_first(void)
{
    CHECK(dlopen(neighbour("early_library"), RTLD_NOW) && agent_id() == 0);
    wait_for_agent();
}

/* While the loader adds a module, its list of TLS blocks is not fit for pthread_create. */
CASE(agent_does_not_start_inside_the_loader)
{
    wait_for_agent();
    in_child(load_a_library_first);
}

CASE(nor_inside_a_loader_that_was_run_as_a_program)
{
    Dl_info loader;
    CHECK(dladdr((void *)getauxval(AT_BASE), &loader));
    execl(loader.dli_fname, loader.dli_fname, program_invocation_name,
          "agent_does_not_start_inside_the_loader", NULL);
    CHECK(!"exec");
}

static _Atomic int loading_thread_id;
static atomic_bool is_listing;

static void *load_a_library(void *unused)
{
    WAIT_UNTIL(is_listing);
    loading_thread_id = gettid();
    CHECK(dlopen(neighbour("early_library"), RTLD_NOW));
    return unused;
}

static int grow_heap_while_another_loads(struct dl_phdr_info *module, size_t size, void *unused)
{
    (void)module, (void)size, (void)unused;
    is_listing = true;
    WAIT_UNTIL(strstr(read_text(task_path(loading_thread_id, "stat")), ") S "));
    free_all(allocate_all(20 * MIB, MIB));
    return 1;
}

/* dlopen waits for the end of the listing, and holds a lock that pthread_create needs. */
CASE(agent_does_not_start_while_modules_are_listed)
{
    alarm(DEADLINE_MS / 1000);
    pthread_t thread = start_thread(load_a_library, NULL);
    dl_iterate_phdr(grow_heap_while_another_loads, NULL);
    join(thread);
    wait_for_agent();
}

static void pin_to_this_cpu(void)
{
    cpu_set_t one;
    CPU_ZERO(&one);
    CPU_SET(sched_getcpu(), &one);
    CHECK(sched_setaffinity(0, sizeof one, &one) == 0);
}

/* Without the privilege for that, the cases still run, with ordinary threads. */
static void become_real_time(void)
{
    int error = pthread_setschedparam(pthread_self(), SCHED_FIFO, &(struct sched_param){1});
    CHECK(error == 0 || (error == EPERM && geteuid() != 0));
}

/* A waiter that only spins would keep the holder off their one CPU. */
CASE(real_time_thread_waits_for_an_ordinary_one)
{
    wait_for_agent();
    pin_to_this_cpu();
    pthread_t ordinary = start_thread(churn_until_finished, NULL);
    become_real_time();
    for (int i = 0; i < 100; i++) {
        usleep(500);
        churn(512 * KIB);
        in_child(allocate_once); /* needs every lock */
    }
    is_finished = true;
    join(ordinary);
}

static void start_agent_from_real_time_thread(void)
{
    cpu_set_t programs, agents;
    CHECK(sched_getaffinity(0, sizeof programs, &programs) == 0);
    pin_to_this_cpu();
    become_real_time();
    wait_for_agent();
    if (!expects_agent())
        return;
    CHECK(sched_getscheduler(agent_id()) == SCHED_OTHER);
    CHECK(sched_getaffinity(agent_id(), sizeof agents, &agents) == 0);
    CHECK(CPU_EQUAL(&programs, &agents));
}

CASE(agent_takes_neither_priority_nor_affinity)
{
    wait_for_agent();
    in_child(start_agent_from_real_time_thread);
}

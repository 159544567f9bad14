/* Fills its heap and ends as it is told. Each argument, and then each line of input, is a command
 * with a number, such as "guilty=100". It repeats a command's name once that is done.
 *
 * If FILLER_TRUTH names a file, its first word holds the bytes that guilty() has allocated. */
#include <dlfcn.h>
#include <fcntl.h>
#include <linux/filter.h>
#include <linux/seccomp.h>
#include <pthread.h>
#include <signal.h>
#include <stddef.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/prctl.h>
#include <sys/syscall.h>
#include <sys/wait.h>
#include <time.h>
#include <unistd.h>

#define SITE __attribute__((noinline))
#define MIB ((size_t)1 << 20)
enum {
    OBJECT_BYTES = 1000,
    CHURN_SLOT_COUNT = 64,
    CHURN_DEPTH = 12
};

static void **chain;
static volatile uint64_t untold_bytes, *guilty_bytes = &untold_bytes;

/* A macro, so that its caller is the function that allocates. */
#define KEEP(bytes) link_up(malloc(bytes), bytes)

SITE static void link_up(void **object, size_t bytes)
{
    if (!object)
        abort();
    memset(object, 1, bytes);
    *object = chain;
    chain = object;
}

SITE static void guilty(size_t mebibytes)
{
    for (size_t done = 0; done < mebibytes * MIB; done += OBJECT_BYTES) {
        KEEP(OBJECT_BYTES);
        *guilty_bytes += OBJECT_BYTES;
    }
}

SITE static void innocent(size_t mebibytes)
{
    for (size_t done = 0; done < mebibytes; done++)
        KEEP(MIB);
}

static void flood(size_t mebibytes_per_s)
{
    struct timespec due;
    clock_gettime(CLOCK_MONOTONIC, &due);
    for (;; guilty(1)) {
        due.tv_nsec += 1000000000 / (long)mebibytes_per_s;
        due.tv_sec += due.tv_nsec / 1000000000;
        due.tv_nsec %= 1000000000;
        clock_nanosleep(CLOCK_MONOTONIC, TIMER_ABSTIME, &due, NULL);
    }
}

static void free_all(size_t unused)
{
    (void)unused;
    for (void **next; chain; chain = next) {
        next = *chain;
        free(chain);
    }
}

SITE static void greedy(size_t mebibytes)
{
    if (malloc(mebibytes * MIB))
        abort();
}

/* The bits of `path` choose one of many stacks. NOLINTNEXTLINE(misc-no-recursion) */
SITE static void *wander(unsigned path, unsigned depth)
{
    void *volatile block;
    if (depth == 0)
        block = malloc(MIB);
    else if (path & 1)
        block = wander(path / 2, depth - 1);
    else
        block = (char *)wander(path / 2, depth - 1) + (path >> CHURN_DEPTH);
    return block;
}

/* For ever, with CHURN_SLOT_COUNT MiB live, and nearly all the time inside the sampler. */
static void churn(size_t seed)
{
    static void *slots[CHURN_SLOT_COUNT];
    unsigned state = (unsigned)seed;
    for (size_t step = 0;; step++) {
        free(slots[step % CHURN_SLOT_COUNT]);
        slots[step % CHURN_SLOT_COUNT] = wander((unsigned)rand_r(&state) % (1 << CHURN_DEPTH),
                                                1 + (unsigned)rand_r(&state) % CHURN_DEPTH);
        if (step == CHURN_SLOT_COUNT)
            puts("churn");
    }
}

static void append(size_t mebibytes)
{
    char *buffer = NULL;
    size_t move_count = 0;
    for (size_t bytes = 16; bytes <= mebibytes * MIB; bytes += 16) {
        uintptr_t before = (uintptr_t)buffer;
        buffer = realloc(buffer, bytes); /* NOLINT(bugprone-suspicious-realloc-usage) */
        move_count += (uintptr_t)buffer != before;
    }
    free(buffer);
    printf("%zu moves; ", move_count);
}

static void map(size_t mebibytes)
{
    memset(mmap(NULL, mebibytes * MIB, PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0), 1,
           mebibytes * MIB);
}

static void *sleep_for_ever(void *unused)
{
    free(malloc(1));
    pause();
    return unused;
}

static void start_thread(size_t unused)
{
    (void)unused;
    pthread_t thread;
    pthread_create(&thread, NULL, sleep_for_ever, NULL);
}

/* The child takes the commands from here on, and the parent takes them back when it has ended. */
static void hand_to_child(size_t unused)
{
    (void)unused;
    if (fork() == 0)
        printf("%d ", getpid());
    else
        wait(NULL);
}

/* Through libc's own syscall, where libtcm does not see it. */
static void forbid_opening(size_t unused)
{
    (void)unused;
    struct sock_filter steps[] = {
        BPF_STMT(BPF_LD | BPF_W | BPF_ABS, offsetof(struct seccomp_data, nr)),
        BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, SYS_openat, 0, 1),
        BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_KILL),
        BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_ALLOW),
    };
    struct sock_fprog filter = {sizeof steps / sizeof *steps, steps};
    __typeof__(syscall) *unseen = dlsym(dlopen("libc.so.6", RTLD_LAZY), "syscall");
    if (unseen(SYS_prctl, PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0) != 0 ||
        unseen(SYS_seccomp, SECCOMP_SET_MODE_FILTER, 0, &filter) != 0)
        abort();
}

static void become_sleep(size_t seconds)
{
    execlp("sleep", "sleep", seconds ? "600" : "0", NULL);
}

static void become_shell(size_t status)
{
    char script[32];
    snprintf(script, sizeof script, "exit %zu", status);
    execlp("bash", "bash", "-c", script, NULL);
}

static void leave(size_t status)
{
    exit((int)status);
}

static void vanish(size_t status)
{
    _exit((int)status);
}

static void die(size_t signal)
{
    raise((int)signal);
}

static void obey(char *line)
{
    static const struct {
        const char *name;
        void (*run)(size_t number);
    } commands[] = {
        {"guilty", guilty},
        {"innocent", innocent},
        {"flood", flood},
        {"free", free_all},
        {"greedy", greedy},
        {"churn", churn},
        {"append", append},
        {"map", map},
        {"exec", become_sleep},
        {"thread", start_thread},
        {"fork", hand_to_child},
        {"exit", leave},
        {"_exit", vanish},
        {"shell", become_shell},
        {"confine", forbid_opening},
        {"raise", die},
    };
    const char *name = strsep(&line, "=");
    for (size_t i = 0; i < sizeof commands / sizeof *commands; i++)
        if (strcmp(name, commands[i].name) == 0)
            commands[i].run(strtoul(line, NULL, 10));
    puts(name);
}

int main(int argc, char *argv[])
{
    setvbuf(stdout, NULL, _IOLBF, 0);
    const char *truth = getenv("FILLER_TRUTH");
    if (truth)
        guilty_bytes = mmap(NULL, sizeof *guilty_bytes, PROT_READ | PROT_WRITE, MAP_SHARED,
                            open(truth, O_RDWR), 0);
    for (int i = 1; i < argc; i++)
        obey(argv[i]);
    for (char line[64]; fgets(line, sizeof line, stdin);)
        obey(line);
    return 0;
}

/* A program that uses memory as it is told. It reads a command and its argument from each line of
 * its input, and answers with one line. */
#include <dlfcn.h>
#include <pthread.h>
#include <stdbool.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/prctl.h>
#include <unistd.h>

enum {
    MIB = 1 << 20,
    BLOCK_BYTES = 64 * 1024,
    SMALL_BYTES = 256
};

struct held {
    struct held *next;
};

static struct held *held;
static pthread_barrier_t filled;

static bool hold_objects(long mebibytes, size_t object_bytes)
{
    for (size_t i = 0; i < (size_t)mebibytes * MIB / object_bytes; i++) {
        struct held *object = malloc(object_bytes);
        if (!object)
            return false;
        memset(object, 1, object_bytes);
        object->next = held;
        held = object;
    }
    return true;
}

/* Frees all but one in `kept_interval`, or all if that is 0. */
static void drop(long kept_interval)
{
    long seen_count = 0;
    for (struct held **link = &held; *link;) {
        struct held *object = *link;
        if (kept_interval && seen_count++ % kept_interval == 0) {
            link = &object->next;
        } else {
            *link = object->next;
            free(object);
        }
    }
}

static void swing_lists(void)
{
    void *objects[256];
    for (size_t bytes = 64; bytes <= 4096; bytes *= 2) {
        for (size_t i = 0; i < 256; i++)
            objects[i] = malloc(bytes);
        for (size_t i = 0; i < 256; i++)
            free(objects[i]);
    }
}

static void *fill_cache_and_sleep(void *unused)
{
    for (int round = 0; round < 50; round++)
        swing_lists();
    pthread_barrier_wait(&filled);
    pause();
    return unused;
}

static void *churn(void *unused)
{
    while (usleep(1000) == 0)
        swing_lists();
    return unused;
}

/* Answers first, and never reads another command. */
static void run_steadily(long pause_us)
{
    for (long round = 0;; round++) {
        free(memset(malloc(SMALL_BYTES), 1, SMALL_BYTES));
        if (round == 100) {
            puts("done");
            fflush(stdout);
        }
        if (pause_us)
            usleep((useconds_t)pause_us);
    }
}

static void *leak(void *unused)
{
    while (hold_objects(1, SMALL_BYTES))
        usleep(100000);
    return unused;
}

static long request_mebibytes;

/* Needs that much for each request, with pauses in which a short release delay passes. */
static void *serve(void *unused)
{
    for (;;) {
        char *request =
            memset(malloc((size_t)request_mebibytes * MIB), 1, (size_t)request_mebibytes * MIB);
        usleep(30000);
        free(request);
        usleep(150000);
    }
    return unused;
}

static void start_threads(long count, void *(*body)(void *))
{
    for (long i = 0; i < count; i++)
        if (pthread_create(&(pthread_t){0}, NULL, body, NULL) != 0)
            abort();
}

/* '|' stands for a newline. */
static bool rename_self(char *name)
{
    for (char *bar; (bar = strchr(name, '|'));)
        *bar = '\n';
    return prctl(PR_SET_NAME, name) == 0;
}

static bool set_own_tunable(char *name_and_value)
{
    int (*set)(const char *, const char *) = dlsym(RTLD_DEFAULT, "tcm_set");
    const char *name = strsep(&name_and_value, " ");
    return set(name, name_and_value) == 0;
}

static bool obey(const char *command, char *argument)
{
    long number = strtol(argument, NULL, 10);
    if (strcmp(command, "hold") == 0)
        return hold_objects(number, BLOCK_BYTES);
    if (strcmp(command, "hold_small") == 0)
        return hold_objects(number, SMALL_BYTES);
    if (strcmp(command, "name") == 0)
        return rename_self(argument);
    if (strcmp(command, "set") == 0)
        return set_own_tunable(argument);
    if (strcmp(command, "setuid") == 0)
        return setuid((uid_t)number) == 0;
    if (strcmp(command, "setegid") == 0)
        return setegid((gid_t)number) == 0;
    if (strcmp(command, "setruid") == 0)
        return setresuid((uid_t)number, (uid_t)number, (uid_t)-1) == 0;

    if (strcmp(command, "drop") == 0) {
        drop(number);
    } else if (strcmp(command, "fill_caches") == 0) {
        pthread_barrier_init(&filled, NULL, (unsigned)number + 1);
        start_threads(number, fill_cache_and_sleep);
        pthread_barrier_wait(&filled);
    } else if (strcmp(command, "churn") == 0) {
        start_threads(number, churn);
    } else if (strcmp(command, "serve") == 0) {
        request_mebibytes = number;
        start_threads(1, serve);
    } else if (strcmp(command, "steady") == 0) {
        run_steadily(number);
    } else if (strcmp(command, "leak") == 0) {
        start_threads(1, leak);
    } else {
        return false;
    }
    return true;
}

int main(void)
{
    char line[256];
    while (fgets(line, sizeof line, stdin)) {
        line[strcspn(line, "\n")] = '\0';
        char *argument = line;
        const char *command = strsep(&argument, " ");
        puts(obey(command, argument ? argument : "") ? "done" : "failed");
        fflush(stdout);
    }
    return EXIT_SUCCESS;
}

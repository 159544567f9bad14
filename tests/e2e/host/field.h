/* What the field-failure programs share. test_field.py runs them, and says in FIELD_AGENT how far
 * the agent is expected to get: "runs", "connects", or nothing. */
#pragma once

#include "tests/e2e/cases.h"

#include <dirent.h>
#include <errno.h>
#include <fcntl.h>
#include <limits.h>
#include <pthread.h>
#include <signal.h>
#include <stdatomic.h>
#include <stdbool.h>
#include <sys/syscall.h>
#include <sys/wait.h>
#include <time.h>

enum {
    DEADLINE_MS = 30000,
    NOBODY = 65534,
};

static inline int64_t now_ms(void)
{
    struct timespec now;
    clock_gettime(CLOCK_MONOTONIC, &now);
    return now.tv_sec * 1000 + now.tv_nsec / 1000000;
}

#define WAIT_UNTIL(condition)                                                      \
    for (int64_t deadline_ms = now_ms() + DEADLINE_MS; !(condition); usleep(2000)) \
    (now_ms() < deadline_ms ? (void)0 : fail(__FILE__, __LINE__, #condition))

/* The helpers that read /proc do not allocate, so looking does not change what they look at. */
static inline const char *read_text(const char *path)
{
    static __thread char text[8192];
    int fd = open(path, O_RDONLY);
    ssize_t bytes = fd < 0 ? 0 : read(fd, text, sizeof text - 1);
    text[bytes > 0 ? bytes : 0] = '\0';
    if (fd >= 0)
        close(fd);
    return text;
}

static inline const char *task_path(int thread_id, const char *name)
{
    static __thread char path[64];
    snprintf(path, sizeof path, "/proc/self/task/%d/%s", thread_id, name);
    return path;
}

static inline size_t status_number(const char *field)
{
    const char *line = strstr(read_text("/proc/thread-self/status"), field);
    CHECK(line);
    return strtoul(line + strlen(field), NULL, 10);
}

static inline size_t anonymous_bytes(void)
{
    return status_number("RssAnon:") * KIB;
}

/* 0 if there is none. */
static inline int agent_id(void)
{
    _Alignas(struct dirent64) char entries[4096];
    int fd = open("/proc/self/task", O_RDONLY);
    int found = 0;
    for (ssize_t bytes; (bytes = getdents64(fd, entries, sizeof entries)) > 0;) {
        for (char *next = entries; next < entries + bytes;) {
            struct dirent64 *entry = (void *)next;
            int id = atoi(entry->d_name);
            found = strcmp(read_text(task_path(id, "comm")), "tcm-agent\n") == 0 ? id : found;
            next += entry->d_reclen;
        }
    }
    close(fd);
    return found;
}

static inline bool agent_is_connected(void)
{
    /* It opens its signalfd only to watch a connection. */
    char target[64] = "";
    return readlink(task_path(agent_id(), "fd/1"), target, sizeof target - 1) > 0 &&
           strstr(target, "signalfd");
}

static inline bool expects_agent(void)
{
    return getenv("FIELD_AGENT");
}

static inline void allocate_once(void)
{
    free(malloc(100));
}

static inline void wait_for_agent(void)
{
    allocate_once();
    const char *expected = getenv("FIELD_AGENT");
    if (expected)
        WAIT_UNTIL(agent_id());
    if (expected && strcmp(expected, "connects") == 0)
        WAIT_UNTIL(agent_is_connected());
}

/* Allocates and fills `bytes` in pieces, on a list that free_all takes. */
static inline void *allocate_all(size_t bytes, size_t piece_bytes)
{
    void **list = NULL;
    for (size_t i = 0; i < bytes / piece_bytes; i++) {
        void **piece = malloc(piece_bytes);
        CHECK(piece);
        memset(piece, 1, piece_bytes);
        *piece = list;
        list = piece;
    }
    return list;
}

static inline void free_all(void **list)
{
    for (void **next; list; list = next) {
        next = *list;
        free(list);
    }
}

/* Goes through every tier of the heap, with about `bytes` alive at a time. */
static inline void churn(size_t bytes)
{
    for (size_t piece_bytes = 64; piece_bytes <= bytes; piece_bytes *= 9)
        free_all(allocate_all(bytes, piece_bytes));
}

static atomic_bool is_finished;

static inline void *churn_until_finished(void *unused)
{
    while (!is_finished)
        churn(512 * KIB);
    return unused;
}

static inline pthread_t start_thread(void *(*run)(void *), void *argument)
{
    pthread_t thread;
    CHECK(pthread_create(&thread, NULL, run, argument) == 0);
    return thread;
}

static inline void join(pthread_t thread)
{
    CHECK(pthread_join(thread, NULL) == 0);
}

static inline int wait_status(pid_t child)
{
    int status = 0;
    CHECK(child > 0 && waitpid(child, &status, __WALL) == child);
    return status;
}

static inline void in_child(void (*run)(void))
{
    pid_t child = fork();
    if (child == 0) {
        run();
        _exit(0);
    }
    CHECK(wait_status(child) == 0);
}

static inline void write_text(const char *path, const char *text)
{
    int fd = open(path, O_WRONLY);
    CHECK(fd >= 0 && write(fd, text, strlen(text)) > 0 && close(fd) == 0);
}

/* A file that was built beside this program. */
static inline const char *neighbour(const char *name)
{
    static char path[PATH_MAX];
    int length = (int)(program_invocation_short_name - program_invocation_name);
    snprintf(path, sizeof path, "%.*s%s", length, program_invocation_name, name);
    return path;
}

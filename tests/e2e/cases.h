/* A test program as a set of named cases: `PROGRAM NAME` runs one, in a process of its own.
 * cases.py finds the names in the source. */
#pragma once

#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#define KIB ((size_t)1 << 10)
#define MIB ((size_t)1 << 20)
#define LENGTH(array) (sizeof(array) / sizeof *(array))

#define CHECK(condition) ((condition) ? (void)0 : fail(__FILE__, __LINE__, #condition))

__attribute__((noreturn)) static inline void fail(const char *file, int line, const char *condition)
{
    fprintf(stderr, "%s:%d: not true: %s\n", file, line, condition);
    _exit(1);
}

static struct {
    const char *name;
    void (*run)(void);
} cases[64];
static size_t case_count;

#define CASE(case_name)                                                 \
    static void case_name(void);                                        \
    __attribute__((constructor)) static void register_##case_name(void) \
    {                                                                   \
        cases[case_count].name = #case_name;                            \
        cases[case_count++].run = case_name;                            \
    }                                                                   \
    static void case_name(void)

/* What follows the case's name on the command line. */
static char **arguments;

/* Keeps a value from the optimiser, and from warnings about what the test does on purpose. */
static inline size_t opaque_size(size_t value)
{
    __asm__ volatile("" : "+r"(value));
    return value;
}

static inline void *opaque(const void *pointer)
{
    return (void *)opaque_size((uintptr_t)pointer);
}

static inline int is_aligned(const void *pointer, size_t alignment)
{
    return pointer && (uintptr_t)opaque(pointer) % alignment == 0;
}

static inline int is_filled(const void *pointer, int value, size_t bytes)
{
    const unsigned char *start = (const unsigned char *)pointer;
    return bytes == 0 || (start[0] == value && memcmp(start, start + 1, bytes - 1) == 0);
}

static inline size_t rss_bytes(void)
{
    size_t pages = 0;
    FILE *file = fopen("/proc/self/statm", "r");
    CHECK(file && fscanf(file, "%*u %zu", &pages) == 1);
    fclose(file);
    return pages * (size_t)getpagesize();
}

/* Tells the test that it may look, and waits for a line from it. */
static inline void pause_for_test(void)
{
    CHECK(write(STDOUT_FILENO, "ready\n", 6) == 6);
    char answer;
    CHECK(read(STDIN_FILENO, &answer, 1) >= 0);
}

int main(int argc, char **argv) // NOLINT(misc-definitions-in-headers)
{
    for (size_t i = 0; argc > 1 && i < case_count; i++) {
        if (strcmp(argv[1], cases[i].name) == 0) {
            arguments = argv + 2;
            cases[i].run();
            return 0;
        }
    }
    fprintf(stderr, "usage: %s CASE\n", argv[0]);
    return 2;
}

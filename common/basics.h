/* Small things that all of tcmd and tcmctl use: scoped cleanup, allocation that cannot fail, and
 * the clocks. */
#pragma once

#include <stdarg.h>
#include <stdbool.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/param.h>
#include <unistd.h>

#define ARRAY_LENGTH(array) (sizeof(array) / sizeof((array)[0]))
#define COMPARE(left, right) (((left) > (right)) - ((left) < (right))) /* -1, 0 or 1 */
#define PRINTF_LIKE(format_index) __attribute__((format(printf, format_index, (format_index) + 1)))

/* Calls the function with the variable's address when it goes out of scope. */
#define CLEANUP(function) __attribute__((cleanup(function)))

static inline void cleanup_free(void *pointer)
{
    free(*(void **)pointer);
}

static inline void cleanup_close(const int *fd)
{
    if (*fd >= 0)
        close(*fd);
}

static inline void cleanup_fclose(FILE **file)
{
    if (*file)
        fclose(*file);
}

/* Returns the descriptor, and leaves nothing for cleanup_close to do. */
static inline int take_fd(int *fd)
{
    int taken = *fd;
    *fd = -1;
    return taken;
}

__attribute__((noreturn)) void out_of_memory(void);

/* Passes on the result of an allocation, or ends the program if it failed. Whatever a peer can
 * make us allocate is bounded, so a failure leaves nothing to recover. */
__attribute__((returns_nonnull)) void *must(void *allocated);

/* In a function that takes `format, ...`: gives the value of a call that uses `arguments`. */
#define WITH_ARGUMENTS(format, call)         \
    ({                                       \
        va_list arguments;                   \
        va_start(arguments, format);         \
        __auto_type result_of_call = (call); \
        va_end(arguments);                   \
        result_of_call;                      \
    })

/* As asprintf and vasprintf, for the caller to free. */
PRINTF_LIKE(1) __attribute__((returns_nonnull)) char *format_string(const char *format, ...);
__attribute__((returns_nonnull)) char *format_arguments(const char *format, va_list arguments);

/* Copies as much as fits, and always ends it with a NUL. NULL copies as the empty string. */
void copy_string(char *buffer, size_t capacity, const char *string);

uint64_t monotonic_ms(void);
uint64_t unix_time_ms(void);

#include "common/basics.h"

#include "proto/text.h"

#include <errno.h>
#include <time.h>

void out_of_memory(void)
{
    fprintf(stderr, "%s: out of memory\n", program_invocation_short_name);
    _exit(EXIT_FAILURE);
}

void *must(void *allocated)
{
    if (!allocated)
        out_of_memory();
    return allocated;
}

char *format_arguments(const char *format, va_list arguments)
{
    char *string;
    return must(vasprintf(&string, format, arguments) < 0 ? NULL : string);
}

char *format_string(const char *format, ...)
{
    return WITH_ARGUMENTS(format, format_arguments(format, arguments));
}

void copy_string(char *buffer, size_t capacity, const char *string)
{
    struct text text = text_over(buffer, capacity);
    text_add(&text, string ? string : "");
}

static uint64_t read_clock_ms(clockid_t clock)
{
    struct timespec now;
    clock_gettime(clock, &now);
    return (uint64_t)now.tv_sec * 1000 + (uint64_t)now.tv_nsec / 1000000;
}

uint64_t monotonic_ms(void)
{
    return read_clock_ms(CLOCK_MONOTONIC);
}

uint64_t unix_time_ms(void)
{
    return read_clock_ms(CLOCK_REALTIME);
}

/* libstdc++'s std::string and std::vector, by their layout, for the few methods that fill one.
 * Storage comes from the program's operator new, which may throw. */
#pragma once

#include "libclient/os/compiler.h"

struct cxx_string {
    char *data;
    size_t length;
    union {
        char local[16]; /* if `data` points here */
        size_t capacity;
    };
};

struct cxx_vector {
    char *start;
    char *end;
    char *capacity_end;
};

void cxx_string_append(struct cxx_string *string, const char *data, size_t bytes);

/* For elements without destructors. Returns the contents, for the caller to write. */
void *cxx_vector_resize(struct cxx_vector *vector, size_t bytes);

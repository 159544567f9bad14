#include "libclient/compat/containers.h"

#include "libclient/guest/cxx_runtime.h"

#include <string.h>

void cxx_string_append(struct cxx_string *string, const char *data, size_t bytes)
{
    bool is_local = string->data == string->local;
    size_t length = string->length + bytes;
    if (length > (is_local ? sizeof string->local - 1 : string->capacity)) {
        char *longer = memcpy(cxx_runtime_new(2 * length + 1), string->data, string->length);
        if (!is_local)
            cxx_runtime_delete(string->data);
        string->data = longer;
        string->capacity = 2 * length;
    }
    memcpy(string->data + string->length, data, bytes);
    string->length = length;
    string->data[length] = '\0';
}

void *cxx_vector_resize(struct cxx_vector *vector, size_t bytes)
{
    if ((size_t)(vector->capacity_end - vector->start) < bytes) {
        char *longer = cxx_runtime_new(bytes);
        if (vector->start)
            cxx_runtime_delete(vector->start);
        vector->start = longer;
        vector->capacity_end = longer + bytes;
    }
    vector->end = vector->start + bytes;
    return vector->start;
}

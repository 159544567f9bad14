/* Prints what each of libtcm's mallctl names answers to buffers of the right and the wrong size.
 * The real jemalloc must print the same. */
#include "libclient/jemalloc/ctl_names.h"

#include <jemalloc/jemalloc.h>
#include <stdio.h>
#include <string.h>

#define X(id, name, type, access) {name, CTL_##type, CTL_##access, 0},
#define FIXED(id, name, type, value) {name, CTL_##type, CTL_READ, 0},
static const struct ctl_spec specs[] = {CTL_TABLE(X, FIXED)};

static void try_to_read(const char *name, size_t bytes)
{
    unsigned char buffer[32];
    memset(buffer, 0xee, sizeof buffer);
    size_t given_bytes = bytes;
    int error = mallctl(name, buffer, &given_bytes, NULL, 0);
    size_t untouched = given_bytes;
    while (untouched < sizeof buffer && buffer[untouched] == 0xee)
        untouched++;
    printf("%s: read %zu gives %d, and %zu bytes%s\n", name, bytes, error, given_bytes,
           untouched == sizeof buffer ? "" : " and more");
}

int main(void)
{
    for (const struct ctl_spec *spec = specs; spec < specs + CTL_COUNT; spec++) {
        char name[CTL_MAX_NAME_BYTES];
        memcpy(name, spec->name, sizeof name);
        for (char *mark; (mark = strpbrk(name, "@#"));)
            *mark = '0';
        size_t mib[CTL_MAX_MIB_LENGTH], length = CTL_MAX_MIB_LENGTH;
        int error = mallctlnametomib(name, mib, &length);
        printf("%s: the MIB gives %d, and %zu numbers\n", name, error, length);
        for (size_t bytes = 1; bytes <= 16; bytes *= 2)
            try_to_read(name, bytes);
        try_to_read(name, 0);
        /* To create something, jemalloc takes a place for the result for granted. */
        bool creates = spec->access == CTL_CREATE;
        printf("%s: a write of 3 bytes gives %d\n", name,
               mallctlbymib(mib, length, creates ? &(unsigned){0} : NULL,
                            creates ? &(size_t){sizeof(unsigned)} : NULL, (char[8]){0}, 3));
    }
}

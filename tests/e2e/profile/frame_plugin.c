/* Built twice, to the same code but for the size of its frame. */
#include <stdlib.h>

#ifndef FRAME_BYTES
#define FRAME_BYTES 1000
#endif

void *plugin_allocate(size_t bytes)
{
    char local[FRAME_BYTES];
    void *allocation = malloc(bytes);
    __asm__ volatile("" : : "r"(local) : "memory");
    return allocation;
}

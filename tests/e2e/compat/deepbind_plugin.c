#include <malloc.h>

void *plugin_allocate(size_t bytes)
{
    return malloc(bytes);
}

void plugin_free(void *pointer)
{
    free(pointer);
}

size_t plugin_in_use_bytes(void)
{
    struct mallinfo2 info = mallinfo2();
    return info.uordblks + info.hblkhd;
}

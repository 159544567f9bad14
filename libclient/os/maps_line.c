#include "libclient/os/maps_line.h"

#include <stdlib.h>
#include <string.h>

static const char *after_field(const char *text)
{
    text += strcspn(text, " ");
    return text + strspn(text, " ");
}

/* START-END PERMISSIONS OFFSET DEVICE INODE PATH */
struct maps_line maps_line_parse(const char *text)
{
    char *dash;
    uint64_t start = strtoull(text, &dash, 16);
    const char *permissions = after_field(text);
    const char *offset = after_field(permissions);
    const char *inode = after_field(after_field(offset));
    return (struct maps_line){
        .start = start,
        .end = *dash ? strtoull(dash + 1, NULL, 16) : start,
        .is_executable = strcspn(permissions, "x ") == 2,
        .offset = strtoull(offset, NULL, 16),
        .inode = strtoull(inode, NULL, 10),
        .path = after_field(inode),
    };
}

#include "tools/tcmctl/symbols/mapped_file.h"

#include "tools/tcmctl/base/containers.h"

#include <limits.h>
#include <string.h>

char *mapped_file_plain_path(const char *path)
{
    const char *mark = strstr(path, " (deleted)");
    return must(strndup(path, mark ? (size_t)(mark - path) : PATH_MAX));
}

void mapped_file_spell_build_id(char text[2 * MAX_BUILD_ID_BYTES + 1], const void *id, size_t bytes)
{
    *text = '\0';
    for (size_t i = 0; i < MIN(bytes, MAX_BUILD_ID_BYTES); i++)
        snprintf(text + 2 * i, 3, "%02x", ((const uint8_t *)id)[i]);
}

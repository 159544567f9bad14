/* One line of /proc/PID/maps, as os_each_mapping gives it. */
#pragma once

#include <stdbool.h>
#include <stdint.h>

struct maps_line {
    uint64_t start;
    uint64_t end;
    bool is_executable;
    uint64_t offset;
    uint64_t inode;
    const char *path; /* within the text */
};

struct maps_line maps_line_parse(const char *text);

#include "tools/tcmctl/symbols/perf_map.h"

#include "common/proc.h"
#include "proto/units.h"
#include "tools/tcmctl/symbols/search.h"

#include <fcntl.h>
#include <string.h>
#include <sys/stat.h>
#include <time.h>

enum {
    MAX_LINE_BYTES = 1024,
    MAX_FILE_BYTES = 512 * MIB,
    /* Code is moved and replaced, so entries overlap. This many below an address are compared. */
    MAX_OVERLAP_COUNT = 256,
    CLOCK_SLACK_S = 2,
};

struct perf_map_entry {
    uint64_t start;
    uint64_t bytes;
    size_t line_number;
    char *name;
};

/* START SIZE NAME, with the numbers in hexadecimal. */
static void add_line(struct perf_map *map, char *line)
{
    struct perf_map_entry entry = {strtoull(line, &line, 16), .line_number = map->entries.count};
    entry.bytes = strtoull(line, &line, 16);
    size_t blank_count = strspn(line, " \t"), length = strcspn(line + blank_count, "\r\n");
    if (entry.bytes == 0 || blank_count == 0 || length == 0)
        return;
    entry.name = must(strndup(line + blank_count, length));
    vector_push(map->entries, entry);
}

/* Takes the descriptor. */
static void read_map(struct perf_map *map, int fd, uint32_t uid, time_t not_before)
{
    CLEANUP(cleanup_fclose) FILE *file = fd < 0 ? NULL : must(fdopen(fd, "r"));
    struct stat status;
    if (!file || fstat(fd, &status) < 0 || (status.st_uid != uid && status.st_uid != 0) ||
        status.st_mtime < not_before || status.st_size > MAX_FILE_BYTES)
        return;
    char line[MAX_LINE_BYTES];
    for (bool is_at_start = true; fgets(line, sizeof line, file);) {
        if (is_at_start)
            add_line(map, line);
        is_at_start = strchr(line, '\n') != NULL;
    }
    vector_sort_by_key(map->entries);
}

void perf_map_load(struct perf_map *map, uint32_t pid)
{
    uint32_t pids[PROC_MAX_PID_DEPTH + 1];
    int depth = proc_read_pids((pid_t)pid, pids);
    struct proc_stat stat;
    struct timespec uptime;
    if (depth < 0 || proc_read_stat((pid_t)pid, &stat) < 0 ||
        clock_gettime(CLOCK_BOOTTIME, &uptime) < 0)
        return;
    time_t age_s = uptime.tv_sec - (time_t)stat.start_ticks / sysconf(_SC_CLK_TCK);
    CLEANUP(cleanup_close) int root_fd = proc_open(pid, "root", O_PATH | O_DIRECTORY);
    CLEANUP(cleanup_free) char *path = format_string("/tmp/perf-%u.map", pids[depth]);
    read_map(map, search_open_in(root_fd, path), (uint32_t)proc_status_number(pid, "Uid:"),
             time(NULL) - age_s - CLOCK_SLACK_S);
}

void perf_map_load_left(struct perf_map *map, uint32_t pid, uint32_t uid, const char *sysroot)
{
    const char *const places[][2] = {{sysroot, "/tmp"}, {sysroot, ""}, {"", "/tmp"}};
    for (size_t i = sysroot ? 0 : 2; i < ARRAY_LENGTH(places) && map->entries.count == 0; i++) {
        CLEANUP(cleanup_free)
        char *path = format_string("%s%s/perf-%u.map", places[i][0], places[i][1], pid);
        /* A copy in the sysroot is the user's own choice. */
        int fd = search_open_in(-1, path);
        struct stat status;
        read_map(map, fd, *places[i][0] && fstat(fd, &status) == 0 ? status.st_uid : uid, 0);
    }
}

void perf_map_free(struct perf_map *map)
{
    vector_for_each(entry, map->entries)
        free(entry->name);
    free(map->entries.items);
}

const char *perf_map_find(const struct perf_map *map, uint64_t address)
{
    const struct perf_map_entry *newest = NULL;
    size_t end = vector_count_up_to(map->entries, address);
    for (size_t i = end - MIN(end, MAX_OVERLAP_COUNT); i < end; i++) {
        const struct perf_map_entry *entry = &map->entries.items[i];
        if (address - entry->start < entry->bytes &&
            (!newest || entry->line_number > newest->line_number))
            newest = entry;
    }
    return newest ? newest->name : NULL;
}

#include "tools/tcmctl/shared/name.h"

#include "common/pattern.h"
#include "common/proc.h"
#include "proto/nearest.h"
#include "tools/tcmctl/shared/command.h"
#include "tools/tcmctl/shared/describe.h"
#include "tools/tcmctl/shared/emit.h"

#include <dirent.h>
#include <errno.h>
#include <string.h>
#include <sys/stat.h>

enum {
    MAX_SHOWN_COUNT = 20
};

/* Those that tcmd does not list can still be read directly, or be told why they are not listed. */
static void add_unlisted(json_t *matches, const char *name)
{
    DIR *all = opendir("/proc");
    for (const struct dirent *entry; all && (entry = readdir(all));) {
        pid_t pid = (pid_t)strtol(entry->d_name, NULL, 10);
        struct proc_stat stat;
        if (pid > 0 && pid != getpid() && proc_read_stat(pid, &stat) == 0 && stat.rss_bytes > 0 &&
            pattern_matches_name(name, stat.name))
            json_array_append_new(matches, json_pack("{si so s{so}}", "pid", pid, "name",
                                                     emit_string(stat.name), "bytes", "rss",
                                                     emit_uint(stat.rss_bytes)));
    }
    if (all)
        closedir(all);
}

static int refuse_several(json_t *matches, const char *name)
{
    static const struct column rss = {"RSS", "bytes.rss", COLUMN_BYTES};
    command_fail("%zu processes are named %s; give one's pid:", json_array_size(matches), name);
    emit_sort(matches, "bytes.rss", true);
    emit_for_each(process, matches) {
        CLEANUP(cleanup_free) char *size = emit_cell(process, &rss);
        const char *place = emit_string_at(process, "place");
        if (process_index == MAX_SHOWN_COUNT)
            return command_fail("  and smaller ones, which 'tcmctl list' shows");
        command_fail("  %7u  %s, RSS %s%s%s", (unsigned)emit_uint_at(process, "pid"),
                     emit_string_at(process, "name"), size, *place ? ", in " : "", place);
    }
    return EXIT_FAILURE;
}

static int refuse_none(const json_t *processes, const char *name, bool may_be_file)
{
    struct nearest nearest = {.typed = name};
    emit_for_each(process, processes)
        nearest_offer(&nearest, emit_string_at(process, "name"));
    CLEANUP(cleanup_free)
    char *lack = may_be_file ? format_string("cannot open %s: %s, and no process has that name",
                                             name, strerror(ENOENT))
                             : format_string("no process is named %s", name);
    if (nearest.name)
        return command_fail("%s; did you mean %s?", lack, nearest.name);
    return command_fail("%s; 'tcmctl list' shows the processes on libtcm", lack);
}

int name_resolve(char **operand, bool may_be_file)
{
    const char *name = *operand;
    struct stat file;
    bool is_file = may_be_file && stat(name, &file) == 0;
    /* A program or its folder often lies here under the process's own name. No core is either. */
    if (name[strspn(name, "0123456789")] == '\0' || (may_be_file && strchr(name, '/')) ||
        (is_file && !(file.st_mode & S_IXUSR)))
        return 0;

    CLEANUP(client_close) struct client client = CLIENT_UNCONNECTED;
    json_auto_t *listing = NULL;
    json_auto_t *matches = json_array();
    (void)describe_all(&client, &listing);
    emit_for_each(process, emit_at(listing, "processes"))
        if (pattern_matches_name(name, emit_string_at(process, "name")) &&
            emit_uint_at(process, "pid") != (uint64_t)getpid())
            json_array_append(matches, process);
    if (json_array_size(matches) == 0)
        add_unlisted(matches, name);

    if (json_array_size(matches) > 1)
        return refuse_several(matches, name);
    if (json_array_size(matches) == 0)
        return is_file ? 0 : refuse_none(emit_at(listing, "processes"), name, may_be_file);
    *operand = format_string("%u", (unsigned)emit_uint_at(json_array_get(matches, 0), "pid"));
    return 0;
}

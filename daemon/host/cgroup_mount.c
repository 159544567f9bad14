#include "daemon/host/cgroup_mount.h"

#include "common/proc.h"

#include <glob.h>
#include <mntent.h>
#include <string.h>

/* A cgroup outside our cgroup namespace begins with "/..", once for each step up. */
static size_t steps_up(const char *path)
{
    size_t count = 0;
    for (; strncmp(path, "/..", 3) == 0 && (path[3] == '/' || !path[3]); path += 3)
        count++;
    return count;
}

struct cgroup_mount cgroup_mount_find(FILE *mountinfo)
{
    struct cgroup_mount found = {0};
    CLEANUP(cleanup_free) char *line = NULL;
    size_t capacity = 0;
    while (mountinfo && getline(&line, &capacity, mountinfo) > 0) {
        struct cgroup_mount mount = {0};
        char type[16], options[256];
        const char *tail = strstr(line, " - ");
        if (!tail || sscanf(line, "%*s %*s %*s %255s %255s", mount.root, mount.directory) != 2 ||
            sscanf(tail, " - %15s %*s %255s", type, options) != 2)
            continue;
        /* Where both are mounted, v1 has the controller if it lists it. */
        mount.is_v1 = strcmp(type, "cgroup") == 0 &&
                      hasmntopt(&(struct mntent){.mnt_opts = options}, "memory");
        if (!mount.is_v1 && strcmp(type, "cgroup2") != 0)
            continue;
        bool is_better =
            mount.is_v1 != found.is_v1 ? mount.is_v1 : steps_up(mount.root) > steps_up(found.root);
        if (!found.directory[0] || is_better)
            found = mount;
    }
    return found;
}

static bool lists_us(const char *path)
{
    CLEANUP(cleanup_fclose) FILE *members = fopen(path, "re");
    for (char line[32]; members && fgets(line, sizeof line, members);)
        if (strtol(line, NULL, 10) == getpid())
            return true;
    return false;
}

void cgroup_mount_find_own_root(struct cgroup_mount *mount, const char *own_path)
{
    static const char any_names[] = "/*/*/*/*/*/*/*/*/*/*/*/*/*/*/*/*";
    size_t depth = steps_up(mount->root);
    if (depth == 0 || 2 * depth >= sizeof any_names || !own_path)
        return;
    CLEANUP(cleanup_free)
    char *tail = format_string("%s/cgroup.procs", strcmp(own_path, "/") == 0 ? "" : own_path);
    CLEANUP(cleanup_free)
    char *pattern = format_string("%s%.*s%s", mount->directory, (int)(2 * depth), any_names, tail);
    CLEANUP(globfree) glob_t found = {0};
    glob(pattern, GLOB_NOESCAPE, NULL, &found);
    for (size_t i = 0; i < found.gl_pathc; i++) {
        const char *below = found.gl_pathv[i] + strlen(mount->directory);
        if (lists_us(found.gl_pathv[i]))
            snprintf(mount->own_root, sizeof mount->own_root, "%.*s",
                     (int)(strlen(below) - strlen(tail)), below);
    }
}

static char *from_own_root(const struct cgroup_mount *mount, const char *path)
{
    const char *end = strchr(mount->own_root, '\0');
    size_t count = steps_up(path);
    for (size_t i = 0; end && i < count; i++)
        end = memrchr(mount->own_root, '/', (size_t)(end - mount->own_root));
    return end ? format_string("%s%.*s%s", mount->directory, (int)(end - mount->own_root),
                               mount->own_root, path + 3 * count)
               : NULL;
}

char *cgroup_mount_directory(const struct cgroup_mount *mount, const char *path)
{
    if (!mount->directory[0] || !path)
        return NULL;
    path += strcmp(path, "/") == 0;
    if (mount->own_root[0])
        return from_own_root(mount, path);
    size_t root_length = strcmp(mount->root, "/") == 0 ? 0 : strlen(mount->root);
    if (strncmp(path, mount->root, root_length) != 0)
        return NULL;
    const char *below = path + root_length;
    if ((*below && *below != '/') || steps_up(below) > 0)
        return NULL;
    return format_string("%s%s", mount->directory, below);
}

/* Reads a policy file and its drop-ins. */
#include "common/basics.h"
#include "common/policy/policy.h"

#include <dirent.h>
#include <errno.h>
#include <fcntl.h>
#include <fnmatch.h>
#include <limits.h>
#include <string.h>

/* Reads one byte more than is allowed, for policy_parse to refuse. A FIFO with no writer reads as
 * empty rather than holding tcmd up. */
static int parse_file(struct policy *policy, const char *path)
{
    CLEANUP(cleanup_close) int fd = open(path, O_RDONLY | O_CLOEXEC | O_NONBLOCK);
    if (fd < 0 || fcntl(fd, F_SETFL, 0) < 0)
        return -errno;
    CLEANUP(cleanup_free) char *bytes = must(malloc(POLICY_MAX_BYTES + 1));
    size_t length = 0;
    ssize_t count;
    while ((count = read(fd, bytes + length, POLICY_MAX_BYTES + 1 - length)) > 0)
        length += (size_t)count;
    if (count < 0)
        return -errno;
    policy_parse(policy, path, bytes, length, POLICY_STRICT);
    return 0;
}

static void check_read(struct policy *policy, const char *path, int error)
{
    if (error < 0)
        policy_add_message(&policy->errors, "%s: cannot read it: %s", path, strerror(-error));
}

static int is_drop_in(const struct dirent *entry)
{
    return fnmatch("*.conf", entry->d_name, FNM_PERIOD) == 0;
}

/* By bytes, so that the order does not depend on the locale. */
static int compare_names(const struct dirent **left, const struct dirent **right)
{
    return strcmp((*left)->d_name, (*right)->d_name);
}

static void parse_drop_ins(struct policy *policy, const char *path)
{
    char directory[PATH_MAX];
    snprintf(directory, sizeof directory, "%s.d", path);
    CLEANUP(cleanup_free) struct dirent **entries = NULL;
    int count = scandir(directory, &entries, is_drop_in, compare_names);
    if (count < 0 && errno != ENOENT)
        check_read(policy, directory, -errno);
    for (int i = 0; i < count; i++) {
        char drop_in[PATH_MAX + NAME_MAX + 1];
        snprintf(drop_in, sizeof drop_in, "%s/%s", directory, entries[i]->d_name);
        check_read(policy, drop_in, parse_file(policy, drop_in));
        free(entries[i]);
    }
}

int policy_load(struct policy *policy, const char *path, bool may_be_missing)
{
    int error = parse_file(policy, path);
    check_read(policy, path, error == -ENOENT && may_be_missing ? 0 : error);
    parse_drop_ins(policy, path);
    return policy->errors.count > 0 ? -EINVAL : 0;
}

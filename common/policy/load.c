/* Reads a policy file and its drop-ins. */
#include "common/basics.h"
#include "common/policy/policy.h"

#include <dirent.h>
#include <errno.h>
#include <fcntl.h>
#include <fnmatch.h>
#include <poll.h>
#include <string.h>
#include <sys/stat.h>

/* Reads one byte more than is allowed, for policy_parse to refuse. A FIFO with no writer is an
 * error: to wait would hold tcmd up, and an empty policy would withdraw every value. */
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
    /* At its end a file is readable, and a pipe that had a writer has hung up. */
    if (length == 0 && poll(&(struct pollfd){fd, POLLIN, 0}, 1, 0) == 0)
        return -ENODATA;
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

/* Visits FILE.d/NAME.conf in order. Returns 0 or a negative errno. */
static int visit_drop_ins(const char *directory, void (*visit)(void *context, const char *path),
                          void *context)
{
    CLEANUP(cleanup_free) struct dirent **entries = NULL;
    int count = scandir(directory, &entries, is_drop_in, compare_names);
    if (count < 0)
        return errno == ENOENT ? 0 : -errno;
    for (int i = 0; i < count; i++) {
        CLEANUP(cleanup_free) char *path = format_string("%s/%s", directory, entries[i]->d_name);
        visit(context, path);
        free(entries[i]);
    }
    return 0;
}

static void parse_drop_in(void *policy, const char *path)
{
    check_read(policy, path, parse_file(policy, path));
}

int policy_load(struct policy *policy, const char *path, bool may_be_missing)
{
    int error = parse_file(policy, path);
    check_read(policy, path, error == -ENOENT && may_be_missing ? 0 : error);
    CLEANUP(cleanup_free) char *directory = format_string("%s.d", path);
    check_read(policy, directory, visit_drop_ins(directory, parse_drop_in, policy));
    policy_note_overrides(policy);
    return policy->errors.count > 0 ? -EINVAL : 0;
}

static void add_link(void *stream, const char *path)
{
    struct stat status;
    CLEANUP(cleanup_free)
    char *target =
        lstat(path, &status) == 0 && S_ISLNK(status.st_mode) ? realpath(path, NULL) : NULL;
    if (target)
        fprintf(stream, "%s\n", target);
}

char *policy_links(const char *path)
{
    char *links = NULL;
    size_t length;
    FILE *stream = must(open_memstream(&links, &length));
    CLEANUP(cleanup_free) char *directory = format_string("%s.d", path);
    add_link(stream, path);
    add_link(stream, directory);
    visit_drop_ins(directory, add_link, stream);
    fclose(stream);
    return must(links);
}

#include "daemon/roles/fleet/store.h"

#include "common/basics.h"
#include "daemon/host/state_file.h"

#include <errno.h>
#include <fcntl.h>
#include <pthread.h>
#include <string.h>
#include <sys/stat.h>

enum {
    MAX_FILE_BYTES = 4 << 20
};

struct store {
    char *directory;
    char *path;
    void (*on_saved)(void *context, int error);
    void *context;
    struct event *written; /* made active through `pipe` */
    int pipe[2];
    char *waiting;

    /* While `writing` is set, the thread owns it and `error`. */
    char *writing;
    int error;
    pthread_t thread;
};

static int replace_file(const struct store *store, const char *content)
{
    mkdir(store->directory, 0755);
    CLEANUP(cleanup_free) char *line = format_string("%s\n", content);
    return state_file_write(store->directory, strrchr(store->path, '/') + 1, line, strlen(line));
}

static void *run_writer(void *context)
{
    struct store *store = context;
    store->error = replace_file(store, store->writing);
    while (write(store->pipe[1], "", 1) < 0 && errno == EINTR)
        continue;
    return NULL;
}

static void finish_writing(struct store *store)
{
    pthread_join(store->thread, NULL);
    free(store->writing);
    store->writing = NULL;
}

void store_save(struct store *store, char *content)
{
    free(store->waiting);
    store->waiting = NULL;
    if (store->writing) {
        store->waiting = content;
        return;
    }
    store->writing = content;
    int error = pthread_create(&store->thread, NULL, run_writer, store);
    if (error != 0) {
        free(store->writing);
        store->writing = NULL;
        store->on_saved(store->context, -error);
    }
}

static void on_written(evutil_socket_t fd, short what, void *context)
{
    (void)what;
    struct store *store = context;
    if (read(fd, &(char){0}, 1) != 1)
        return;
    finish_writing(store);
    char *next = store->waiting;
    store->waiting = NULL;
    if (next)
        store_save(store, next);
    else
        store->on_saved(store->context, store->error);
}

struct store *store_open(struct event_base *base, const char *directory, const char *name,
                         void (*on_saved)(void *context, int error), void *context)
{
    struct store *store = must(malloc(sizeof *store));
    *store = (struct store){must(strdup(directory)), format_string("%s/%s", directory, name),
                            on_saved, .context = context};
    if (pipe2(store->pipe, O_CLOEXEC | O_NONBLOCK) < 0)
        out_of_memory();
    store->written = must(event_new(base, store->pipe[0], EV_READ | EV_PERSIST, on_written, store));
    event_add(store->written, NULL);
    return store;
}

void store_close(struct store *store)
{
    if (store->writing)
        finish_writing(store);
    if (store->waiting)
        replace_file(store, store->waiting);
    event_free(store->written);
    close(store->pipe[0]);
    close(store->pipe[1]);
    free(store->waiting);
    free(store->path);
    free(store->directory);
    free(store);
}

const char *store_path(const struct store *store)
{
    return store->path;
}

ssize_t store_load(const struct store *store, char **bytes)
{
    CLEANUP(cleanup_close) int fd = state_file_open(store->path);
    struct stat status;
    if (fd < 0 || fstat(fd, &status) < 0)
        return fd < 0 ? fd : -errno;
    if (status.st_size > MAX_FILE_BYTES)
        return -EFBIG;
    *bytes = must(malloc((size_t)status.st_size + 1));
    ssize_t length = read(fd, *bytes, (size_t)status.st_size);
    return length < 0 ? -errno : length;
}

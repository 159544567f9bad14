/* A plug-in that is loaded with RTLD_DEEPBIND looks for malloc in libc first. */
#include "tests/e2e/cases.h"

#include <dlfcn.h>
#include <malloc.h>
#include <pthread.h>
#include <sys/mman.h>
#include <sys/wait.h>

static void *(*plugin_allocate)(size_t bytes);
static void (*plugin_free)(void *pointer);
static size_t (*plugin_in_use_bytes)(void);

/* libtcm does not see dlmopen, so a plug-in that comes that way keeps glibc's malloc. */
static void load_plugin(int is_seen)
{
    const int flags = RTLD_NOW | RTLD_DEEPBIND;
    void *plugin = is_seen ? dlopen(arguments[0], flags) : dlmopen(LM_ID_BASE, arguments[0], flags);
    CHECK(plugin);
    plugin_allocate = dlsym(plugin, "plugin_allocate");
    plugin_free = dlsym(plugin, "plugin_free");
    plugin_in_use_bytes = dlsym(plugin, "plugin_in_use_bytes");
}

static void *use_pointers(void *unused)
{
    for (size_t bytes = 1; bytes < 50 * MIB; bytes = bytes * 2 + 1) {
        void *pointer = memset(plugin_allocate(bytes), 5, bytes);
        CHECK(malloc_usable_size(pointer) >= bytes);
        pointer = realloc(pointer, 2 * bytes);
        CHECK(is_filled(pointer, 5, bytes));
        plugin_free(pointer);
        free(plugin_allocate(bytes));
    }
    return unused;
}

CASE(its_pointers_are_freed)
{
    load_plugin(0);
    void *kept = plugin_allocate(2 * MIB);
    CHECK(plugin_in_use_bytes() >= 2 * MIB);
    use_pointers(NULL);
    pthread_t thread; /* which gets another of glibc's arenas */
    CHECK(pthread_create(&thread, NULL, use_pointers, NULL) == 0 &&
          pthread_join(thread, NULL) == 0);
    CHECK(dlopen(arguments[0], RTLD_NOW | RTLD_DEEPBIND));
    free(kept);
    CHECK(plugin_in_use_bytes() < MIB);
}

CASE(it_frees_our_pointers)
{
    load_plugin(1);
    for (size_t bytes = 1; bytes < 50 * MIB; bytes *= 2)
        plugin_free(calloc(1, bytes));
    use_pointers(NULL);
}

static pthread_barrier_t both_ready;

static void *load_and_free_ours(void *unused)
{
    pthread_barrier_wait(&both_ready);
    void *plugin = dlopen(arguments[0], RTLD_NOW | RTLD_DEEPBIND);
    ((void (*)(void *))dlsym(plugin, "plugin_free"))(malloc(100));
    return unused;
}

CASE(two_threads_load_it_at_once)
{
    for (int run = 0; run < 200; run++) {
        pid_t child = fork();
        if (child == 0) {
            pthread_t thread;
            pthread_barrier_init(&both_ready, NULL, 2);
            CHECK(pthread_create(&thread, NULL, load_and_free_ours, NULL) == 0);
            load_and_free_ours(NULL);
            _exit(pthread_join(thread, NULL));
        }
        int status;
        CHECK(waitpid(child, &status, 0) == child && status == 0);
    }
}

CASE(dlopen_keeps_its_caller)
{
    CHECK(dlopen("$ORIGIN/deepbind_plugin", RTLD_NOW));
    CHECK(!dlopen("$ORIGIN/missing", RTLD_NOW | RTLD_DEEPBIND) && strstr(dlerror(), "missing"));
}

CASE(a_wild_pointer_is_freed)
{
    load_plugin(0);
    free(plugin_allocate(10));
    char *pages = mmap(NULL, MIB, strcmp(arguments[1], "readable") == 0 ? PROT_READ : PROT_NONE,
                       MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    free(opaque(pages + 16));
}

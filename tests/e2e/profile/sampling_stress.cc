// Usage: sampling_stress SECONDS PLUGIN PLUGIN
// Threads throw, load libraries, fork, end and read the profile, while every allocation is sampled.
#include <atomic>
#include <chrono>
#include <cstdio>
#include <cstdlib>
#include <cstring>
#include <dlfcn.h>
#include <execinfo.h>
#include <gperftools/malloc_extension.h>
#include <link.h>
#include <stdexcept>
#include <sys/wait.h>
#include <tcm.h>
#include <thread>
#include <unistd.h>

static char **plugins;
static std::atomic<bool> is_over;

static void require(bool condition, const char *what)
{
    if (!condition) {
        fprintf(stderr, "failed: %s\n", what);
        _exit(1);
    }
}

struct Allocates {
    ~Allocates()
    {
        free(realloc(strdup("while something ends"), 3000));
    }
};

static void throw_from(int depth)
{
    Allocates on_the_way_out;
    if (depth == 0)
        throw std::runtime_error("a message that is too long to be stored inline");
    if (depth > 0)
        throw_from(depth - 1);
}

static void throw_and_catch(size_t round)
{
    try {
        throw_from(static_cast<int>(round % 10));
    } catch (const std::runtime_error &) {
        void *frames[16];
        free(backtrace_symbols(frames, backtrace(frames, 16)));
    }
}

// The two plug-ins come to the same addresses with different frames.
static void load_and_unload(size_t round)
{
    void *plugin = dlopen(plugins[round % 2], RTLD_NOW);
    require(plugin, "dlopen");
    free(reinterpret_cast<void *(*)(size_t)>(dlsym(plugin, "plugin_allocate"))(100));
    dlclose(plugin);
}

static void allocate_under_the_loaders_lock(size_t)
{
    dl_iterate_phdr([](dl_phdr_info *, size_t, void *) { return Allocates(), 0; }, nullptr);
}

static void read_the_profile(size_t)
{
    std::string text;
    MallocExtension::instance()->GetHeapSample(&text);
    require(text.find("heap_v2/1\n") != std::string::npos, "GetHeapSample");
}

static void fork_and_wait(size_t round)
{
    pid_t child = fork();
    if (child == 0) {
        read_the_profile(round);
        _exit(0);
    }
    int status = -1;
    require(waitpid(child, &status, 0) == child && status == 0, "the child");
}

static void start_and_end_a_thread(size_t round)
{
    std::thread([round] {
        thread_local Allocates at_exit;
        Allocates when_cancelled;
        if (round % 2)
            pthread_exit(nullptr);
    }).join();
}

int main(int, char **argv)
{
    plugins = argv + 2;
    require(tcm_set("sample_interval_bytes", "1") == 0, "tcm_set");
    std::vector<std::thread> threads;
    for (auto job : {throw_and_catch, load_and_unload, allocate_under_the_loaders_lock,
                     read_the_profile, fork_and_wait, start_and_end_a_thread})
        threads.emplace_back([job] {
            for (size_t round = 0; round < 10 || !is_over; round++)
                job(round);
        });
    std::this_thread::sleep_for(std::chrono::seconds(strtol(argv[1], nullptr, 10)));
    is_over = true;
    for (std::thread &thread : threads)
        thread.join();
}

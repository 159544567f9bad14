// gperftools' heap profiler and sampler, through Debian's headers.
#include "tests/e2e/cases.h"

#include <dlfcn.h>
#include <gperftools/heap-profiler.h>
#include <gperftools/malloc_extension.h>
#include <sys/wait.h>

__attribute__((noinline)) static void keep(size_t bytes)
{
    for (size_t done = 0; done < bytes; done += 1000)
        opaque(malloc(1000));
}

CASE(start_dump_and_stop)
{
    keep(30 * MIB);
    CHECK(!IsHeapProfilerRunning());
    HeapProfilerStart(arguments[0]);
    CHECK(IsHeapProfilerRunning());
    keep(60 * MIB);
    HeapProfilerDump("test");
    char *text = GetHeapProfile();
    fputs(text, stdout);
    free(text);
    HeapProfilerStop();
    CHECK(!IsHeapProfilerRunning());
    HeapProfilerDump("stopped");
}

CASE(grow_and_run_a_child)
{
    keep(250 * MIB);
    if (fork() == 0)
        execl("/proc/self/exe", "child", "print_sample", nullptr);
    wait(nullptr);
}

CASE(print_sample)
{
    keep(60 * MIB);
    std::string text;
    MallocExtension::instance()->GetHeapSample(&text);
    fputs(text.c_str(), stdout);
}

CASE(wait_for_a_signal)
{
    keep(MIB);
    pause_for_test();
}

CASE(load_plugins_in_turn)
{
    for (int i = 0; i < 2; i++) {
        void *plugin = dlopen(arguments[i], RTLD_NOW);
        void *function = dlsym(plugin, "plugin_allocate");
        reinterpret_cast<void *(*)(size_t)>(function)(77777777);
        printf("%p\n", function);
        dlclose(plugin);
    }
    print_sample();
}

// Compiled against Debian's gperftools headers, and linked to its library, which passes every case.
#include "tests/e2e/cases.h"

#include <gperftools/malloc_extension.h>
#include <gperftools/malloc_extension_c.h>
#include <gperftools/malloc_hook.h>
#include <gperftools/nallocx.h>
#include <gperftools/tcmalloc.h>

#include <atomic>
#include <new>
#include <thread>

static const size_t too_much = opaque_size(SIZE_MAX / 4);

static MallocExtension &extension()
{
    return *MallocExtension::instance();
}

static size_t property(const char *name)
{
    size_t value = 0;
    CHECK(extension().GetNumericProperty(name, &value));
    return value;
}

// Tried several times, since the library's own thread may move memory between two calls.
static bool identity_holds()
{
    for (int tries = 0; tries < 5; tries++)
        if (property("generic.heap_size") == property("generic.current_allocated_bytes") +
                                                 property("tcmalloc.thread_cache_free_bytes") +
                                                 property("tcmalloc.transfer_cache_free_bytes") +
                                                 property("tcmalloc.central_cache_free_bytes") +
                                                 property("tcmalloc.pageheap_free_bytes") +
                                                 property("tcmalloc.pageheap_unmapped_bytes"))
            return true;
    return false;
}

static void churn(size_t count, size_t bytes)
{
    std::vector<void *> held(count);
    for (void *&pointer : held)
        pointer = memset(malloc(bytes), 1, bytes);
    CHECK(property("generic.current_allocated_bytes") >= count * bytes && identity_holds());
    for (void *pointer : held)
        free(pointer);
}

CASE(tc_functions)
{
    int major = 0;
    int minor = 0;
    CHECK(strcmp(tc_version(&major, &minor, nullptr), "gperftools 2.10") == 0);
    CHECK(major == 2 && minor == 10);
    const std::align_val_t wide{128};
    void *pointer = nullptr;
    CHECK(tc_posix_memalign(&pointer, 64, 10) == 0 && tc_malloc_size(pointer) >= 10);
    free(tc_realloc(pointer, 5000));
    tc_free(malloc(10));
    tc_cfree(tc_calloc(3, 3));
    tc_free_sized(tc_malloc_skip_new_handler(100), 100);
    tc_delete_sized(tc_new(40), 40);
    tc_deletearray_nothrow(tc_newarray_nothrow(40, std::nothrow), std::nothrow);
    pointer = tc_newarray_aligned_nothrow(40, wide, std::nothrow);
    CHECK(is_aligned(pointer, 128));
    tc_deletearray_aligned(pointer, wide);
    CHECK(!tc_new_nothrow(too_much, std::nothrow));
    struct mallinfo info = tc_mallinfo();
    CHECK(info.uordblks > 0 && info.arena == info.uordblks + info.fsmblks + info.fordblks);
}

CASE(sizes_are_foretold)
{
    for (size_t bytes = 0; bytes < 2 * MIB; bytes += 1 + bytes / 9) {
        void *plain = malloc(bytes);
        void *aligned = aligned_alloc(1024, bytes + 1);
        CHECK(nallocx(bytes, 0) == extension().GetAllocatedSize(plain));
        CHECK(MallocExtension_GetEstimatedAllocatedSize(bytes) == tc_malloc_size(plain));
        CHECK(tc_nallocx(bytes + 1, MALLOCX_LG_ALIGN(10)) == malloc_usable_size(aligned));
        CHECK(extension().GetOwnership(plain) == MallocExtension::kOwned);
        free(plain);
        free(aligned);
    }
    CHECK(extension().GetOwnership(&too_much) == MallocExtension::kNotOwned);
    CHECK(MallocExtension_GetOwnership(nullptr) == MallocExtension_kNotOwned);
}

CASE(heap_size_adds_up_and_never_shrinks)
{
    size_t heap_bytes = 0;
    for (size_t bytes : {64, 3000, 100000, 1000000, 16}) {
        churn(bytes < 100 ? 300000 : 60 * MIB / bytes, bytes);
        CHECK(identity_holds() && property("generic.heap_size") >= heap_bytes);
        heap_bytes = property("generic.heap_size");
        extension().MarkThreadIdle();
        extension().ReleaseFreeMemory();
        CHECK(!malloc(too_much));
        CHECK(identity_holds() && property("generic.heap_size") >= heap_bytes);
        CHECK(property("tcmalloc.pageheap_unmapped_bytes") <= heap_bytes);
    }
    CHECK(property("tcmalloc.pageheap_unmapped_bytes") > 40 * MIB && rss_bytes() < 30 * MIB);
    CHECK(property("generic.total_physical_bytes") > property("tcmalloc.pageheap_committed_bytes"));
    CHECK(property("tcmalloc.slack_bytes") > 40 * MIB);
    for (const char *name : {"commit_count", "decommit_count", "reserve_count",
                             "total_commit_bytes", "total_decommit_bytes", "total_reserve_bytes"})
        CHECK(property((std::string("tcmalloc.pageheap_") + name).c_str()) > 0);
}

CASE(release_to_system_releases_a_part)
{
    extension().SetMemoryReleaseRate(0);
    churn(64, MIB);
    size_t before_bytes = property("tcmalloc.pageheap_unmapped_bytes");
    MallocExtension_ReleaseToSystem(8 * MIB);
    CHECK(property("tcmalloc.pageheap_unmapped_bytes") >= before_bytes + 8 * MIB);
}

CASE(properties_can_be_set)
{
    const char *budget = "tcmalloc.max_total_thread_cache_bytes";
    CHECK(property(budget) == 32 * MIB);
    CHECK(extension().SetNumericProperty(budget, 1) && property(budget) == 512 * KIB);
    CHECK(MallocExtension_SetNumericProperty(budget, SIZE_MAX) && property(budget) == 1024 * MIB);
    size_t value;
    CHECK(!extension().SetNumericProperty("generic.heap_size", 1));
    CHECK(!MallocExtension_GetNumericProperty("nonsense", &value));

    CHECK(extension().GetMemoryReleaseRate() == 1);
    extension().SetMemoryReleaseRate(7);
    CHECK(extension().GetMemoryReleaseRate() == 7);

    const char *decommit = "tcmalloc.aggressive_memory_decommit";
    CHECK(extension().SetNumericProperty(decommit, 1) && property(decommit) == 1);
    churn(1, 50 * MIB);
    CHECK(rss_bytes() < 30 * MIB);
    CHECK(extension().SetNumericProperty(decommit, 0) && property(decommit) == 0);

    CHECK(extension().SetNumericProperty("tcmalloc.heap_limit_mb", 100));
    CHECK(property("tcmalloc.heap_limit_mb") == 100 && !malloc(200 * MIB));
}

CASE(an_idle_thread_gives_up_its_cache)
{
    churn(5000, 100);
    CHECK(extension().GetThreadCacheSize() > 0);
    extension().MarkThreadTemporarilyIdle();
    CHECK(MallocExtension_GetThreadCacheSize() == 0);
    churn(5000, 100);
    MallocExtension_MarkThreadIdle();
    CHECK(extension().GetThreadCacheSize() == 0);
    extension().MarkThreadBusy();
}

CASE(text_and_containers)
{
    churn(5000, 100);
    std::string text(20000, 'x');
    extension().GetStats(text.data(), 20000);
    CHECK(strstr(text.c_str(), "MiB) Bytes in use by application\n") &&
          strstr(text.c_str(), "class "));
    text.assign(200, 'x');
    MallocExtension_GetStats(text.data(), 100);
    CHECK(strlen(text.c_str()) < 100 && text[100] == 'x');

    text = "kept ";
    extension().GetHeapSample(&text);
    CHECK(text.rfind("kept ", 0) == 0 && text.find("heap profile: ") != std::string::npos);
    CHECK(text.size() == strlen(text.c_str()) && text.size() <= text.capacity());

    std::vector<MallocExtension::FreeListInfo> lists(3);
    extension().GetFreeListSizes(&lists);
    size_t cached_bytes = 0;
    for (const MallocExtension::FreeListInfo &list : lists)
        if (strcmp(list.type, "tcmalloc.thread") == 0 && list.min_object_size <= 100 &&
            list.max_object_size >= 100)
            cached_bytes += list.total_bytes_free;
    CHECK(cached_bytes > 0);

    int blocks = 1;
    size_t total = 1;
    int histogram[kMallocHistogramSize] = {1};
    CHECK(extension().MallocMemoryStats(&blocks, &total, histogram) &&
          blocks + total + histogram[0] == 0);
    CHECK(extension().VerifyAllMemory() && MallocExtension_VerifyMallocMemory(&text));
}

CASE(subclasses_link_and_register)
{
    struct Allocator : SysAllocator {
        void *Alloc(size_t, size_t *, size_t) override
        {
            return nullptr;
        }
    };
    struct Extension : MallocExtension {
        size_t GetThreadCacheSize() override
        {
            return 42;
        }
    };
    delete static_cast<SysAllocator *>(opaque(new Allocator));
    CHECK(!dynamic_cast<Extension *>(&extension()));
    MallocExtension::Register(new Extension);
    CHECK(dynamic_cast<Extension *>(&extension()) && MallocExtension_GetThreadCacheSize() == 42);
}

CASE(new_mode_runs_the_handler_for_malloc)
{
    static int call_count;
    static void *spare;
    std::set_new_handler([] {
        call_count++;
        if (!spare)
            throw std::bad_alloc();
        free(spare);
        spare = nullptr;
    });
    CHECK(!malloc(too_much) && call_count == 0);
    CHECK(tc_set_new_mode(1) == 0);
    CHECK(!malloc(too_much) && call_count == 1);
    CHECK(!tc_malloc_skip_new_handler(too_much) && call_count == 1);

    CHECK(extension().SetNumericProperty("tcmalloc.heap_limit_mb", 100));
    spare = malloc(70 * MIB);
    CHECK(malloc(60 * MIB) && call_count == 2);
}

struct event {
    char kind;
    const void *pointer;
    size_t bytes;
};
static thread_local event events[8];
static thread_local size_t event_count;

static void note_new(const void *pointer, size_t bytes)
{
    events[event_count++ % LENGTH(events)] = {'n', pointer, bytes};
}

static void note_delete(const void *pointer)
{
    CHECK(!pointer || tc_malloc_size(const_cast<void *>(pointer)) > 0);
    events[event_count++ % LENGTH(events)] = {'d', pointer, 0};
}

static bool saw(std::initializer_list<event> expected)
{
    bool is_same = event_count == expected.size();
    const event *seen = events;
    for (const event &one : expected) {
        is_same &=
            seen->kind == one.kind && seen->pointer == one.pointer && seen->bytes == one.bytes;
        seen++;
    }
    event_count = 0;
    return is_same;
}

CASE(hooks_see_every_call)
{
    churn(100, 100);
    CHECK(MallocHook::AddNewHook(note_new) && MallocHook::AddDeleteHook(note_delete));
    for (int round = 0; round < 1000; round++) {
        void *first = malloc(100);
        CHECK(saw({{'n', first, 100}}));
        CHECK(realloc(opaque(first), 101) == first && saw({{'d', first, 0}, {'n', first, 101}}));
        void *second = realloc(opaque(first), 5000);
        CHECK(saw({{'n', second, 5000}, {'d', first, 0}}));
        free(opaque(second));
        free(nullptr);
        CHECK(saw({{'d', second, 0}, {'d', nullptr, 0}}));
        first = calloc(4, 25);
        second = operator new (64, std::align_val_t{64});
        operator delete (opaque(second), std::align_val_t{64});
        CHECK(saw({{'n', first, 100}, {'n', second, 64}, {'d', second, 0}}));
    }
    CHECK(!malloc(too_much) && saw({{'n', nullptr, too_much}}));
    CHECK(MallocHook::RemoveNewHook(note_new) && MallocHook::RemoveDeleteHook(note_delete));
    free(malloc(100));
    CHECK(saw({}) && !MallocHook::RemoveNewHook(note_new));
}

CASE(a_hook_reaches_a_thread_on_its_fast_path)
{
    static std::atomic<int> stage;
    std::thread busy([] {
        for (int i = 0; stage < 2; i++) {
            free(malloc(100));
            if (i == 100000)
                stage = 1;
        }
        event_count = 0;
        for (int i = 0; i < 1000; i++)
            free(malloc(100));
        CHECK(event_count == 1000);
    });
    while (stage == 0)
        std::this_thread::yield();
    CHECK(MallocHook::AddNewHook(note_new));
    stage = 2;
    busy.join();
}

CASE(seven_hooks_and_one_more)
{
    for (int i = 0; i < 7; i++)
        CHECK(MallocHook::AddNewHook(note_new));
    CHECK(!MallocHook::AddNewHook(note_new) && MallocHook::RemoveNewHook(note_new));
    CHECK(!MallocHook::SetNewHook(note_new));
    event_count = 0;
    free(malloc(1));
    CHECK(event_count == 7 && MallocHook::SetNewHook(nullptr) == note_new);
}

static void *hooked_frames[4];

__attribute__((noinline)) static void *return_address_after_malloc()
{
    free(malloc(1));
    return __builtin_return_address(0);
}

CASE(a_hook_can_ask_for_the_caller)
{
    MallocHook::AddNewHook([](const void *, size_t) {
        CHECK(MallocHook::GetCallerStackTrace(hooked_frames, 4, 0) > 1);
    });
    CHECK(return_address_after_malloc() == hooked_frames[1]);
}

CASE(set_the_budget_and_pause)
{
    CHECK(extension().SetNumericProperty("tcmalloc.max_total_thread_cache_bytes", 128 * MIB));
    pause_for_test();
}

#include "libclient/os/find_object.h"

#include "tests/unit/unit.h"

#include <gnu/lib-names.h>
#include <pthread.h>
#include <sys/auxv.h>
#include <sys/mman.h>

/* The loader's own answer is the model. */
static int check_module(struct dl_phdr_info *module, size_t size, void *count)
{
    (void)size;
    uintptr_t frame_header = 0;
    for (size_t i = 0; i < module->dlpi_phnum; i++)
        if (module->dlpi_phdr[i].p_type == PT_GNU_EH_FRAME)
            frame_header = module->dlpi_addr + module->dlpi_phdr[i].p_vaddr;
    for (size_t i = 0; i < module->dlpi_phnum; i++) {
        const ElfW(Phdr) *segment = &module->dlpi_phdr[i];
        if (segment->p_type != PT_LOAD || !(segment->p_flags & PF_X))
            continue;
        const char *start = (const char *)module->dlpi_addr + segment->p_vaddr;
        const char *ends[] = {start, start + segment->p_memsz - 1};
        for (size_t end = 0; end < 2; end++) {
            struct dl_find_object found;
            assert_true(os_find_object_in_list(ends[end], &found));
            assert_int_equal(found.dlfo_link_map->l_addr, module->dlpi_addr);
            assert_ptr_equal(found.dlfo_eh_frame, frame_header);
            assert_memory_equal(found.dlfo_map_start, ELFMAG, SELFMAG);
            assert_true(ends[end] < (const char *)found.dlfo_map_end);
        }
        ++*(size_t *)count;
    }
    return 0;
}

static void finds_the_code_of_every_module(void **state)
{
    (void)state;
    void *library = dlopen(LIBRESOLV_SO, RTLD_NOW);
    assert_non_null(library);
    size_t count = 0;
    dl_iterate_phdr(check_module, &count);
    assert_true(count >= 5);
    dlclose(library);
}

static void finds_none_elsewhere(void **state)
{
    /* Too large for a gap between the segments of a module. */
    const size_t bytes = 8 << 20;
    void *mapping = mmap(NULL, bytes, PROT_READ, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    const void *places[] = {NULL, mapping, &state, (void *)UINTPTR_MAX};
    for (size_t i = 0; i < sizeof places / sizeof *places; i++)
        assert_false(os_find_object_in_list(places[i], &(struct dl_find_object){0}));
    munmap(mapping, bytes);
}

static void *load_and_unload(void *is_done)
{
    for (int i = 0; i < 300; i++)
        dlclose(dlopen(LIBRESOLV_SO, RTLD_NOW));
    *(atomic_bool *)is_done = true;
    return NULL;
}

static void survives_the_unloading_of_other_modules(void **state)
{
    atomic_bool is_done = false;
    pthread_t thread;
    assert_int_equal(pthread_create(&thread, NULL, load_and_unload, &is_done), 0);
    while (!is_done)
        assert_false(os_find_object_in_list(&state, &(struct dl_find_object){0}));
    pthread_join(thread, NULL);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(finds_the_code_of_every_module),
        cmocka_unit_test(finds_none_elsewhere),
        cmocka_unit_test(survives_the_unloading_of_other_modules),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}

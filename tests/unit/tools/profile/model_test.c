/* The profile of a process that has gone, with this program as its one module. */
#include "tools/tcmctl/profile/model.h"

#include "tests/unit/unit.h"
#include "tools/tcmctl/symbols/symbols.h"

#include <dlfcn.h>
#include <link.h>
#include <string.h>

#define OWN_FILE "/proc/self/exe"

static bool accept_any(int fd, bool is_vouched_for, void *context)
{
    (void)fd, (void)is_vouched_for, (void)context;
    return true;
}

static char *own_build_id(void)
{
    struct symbols *own =
        symbols_load(&(struct mapped_file){.path = OWN_FILE, .is_same = accept_any});
    char *id = must(strdup(symbols_build_id(own)));
    symbols_free(own);
    return id;
}

static bool names_own_code(const char *path, const char *build_id, const char *sysroot)
{
    uint64_t frame = (uintptr_t)accept_any + 1;
    Tcm__Stack stack = {.n_frames = 1, .frames = &frame, .live_bytes = 1};
    Tcm__Mapping mapping = {
        .start = frame - 1,
        .end = frame,
        .has_bias = true,
        .bias = ((struct link_map *)dlopen(NULL, RTLD_NOW))->l_addr,
        .path = (char *)path,
        .build_id = (char *)build_id,
    };
    struct capture capture = {.stacks = {&(Tcm__Stack *){&stack}, 1, 1},
                              .mappings = {&(Tcm__Mapping *){&mapping}, 1, 1}};
    CLEANUP(profile_free) struct profile profile = {.capture = &capture, .names.sysroot = sysroot};
    profile_resolve(&profile, 0);
    return strcmp(profile_function_at(&profile.traces[0], 0)->name, "accept_any") == 0;
}

static void only_a_file_with_the_build_id_gives_names(void **unused)
{
    (void)unused;
    CLEANUP(cleanup_free) char *id = own_build_id();
    assert_true(names_own_code(OWN_FILE, id, NULL));
    assert_true(names_own_code(OWN_FILE " (deleted)", id, NULL));
    assert_true(names_own_code("/self/exe", id, "/proc"));
    assert_true(names_own_code("/gone/exe", id, "/proc/self"));
    assert_false(names_own_code("/gone/exe", id, NULL));
    assert_false(names_own_code(OWN_FILE, NULL, NULL));
    assert_false(names_own_code(OWN_FILE, "../..", NULL));
    id[0] = id[0] == '0' ? '1' : '0';
    assert_false(names_own_code(OWN_FILE, id, NULL));
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(only_a_file_with_the_build_id_gives_names),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}

/* A C program that loads C++ code, and with it the C++ runtime, late and privately. */
#include "tests/e2e/cases.h"

#include <dlfcn.h>

CASE(operator_new_throws_in_a_plugin)
{
    free(malloc(1)); /* draws in libtcm.a, where that is linked */
    CHECK(!dlopen("libstdc++.so.6", RTLD_NOLOAD | RTLD_LAZY));
    void *plugin = dlopen(arguments[0], RTLD_NOW | RTLD_LOCAL);
    CHECK(plugin);
    int (*handler_calls_before_bad_alloc)(void) = dlsym(plugin, "handler_calls_before_bad_alloc");
    CHECK(handler_calls_before_bad_alloc() == 1);
}

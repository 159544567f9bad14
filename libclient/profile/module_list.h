/* The modules that sampled stacks have run through, each as it was when the sample was taken. None
 * is forgotten, so a stack can be named after a dlclose, from a core dump, and after the process
 * has gone. A module that comes to lie where another has lain gets a tag (proto/ledger.h).
 *
 * Threads: module_list_tag: one at a time. Any may read the first module_list_count entries. */
#pragma once

#include "libclient/os/compiler.h"
#include "proto/ledger.h"

enum {
    MODULE_LIST_CAPACITY = 992
};

/* An array, which is mapped for the first module. */
extern HIDDEN struct ledger_module *module_list;
extern HIDDEN _Atomic size_t module_list_count;

/* Enters the modules of the caller's own stack, and gives each frame its module's tag. */
void module_list_tag(uintptr_t frames[], size_t depth);

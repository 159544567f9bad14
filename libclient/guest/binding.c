#include "libclient/guest/binding.h"

#include "libclient/os/module.h"

#include <pthread.h>

/* Defined by archive.ld. Linked from libtcm.a, we share our imports with other people's code. */
extern HIDDEN const char archive_code_start[] __attribute__((weak));

struct modules {
    struct module own;
    struct module libc;
    struct module threads; /* before glibc 2.34, libpthread; and since then, libc again */
};

static void rebind(const struct modules *modules, const ElfW(Rela) * first, size_t count)
{
    const struct module *own = &modules->own;
    const ElfW(Sym) *symbols = module_table(own, DT_SYMTAB);
    const char *names = module_table(own, DT_STRTAB);
    for (size_t i = 0; i < count; i++) {
        const ElfW(Sym) *symbol = &symbols[ELF64_R_SYM(first[i].r_info)];
        uintptr_t *slot = (uintptr_t *)(own->base + first[i].r_offset);
        if (symbol->st_shndx != SHN_UNDEF || ELF64_ST_TYPE(symbol->st_info) != STT_FUNC ||
            module_holds(&modules->libc, *slot))
            continue;
        void *original = module_function(&modules->threads, names + symbol->st_name);
        if (!original)
            original = module_function(&modules->libc, names + symbol->st_name);
        if (original && (uintptr_t)original != *slot)
            module_overwrite(own, slot, (uintptr_t)original);
    }
}

void binding_settle(void)
{
    WRITTEN_AT_LOAD static atomic_bool has_begun;
    struct modules modules;
    const struct module *own = &modules.own;
    if (load_relaxed(has_begun) || atomic_exchange(&has_begun, true) || archive_code_start ||
        !module_find(binding_settle, &modules.own) || own->is_program ||
        !module_find_libc(&modules.libc))
        return;
    /* By a function that wrappers have no use for. */
    if (!module_find(pthread_mutexattr_setrobust, &modules.threads) || modules.threads.is_program)
        modules.threads = modules.libc;
    const ElfW(Rela) *relocations = module_table(own, DT_RELA);
    size_t relative_count = module_number(own, DT_RELACOUNT);
    rebind(&modules, relocations + relative_count,
           module_number(own, DT_RELASZ) / sizeof *relocations - relative_count);
    rebind(&modules, module_table(own, DT_JMPREL),
           module_number(own, DT_PLTRELSZ) / sizeof *relocations);
}

#include "libclient/guest/binding.h"

#include "libclient/os/module.h"

/* Defined by archive.ld. Linked from libtcm.a, we share our imports with other people's code. */
extern HIDDEN const char archive_code_start[] __attribute__((weak));

static void rebind(const struct module *own, const struct module *libc, const ElfW(Rela) * first,
                   size_t count)
{
    const ElfW(Sym) *symbols = module_table(own, DT_SYMTAB);
    const char *names = module_table(own, DT_STRTAB);
    for (size_t i = 0; i < count; i++) {
        const ElfW(Sym) *symbol = &symbols[ELF64_R_SYM(first[i].r_info)];
        uintptr_t *slot = (uintptr_t *)(own->base + first[i].r_offset);
        if (symbol->st_shndx != SHN_UNDEF || ELF64_ST_TYPE(symbol->st_info) != STT_FUNC ||
            module_holds(libc, *slot))
            continue;
        void *original = module_function(libc, names + symbol->st_name);
        if (original)
            module_overwrite(own, slot, (uintptr_t)original);
    }
}

void binding_settle(void)
{
    WRITTEN_AT_LOAD static atomic_bool has_begun;
    struct module own, libc;
    if (load_relaxed(has_begun) || atomic_exchange(&has_begun, true) || archive_code_start ||
        !module_find(binding_settle, &own) || own.is_program || !module_find_libc(&libc))
        return;
    const ElfW(Rela) *relocations = module_table(&own, DT_RELA);
    size_t relative_count = module_number(&own, DT_RELACOUNT);
    rebind(&own, &libc, relocations + relative_count,
           module_number(&own, DT_RELASZ) / sizeof *relocations - relative_count);
    rebind(&own, &libc, module_table(&own, DT_JMPREL),
           module_number(&own, DT_PLTRELSZ) / sizeof *relocations);
}

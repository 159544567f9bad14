#include "libclient/os/module.h"

#include "libclient/os/find_object.h"
#include "libclient/os/syscall.h"

#include <gnu/libc-version.h>
#include <sys/auxv.h>
#include <sys/mman.h>

enum {
    HIDDEN_VERSION = 0x8000,
    MIN_PAGE_BYTES = 4096,
    MAX_PAGE_BYTES = 65536,
};

struct gnu_hash_table {
    uint32_t bucket_count;
    uint32_t first_symbol;
    uint32_t filter_word_count;
    uint32_t filter_shift;
    uintptr_t filter[]; /* followed by the buckets and the chains */
};

bool module_find(const void *code, struct module *module)
{
    struct dl_find_object found;
    if (!os_find_object(code, &found))
        return false;
    const struct link_map *map = found.dlfo_link_map;
    *module = (struct module){map->l_addr, map->l_ld, (uintptr_t)found.dlfo_map_start,
                              (uintptr_t)found.dlfo_map_end, .is_program = !*map->l_name};
    return true;
}

bool module_find_libc(struct module *module)
{
    return module_find(gnu_get_libc_version, module) && !module->is_program;
}

#define for_each_segment(segment, module)                                                     \
    for (const ElfW(Phdr) * (segment) =                                                       \
             (const void *)((module)->start + ((ElfW(Ehdr) *)(module)->start)->e_phoff),      \
                            *last = (segment) + ((ElfW(Ehdr) *)(module)->start)->e_phnum - 1; \
         (segment) <= last; (segment)++)

bool module_find_vdso(struct module *module)
{
    int saved_errno = errno;
    *module = (struct module){.start = getauxval(AT_SYSINFO_EHDR)};
    errno = saved_errno;
    if (!module->start)
        return false;
    for_each_segment(segment, module)
    {
        if (segment->p_type == PT_LOAD && segment->p_offset == 0)
            module->base = module->start - segment->p_vaddr;
        if (segment->p_type == PT_DYNAMIC)
            module->dynamic = (const void *)(module->start + segment->p_offset);
    }
    return true;
}

size_t module_number(const struct module *module, ElfW(Sxword) tag)
{
    for (const ElfW(Dyn) *entry = module->dynamic; entry && entry->d_tag != DT_NULL; entry++)
        if (entry->d_tag == tag)
            return entry->d_un.d_val;
    return 0;
}

void *module_table(const struct module *module, ElfW(Sxword) tag)
{
    /* The loader has relocated the entry, unless the section is read-only. */
    uintptr_t address = module_number(module, tag);
    return (void *)(address && address < module->start ? module->base + address : address);
}

static bool is_same(const char *left, const char *right)
{
    while (*left && *left == *right)
        left++, right++;
    return *left == *right;
}

ElfW(Sym) * module_symbol(const struct module *module, const char *name)
{
    const struct gnu_hash_table *table = module_table(module, DT_GNU_HASH);
    ElfW(Sym) *symbols = module_table(module, DT_SYMTAB);
    const char *names = module_table(module, DT_STRTAB);
    const uint16_t *versions = module_table(module, DT_VERSYM);
    if (!table || !symbols || !names)
        return NULL;
    uint32_t hash = 5381;
    for (const char *letter = name; *letter; letter++)
        hash = hash * 33 + (uint8_t)*letter;
    const uint32_t *buckets = (const uint32_t *)(table->filter + table->filter_word_count);
    const uint32_t *chains = buckets + table->bucket_count;
    for (uint32_t index = buckets[hash % table->bucket_count]; index != 0; index++) {
        uint32_t link = chains[index - table->first_symbol];
        if ((link | 1) == (hash | 1) && is_same(names + symbols[index].st_name, name) &&
            !(versions && versions[index] & HIDDEN_VERSION))
            return &symbols[index];
        if (link & 1)
            break;
    }
    return NULL;
}

void *module_function(const struct module *module, const char *name)
{
    const ElfW(Sym) *symbol = module_symbol(module, name);
    if (!symbol || symbol->st_shndx == SHN_UNDEF)
        return NULL;
    void *address = (void *)(module->base + symbol->st_value);
    /* libc's resolvers go by its own record of the CPU, and not by their argument. */
    if (ELF64_ST_TYPE(symbol->st_info) == STT_GNU_IFUNC)
        return ((void *(*)(unsigned long))address)(0);
    return ELF64_ST_TYPE(symbol->st_info) == STT_FUNC ? address : NULL;
}

/* Of the page that holds the address; PROT_NONE if no segment does. */
static int protection_at(const struct module *module, uintptr_t address, size_t page_bytes)
{
    int protection = PROT_NONE;
    for_each_segment(segment, module)
    {
        uintptr_t start = module->base + segment->p_vaddr;
        if (address - start >= segment->p_memsz)
            continue;
        if (segment->p_type == PT_GNU_RELRO &&
            address < round_down(start + segment->p_memsz, page_bytes))
            return PROT_READ;
        if (segment->p_type == PT_LOAD)
            protection = PROT_READ | (segment->p_flags & PF_W ? PROT_WRITE : 0) |
                         (segment->p_flags & PF_X ? PROT_EXEC : 0);
    }
    return protection;
}

bool module_overwrite(const struct module *module, uintptr_t *word, uintptr_t value)
{
    /* getpagesize may be what is wrapped, so the kernel's refusal finds the size. */
    for (size_t page_bytes = MIN_PAGE_BYTES; page_bytes <= MAX_PAGE_BYTES; page_bytes *= 4) {
        uintptr_t page = round_down((uintptr_t)word, page_bytes);
        int protection = protection_at(module, (uintptr_t)word, page_bytes);
        if (protection == PROT_NONE ||
            os_syscall(SYS_mprotect, page, 1, protection | PROT_WRITE) != 0)
            continue;
        __atomic_store_n(word, value, __ATOMIC_RELAXED);
        os_syscall(SYS_mprotect, page, 1, protection);
        return true;
    }
    return false;
}

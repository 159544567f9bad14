/* A library that is loaded with RTLD_DEEPBIND looks for malloc and free in libc before it looks in
 * the program, while libc's own calls come to us. It would hand our pointers, such as the result of
 * strdup, to glibc's free. So before the first such dlopen, libc's entries for the malloc family in
 * its symbol table are pointed at the process's malloc. Other programs pay nothing for this. */
#include "libclient/guest/foreign.h"
#include "libclient/guest/loaded.h"
#include "libclient/os/memory.h"

#include <dlfcn.h>
#include <errno.h>
#include <gnu/lib-names.h>
#include <link.h>
#include <string.h>
#include <sys/mman.h>

struct gnu_hash_table {
    uint32_t bucket_count;
    uint32_t first_symbol;
    uint32_t filter_word_count;
    uint32_t filter_shift;
    uintptr_t filter[]; /* followed by the buckets and the chains */
};

/* NULL if there is none. The loader has relocated these entries. */
static void *dynamic_table(const struct link_map *module, ElfW(Sxword) tag)
{
    for (const ElfW(Dyn) *entry = module->l_ld; entry->d_tag != DT_NULL; entry++)
        if (entry->d_tag == tag && entry->d_un.d_ptr >= module->l_addr)
            return (void *)entry->d_un.d_ptr;
    return NULL;
}

static ElfW(Sym) * find_symbol(const struct link_map *module, const char *name)
{
    const struct gnu_hash_table *table = dynamic_table(module, DT_GNU_HASH);
    ElfW(Sym) *symbols = dynamic_table(module, DT_SYMTAB);
    const char *names = dynamic_table(module, DT_STRTAB);
    if (!table || !symbols || !names)
        return NULL;
    uint32_t hash = 5381;
    for (const char *letter = name; *letter; letter++)
        hash = hash * 33 + (uint8_t)*letter;
    const uint32_t *buckets = (const uint32_t *)(table->filter + table->filter_word_count);
    const uint32_t *chains = buckets + table->bucket_count;
    for (uint32_t index = buckets[hash % table->bucket_count]; index != 0; index++) {
        if (strcmp(names + symbols[index].st_name, name) == 0)
            return &symbols[index];
        if (chains[index - table->first_symbol] & 1)
            break;
    }
    return NULL;
}

/* PROT_NONE if no segment holds the address. */
static int protection_at(const struct dl_find_object *libc, uintptr_t address)
{
    const ElfW(Ehdr) *header = libc->dlfo_map_start;
    const ElfW(Phdr) *segment = (const void *)((const char *)header + header->e_phoff);
    for (size_t i = 0; i < header->e_phnum; i++, segment++)
        if (segment->p_type == PT_LOAD &&
            address - libc->dlfo_link_map->l_addr - segment->p_vaddr < segment->p_memsz)
            return PROT_READ | (segment->p_flags & PF_W ? PROT_WRITE : 0) |
                   (segment->p_flags & PF_X ? PROT_EXEC : 0);
    return PROT_NONE;
}

static bool redirect(const struct dl_find_object *libc, const char *name)
{
    ElfW(Sym) *symbol = find_symbol(libc->dlfo_link_map, name);
    uintptr_t target = (uintptr_t)dlsym(RTLD_DEFAULT, name);
    if (!symbol || !target || ELF64_ST_TYPE(symbol->st_info) != STT_FUNC)
        return false;
    void *page = (void *)round_down((uintptr_t)&symbol->st_value, os_page_bytes());
    int protection = protection_at(libc, (uintptr_t)&symbol->st_value);
    if (protection == PROT_NONE || mprotect(page, os_page_bytes(), protection | PROT_WRITE) != 0)
        return false;
    __atomic_store_n(&symbol->st_value, target - libc->dlfo_link_map->l_addr, __ATOMIC_RELAXED);
    mprotect(page, os_page_bytes(), protection);
    return true;
}

static void redirect_all(void)
{
    /* Those that take a pointer come first: ours accept both kinds, so any prefix is safe. */
    static const char names[][20] = {"free",   "realloc",  "malloc_usable_size", "malloc",
                                     "calloc", "memalign", "aligned_alloc",      "posix_memalign",
                                     "valloc", "pvalloc"};
    struct dl_find_object libc;
    if (!foreign_find_glibc() ||
        _dl_find_object(loaded_symbol(LIBC_SO, "gnu_get_libc_version"), &libc) != 0)
        return;
    for (size_t i = 0; i < sizeof names / sizeof *names && redirect(&libc, names[i]); i++)
        continue;
}

HIDDEN void *deepbind_prepare(const char *path, int flags);

/* Returns the next definition of dlopen. */
__attribute__((used)) void *deepbind_prepare(const char *path, int flags)
{
    static atomic_bool has_begun;
    static _Atomic(void *) next;
    int saved_errno = errno;
    if (!next)
        next = dlsym(RTLD_NEXT, "dlopen");
    /* A second thread must not wait for the first: it may be holding the loader's lock. */
    if (path && flags & RTLD_DEEPBIND && !atomic_exchange(&has_begun, true))
        redirect_all();
    errno = saved_errno;
    return next;
}

/* dlopen takes $ORIGIN, the run path and the namespace from its return address. So it must be
 * reached by a jump, which C cannot promise. */
#define DEFINE_DLOPEN(body)                                                           \
    __asm__(".pushsection .text\n.weak dlopen\n.type dlopen, %function\n.balign 16\n" \
            "dlopen: .cfi_startproc\n" body                                           \
            "\n.cfi_endproc\n.size dlopen, . - dlopen\n.popsection")

#if defined(__x86_64__)
DEFINE_DLOPEN("endbr64\n"
              "sub $24, %rsp; .cfi_adjust_cfa_offset 24\n"
              "mov %rdi, (%rsp); mov %rsi, 8(%rsp)\n"
              "call deepbind_prepare\n"
              "mov (%rsp), %rdi; mov 8(%rsp), %rsi\n"
              "add $24, %rsp; .cfi_adjust_cfa_offset -24\n"
              "jmp *%rax");
#elif defined(__aarch64__)
DEFINE_DLOPEN("hint 34\n" /* bti c */
              "stp x0, x1, [sp, -32]!; .cfi_adjust_cfa_offset 32\n"
              "str x30, [sp, 16]; .cfi_rel_offset x30, 16\n"
              "bl deepbind_prepare\n"
              "mov x16, x0\n"
              "ldr x30, [sp, 16]; .cfi_restore x30\n"
              "ldp x0, x1, [sp], 32; .cfi_adjust_cfa_offset -32\n"
              "br x16");
#endif

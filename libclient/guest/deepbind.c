/* A library that is loaded with RTLD_DEEPBIND looks for malloc and free in libc before it looks in
 * the program, while libc's own calls come to us. It would hand our pointers, such as the result of
 * strdup, to glibc's free. So before the first such dlopen, libc's entries for the malloc family in
 * its symbol table are pointed at the process's malloc. Other programs pay nothing for this. */
#include "libclient/guest/foreign.h"
#include "libclient/os/module.h"

#include <dlfcn.h>
#include <errno.h>
#include <malloc.h>
#include <pthread.h>
#include <stdlib.h>

static bool redirect(const struct module *libc, const char *name, void *target)
{
    ElfW(Sym) *symbol = module_symbol(libc, name);
    return symbol && ELF64_ST_TYPE(symbol->st_info) == STT_FUNC &&
           module_overwrite(libc, &symbol->st_value, (uintptr_t)target - libc->base);
}

/* It must not take the loader's lock, which a thread that waits for it may be holding. */
static void redirect_all(void)
{
    struct module libc;
#define REDIRECT(name) redirect(&libc, #name, name)
    /* Those that take a pointer come first: ours accept both kinds, so any prefix is safe. */
    (void)(foreign_find_glibc() && module_find_libc(&libc) && REDIRECT(free) && REDIRECT(realloc) &&
           REDIRECT(malloc_usable_size) && REDIRECT(malloc) && REDIRECT(calloc) &&
           REDIRECT(memalign) && REDIRECT(aligned_alloc) && REDIRECT(posix_memalign) &&
           REDIRECT(valloc) && REDIRECT(pvalloc));
#undef REDIRECT
}

HIDDEN void *deepbind_prepare(const char *path, int flags);

/* Returns the next definition of dlopen. */
__attribute__((used)) void *deepbind_prepare(const char *path, int flags)
{
    static pthread_once_t redirected = PTHREAD_ONCE_INIT;
    static _Atomic(void *) next;
    int saved_errno = errno;
    if (!next)
        next = dlsym(RTLD_NEXT, "dlopen");
    if (path && flags & RTLD_DEEPBIND)
        pthread_once(&redirected, redirect_all);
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

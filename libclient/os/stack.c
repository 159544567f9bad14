#include "libclient/os/stack.h"

#define DEFINE_CALL(body)                                                             \
    __asm__(".pushsection .text\n.globl os_call_on_stack\n.hidden os_call_on_stack\n" \
            ".type os_call_on_stack, %function\n.balign 16\n"                         \
            "os_call_on_stack: .cfi_startproc\n" body                                 \
            "\n.cfi_endproc\n.size os_call_on_stack, . - os_call_on_stack\n.popsection")

/* A sanitizer keeps its own record of the stack, and its programs have room enough. */
#if defined(__SANITIZE_ADDRESS__) || defined(__SANITIZE_THREAD__) || defined(TCM_SANITIZED) || \
    !(defined(__x86_64__) || defined(__aarch64__))
void os_call_on_stack(void (*function)(void), void *top)
{
    (void)top;
    function();
}
#elif defined(__x86_64__)
DEFINE_CALL("endbr64\n"
            "push %rbp; .cfi_adjust_cfa_offset 8; .cfi_rel_offset %rbp, 0\n"
            "mov %rsp, %rbp; .cfi_def_cfa_register %rbp\n"
            "mov %rsi, %rsp\n"
            "call *%rdi\n"
            "leave; .cfi_def_cfa %rsp, 8\n"
            "ret");
#else
DEFINE_CALL("hint 34\n" /* bti c */
            "stp x29, x30, [sp, -16]!; .cfi_adjust_cfa_offset 16\n"
            ".cfi_rel_offset x29, 0; .cfi_rel_offset x30, 8\n"
            "mov x29, sp; .cfi_def_cfa_register x29\n"
            "mov sp, x1\n"
            "blr x0\n"
            "mov sp, x29; .cfi_def_cfa_register sp\n"
            "ldp x29, x30, [sp], 16; .cfi_adjust_cfa_offset -16\n"
            "ret");
#endif

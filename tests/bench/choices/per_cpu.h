/* The model's lists, but one set for each CPU and not for each thread. The kernel restarts a
 * sequence that it interrupts (rseq), so each needs only one last store to commit. For x86-64
 * alone. */
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <sys/rseq.h>

enum {
    PER_CPU_SHIFT = 11,
    PER_CPU_COUNT = 1024
};

struct per_cpu_list {
    void **top, **floor, **ceiling;
};

/* Leaves the address of this CPU's list in %[list], from that of CPU 0's in %[first]. */
#define PER_CPU_BEGIN                           \
    ".pushsection .data.rel.ro, \"aw\"\n"       \
    ".balign 32\n"                              \
    "9: .quad 0, 1f, 2f - 1f, 8f\n"             \
    ".popsection\n"                             \
    ".pushsection .text.unlikely, \"ax\"\n"     \
    ".long %c[signature]\n"                     \
    "8: jmp 0f\n"                               \
    ".popsection\n"                             \
    "0: lea 9b(%%rip), %[list]\n"               \
    "mov %[list], %%fs:%c[sequence](%[area])\n" \
    "1: mov %%fs:%c[cpu](%[area]), %k[list]\n"  \
    "shl %[shift], %[list]\n"                   \
    "add %[first], %[list]\n"                   \
    "mov (%[list]), %[top]\n"
#define PER_CPU_COMMIT "mov %[top], (%[list])\n2:\n"
#define PER_CPU_INPUTS(first_list)                                                  \
    [first] "r"(first_list), [area] "r"(__rseq_offset), [shift] "i"(PER_CPU_SHIFT), \
        [signature] "i"(RSEQ_SIG), [sequence] "i"(offsetof(struct rseq, rseq_cs)),  \
        [cpu] "i"(offsetof(struct rseq, cpu_id))

/* NULL if the list is empty. */
static inline void *per_cpu_pop(struct per_cpu_list *first)
{
    void *list, *top, *object = NULL;
    __asm__ volatile(PER_CPU_BEGIN "xor %k[object], %k[object]\n"
                                   "cmp 8(%[list]), %[top]\n"
                                   "jbe 2f\n"
                                   "mov -8(%[top]), %[object]\n"
                                   "sub $8, %[top]\n" PER_CPU_COMMIT
                     : [list] "=&r"(list), [top] "=&r"(top), [object] "=&r"(object)
                     : PER_CPU_INPUTS(first)
                     : "memory", "cc");
    return object;
}

/* False if the list is full, or if the object is the one that was pushed last. */
static inline bool per_cpu_push(struct per_cpu_list *first, void *object)
{
    void *list, *top;
    __asm__ volatile goto(PER_CPU_BEGIN "cmp 16(%[list]), %[top]\n"
                                        "jae %l[refused]\n"
                                        "cmp -8(%[top]), %[object]\n"
                                        "je %l[refused]\n"
                                        "mov %[object], (%[top])\n"
                                        "add $8, %[top]\n" PER_CPU_COMMIT
                          : [list] "=&r"(list), [top] "=&r"(top)
                          : PER_CPU_INPUTS(first), [object] "r"(object)
                          : "memory", "cc"
                          : refused);
    return true;
refused:
    return false;
}

/* Both move all of the batch, or else nothing. */
static inline bool per_cpu_push_batch(struct per_cpu_list *first, void *const batch[], size_t bytes)
{
    void *list, *top;
    __asm__ volatile goto(PER_CPU_BEGIN "mov %[top], %%rdi\n"
                                        "add %[bytes], %[top]\n"
                                        "cmp 16(%[list]), %[top]\n"
                                        "ja %l[refused]\n"
                                        "mov %[batch], %%rsi\n"
                                        "mov %[bytes], %%rcx\n"
                                        "rep movsb\n" PER_CPU_COMMIT
                          : [list] "=&r"(list), [top] "=&r"(top)
                          : PER_CPU_INPUTS(first), [batch] "r"(batch), [bytes] "r"(bytes)
                          : "memory", "cc", "rcx", "rsi", "rdi"
                          : refused);
    return true;
refused:
    return false;
}

static inline bool per_cpu_pop_batch(struct per_cpu_list *first, void *batch[], size_t bytes)
{
    void *list, *top;
    __asm__ volatile goto(PER_CPU_BEGIN "sub %[bytes], %[top]\n"
                                        "cmp 8(%[list]), %[top]\n"
                                        "jb %l[refused]\n"
                                        "mov %[top], %%rsi\n"
                                        "mov %[batch], %%rdi\n"
                                        "mov %[bytes], %%rcx\n"
                                        "rep movsb\n" PER_CPU_COMMIT
                          : [list] "=&r"(list), [top] "=&r"(top)
                          : PER_CPU_INPUTS(first), [batch] "r"(batch), [bytes] "r"(bytes)
                          : "memory", "cc", "rcx", "rsi", "rdi"
                          : refused);
    return true;
refused:
    return false;
}

/* The stacks of a process: those of its threads, and those that ended threads left behind.
 *
 * glibc's record of a thread lies at the top of its stack, above its TLS. It is recognised by its
 * shape, as a stripped static program has no symbol to find it by. */
#pragma once

#include "tools/tcmctl/heap/source/image.h"

enum stack_state {
    STACK_LIVE,
    STACK_UNJOINED, /* its thread has ended, and glibc holds it for a pthread_join */
    STACK_CACHED,   /* glibc keeps it for the next thread */
};

struct stack {
    struct range range; /* empty if it is not known */
    enum stack_state state;
    const struct image_thread *thread; /* NULL if there are no registers */
    uint64_t record;                   /* its pthread_t, or 0 */
    struct range tls;                  /* the static TLS, and the record */
    uint32_t own_id;                   /* in the process's pid namespace */
};

/* First the image's threads, in their order. */
struct stacks {
    VECTOR(struct stack) all;
};

/* `heap` is a range that need not be searched. */
void stacks_find(struct stacks *stacks, struct image *image, struct range heap);

/* The part that no code will read again. It may be empty. */
struct range stack_dead_part(const struct stack *stack);

/* Where the record points to the thread's table of TLS blocks, which glibc allocated. */
uint64_t stack_tls_table_slot(const struct stack *stack);

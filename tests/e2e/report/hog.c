/* Fills its heap a step for each line of input, under names that are markup. */
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/prctl.h>

#define MARKUP "</script><img src=x>"
#define KEEPER __attribute__((noinline))

static void **kept;

static inline __attribute__((always_inline)) void keep(size_t bytes, size_t piece_bytes)
{
    for (size_t i = 0; i < bytes / piece_bytes; i++) {
        void **piece = memset(malloc(piece_bytes), 1, piece_bytes);
        *piece = kept;
        kept = piece;
    }
}

KEEPER void load_index(void)
{
    keep(8 << 20, 200);
}

/* The test renames it to the markup. */
KEEPER void to_be_renamed(void)
{
    keep(4 << 20, 3000);
}

KEEPER void cache_session(void)
{
    keep(20 << 20, 1000);
}

KEEPER void serve(void)
{
    cache_session();
    to_be_renamed();
}

int main(void)
{
    prctl(PR_SET_NAME, MARKUP);
    while (getchar() == '\n') {
        load_index();
        serve();
        puts("done");
        fflush(stdout);
    }
    return 0;
}

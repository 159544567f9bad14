/* One allocation site, two calls deep in inlined code. test_symbols.py reads these lines. */
#include <stdio.h>
#include <stdlib.h>

void *volatile last_row;

__attribute__((always_inline)) static inline void make_row(void)
{
    last_row = malloc(4000); /* line of make_row */
}

__attribute__((always_inline)) static inline void fill_table(void)
{
    for (int i = 0; i < 2000; i++)
        make_row(); /* line of fill_table */
}

__attribute__((noinline)) void load_all(void)
{
    fill_table(); /* line of load_all */
}

int main(void)
{
    load_all();
    puts("{}");
    fflush(stdout);
    return getchar() == EOF;
}

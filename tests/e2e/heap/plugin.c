/* Built twice, under two names for its one function, so that each would fit the other's place. */
#include <stdlib.h>

#ifndef NAME
#define NAME guilty_leaks
#endif

void *volatile sink;

void NAME(void)
{
    for (int i = 0; i < 20000; i++)
        sink = malloc(200);
    sink = NULL;
}
